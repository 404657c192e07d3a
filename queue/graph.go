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
		graph.Steps[i] = GraphStep{Name: step.Name, Traits: step.Traits()}
	}
	return graph, nil
}
