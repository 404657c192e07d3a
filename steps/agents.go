package steps

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/barnum/barnum/steps/internal/text"
)

const (
	builtInConcurrency = 4
	defaultMaxWait     = 6 * time.Hour
)

var builtInKinds = []AgentKind{Claude, Codex, Gemini, OpenCode}

// BuiltInAgents lists the agents that need no entry in a config, such as "claude".
func BuiltInAgents() []string {
	names := make([]string, len(builtInKinds))
	for i, kind := range builtInKinds {
		names[i] = strings.ToLower(string(kind))
	}
	return names
}

func newAgent(name string, kind AgentKind) *Agent {
	agent := &Agent{Name: name, Kind: kind, Permissions: Edit, MaxWait: defaultMaxWait}
	if kind != CommandAgent {
		agent.MaxConcurrency = builtInConcurrency
	}
	return agent
}

// ResolveAgent returns an entry of the config's agents, or a built-in agent
// named as claude or claude:MODEL is.
func (w *Workflow) ResolveAgent(name string) (*Agent, error) {
	if agent := w.Agents[name]; agent != nil {
		return agent, nil
	}
	program, model, hasModel := strings.Cut(name, ":")
	if i := slices.Index(BuiltInAgents(), program); i >= 0 {
		if hasModel && (model == "" || strings.ContainsAny(model, blanks)) {
			return nil, fmt.Errorf("agent %q needs one model name after the colon; set other arguments under agents", name)
		}
		agent := newAgent(name, builtInKinds[i])
		agent.Model = model
		return agent, nil
	}
	names := append(slices.Sorted(maps.Keys(w.Agents)), BuiltInAgents()...)
	return nil, fmt.Errorf("there is no agent %q%s", Clip(name, nameLimit), text.Hint(program, names))
}

// DefaultAgent returns the agent for work that names none: flag, which may be
// a shell command line, else options.agent. Nil stands for attached agents.
func (w *Workflow) DefaultAgent(flag string) (*Agent, error) {
	if strings.TrimSpace(flag) == "" {
		if w.Agent == "" {
			return nil, nil
		}
		return w.ResolveAgent(w.Agent)
	}
	agent, err := w.ResolveAgent(flag)
	if err == nil {
		return agent, nil
	}
	if program, _, hasModel := strings.Cut(flag, ":"); hasModel && !strings.ContainsAny(program, blanks+"/=") {
		return nil, err
	}
	agent = newAgent(flag, CommandAgent)
	agent.Script = &Script{Command: flag}
	return agent, nil
}

// AgentNames lists every agent that a step, gate, escalation or fallback can
// reach, and reports whether any work goes to the default agent. The default
// agent and its own fallbacks are listed only if something else names them.
func (w *Workflow) AgentNames() (named []string, usesDefault bool) {
	seen := map[string]bool{"": true}
	add := func(name string) {
		for !seen[name] {
			seen[name] = true
			named = append(named, name)
			if entry := w.Agents[name]; entry != nil {
				name = entry.Fallback
			}
		}
	}
	for _, s := range w.Steps {
		for _, ask := range s.asks() {
			usesDefault = usesDefault || ask.Agent == ""
			add(ask.Agent)
		}
		for _, plan := range s.plans() {
			for _, name := range plan.Strategy {
				add(name)
			}
		}
	}
	return named, usesDefault
}

// allGates is the step's gates, then its group's.
func (s *Step) allGates() []Gate {
	if s.Group == nil {
		return s.Gates
	}
	return slices.Concat(s.Gates, s.Group.Gates)
}

func (s *Step) asks() []*Ask {
	asks := []*Ask{s.Action.Ask}
	for _, gate := range s.allGates() {
		asks = append(asks, gate.Ask)
	}
	return slices.DeleteFunc(asks, func(a *Ask) bool { return a == nil })
}

// plans is every plan of the step and of its group.
func (s *Step) plans() []*Plan {
	if s.Group == nil {
		return s.Policy.plans()
	}
	return append(s.Policy.plans(), s.Group.Policy.plans()...)
}

func (p *Policy) plans() []*Plan {
	return slices.DeleteFunc([]*Plan{&p.Plan, p.GuardPlan, p.ReviewPlan}, func(p *Plan) bool { return p == nil })
}
