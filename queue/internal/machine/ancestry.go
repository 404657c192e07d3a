package machine

import (
	"maps"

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
		s.Seen = addCounts(maps.Clone(m.seenAbove(t)), t.Seen)
	}
	return s
}

// seenAbove adds up the breaker's counts over a task's ancestors. The caller must not change the result.
func (m *Machine) seenAbove(t *store.Task) (total map[string]int) {
	for id := t.Parent; id != 0; {
		if above, known := m.seenDownTo.get(id); known && total == nil {
			total = above
			break
		} else if known {
			total = addCounts(maps.Clone(above), total)
			break
		}
		up := m.records.Task(id)
		total, id = addCounts(total, up.Seen), up.Parent
	}
	m.seenDownTo.set(t.Parent, total)
	return total
}

// setSeen changes a task's counts for the breaker, and with them those of its descendants.
func (m *Machine) setSeen(t *store.Task, counts map[string]int) {
	if len(t.Children) > 0 && len(t.Seen)+len(counts) > 0 {
		m.seenDownTo.clear()
	}
	t.Seen = counts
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
