package statelog

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/barnum/barnum/queue/internal/machine"
	"github.com/barnum/barnum/steps"
	"github.com/barnum/barnum/store"
)

// task is one task, as its entries are folded into it.
type task struct {
	machine.Past
	parent *task
	// emitted reports that the parent's finally queued it.
	emitted bool
	// work and finally are its latest entries. Earlier ones no longer count.
	work, finally *entry
}

type entry struct {
	id      entryID
	task    *task
	finally bool
	// retried reports that the entry failed and promised another, which is counted already.
	completed, retried bool
	// void reports that the entry promised tasks that the log does not hold.
	void bool
}

type replay struct {
	held    map[entryID]bool
	entries map[entryID]*entry
	// promised is the entry that said it spawned each task.
	promised map[entryID]*entry
	roots    []*machine.Past
	voided   []*entry
}

// Tasks works out how far each task had come, once ReadAll has read the lines.
func (l *Log) Tasks(w *steps.Workflow) (roots []*machine.Past, warnings []string, err error) {
	r := replay{held: map[entryID]bool{}, entries: map[entryID]*entry{}, promised: map[entryID]*entry{}}
	for _, line := range l.lines {
		if line.submitted != nil {
			r.held[*line.submitted.ID] = true
		}
	}
	for _, line := range l.lines {
		if line.submitted != nil {
			err = r.submit(line.submitted)
		} else {
			err = r.complete(line.completed)
		}
		if err != nil {
			return nil, nil, faultAt(line.number, err)
		}
	}
	if len(r.roots) < l.header.Owner.Roots || len(r.roots) == 0 && l.Run() == "" {
		return nil, nil, errors.New("it ends before the run's first tasks are all in it; start the run again with --config")
	}
	for _, e := range r.voided {
		switch e {
		case e.task.work:
			warnings = append(warnings, fmt.Sprintf("the log's task %d (%s) spawned tasks that the log does not hold, so it runs again", e.id, e.task.Kind))
		case e.task.finally:
			warnings = append(warnings, fmt.Sprintf("the log's task %d (finally of %s) spawned tasks that the log does not hold, so it runs again", e.id, e.task.Kind))
		}
	}
	return r.roots, append(warnings, redoWorktrees(w, r.roots)...), nil
}

func (r *replay) earlier(id *entryID, field string) (*entry, error) {
	switch {
	case id == nil:
		return nil, fmt.Errorf("%s is missing", field)
	case r.entries[*id] == nil:
		return nil, fmt.Errorf("%s is %d, but no earlier line submits that task", field, *id)
	}
	return r.entries[*id], nil
}

func (r *replay) submit(s *submittedLine) (err error) {
	if r.entries[*s.ID] != nil {
		return fmt.Errorf("task %d is submitted twice", *s.ID)
	}
	e := &entry{id: *s.ID}
	switch s.Origin.Kind {
	case originInitial, originSpawned:
		err = r.add(e, s)
	case originRetry:
		err = r.again(e, s)
	case originFinally:
		err = r.openFinally(e, s)
	default:
		err = fmt.Errorf("%q is not an origin of a task", steps.Clip(s.Origin.Kind, 40))
	}
	r.entries[e.id] = e
	return err
}

func (r *replay) add(e *entry, s *submittedLine) (err error) {
	t := &task{Past: machine.Past{Task: steps.Task{Kind: s.Step, Value: s.Value}}, work: e}
	e.task = t
	spawner := r.promised[e.id]
	if spawner == nil && s.Parent == nil {
		r.roots = append(r.roots, &t.Past)
		return nil
	}
	if spawner == nil {
		if spawner, err = r.earlier(s.Parent, "parent_id"); err != nil {
			return err
		}
		if !spawner.completed {
			spawner.completed = true
			r.void(spawner)
		}
	}
	// A task whose spawning entry is void or outdated gets no parent, and so is not imported.
	switch parent := spawner.task; {
	case spawner.void:
	case spawner == parent.work && (parent.Verdict != "" || parent.Loop != nil):
		t.parent, parent.Children = parent, append(parent.Children, &t.Past)
	case spawner == parent.finally && parent.Closed:
		t.parent, t.emitted, parent.Emitted = parent, true, append(parent.Emitted, &t.Past)
	}
	return nil
}

func (r *replay) again(e *entry, s *submittedLine) error {
	old, err := r.earlier(s.Origin.Replaces, "replaces")
	if err != nil {
		return err
	}
	t := old.task
	e.task, e.finally = t, old.finally
	switch {
	case old == t.finally:
		if t.finally = e; !old.retried {
			t.FinallyFailures++
			t.reopen()
		}
	case old != t.work:
	case !old.completed:
		t.work = e
		t.Retries++
	case old.retried:
		t.work = e
	default:
		// A loop's next iteration keeps what earlier ones did. A restart keeps nothing.
		kept := machine.Past{Task: t.Task}
		if s.Detail.Loop != nil {
			kept.Loop, kept.Children, kept.Input, kept.Result = s.Detail.Loop, t.Children, t.Input, t.Result
		}
		t.reopen()
		t.Past, t.work, t.finally = kept, e, nil
	}
	return nil
}

