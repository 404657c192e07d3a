package steps

import (
	"slices"

	"github.com/barnum/barnum/steps/internal/tree"
)

// below is the steps that edges lead to from roots, in one move or more.
func (w *Workflow) below(edges func(*Step) []string, roots ...*Step) map[*Step]bool {
	found := map[*Step]bool{}
	for open := slices.Clone(roots); len(open) > 0; open = open[1:] {
		for _, name := range edges(open[0]) {
			if next := w.Step(name); !found[next] {
				found[next], open = true, append(open, next)
			}
		}
	}
	return found
}

func byNext(s *Step) []string { return s.Next }

// emitsAnyStep reports a hook that is not bound by next.
func (s *Step) emitsAnyStep() bool { return s.node.Has("post") || s.node.Has("finally") }

// above is the steps from which edges lead to one of targets, in one move or more.
func (w *Workflow) above(edges func(*Step) []string, targets ...*Step) map[*Step]bool {
	sources := map[string][]string{}
	for _, s := range w.Steps {
		for _, name := range edges(s) {
			sources[name] = append(sources[name], s.Name)
		}
	}
	return w.below(func(s *Step) []string { return sources[s.Name] }, targets...)
}

// stepsWith lists the steps that pass a test.
func (w *Workflow) stepsWith(test func(*Step) bool) []*Step {
	return slices.DeleteFunc(slices.Clone(w.Steps), func(s *Step) bool { return !test(s) })
}

func ownsWorktree(s *Step) bool { return s.Worktree }

// descent gives a test of whether a task of step lower could descend from one of upper.
func (w *Workflow) descent() func(upper, lower *Step) bool {
	aboveHooks, search := w.above(byNext, w.stepsWith((*Step).emitsAnyStep)...), w.search(byNext)
	// The search answers for chains, trees and cycles. Other shapes take a walk from upper.
	walked := map[*Step]map[*Step]bool{}
	return func(upper, lower *Step) bool {
		if upper.emitsAnyStep() || aboveHooks[upper] || search.provesPath(upper, lower) {
			return true
		}
		if walked[upper] == nil {
			walked[upper] = w.below(byNext, upper)
		}
		return walked[upper][lower]
	}
}

// mayBeBelow tells the steps whose tasks could descend from a task of one of uppers.
func (w *Workflow) mayBeBelow(uppers ...*Step) func(*Step) bool {
	below := w.below(byNext, uppers...)
	anyStep := slices.ContainsFunc(uppers, (*Step).emitsAnyStep)
	for s := range below {
		anyStep = anyStep || s.emitsAnyStep()
	}
	return func(s *Step) bool { return anyStep || below[s] }
}

// unitEdges gives the steps whose tasks are in the same groups as a task of
// some step, and in its own. What a group's finally queues is outside that group.
func (w *Workflow) unitEdges() func(*Step) []string {
	mentioned := w.mentions(true)
	return func(s *Step) []string {
		if s.Group != nil {
			return slices.Concat(s.Next, mentioned(s.Post))
		}
		return slices.Concat(s.Next, mentioned(s.Post), mentioned(s.Finally))
	}
}

// nearestAbove maps each step below one of roots to the root that is fewest moves above it.
func (w *Workflow) nearestAbove(edges func(*Step) []string, roots []*Step) map[*Step]*Step {
	type move struct{ at, root *Step }
	var open []move
	for _, root := range roots {
		open = append(open, move{root, root})
	}
	nearest := map[*Step]*Step{}
	for ; len(open) > 0; open = open[1:] {
		for _, name := range edges(open[0].at) {
			if next := w.Step(name); nearest[next] == nil {
				nearest[next], open = open[0].root, append(open, move{next, open[0].root})
			}
		}
	}
	return nearest
}

// reachedOutside is the steps that the entrypoint leads to without entering a group
// that passes the test. With no entrypoint a run may start at any step.
func (w *Workflow) reachedOutside(isGroup func(*Step) bool) map[*Step]bool {
	start := w.Step(w.Entrypoint)
	if start == nil {
		all := map[*Step]bool{}
		for _, s := range w.Steps {
			all[s] = true
		}
		return all
	}
	edges, mentioned := w.likelyEdges(), w.mentions(true)
	reached := w.below(func(s *Step) []string {
		if isGroup(s) {
			return mentioned(s.Finally)
		}
		return edges(s)
	}, start)
	reached[start] = true
	return reached
}

// restart is one restart_from key, whose step is known to exist.
type restart struct {
	at      *tree.Node
	holder  *Step
	ofGroup bool
}

func (r *resolver) checkRestarts() {
	if len(r.restarts) == 0 {
		return
	}
	mayDescend := r.w.descent()
	for _, restart := range r.restarts {
		target, holder := r.w.Step(restart.at.Text), restart.holder
		target.fillsContext = true
		switch {
		case restart.ofGroup && target != holder && !mayDescend(holder, target):
			r.refuse(restart.at, "step %q cannot be part of this group, since nothing leads to it from %q; name that step or one below it", target.Name, holder.Name)
		case restart.ofGroup || mayDescend(target, holder):
		case target == holder:
			r.refuse(restart.at, "step %q cannot be its own ancestor; to try it again, leave restart_from out", holder.Name)
		default:
			r.refuse(restart.at, "step %q cannot be an ancestor of %q, since nothing leads from there to here; name a step that does", target.Name, holder.Name)
		}
	}
}

// fillInGroups turns placeholders on for the steps that a group may redo.
func (w *Workflow) fillInGroups() {
	groups := w.stepsWith(func(s *Step) bool { return s.Group != nil && s.Group.Policy.OnFailure })
	for s := range w.below(byNext, groups...) {
		s.fillsContext = true
	}
}

func (r *resolver) checkWorktrees() {
	owners := r.w.stepsWith(ownsWorktree)
	inside := r.w.below(byNext, owners...)
	possible := r.w.mayBeBelow(owners...)
	for _, s := range r.w.Steps {
		for _, name := range []string{"must_change", "paths"} {
			if guard := s.node.Get("guard", name); (name == "paths" && guard != nil || guard.True()) && !s.Worktree && !possible(s) {
				r.refuse(guard, "%s is checked against a worktree, and this step is never in one; add worktree: true", name)
			}
		}
		switch {
		case s.Worker != "" && s.Worktree:
			r.refuse(s.node.Get("worker"), "worker cannot be used with worktree, since a worktree is on the run's own machine; keep one")
		case s.Worker != "" && inside[s]:
			r.refuse(s.node.Get("worker"), "worker cannot be used below a step with worktree, since a worktree is on the run's own machine; keep one")
		case s.Guard.NoWrite && s.Action.Script != nil && len(owners) == 0:
			r.warn(s.node.Get("guard", "no_write"), "a script's writes are seen only in a worktree; add worktree: true")
		}
	}
}
