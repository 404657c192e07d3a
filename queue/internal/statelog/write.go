package statelog

import (
	"bufio"
	"encoding/json"
	"io"
	"slices"

	"github.com/barnum/barnum/queue/internal/machine"
	"github.com/barnum/barnum/steps"
	"github.com/barnum/barnum/store"
)

// eventPage is how many of the ledger's events are held at a time.
const eventPage = 1000

// Writer keeps a log in step with a run's records. The ledger only says which
// tasks to look at; the lines come from how each differs from what was written.
type Writer struct {
	workflow *steps.Workflow
	out      *bufio.Writer
	encoder  *json.Encoder
	started  bool
	seen     uint64
	nextID   entryID
	// written is indexed by task id.
	written []written
	tx      *store.Tx
}

// NewWriter returns a writer that starts a new log on out.
func NewWriter(out io.Writer, w *steps.Workflow) *Writer {
	buffered := bufio.NewWriterSize(out, 64<<10)
	encoder := json.NewEncoder(buffered)
	encoder.SetEscapeHTML(false)
	return &Writer{workflow: w, out: buffered, encoder: encoder}
}

// CatchUp writes what is new since the last call, and on the first the whole run.
func (w *Writer) CatchUp(tx *store.Tx) error {
	run := tx.Run()
	w.tx = tx
	defer func() { w.tx = nil }()
	w.written = append(w.written, make([]written, int(run.LastTask)+1-len(w.written))...)
	if !w.started {
		w.started, w.seen = true, run.LastEvent
		w.rebuild(run)
	}
	for w.seen < run.LastEvent {
		events := tx.Events(w.seen, eventPage)
		if len(events) == 0 {
			break
		}
		for _, event := range events {
			w.follow(event)
		}
		w.seen = events[len(events)-1].Seq
	}
	return w.out.Flush()
}

// write leaves errors to Flush: the buffer keeps the first, and all lines encode.
func (w *Writer) write(line any) { _ = w.encoder.Encode(line) }

func (w *Writer) rebuild(run *store.Run) {
	w.write(configLine{kindConfig, w.workflow.StateLogConfig(), owner{run.ID, run.Roots, w.workflow.Bundle()}})
	roots := []store.Span{{First: 1, Count: run.Roots}}
	w.each(roots, func(t *store.Task) { w.submitTask(t, nil) })
	w.each(roots, w.subtree)
}

// subtree writes a task's lines in the order in which they could have happened.
func (w *Writer) subtree(t *store.Task) {
	w.work(t)
	w.each(spansOf(t, false), w.subtree)
	w.closing(t)
	w.each(spansOf(t, true), w.subtree)
}

// each visits the tasks of the spans that are not superseded, one in memory at a time.
func (w *Writer) each(spans []store.Span, visit func(*store.Task)) {
	w.tx.ScanSpans(spans, 0, "", "", func(t *store.Task) bool {
		if !t.Replaced {
			visit(t)
		}
		return true
	})
}

func spansOf(t *store.Task, emitted bool) []store.Span {
	return slices.DeleteFunc(slices.Clone(t.Children), func(s store.Span) bool { return s.Finally != emitted })
}

func (w *Writer) follow(event store.Event) {
	if event.Task == 0 {
		return
	}
	t := w.tx.Task(event.Task)
	w.update(t)
	if event.Type == machine.Restarted && w.step(t).Group != nil {
		// A group restarts tasks within it, which get no event of their own.
		w.each(w.tx.Descendants(t.ID), w.update)
	}
	if t.Parent != 0 && t.State == store.Ended {
		// The parent's finally may start when this task ends, and gets no event for that.
		w.update(w.tx.Task(t.Parent))
	}
}

func (w *Writer) update(t *store.Task) {
	w.work(t)
	w.closing(t)
}

// step never returns nil: a finished task's step may have left the config.
func (w *Writer) step(t *store.Task) *steps.Step {
	if step := w.workflow.Step(t.Step); step != nil {
		return step
	}
	return &steps.Step{}
}
