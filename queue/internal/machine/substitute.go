package machine

import (
	"github.com/barnum/barnum/queue/internal/policy"
	"github.com/barnum/barnum/steps"
	"github.com/barnum/barnum/store"
)

// usable reports that an agent neither needs the user, nor is at a limit that outlasts max_wait.
func (m *Machine) usable(name string) bool {
	pause := m.run.Pauses[name]
	return pause == nil || !m.needsUser(name) && pause.FarReset <= m.instant()
}

// substitute says who takes a task's next phase in place of an agent that is not usable.
// The decision names no agent if there is no need, or nobody can.
func (m *Machine) substitute(t *store.Task, step *steps.Step, name string) policy.Decision {
	if m.usable(name) {
		return policy.Decision{}
	}
	d := policy.Decision{Budget: t.Budget, Agent: m.Agents.UsableFallback(name, m.usable), FellBack: true}
	if beforeAnswer(t) {
		d = m.Agents.Substitute(&step.Policy.Plan, t.Budget, name, m.usable)
	}
	if d.Agent == "" && m.hasStandIn(t, step) && m.usable(t.Displaced) {
		return policy.Decision{Budget: t.Budget, Agent: t.Displaced, FellBack: true}
	}
	return d
}

// hasStandIn reports that the agent of a task's next phase has it in place of t.Displaced.
func (m *Machine) hasStandIn(t *store.Task, step *steps.Step) bool {
	if beforeAnswer(t) {
		return m.Agents.Named(t.Displaced) != nil
	}
	return t.Reviewer != "" && t.Displaced == m.Agents.For(GateOf(step, t.Phase, t.Gate).Ask, "")
}

// standInReviewer names the fallback that takes a gate on a worker, if the gate's own agent is not usable.
func (m *Machine) standInReviewer(gate steps.Gate) string {
	if gate.Ask == nil || m.usable(m.Agents.For(gate.Ask, "")) {
		return ""
	}
	return m.Agents.UsableFallback(m.Agents.For(gate.Ask, ""), m.usable)
}

// switchAgent gives a task's next phase to a substitute.
func (m *Machine) switchAgent(t *store.Task, from string, d policy.Decision) {
	if t.Budget, t.Displaced = d.Budget, from; beforeAnswer(t) {
		t.Agent = d.Agent
	} else {
		t.Reviewer = d.Agent
	}
	event := store.Event{Type: Escalated, Agent: d.Agent, Reason: m.run.Pauses[from].Message}
	if d.FellBack {
		event.Type = FellBack
	}
	m.record(t, event)
}
