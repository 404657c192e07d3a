package statelog

import (
	"cmp"
	"encoding/json"
	"slices"

	"github.com/barnum/barnum/queue/internal/machine"
	"github.com/barnum/barnum/steps"
	"github.com/barnum/barnum/store"
)

// written is what the log says so far of one task.
type written struct {
	work, finally chain
	// parent is the entry that spawned the task, unless it is a first one.
	parent entryID
	// runs counts the iterations of a loop, and seenLog is the last phase log read.
	runs    int
	seenLog uint64
	// verdict is how the log has the task's own work ending, and overturned
	// reports that it has a closing phase changing that.
	verdict    store.Status
	overturned bool
}

// chain is a run of entries of which each replaces the one before.
type chain struct {
	id      entryID
	retries int32
	state   chainState
}

type chainState uint8

const (
	unwritten chainState = iota
	open
	done
)

// work brings the entries for a task's own attempts up to date.
func (w *Writer) work(t *store.Task) {
	log := &w.written[t.ID]
	retries, runs := progress(t)
	working := t.Verdict == "" || t.Restarting
	switch {
	case log.work.state == unwritten:
		return
	case t.Replaced:
		w.supersede(&log.work)
		w.supersede(&log.finally)
		return
	case log.work.state == done && !working:
		return
	case log.work.state == done, runs < log.runs, runs == log.runs && retries < int(log.work.retries):
		w.supersede(&log.work)
		w.supersede(&log.finally)
		w.beginAgain(t)
	}

	if working && runs > log.runs {
		failure := t.Loop.Failure
		if t.Loop.Streak == 0 {
			failure = nil
		}
		w.finishWork(t, failure != nil, detail{Status: store.Running, Failure: machine.LoadFailure(failure)})
		w.beginAgain(t)
	}
	attempts := t.Attempt
	if underWay(t) {
		attempts--
	}
	w.retry(t, &log.work, retries, attempts)
	if working {
		return
	}
	verdict := cmp.Or(t.Closing.Overturned, t.Verdict)
	log.verdict, log.overturned = verdict, false
	d := detail{Failure: machine.LoadFailure(t.Failure)}
	switch verdict {
	case store.Recovered, store.Skipped:
		d.Status = verdict
	case store.Succeeded:
		d.Failure = nil
	}
	w.finishWork(t, !verdict.Answered(), d)
}

// progress counts the retries and iterations since the task last began afresh.
func progress(t *store.Task) (retries, runs int) {
	if t.Restarting {
		return 0, 0
	}
	if t.Loop != nil {
		runs = t.Loop.Runs
	}
	// After a restart the budget also counts other tasks' retries, so the attempts cap it.
	if retries = t.Attempt; underWay(t) {
		retries--
	}
	return max(0, min(retries, t.Budget.Main+t.Budget.Guard+t.Budget.Review)), runs
}

// underWay reports that the task's latest attempt has not been followed by a retry.
func underWay(t *store.Task) bool { return t.Phase != "" || t.Verdict != "" }

func (w *Writer) beginAgain(t *store.Task) {
	log := &w.written[t.ID]
	var d detail
	if _, log.runs = progress(t); log.runs > 0 {
		d.Loop = t.Loop
	}
	log.work.retries, log.finally = 0, chain{}
	w.submit(t, &log.work, origin{Kind: originRetry, Replaces: new(log.work.id)}, d)
}

func (w *Writer) finishWork(t *store.Task, failed bool, d detail) {
	d.Result, d.Loop = w.tx.Blob(t.ID, store.Result), t.Loop
	if failed && t.Prepared && w.step(t).Finally != nil {
		d.Input = w.input(t)
	}
	w.finish(t, &w.written[t.ID].work, failed, d)
}

// closing brings the entries for a task's finally up to date. Where there is no
// such hook, they stand for a group's gates or a worktree's end once that is past.
func (w *Writer) closing(t *store.Task) {
	log, step := &w.written[t.ID], w.step(t)
	if log.work.state != done || t.Replaced {
		return
	}
	ended := t.State == store.Ended
	closed, overturned := ended || t.Closing.FinallyDone, t.Verdict != log.verdict
	if log.finally.state == done && !closed {
		// A retry has reopened the task.
		log.finally = chain{}
	}
	if log.finally.state == unwritten {
		hook := step.Finally != nil && t.Prepared && (t.Closing.FinallyDone || t.Phase == store.Finally)
		other := ended && (overturned || t.Tree != nil || step.Group != nil && len(step.Group.Gates) > 0)
		if !hook && !other && !log.overturned {
			return
		}
		w.submit(t, &log.finally, origin{Kind: originFinally, FinallyFor: new(log.work.id)}, detail{})
	}
	if log.finally.state == done {
		return
	}
	retries := t.Closing.FinallyFailures
	if t.Closing.FinallyDone && !t.Verdict.Answered() {
		retries--
	}
	w.retry(t, &log.finally, retries, retries)
	// If finally queued no task, its entry stays open until the worktree has been merged,
	// so that it can record a failed merge.
	if !ended && (!closed || t.Open == 0 && t.Tree != nil) {
		return
	}
	var d detail
	if log.overturned = overturned; overturned {
		d.Failure, d.Phase = machine.LoadFailure(t.Failure), t.Closing.In
	}
	if overturned && t.Verdict == store.Skipped {
		d.Failure = &steps.Failure{Class: steps.Canceled, Message: "the run ended early"}
	}
	w.finish(t, &log.finally, overturned, d)
}

