package steps

import (
	"slices"
)

// search is a depth-first search of the steps, with its strongly connected
// components found by Tarjan's method.
type search map[*Step]*visit

// visit is what a search knows of one step.
type visit struct {
	// The steps first reached through this one have an index above its own, up to last.
	index, last int
	low         int
	// component is the first visit of the step's component. There, cyclic
	// reports that the component's steps lead back to themselves.
	component *visit
	cyclic    bool
}

func (w *Workflow) search(edges func(*Step) []string) search {
	found := search{}
	var stack []*visit
	var enter func(*Step) *visit
	enter = func(s *Step) *visit {
		v, depth := &visit{index: len(found), low: len(found)}, len(stack)
		found[s], stack = v, append(stack, v)
		for _, name := range edges(s) {
			next := found[w.Step(name)]
			if next == nil {
				next = enter(w.Step(name))
			}
			if next.component == nil {
				v.low, v.cyclic = min(v.low, next.low), true
			}
		}
		if v.last = len(found) - 1; v.low == v.index {
			for _, member := range stack[depth:] {
				member.component = v
			}
			stack = stack[:depth]
		}
		return v
	}
	// Starting at the steps that nothing leads to keeps each chain in one piece.
	reached := w.below(edges, w.Steps...)
	for _, s := range slices.Concat(w.stepsWith(func(s *Step) bool { return !reached[s] }), w.Steps) {
		if found[s] == nil {
			enter(s)
		}
	}
	return found
}

// provesPath reports a path of one move or more. It may miss one that crosses
// between branches of the search.
func (found search) provesPath(from, to *Step) bool {
	start, end := found[from].component, found[to]
	if start == end.component {
		return start.cyclic
	}
	return start.index < end.index && end.index <= start.last
}
