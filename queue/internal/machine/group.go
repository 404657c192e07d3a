package machine

import (
	"slices"

	"github.com/barnum/barnum/queue/internal/policy"
	"github.com/barnum/barnum/steps"
	"github.com/barnum/barnum/store"
)

func (m *Machine) groupOf(t *store.Task) *store.Task {
	if t.Group == 0 {
		return nil
	}
	return m.records.Task(t.Group)
}

// redoneGroupOf is the nearest group around a task that has a round behind it, or nil.
func (m *Machine) redoneGroupOf(t *store.Task) *store.Task {
	id := t.Group
	for id != 0 {
		if further, known := m.redoneFrom.get(id); known && further != id {
			id = further
		} else if group := m.records.Task(id); group.Unit == nil {
			id = group.Group
		} else {
			m.redoneFrom.set(t.Group, id)
			return group
		}
	}
	m.redoneFrom.set(t.Group, 0)
	return nil
}

// unitAgent is the agent that the nearest escalated group gives to the task.
func (m *Machine) unitAgent(t *store.Task) string {
	for group := t; group != nil; group = m.redoneGroupOf(group) {
		if group.Unit != nil && group.Unit.Agent != "" {
			return group.Unit.Agent
		}
	}
	return ""
}

func (m *Machine) groupGateEnded(t *store.Task, step *steps.Step, r *Result) {
	t.Reviewer = ""
	switch {
	case r.Failure == nil && GateOf(step, store.GroupGate, t.Gate+1) == nil:
		m.keepTree(t)
		m.releaseSlot(t)
		t.Closing.GatesDone = true
		m.proceed(t)
	case m.aborting(t):
		m.cancelPhase(t)
	case r.Failure == nil:
		m.continueWith(t, store.GroupGate, t.Gate+1)
	default:
		m.groupGateFailed(t, step, r.Failure)
	}
}

func (m *Machine) groupGateFailed(t *store.Task, step *steps.Step, f *steps.Failure) {
	earlier := t.Failure
	t.Failure = StoreFailure(f)
	tripped := m.retryState(t, step).Trips(step, f)
	m.countFailure(t, step)
	if tripped {
		m.explainGivingUp(t, true, t.Attempt, policy.Decision{Tripped: true})
	} else if m.redoUnit(t, t) {
		if t.Verdict != "" {
			// The task's own verdict stands while the tasks below it are redone.
			t.Failure = earlier
			m.save(t)
		}
		return
	}
	t.Closing.GatesDone = true
	m.descend(m.currentChildren(t), func(below *store.Task) bool {
		m.evict(below)
		return true
	})
	// In a shared tree the unit's work is dropped, so a retry must do it again.
	if t.Tree != nil || t.Within == 0 {
		markUnclosed(t, store.GroupGate)
	}
	m.failForGood(t)
}

// redoEnclosingUnit lets the groups around a failed task decide, innermost first.
func (m *Machine) redoEnclosingUnit(failed *store.Task) bool {
	for group := m.groupOf(failed); group != nil; group = m.groupOf(group) {
		if (group.Verdict.Answered() || group.Verdict == "") && m.redoUnit(group, failed) {
			return true
		}
	}
	return false
}

// failsRun returns the step whose on_error ends the run now that a task has failed for good, or nil.
func (m *Machine) failsRun(failed *store.Task) *steps.Step {
	return m.step(failed).FailsRun(func(yield func(*steps.Step) bool) {
		group := m.groupOf(failed)
		for group != nil && yield(m.step(group)) {
			group = m.groupOf(group)
		}
	})
}

// redoUnit starts another round of a group if its budget allows.
func (m *Machine) redoUnit(group, failed *store.Task) bool {
	settings := m.step(group).Group
	if settings == nil || failed.Failure.Class == string(steps.Canceled) {
		return false
	}
	unit := store.Unit{}
	if group.Unit != nil {
		unit = *group.Unit
	} else {
		m.redoneFrom.clear()
	}
	alone := failedByAgent(failed)
	if alone {
		unit.Budget.Main += failed.Reruns
	}
	d := policy.Spend(&settings.Policy, unit.Budget, LoadFailure(failed.Failure))
	if d.Action == policy.GiveUp {
		if alone && failed.Reruns > 0 {
			// The rounds count as spent, or a gate that misses this task's work would start one.
			group.Unit = &unit
			m.records.Put(group)
		}
		if settings.Policy.OnFailure && !unit.Spent {
			unit.Spent = true
			group.Unit = &unit
			m.records.Put(group)
			event := failureEvent(BreakerTripped, failed)
			event.Attempts, event.Reason = policy.Spent(unit.Budget)+1, "the group is out of attempts: "+event.Reason
			m.record(group, event)
		}
		return false
	}

	m.run.Retries++
	told, due := m.retryContextOf(failed), m.retryAt(group, settings.Policy.Backoff, d.Backoff)
	if alone {
		m.rerun(failed, d.Agent, due)
		return true
	}
	event := failureEvent(Restarted, failed)
	event.Attempts, event.Until = policy.Spent(d.Budget), due
	m.record(group, event)
	if d.Agent != "" && d.Agent != unit.Agent {
		event.Type, event.Agent, event.Until = Escalated, d.Agent, 0
		m.record(group, event)
	}
	group.Unit = &store.Unit{Budget: d.Budget, Agent: d.Agent}
	m.records.SetBlob(group.ID, store.GroupContext, encodeContext(told))
	if group == failed {
		m.releaseSlot(group)
		m.becomeBlocked(group)
	}
	m.save(group)

	starts := m.topmost(group, d.RestartFrom)
	covers := func(t *store.Task) bool { return m.under(failed, t) }
	if len(starts) == 0 || failed != group && !slices.ContainsFunc(starts, covers) {
		starts = []*store.Task{group}
	}
	// All are reopened before any is redone, or the end of one could close an ancestor
	// of another. Reopening supersedes those that a finally emitted, as it will run again.
	replaced := func(t *store.Task) bool { return t.Replaced }
	for _, t := range starts {
		if !replaced(t) {
			m.setRetryContext(t, told)
			m.reopen(t)
		}
	}
	for _, t := range slices.DeleteFunc(starts, replaced) {
		if t != group {
			t.Unit = nil
			m.setSeen(t, nil)
		}
		t.Carried, t.Budget, t.Session, t.Agent = nil, store.Budget{}, nil, m.unitAgent(t)
		m.redo(t, due)
	}
	return true
}

// rerun repeats just what an agent's fault has failed, where its group would have had a new round.
func (m *Machine) rerun(t *store.Task, agent string, due store.Instant) {
	event, reruns := failureEvent(RetryScheduled, t), t.Reruns+1
	event.Until = due
	m.record(t, event)
	if t.Phase == store.GroupGate {
		m.releaseSlot(t)
		t.FaultOf = ""
		m.enqueue(t, store.GroupGate, due)
	} else if m.runAgain(t, false, due); agent != "" {
		t.Agent = agent
		m.record(t, store.Event{Type: Escalated, Agent: agent})
	}
	t.Reruns = reruns
	m.save(t)
}

// topmost lists the tasks of a step within a unit that have none of that step above them.
func (m *Machine) topmost(group *store.Task, step string) (found []*store.Task) {
	if step == "" {
		return nil
	}
	if group.Step == step {
		return []*store.Task{group}
	}
	m.descend(m.currentChildren(group), func(t *store.Task) bool {
		if t.Step == step && !t.Replaced {
			found = append(found, t)
		}
		return t.Step != step && !t.Replaced
	})
	return found
}
