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

// mayDescend reports whether a task of step lower could descend from one of upper.
func (w *Workflow) mayDescend(upper, lower *Step) bool {
	for s := range w.below(byNext, upper) {
		if s == lower || s.emitsAnyStep() {
			return true
		}
	}
	return upper.emitsAnyStep()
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

// restart is one restart_from key, whose step is known to exist.
type restart struct {
	at      *tree.Node
	holder  *Step
	ofGroup bool
}

func (r *resolver) checkRestarts() {
	for _, restart := range r.restarts {
		target, holder := r.w.Step(restart.at.Text), restart.holder
		target.fillsContext = true
		switch {
		case restart.ofGroup && target != holder && !r.w.mayDescend(holder, target):
			r.refuse(restart.at, "step %q cannot be part of this group, since nothing leads to it from %q; name that step or one below it", target.Name, holder.Name)
		case restart.ofGroup || r.w.mayDescend(target, holder):
		case target == holder:
			r.refuse(restart.at, "step %q cannot be its own ancestor; to try it again, leave restart_from out", holder.Name)
		default:
			r.refuse(restart.at, "step %q cannot be an ancestor of %q, since nothing leads from there to here; name a step that does", target.Name, holder.Name)
		}
	}
}

// fillInGroups turns placeholders on for the steps that a group may redo.
func (w *Workflow) fillInGroups() {
	groups := slices.DeleteFunc(slices.Clone(w.Steps), func(s *Step) bool { return s.Group == nil || !s.Group.Policy.OnFailure })
	for s := range w.below(byNext, groups...) {
		s.fillsContext = true
	}
}

func (r *resolver) checkWorktrees() {
	owners := slices.DeleteFunc(slices.Clone(r.w.Steps), func(s *Step) bool { return !s.Worktree })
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
			r.doubt(s.node.Get("guard", "no_write"), "a script's writes are seen only in a worktree; add worktree: true")
		}
	}
}
