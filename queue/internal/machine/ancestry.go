package machine

import (
	"github.com/barnum/barnum/queue/internal/policy"
	"github.com/barnum/barnum/steps"
	"github.com/barnum/barnum/store"
)

// retryState gathers what the policy must know of a task and its ancestors.
func (m *Machine) retryState(t *store.Task, step *steps.Step) *policy.RetryState {
	s := &policy.RetryState{Budget: t.Budget, Agent: m.actionAgent(t, step), Doomed: m.aborting(t)}
	s.Fallback = m.Agents.Fallback(s.Agent)
	for _, name := range policy.RestartSteps(&step.Policy) {
		if m.nearest(t, name) != nil {
			s.Ancestors = append(s.Ancestors, name)
		}
	}
	if step.Policy.Breaker != nil {
		for up := t; up != nil; up = m.parent(up) {
			s.Seen = addCounts(s.Seen, up.Seen)
		}
	}
	return s
}

func addCounts(total, more map[string]int) map[string]int {
	for key, n := range more {
		if total == nil {
			total = map[string]int{}
		}
		total[key] += n
	}
	return total
}

// nearest finds the closest ancestor of that step.
func (m *Machine) nearest(t *store.Task, step string) *store.Task {
	up := m.parent(t)
	for up != nil && up.Step != step {
		up = m.parent(up)
	}
	return up
}
