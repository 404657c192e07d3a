package replay

import (
	"encoding/json"
	"slices"

	"github.com/barnum/barnum/queue/internal/machine"
	"github.com/barnum/barnum/steps"
	"github.com/barnum/barnum/store"
)

// History is all that a replay needs to know of a past task.
type History struct {
	ConfigPath, Workdir string

	Task   store.TaskID
	Step   string
	Value  json.RawMessage
	Status store.Status
	// LoopEndedWell reports a loop that did not fail, though its last iteration may have.
	LoopEndedWell bool
	Phases        []Phase
	// Ancestors lists the steps of the task's ancestors, each once.
	Ancestors []string
	// FailedAt holds the time at which each failed descendant ended.
	FailedAt []store.Instant
}

// Phase is a phase's log, with the texts that the stored form keeps out of its JSON.
type Phase struct {
	store.Log
	Input, Stdout []byte
}

func (p Phase) failed() bool { return p.Failure != nil && !p.Recovered }

func (p Phase) failure() *steps.Failure {
	f := machine.LoadFailure(p.Failure)
	f.InPre = p.Phase == store.Pre
	return f
}

// ReadHistory reads the history of a task that exists.
func ReadHistory(tx *store.Tx, id store.TaskID) *History {
	t := tx.Task(id)
	h := &History{
		ConfigPath: tx.Run().ConfigPath, Workdir: tx.Run().Workdir,
		Task: id, Step: t.Step, Value: tx.Blob(id, store.Value), Status: t.Status,
		LoopEndedWell: t.Loop != nil && !t.LoopFailed(),
	}
	tx.Logs(id, 0, func(l *store.Log) bool {
		if !l.Waiting {
			h.Phases = append(h.Phases, Phase{Log: *l, Input: l.Input, Stdout: l.Stdout})
		}
		return true
	})
	for up := t; up.Parent != 0; {
		if up = tx.Task(up.Parent); !slices.Contains(h.Ancestors, up.Step) {
			h.Ancestors = append(h.Ancestors, up.Step)
		}
	}
	if t.FailedBelow > 0 {
		tx.ScanSpans(tx.Descendants(id), 0, store.Failed, "", func(below *store.Task) bool {
			h.FailedAt = append(h.FailedAt, below.Changed)
			return true
		})
	}
	return h
}
