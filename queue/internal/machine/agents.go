package machine

import (
	"cmp"

	"github.com/barnum/barnum/queue/internal/policy"
	"github.com/barnum/barnum/steps"
	"github.com/barnum/barnum/store"
)

func (m *Machine) actionAgent(t *store.Task, step *steps.Step) string {
	if step.Action.Ask == nil {
		return ""
	}
	return m.Agents.For(step.Action.Ask, t.Agent)
}

// neededAgent is the launched agent that a task must have before its next phase.
// Pre already needs the action's, so that it never runs far ahead of the work.
func (m *Machine) neededAgent(t *store.Task, step *steps.Step) string {
	if t.Phase == "" || t.Phase == store.Pre || t.Phase == store.Action {
		return m.actionAgent(t, step)
	}
	if gate := GateOf(step, t.Phase, t.Gate); gate != nil && gate.Ask != nil {
		return m.Agents.For(gate.Ask, t.Reviewer)
	}
	return ""
}

func (m *Machine) agentFree(name string) bool {
	if name == "" {
		return true
	}
	if m.run.Pauses[name] != nil {
		return !m.heldByPause(name)
	}
	agent := m.Agents.Named(name)
	return agent == nil || agent.MaxConcurrency == 0 || m.slots.byAgent[name] < agent.MaxConcurrency
}

// heldByPause reports a paused agent that takes no probe now.
func (m *Machine) heldByPause(name string) bool {
	pause := m.run.Pauses[name]
	if pause != nil && pause.Until > m.instant() {
		m.wakeBy(pause.Until.Time())
		return true
	}
	return pause != nil && m.slots.probing[name] > 0
}

// pause makes all tasks wait for an agent's limit to lift. It returns false
// once the agent has been waited for long enough, and the limit is a failure.
func (m *Machine) pause(t *store.Task, name string, wasProbe bool, r *Result) bool {
	agent := m.Agents.Named(name)
	if agent == nil {
		return false
	}
	if m.run.Pauses == nil {
		m.run.Pauses = map[string]*store.Pause{}
	}
	pause := cmp.Or(m.run.Pauses[name], &store.Pause{Since: m.instant()})
	m.run.Pauses[name] = pause
	changed, failure := policy.ExtendPause(pause, agent, m.now, r.Limit(wasProbe))
	if failure != nil {
		r.Failure = failure
		return false
	}
	m.recall(name, t.ID)
	if changed {
		m.record(t, store.Event{Type: AgentPaused, Agent: name, Until: pause.Until, Reason: pause.Message})
	}
	return true
}

func (m *Machine) unpause(name string) {
	if m.run.Pauses[name] != nil {
		delete(m.run.Pauses, name)
		m.record(nil, store.Event{Type: AgentResumed, Agent: name})
	}
}

// refreshPauses keeps the time that a run was down from using up max_wait. After
// an orderly stop the user may have lifted the limit, so a probe goes out at once.
func (m *Machine) refreshPauses() {
	for name, pause := range m.run.Pauses {
		if agent := m.Agents.Named(name); agent == nil || m.now.Sub(pause.Since.Time()) >= agent.MaxWait {
			delete(m.run.Pauses, name)
		} else if m.run.Status != store.RunRunning {
			pause.Until = min(pause.Until, m.instant())
		}
	}
}
