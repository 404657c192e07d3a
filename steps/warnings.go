package steps

import (
	"slices"
	"strings"

	"github.com/barnum/barnum/steps/internal/tree"
)

// Warnings lists what is likely to be a mistake but does not stop a run. It
// looks for script files from the config's folder.
func (w *Workflow) Warnings() []Fault {
	problems := slices.Clone(w.warnings)
	for _, script := range w.scripts {
		problems = append(problems, w.scriptProblems(script)...)
	}
	for _, s := range w.Steps {
		problems = append(problems, stepProblems(s)...)
		problems = append(problems, unfilledPlaceholders(s)...)
	}
	edges := w.likelyEdges()
	mistyped, meantEdges := w.mistypedKinds(edges)
	problems = slices.Concat(problems, w.templateProblems(), mistyped, w.unreachable(meantEdges), w.openCycles(edges), w.worktreeProblems(edges))
	return faultsAt(problems, w.source.Name)
}

func stepProblems(s *Step) (problems []tree.Problem) {
	retried := slices.ContainsFunc(s.Policy.plans(), func(p *Plan) bool { return p.Retries > 0 })
	if s.Pre != nil && !s.Pre.Once && s.Finally != nil && retried {
		problems = append(problems, problemf(s.node.Get("pre"),
			`pre runs again on each retry, but finally sees only its last value; add "once": true so that nothing it makes is left behind`))
	}
	if s.Action.Text && len(s.Next) > 0 && !s.emitsAnyStep() {
		problems = append(problems, problemf(s.node.Get("next"), "a text answer holds no tasks, so nothing follows; emit them from post or finally"))
	}
	return problems
}

// likelyEdges gives each step's next, and the steps that its hooks mention.
func (w *Workflow) likelyEdges() func(*Step) []string {
	edges, mentioned := map[*Step][]string{}, w.mentions(true)
	for _, s := range w.Steps {
		edges[s] = slices.Concat(s.Next, mentioned(s.Post), mentioned(s.Finally))
	}
	return func(s *Step) []string { return edges[s] }
}

// worktreeProblems finds what works only in a worktree, on steps that have none.
func (w *Workflow) worktreeProblems(edges func(*Step) []string) (problems []tree.Problem) {
	owners := w.stepsWith(ownsWorktree)
	inside, outside := w.below(edges, owners...), w.above(edges, owners...)
	for _, s := range w.Steps {
		if s.Worktree || inside[s] {
			continue
		}
		if s.Group != nil && len(s.Group.Gates) > 0 && outside[s] {
			problems = append(problems, problemf(s.node.Get("group", "gates"),
				"the group's gates run in your checkout, and cannot see the work in its descendants' separate worktrees; add worktree: true to step %q, so that their work is merged there first", s.Name))
		}
		// A restart brings the diff of a descendant, which may have a worktree.
		if ask := s.Action.Ask; ask != nil && s.fillsContext && !outside[s] && strings.Contains(ask.Instructions, "{diff}") {
			problems = append(problems, problemf(s.node.Get("action", "instructions"), "{diff} is always empty outside a worktree; add worktree: true"))
		}
	}
	return problems
}

func (w *Workflow) unreachable(edges func(*Step) []string) (problems []tree.Problem) {
	start := w.Step(w.Entrypoint)
	if start == nil {
		return nil
	}
	reached := w.below(edges, start)
	for _, s := range w.Steps {
		if s != start && !reached[s] {
			problems = append(problems, problemf(s.node,
				"step %q is unreachable from the entrypoint %q; add it to a step's next, or remove it", s.Name, start.Name))
		}
	}
	return problems
}

// openCycles names one agent step of each cycle that max_visits does not bound.
func (w *Workflow) openCycles(edges func(*Step) []string) (problems []tree.Problem) {
	unbounded := func(s *Step) []string {
		if s.MaxVisits > 0 {
			return nil
		}
		return edges(s)
	}
	search, told := w.search(unbounded), map[*visit]bool{}
	for _, s := range w.Steps {
		if cycle := search[s].component; cycle.cyclic && !told[cycle] && len(s.asks()) > 0 {
			told[cycle] = true
			problems = append(problems, problemf(s.node,
				"step %q can lead back to itself, so agents could go round without end; set options.max_visits", s.Name))
		}
	}
	return problems
}
