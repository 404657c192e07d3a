package machine

import (
	"bytes"
	"slices"

	"github.com/barnum/barnum/queue/internal/policy"
	"github.com/barnum/barnum/steps"
	"github.com/barnum/barnum/store"
)

// restartAncestor goes back to an earlier step. The failed task's budget is left
// with that ancestor, so that the task which replaces it carries on counting.
func (m *Machine) restartAncestor(failed *store.Task, d policy.Decision, told steps.Context, due store.Instant) {
	ancestor := m.nearest(failed, d.RestartFrom)
	event := failureEvent(Restarted, failed)
	event.Attempts, event.Until = policy.Spent(d.Budget), due
	m.record(ancestor, event)

	failed.Verdict = store.Failed
	m.becomeBlocked(failed)
	if ancestor.Carried == nil {
		ancestor.Carried = map[string]store.Budget{}
	}
	ancestor.Carried[failed.Step], ancestor.RestartedBy = d.Budget, failed.ID
	m.setSeen(ancestor, addCounts(ancestor.Seen, failed.Seen))
	ancestor.Budget, ancestor.Agent = store.Budget{}, m.unitAgent(ancestor)
	m.setRetryContext(ancestor, told)
	m.redo(ancestor, due)
}

// inheritBudget makes a task carry on from the one of its step that restarted an ancestor.
func (m *Machine) inheritBudget(t *store.Task, step *steps.Step) {
	for _, name := range policy.RestartSteps(&step.Policy) {
		if ancestor := m.nearest(t, name); ancestor != nil {
			own, carried := &t.Budget, ancestor.Carried[t.Step]
			own.Main, own.Skipped = max(own.Main, carried.Main), max(own.Skipped, carried.Skipped)
			own.Guard, own.Review = max(own.Guard, carried.Guard), max(own.Review, carried.Review)
			if ancestor.RestartedBy != 0 && t.Attempt == 0 && m.takesPlaceOf(t, m.records.Task(ancestor.RestartedBy)) {
				t.Replaces = ancestor.RestartedBy
			}
		}
	}
}

// takesPlaceOf tells a failed task's successor from its siblings: it has the same value, or no siblings.
func (m *Machine) takesPlaceOf(t, failed *store.Task) bool {
	spans := m.parent(t).Children
	return t.Step == failed.Step && (spans[len(spans)-1] == store.Span{First: t.ID, Count: 1} ||
		bytes.Equal(m.records.Blob(t.ID, store.Value), m.records.Blob(failed.ID, store.Value)))
}

// redo runs an open task again from its original value, once all that it
// spawned has been ended and cleaned up.
func (m *Machine) redo(t *store.Task, due store.Instant) {
	t.Restarting = true
	if t.Verdict != "" {
		m.abandonClosing(t)
	}
	// The restart's delay takes the place of any earlier one.
	if t.State == store.Delayed || t.State == store.Held {
		m.becomeQueued(t, 0)
	}
	t.Due = due
	m.save(t)
	m.abort(append(m.replace(m.currentChildren(t)), t))
}

// currentChildren leaves out the children that earlier restarts have superseded.
func (m *Machine) currentChildren(t *store.Task) []store.Span {
	for i, span := range slices.Backward(t.Children) {
		// Only a restart supersedes an action's tasks, and it takes all before them too.
		if !span.Finally && m.records.Task(span.First).Replaced {
			return t.Children[i+1:]
		}
	}
	return t.Children
}

// replace marks the subtrees in spans as superseded, and returns their open tasks.
func (m *Machine) replace(spans []store.Span) (open []*store.Task) {
	m.descend(spans, func(t *store.Task) bool {
		if t.Replaced {
			return false
		}
		up := m.parent(t)
		up.FailedBelow -= t.Reported
		m.save(up)
		m.evict(t)
		t.Replaced, t.Reported = true, 0
		m.save(t)
		if t.State == store.Ended {
			m.record(t, store.Event{Type: "task_" + string(t.Status), Attempts: t.Attempt})
		} else {
			open = append(open, t)
		}
		return true
	})
	return open
}

