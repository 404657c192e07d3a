package machine

import (
	"fmt"

	"github.com/barnum/barnum/queue/internal/policy"
	"github.com/barnum/barnum/steps"
	"github.com/barnum/barnum/store"
)

// spawn queues the tasks that follow from parent, or with no parent the first ones.
func (m *Machine) spawn(parent *store.Task, tasks []steps.Task, fromFinally bool) {
	if len(tasks) == 0 {
		return
	}
	model := store.Task{Status: store.Pending}
	if parent != nil {
		model.Parent, model.Depth = parent.ID, parent.Depth+1
		model.Retried, model.Sample = parent.Retried, parent.Sample
		model.Group, model.Within = parent.Group, parent.TreeOwner()
		if m.step(parent).Group != nil && !fromFinally {
			model.Group = parent.ID
		}
		model.Agent = m.unitAgent(&model)
	}
	span := store.Span{First: m.run.LastTask + 1, Count: len(tasks), Finally: fromFinally}
	var t store.Task
	for _, task := range tasks {
		t = model
		t.Step = task.Kind
		step := m.step(&t)
		if step.Worktree {
			t.Tree = &store.Tree{}
		}
		if step.Cache != nil {
			t.Phase = store.CacheLookup
		}
		m.records.Add(&t, task.Value)
	}
	if parent != nil {
		parent.Children = append(parent.Children, span)
		parent.Open += len(tasks)
	}
	m.record(parent, store.Event{Type: TasksQueued, Spawned: span})
}

// conclude ends a task's own work. The task stays open for its descendants and its closing phases.
func (m *Machine) conclude(t *store.Task, verdict store.Status) {
	t.Verdict = verdict
	m.proceed(t)
	if t.State != store.Ended && t.Verdict != "" && !t.Replaced {
		event := failureEvent(TaskWaiting, t)
		event.Status = string(verdict)
		m.record(t, event)
	}
}

// proceed takes a task that holds no slot to its next closing phase or its end, and
// then does the same for each ancestor that has no other open child.
func (m *Machine) proceed(t *store.Task) {
	for t != nil {
		if m.becomeBlocked(t); t.Open > 0 {
			return
		}
		if t.Restarting && !t.Replaced && m.run.Ending == "" {
			m.beginAgain(t)
			return
		}
		if t.Restarting {
			t.Restarting, t.Verdict = false, store.Skipped
		}
		if phase := m.nextClosingPhase(t); phase != "" {
			m.enqueue(t, phase, 0)
			return
		}
		t = m.end(t)
	}
}

func (m *Machine) nextClosingPhase(t *store.Task) store.Phase {
	step := m.step(t)
	if !t.Closing.GatesDone && t.Verdict.Answered() && GateOf(step, store.GroupGate, 0) != nil {
		if !m.aborting(t) {
			return store.GroupGate
		}
		markUnclosed(t, store.GroupGate)
	}
	switch {
	case !t.Closing.FinallyDone && t.Prepared && step.Finally != nil:
		return store.Finally
	case t.Tree == nil || t.Closing.TreeDone || t.Started == 0:
	case !t.Tree.Left:
		if m.run.Ending != "" && t.Within != 0 && len(t.Children) > 0 {
			// Some of its descendants may have been skipped.
			markUnclosed(t, store.Leave)
		}
		return store.Leave
	case merges(t) && !t.Tree.Merged && t.Tree.Head != t.Tree.Base:
		return store.Merge
	}
	if m.owesCacheStore(t) {
		return store.CacheStore
	}
	return ""
}

// markUnclosed notes the first closing phase that a retry will have to repeat.
func markUnclosed(t *store.Task, phase store.Phase) {
	if t.Verdict.Answered() && t.Closing.Overturned == "" {
		t.Closing.Overturned, t.Closing.In = t.Verdict, phase
	}
}

// end gives a task its last status. It returns the parent if that can now proceed.
func (m *Machine) end(t *store.Task) *store.Task {
	if !t.Replaced {
		t.Reported = failedWithin(t)
	}
	if t.Verdict == store.Failed && t.Tree != nil && t.Tree.Branch.Name != "" {
		t.Failure.Message = keptOn(t.Failure.Message, t.Tree.Branch.Name)
	}
	parent := m.parent(t)
	m.countSpent(t, parent)
	m.becomeEnded(t)
	event := failureEvent("task_"+string(t.Status), t)
	if t.Status == store.Succeeded && t.CachedFrom() != "" {
		event.Reason = "reused from run " + t.CachedFrom()
	}
	m.record(t, event)
	if parent == nil {
		return nil
	}
	if t.Replaced && !parent.Replaced && !parent.Restarting {
		m.dropChanges(t)
	}
	parent.Open--
	parent.FailedBelow += t.Reported
	m.save(parent)
	if parent.State != store.Blocked || parent.Open > 0 {
		return nil
	}
	return parent
}

func failedWithin(t *store.Task) int {
	if t.Verdict == store.Failed {
		return t.FailedBelow + 1
	}
	return t.FailedBelow
}

func (m *Machine) closingPhaseEnded(t *store.Task, step *steps.Step, r *Result) {
	switch t.Phase {
	case store.GroupGate:
		m.groupGateEnded(t, step, r)
	case store.Finally:
		m.finallyEnded(t, step, r)
	case store.Leave:
		m.left(t, r)
	default:
		m.merged(t, step, r)
	}
}

func (m *Machine) finallyEnded(t *store.Task, step *steps.Step, r *Result) {
	if r.Failure != nil {
		m.finallyFailed(t, step, r.Failure)
		return
	}
	if t.Verdict.Answered() || t.Tree != nil || t.Loop != nil {
		m.keepTree(t)
	}
	m.releaseSlot(t)
	t.Closing.FinallyDone = true
	switch {
	case r.Answer == nil || len(r.Answer.Next) == 0:
	case t.Verdict.Answered() && !m.aborting(t):
		m.spawn(t, r.Answer.Next, true)
	default:
		why := "its own task did not succeed"
		if m.aborting(t) {
			why = "it ran only to clean up"
			markUnclosed(t, store.Finally)
		}
		m.record(t, store.Event{Type: TasksDropped, Reason: fmt.Sprintf(
			"the tasks that finally emitted (%d) were not queued, because %s", len(r.Answer.Next), why)})
	}
	m.proceed(t)
}

func (m *Machine) finallyFailed(t *store.Task, step *steps.Step, f *steps.Failure) {
	t.Closing.FinallyFailures++
	if failures := t.Closing.FinallyFailures; policy.FinallyRetried(&step.Policy, failures, f) {
		due := m.retryAt(t, step.Policy.Backoff, failures)
		m.run.Retries++
		m.record(t, store.Event{Type: RetryScheduled, Attempts: failures, Class: string(f.Class), Reason: f.Message, Until: due})
		m.releaseSlot(t)
		m.enqueue(t, store.Finally, due)
		return
	}
	t.Closing.FinallyDone = true
	m.overturn(t, f)
}

// overturn fails a task in a closing phase, whatever its own work came to.
func (m *Machine) overturn(t *store.Task, f *steps.Failure) {
	if t.Verdict == store.Failed {
		earlier := LoadFailure(t.Failure)
		earlier.Message = steps.JoinParts(earlier.Message, "then "+f.Message)
		t.Failure = StoreFailure(earlier)
		m.releaseSlot(t)
		m.proceed(t)
		return
	}
	markUnclosed(t, t.Phase)
	t.Failure = StoreFailure(f)
	m.failForGood(t)
}
