package steps

import (
	"encoding/json"
	"slices"

	"github.com/barnum/barnum/steps/internal/text"
	"github.com/barnum/barnum/steps/internal/tree"
)

// definition is all that decides what a step does with a value.
type definition struct {
	Step         json.RawMessage
	Shell        string
	Instructions []string
	// Schemas holds those of the step and of its next, with the files that they refer to.
	Schemas []json.RawMessage
	Agents  []Agent
}

// Definition is the same bytes for two steps that do the same work, whatever
// else their configs hold and however they are laid out. Agent is the one that
// takes the step's work, or nil. It leaves out the [Workflow.ScriptFiles].
func (w *Workflow) Definition(step *Step, agent *Agent) []byte {
	d := definition{Step: sortedJSON(step.node), Shell: w.Shell}
	for _, p := range step.phases() {
		d.Instructions = append(d.Instructions, p.instructions())
	}
	for _, name := range slices.Concat([]string{step.Name}, step.Next) {
		if s := w.Step(name); s.schema != nil {
			d.Schemas = append(d.Schemas, s.ValueSchema)
			for _, file := range s.schema.Files {
				d.Schemas = append(d.Schemas, file.JSON)
			}
		}
	}
	for _, a := range w.agentsOf(step, agent) {
		d.Agents = append(d.Agents, Agent{Kind: a.Kind, Model: a.Model, Script: a.Script, Permissions: a.Permissions, Args: a.Args, Env: a.Env})
	}
	return text.Marshal(d, "")
}

// agentsOf is the given agent, and those that the step names.
func (w *Workflow) agentsOf(step *Step, given *Agent) (agents []*Agent) {
	var names []string
	for _, ask := range step.asks() {
		names = append(names, ask.Agent)
	}
	for _, plan := range step.plans() {
		names = append(names, plan.Strategy...)
	}
	if given != nil {
		agents = append(agents, given)
	}
	for _, name := range slices.Compact(names) {
		if agent, err := w.ResolveAgent(name); err == nil {
			agents = append(agents, agent)
		}
	}
	return agents
}

// sortedJSON writes a node with the keys of its objects in order.
func sortedJSON(n *tree.Node) json.RawMessage {
	switch n.Kind {
	case tree.Object:
		members := map[string]json.RawMessage{}
		for _, child := range n.Children {
			members[child.Key] = sortedJSON(child)
		}
		return text.Marshal(members, "")
	case tree.Array:
		items := make([]json.RawMessage, len(n.Children))
		for i, child := range n.Children {
			items[i] = sortedJSON(child)
		}
		return text.Marshal(items, "")
	case tree.String:
		return text.Quote(n.Text)
	}
	return n.JSON()
}
