package machine

import (
	"maps"
	"slices"

	"github.com/barnum/barnum/queue/internal/policy"
	"github.com/barnum/barnum/steps"
	"github.com/barnum/barnum/store"
)

// holdForOutage sets aside a task that has already met its agent's outage, so that
// another becomes the probe. It reports whether it did.
func (m *Machine) holdForOutage(t *store.Task, step *steps.Step) bool {
	for _, name := range m.agentsFor(t, step) {
		if m.isDown(name) && m.run.Pauses[name].Down != store.Account && slices.Contains(m.run.Faults[name].Tasks, t.ID) {
			m.becomeHeld(t, store.ForAgent, 0)
			return true
		}
	}
	return false
}

// agentsFor lists the launched agents that a task's next job would call.
func (m *Machine) agentsFor(t *store.Task, step *steps.Step) []string {
	return append(m.reviewers(t, step), m.neededAgent(t, step))
}

// releaseStreak queues the tasks that were set aside for an agent's outage.
func (m *Machine) releaseStreak(name string) {
	for _, t := range m.heldFor(name) {
		m.becomeQueued(t, 0)
	}
}

func (m *Machine) heldFor(name string) (tasks []*store.Task) {
	if streak := m.run.Faults[name]; streak != nil {
		for _, id := range streak.Tasks {
			if t := m.records.Task(id); t.Hold == store.ForAgent {
				tasks = append(tasks, t)
			}
		}
	}
	return tasks
}

// endUnprobedOutage deals with one outage whose probe is due, but that has no task
// left to probe with. It reports whether that has freed any task.
func (m *Machine) endUnprobedOutage() bool {
	if len(m.run.Faults) == 0 || m.stopping != "" {
		return false
	}
	for _, name := range slices.Sorted(maps.Keys(m.run.Faults)) {
		pause := m.run.Pauses[name]
		if !m.isDown(name) || pause.Down == store.Account || len(m.heldFor(name)) == 0 || m.heldByPause(name) || m.mayYetProbe(name) {
			continue
		}
		// No task can be the cause of a missing network, so its probes may be used again.
		reused := false
		for _, t := range m.heldFor(name) {
			if pause.Down == store.Offline && t.FaultOf != name {
				policy.LeaveStreak(m.run.Faults[name], t.ID)
				m.becomeQueued(t, 0)
				reused = true
			}
		}
		if !reused {
			m.liftPause(name)
		}
		return true
	}
	return false
}

// mayYetProbe reports a call that is still out to an agent, or a task for it that waits for work in flight.
func (m *Machine) mayYetProbe(name string) bool {
	return m.slots.byAgent[name] > 0 || m.reviewsOutsideStreak(name) || len(m.slots.held) > 0 && m.isWanted(name)
}

// isWanted reports that some queued task would call an agent.
func (m *Machine) isWanted(name string) bool {
	return slices.ContainsFunc(m.records.Heads(), func(id store.TaskID) bool {
		t := m.records.Task(id)
		return slices.Contains(m.agentsFor(t, m.step(t)), name)
	})
}