// retry fails and replaces entries until the chain has that many retries, the
// last of them after the given attempt.
func (w *Writer) retry(t *store.Task, c *chain, retries, attempt int) {
	if int(c.retries) >= retries {
		return
	}
	failures := w.newFailures(t, c == &w.written[t.ID].finally)
	for ; int(c.retries) < retries; c.retries++ {
		failure := cmp.Or(failures[attempt-retries+int(c.retries)+1], t.Failure)
		w.complete(c, outcomeFailed, outcome{Retry: new(w.nextID)}, detail{Failure: machine.LoadFailure(failure)})
		w.submit(t, c, origin{Kind: originRetry, Replaces: new(c.id)}, detail{})
	}
}

// newFailures reads by attempt what the task's record no longer tells.
func (w *Writer) newFailures(t *store.Task, finally bool) map[int]*store.Failure {
	log, failures := &w.written[t.ID], map[int]*store.Failure{}
	w.tx.Logs(t.ID, log.seenLog, func(l *store.Log) bool {
		switch {
		case l.Phase.Closing() && !finally:
			return true
		case l.Failure == nil || l.Failure.Class == string(steps.Canceled):
		case !finally:
			failures[l.Attempt] = l.Failure
		case l.Phase == store.Finally:
			failures[int(log.finally.retries)+len(failures)+1] = l.Failure
		}
		log.seenLog = l.Seq
		return true
	})
	return failures
}

// finish completes a chain, and submits the tasks that it has spawned.
func (w *Writer) finish(t *store.Task, c *chain, failed bool, d detail) {
	spans := slices.DeleteFunc(spansOf(t, c == &w.written[t.ID].finally), func(s store.Span) bool {
		return w.written[s.First].work.state != unwritten
	})
	if failed {
		w.complete(c, outcomeFailed, outcome{}, d)
	} else {
		spawned := []entryID{}
		w.each(spans, func(*store.Task) { spawned = append(spawned, w.nextID+entryID(len(spawned))) })
		w.complete(c, outcomeSuccess, outcome{Spawned: spawned, FinallyValue: w.input(t)}, d)
	}
	w.each(spans, func(child *store.Task) { w.submitTask(child, c) })
}

func (w *Writer) supersede(c *chain) {
	if c.state == open {
		w.complete(c, outcomeFailed, outcome{}, detail{Status: store.Superseded})
	}
}

func (w *Writer) complete(c *chain, kind string, o outcome, d detail) {
	if kind == outcomeFailed {
		o.Reason = reasonFor(d.Failure)
	}
	line := completedLine{Kind: kindCompleted, ID: &c.id, Detail: d}
	line.Outcome.Kind, line.Outcome.Value = kind, o
	w.write(line)
	c.state = done
}

func (w *Writer) submitTask(t *store.Task, spawner *chain) {
	log, from := &w.written[t.ID], origin{Kind: originInitial}
	if spawner != nil {
		log.parent, from.Kind = spawner.id, originSpawned
	}
	w.submit(t, &log.work, from, detail{})
}

// submit adds an entry to a chain. As in 0.2, retries and finally are the task's siblings.
func (w *Writer) submit(t *store.Task, c *chain, from origin, d detail) {
	log := &w.written[t.ID]
	c.id, c.state, d.Task = w.nextID, open, t.ID
	w.nextID++
	line := submittedLine{Kind: kindSubmitted, ID: &c.id, Step: t.Step, Origin: from, Detail: d}
	if t.Parent != 0 {
		line.Parent = &log.parent
	}
	if c == &log.finally {
		line.Value = w.input(t)
	} else {
		line.Value = w.tx.Blob(t.ID, store.Value)
	}
	w.write(line)
}

// input is the value as pre left it.
func (w *Writer) input(t *store.Task) json.RawMessage {
	if input := w.tx.Blob(t.ID, store.Input); input != nil {
		return input
	}
	return w.tx.Blob(t.ID, store.Value)
}
