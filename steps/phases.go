package steps

import (
	"slices"
)

// phase is one script, agent or person of a step, in the order that they run.
type phase struct {
	role, gate string
	script     *Script
	ask        *Ask
	human      *Human
}

func (ph phase) instructions() string { return Gate{Ask: ph.ask, Human: ph.human}.instructions() }

func (s *Step) phases() []phase {
	phases := []phase{{role: "setup", script: s.Tree.Setup}, {role: "pre", script: s.Pre}, {role: "action", script: s.Action.Script, ask: s.Action.Ask}}
	addGates := func(role string, gates []Gate) {
		for _, g := range gates {
			phases = append(phases, phase{role, g.Name, g.Script, g.Ask, g.Human})
		}
	}
	addGates("gate", s.Gates)
	phases = append(phases, phase{role: "post", script: s.Post})
	if s.Loop != nil {
		phases = append(phases, phase{role: "until", script: s.Loop.Until})
	}
	if s.Group != nil {
		addGates("group gate", s.Group.Gates)
	}
	phases = append(phases, phase{role: "finally", script: s.Finally})
	return slices.DeleteFunc(phases, func(p phase) bool { return p.script == nil && p.ask == nil && p.human == nil })
}

// builtIn is "Each" or "Gather" for a script of that kind.
func (s *Script) builtIn() string {
	switch {
	case s.Each != nil:
		return "Each"
	case s.Gather != "":
		return "Gather"
	}
	return ""
}

func (g Gate) instructions() string {
	switch {
	case g.Ask != nil:
		return g.Ask.Instructions
	case g.Human != nil:
		return g.Human.Instructions
	}
	return ""
}