func (m *Machine) beginAgain(t *store.Task) {
	m.dropChanges(t)
	m.resetTree(t)
	m.evict(t)
	t.Cache = nil
	if t.Closing.FinallyDone {
		t.Prepared = false
		m.records.SetBlob(t.ID, store.Input, nil)
	}
	// What a once-only pre made is gone after finally, or with the worktree's past.
	t.HasInput = t.HasInput && t.Prepared && t.TreeOwner() == 0
	t.Restarting, t.Verdict, t.Failure, t.Loop, t.Closing = false, "", nil, nil, store.Closing{}
	m.records.SetBlob(t.ID, store.Result, nil)
	m.enqueue(t, "", t.Due)
}

// reopen makes an ended task open again. Its ancestors wait for it, and then run their closing phases again.
func (m *Machine) reopen(t *store.Task) {
	var outdated []*store.Task
	wasEnded := t.State == store.Ended
	if wasEnded {
		m.becomeBlocked(t)
	}
	// The walk stops at the first open ancestor, since those above it are already waiting.
	for child, up := t, m.parent(t); wasEnded && up != nil; child, up = up, m.parent(up) {
		up.Open++
		up.FailedBelow -= child.Reported
		child.Reported = 0
		m.save(child)
		wasEnded = up.State == store.Ended
		if up.Verdict != "" {
			m.abandonClosing(up)
			m.reopenTree(up)
			if !emittedByFinally(up, child.ID) {
				outdated = append(outdated, m.resetClosing(up)...)
			} else if up.Closing.In == store.Leave || up.Closing.In == store.Merge {
				restoreVerdict(up)
			}
		}
		m.save(up)
	}
	m.abort(outdated)
}

// resetClosing makes a task's gates and finally run again. What its finally emitted
// before is superseded, since it will be emitted again.
func (m *Machine) resetClosing(t *store.Task) (outdated []*store.Task) {
	restoreVerdict(t)
	t.Closing = store.Closing{}
	var spans []store.Span
	for _, span := range t.Children {
		if span.Finally {
			spans = append(spans, span)
		}
	}
	outdated = m.replace(spans)
	// The changes of tasks that are still open are dropped when they end.
	m.descend(spans, func(child *store.Task) bool {
		if child.State == store.Ended {
			m.dropChanges(child)
		}
		return false
	})
	return outdated
}

func restoreVerdict(t *store.Task) {
	if earlier := t.Closing.Overturned; earlier != "" && earlier != t.Verdict {
		t.Verdict, t.Failure = earlier, nil
	}
	t.Closing.Overturned, t.Closing.In = "", ""
}

func emittedByFinally(parent *store.Task, id store.TaskID) bool {
	for _, span := range parent.Children {
		if span.First <= id && id < span.First+store.TaskID(span.Count) {
			return span.Finally
		}
	}
	return false
}

// abandonClosing takes a task back from whatever closing phase it has reached.
func (m *Machine) abandonClosing(t *store.Task) {
	if m.slots.launched(t.ID) {
		t.Void = true
		m.out.Kill = append(m.out.Kill, t.Job)
		return
	}
	m.releaseSlot(t)
	t.Due = 0
	m.becomeBlocked(t)
}

// descend visits the tasks in spans and their descendants, parents first. It
// goes below a task only if visit returns true.
func (m *Machine) descend(spans []store.Span, visit func(*store.Task) bool) {
	for spans = slices.Clone(spans); len(spans) > 0; spans = spans[1:] {
		for i := range store.TaskID(spans[0].Count) {
			if t := m.records.Task(spans[0].First + i); visit(t) {
				spans = append(spans, t.Children...)
			}
		}
	}
}

// under reports that t is root or one of its descendants.
func (m *Machine) under(t, root *store.Task) bool {
	for t.Depth > root.Depth {
		t = m.parent(t)
	}
	return t.ID == root.ID
}