func (r *replay) openFinally(e *entry, s *submittedLine) error {
	of, err := r.earlier(s.Origin.FinallyFor, "finally_for")
	if err != nil {
		return err
	}
	t := of.task
	e.task, e.finally = t, true
	if of == t.work && t.Verdict != "" {
		if t.Closed {
			t.reopen()
		}
		t.finally, t.Input = e, s.Value
	}
	return nil
}

// reopen marks the task's finally as not yet run, and likewise those of its ancestors.
func (t *task) reopen() {
	t.reopenFinally()
	for ; t.parent != nil; t = t.parent {
		if !t.emitted {
			t.parent.reopenFinally()
		}
	}
}

func (t *task) reopenFinally() {
	if t.Closed {
		t.Closed, t.FinallyFailures, t.Overturn, t.Emitted = false, 0, nil, nil
	}
}

func (r *replay) void(e *entry) {
	e.void = true
	r.voided = append(r.voided, e)
	e.task.reopen()
}

func (r *replay) complete(c *completedLine) error {
	e, err := r.earlier(c.ID, "task_id")
	if err != nil {
		return err
	}
	t, outcome := e.task, &c.Outcome.Value
	if e.completed {
		if e.void {
			return fmt.Errorf("task %d is completed after the tasks that it spawned", e.id)
		}
		return fmt.Errorf("task %d is completed twice", e.id)
	}
	e.completed, e.retried = true, c.Outcome.Kind == outcomeFailed && outcome.Retry != nil && c.Detail.Loop == nil
	for _, id := range outcome.Spawned {
		r.promised[id] = e
	}
	switch {
	case e != t.work && e != t.finally, c.Detail.Status == store.Superseded:
	case slices.ContainsFunc(outcome.Spawned, func(id entryID) bool { return !r.held[id] }):
		r.void(e)
	case e.finally && e.retried:
		t.FinallyFailures++
	case e.finally:
		t.Closed, t.Overturn, t.OverturnedIn = true, failureOf(c), store.Finally
		if c.Detail.Phase.Closing() {
			t.OverturnedIn = c.Detail.Phase
		}
	case e.retried:
		t.Retries, t.Failure = t.Retries+1, failureOf(c)
	default:
		t.conclude(c)
	}
	return nil
}

func (t *task) conclude(c *completedLine) {
	d := &c.Detail
	t.Verdict, t.Failure, t.Loop = store.Failed, failureOf(c), cmp.Or(d.Loop, t.Loop)
	if d.Result != nil {
		t.Result = d.Result
	}
	if d.Input != nil {
		t.Input = d.Input
	}
	if c.Outcome.Kind == outcomeSuccess {
		if t.Verdict, t.Input = store.Succeeded, c.Outcome.Value.FinallyValue; t.Input == nil {
			t.Input = t.Value
		}
	}
	switch {
	case d.Status == store.Skipped:
		t.Verdict, t.Failure = store.Skipped, d.Failure
	case d.Status == store.Running && d.Loop != nil:
		t.Verdict, t.Failure, t.Retries = "", nil, 0
	case d.Status == store.Recovered && d.Failure != nil:
		t.Verdict, t.Failure = store.Recovered, d.Failure
	}
}

// failureOf is nil for a success.
func failureOf(c *completedLine) *steps.Failure {
	if c.Outcome.Kind == outcomeSuccess {
		return nil
	}
	if c.Detail.Failure != nil {
		return c.Detail.Failure
	}
	reason := c.Outcome.Value.Reason
	f := &steps.Failure{Class: steps.Transient, Message: "failed under Barnum 0.2: " + cmp.Or(reason.Kind, "no reason given")}
	if reason.Message != "" {
		f.Message += ": " + reason.Message
	}
	switch reason.Kind {
	case reasonTimeout:
		f.Cause = steps.TimedOut
	case reasonInvalid:
		f.Class, f.Cause = steps.ContractFailure, steps.InvalidAnswer
	}
	return f
}

// redoWorktrees starts each unfinished outermost worktree afresh: its files were
// in the run's state folder, and its tasks' answers mean nothing without them.
func redoWorktrees(w *steps.Workflow, roots []*machine.Past) (warnings []string) {
	Walk(roots, func(p *machine.Past) bool {
		if step := w.Step(p.Kind); step == nil || !step.Worktree {
			return true
		}
		finished := p.Closed
		Walk([]*machine.Past{p}, func(below *machine.Past) bool {
			finished = finished && below.Verdict != ""
			return finished
		})
		if !finished && (p.Verdict != "" || p.Loop != nil) {
			*p = machine.Past{Task: p.Task}
			warnings = append(warnings, fmt.Sprintf("a task of step %s had unfinished work in a worktree, which a log does not hold, so it runs again", p.Kind))
		}
		return false
	})
	return warnings
}

// Walk visits tasks, parents first. It goes below one only if visit returns true.
func Walk(roots []*machine.Past, visit func(*machine.Past) bool) {
	for left := slices.Clone(roots); len(left) > 0; left = left[1:] {
		if p := left[0]; visit(p) {
			left = append(append(left, p.Children...), p.Emitted...)
		}
	}
}
