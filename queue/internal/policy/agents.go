package policy

import (
	"cmp"
	"slices"

	"github.com/barnum/barnum/steps"
)

// Agents finds the launched agents of a run by name.
type Agents struct {
	Workflow *steps.Workflow
	// Default takes the work that names no agent. Nil leaves it to attached agents.
	Default *steps.Agent
}

// For returns the name of the agent that takes the work, which is empty for
// attached agents. A non-empty override wins.
func (a Agents) For(ask *steps.Ask, override string) string {
	if name := cmp.Or(override, ask.Agent); name != "" || a.Default == nil {
		return name
	}
	return a.Default.Name
}

// Named returns an agent, or nil if there is none of that name.
func (a Agents) Named(name string) *steps.Agent {
	if name == "" {
		return nil
	}
	if a.Default != nil && a.Default.Name == name {
		return a.Default
	}
	agent, err := a.Workflow.ResolveAgent(name)
	if err != nil {
		return nil
	}
	return agent
}

// Fallback names the agent that takes what the named one cannot do, if there is one.
func (a Agents) Fallback(name string) string {
	if agent := a.Named(name); agent != nil {
		return agent.Fallback
	}
	return ""
}

// InUse reports whether any work of the run can go to an agent.
func (a Agents) InUse(name string) bool {
	named, usesDefault := a.Workflow.AgentNames()
	if slices.Contains(named, name) {
		return true
	}
	is := func(other string) bool { return other == name }
	return usesDefault && a.Default != nil && (is(a.Default.Name) || a.UsableFallback(a.Default.Name, is) != "")
}

// NextReviewer names the agent that takes over a review which has failed with f, or
// is empty if the failure stands. Current is empty for the gate's own agent.
func (a Agents) NextReviewer(gate *steps.Gate, current string, f *steps.Failure) string {
	if gate == nil || gate.Ask == nil || current != "" || f == nil || f.Cause != steps.ReviewerFailed || !NonRetryable(f) {
		return ""
	}
	return a.Fallback(a.For(gate.Ask, ""))
}
