package queue

import (
	"context"

	"github.com/barnum/barnum/steps"
)

// Graph is the shape of a run's workflow.
type Graph struct {
	Entrypoint string       `json:"entrypoint,omitempty"`
	Steps      []GraphStep  `json:"steps"`
	Edges      []steps.Edge `json:"edges"`
}

// GraphStep is one step, with its phases and traits in a word each.
type GraphStep struct {
	Name   string   `json:"name"`
	Traits []string `json:"traits"`
}

// Graph returns the steps of a run, and the edges that barnum config graph draws.
func (s *Service) Graph(ctx context.Context, id string) (*Graph, error) {
	w, err := s.Workflow(ctx, id)
	if err != nil {
		return nil, err
	}
	graph := &Graph{Entrypoint: w.Entrypoint, Steps: make([]GraphStep, len(w.Steps)), Edges: w.Edges()}
	for i, step := range w.Steps {
		graph.Steps[i] = GraphStep{Name: step.Name, Traits: traitsOf(step)}
	}
	return graph, nil
}

func traitsOf(step *steps.Step) (traits []string) {
	add := func(has bool, word string) {
		if has {
			traits = append(traits, word)
		}
	}
	script := step.Action.Script
	add(step.Pre != nil, "pre")
	add(script == nil, "agent")
	add(script != nil && script.Filter == "" && script.Each == nil, "command")
	add(script != nil && script.Each != nil, "each")
	add(script != nil && script.Filter != "", "jq")
	add(len(step.Gates) > 0, "gates")
	add(step.Post != nil, "post")
	add(step.Finally != nil, "finally")
	add(step.Loop != nil, "loop")
	add(step.Group != nil, "group")
	add(step.Worktree, "worktree")
	return traits
}
