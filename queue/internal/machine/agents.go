package machine

import (
	"cmp"
	"maps"
	"slices"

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
	if t.CachedFrom() != "" && !t.Phase.Closing() {
		return ""
	}
	if beforeAnswer(t) {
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
	switch pause := m.run.Pauses[name]; {
	case pause == nil:
		return false
	case pause.Until > m.instant():
		m.wakeBy(pause.Until.Time())
		return true
	}
	return m.slots.probing[name] > 0 || m.needsUser(name)
}

// pause makes all tasks wait for an agent's limit to lift. It returns false
// once the agent has been waited for long enough, and the limit is a failure.
func (m *Machine) pause(t *store.Task, name string, wasProbe bool, r *Result) bool {
	agent := m.Agents.Named(name)
	if agent == nil {
		return false
	}
	if m.isDown(name) {
		if !wasProbe {
			return true
		}
		// The agent can be reached again, and has an ordinary limit.
		m.liftPause(name)
		wasProbe = false
	}
	pause := cmp.Or(m.run.Pauses[name], &store.Pause{Since: m.instant()})
	m.setPause(name, pause)
	changed, failure := policy.ExtendPause(pause, agent, m.now, r.Limit(wasProbe))
	if failure != nil && m.substitute(t, m.step(t), name).Agent == "" {
		r.Failure = failure
		return false
	}
	m.recall(name, t.ID)
	if changed {
		m.record(t, store.Event{Type: AgentPaused, Agent: name, Until: pause.Until, Reason: pause.Message})
	}
	return true
}

func (m *Machine) setPause(name string, pause *store.Pause) {
	if m.run.Pauses == nil {
		m.run.Pauses = map[string]*store.Pause{}
	}
	m.run.Pauses[name] = pause
}

// unpause lets all tasks call an agent again, and says so.
func (m *Machine) unpause(name string) {
	if m.run.Pauses[name] != nil {
		m.liftPause(name)
		m.record(nil, store.Event{Type: AgentResumed, Agent: name})
	}
}

func (m *Machine) liftPause(name string) {
	delete(m.run.Pauses, name)
	m.releaseStreak(name)
}

// refreshPauses keeps the time that a run was stopped from using up max_wait. A probe
// goes out at once to an agent that is down, and after an orderly stop to one at
// its limit too, since the user may have fixed the cause.
func (m *Machine) refreshPauses() {
	for _, name := range slices.Sorted(maps.Keys(m.run.Pauses)) {
		switch pause, agent := m.run.Pauses[name], m.Agents.Named(name); {
		case agent != nil && pause.Down != "":
			m.releaseStreak(name)
			pause.Until = m.instant()
			if pause.Down == store.Account || m.run.Status != store.RunRunning {
				pause.Since, pause.Probes = m.instant(), 0
			}
		case agent == nil || m.now.Sub(pause.Since.Time()) >= agent.MaxWait:
			m.liftPause(name)
		case m.run.Status != store.RunRunning:
			pause.Until, pause.FarReset = min(pause.Until, m.instant()), 0
		}
	}
}
