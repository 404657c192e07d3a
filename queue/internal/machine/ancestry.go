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

// nearest finds the closest ancestor of that step. The task remembers the answer,
// so that in a deep chain each search stops at the one before.
func (m *Machine) nearest(t *store.Task, step string) *store.Task {
	id, known := t.Nearest[step]
	if !known {
		for up := m.parent(t); up != nil && !known; {
			if up.Step == step {
				id, known = up.ID, true
			} else if id, known = up.Nearest[step]; !known {
				up = m.parent(up)
			}
		}
		if t.Nearest == nil {
			t.Nearest = map[string]store.TaskID{}
		}
		t.Nearest[step] = id
	}
	if id == 0 {
		return nil
	}
	return m.records.Task(id)
}
