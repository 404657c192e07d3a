package steps

import (
	"maps"
	"slices"
	"strings"
	"unicode"

	"github.com/barnum/barnum/steps/internal/tree"
)

// Warnings lists what is likely to be a mistake but does not stop a run. It
// looks for script files from the config's folder.
func (w *Workflow) Warnings() []Fault {
	problems := slices.Clone(w.doubts)
	for _, script := range w.scripts {
		problems = append(problems, w.scriptProblems(script)...)
	}
	for _, s := range w.Steps {
		problems = append(problems, stepProblems(s)...)
		problems = append(problems, unfilledPlaceholders(s)...)
	}
	ways := w.likelyWays()
	mistyped, meantWays := w.mistypedKinds(ways)
	return faultsAt(slices.Concat(problems, mistyped, w.unreachable(meantWays), w.openCycles(ways)), w.source.Name)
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
	if ask := s.Action.Ask; ask != nil && s.Loop != nil && !strings.Contains(ask.Instructions, s.Loop.StopSignal) {
		problems = append(problems, problemf(s.node.Get("loop", "stop_signal"), "the instructions never mention it; tell the agent when to say it"))
	}
	return problems
}

// likelyWays gives each step's next, and the steps that its hooks mention.
func (w *Workflow) likelyWays() func(*Step) []string {
	ways := map[*Step][]string{}
	for _, s := range w.Steps {
		ways[s] = slices.Concat(s.Next, w.mentioned(s.Post, true), w.mentioned(s.Finally, true))
	}
	return func(s *Step) []string { return ways[s] }
}

// mentioned is the steps that a hook names, with inFiles also in the files that it runs.
func (w *Workflow) mentioned(hook *Script, inFiles bool) (names []string) {
	if hook == nil {
		return nil
	}
	if hook.Gather != "" {
		return []string{hook.Gather}
	}
	source := hook.Command + hook.Filter
	if inFiles {
		source += w.filesRunBy(hook.Command)
	}
	for _, s := range w.Steps {
		if holdsWord(source, s.Name) {
			names = append(names, s.Name)
		}
	}
	return names
}

func holdsWord(source, word string) bool {
	inWord := func(at int) bool {
		return 0 <= at && at < len(source) && (source[at] == '_' || unicode.IsLetter(rune(source[at])) || unicode.IsDigit(rune(source[at])))
	}
	for at := 0; ; at++ {
		found := strings.Index(source[at:], word)
		if found < 0 {
			return false
		}
		if at += found; !inWord(at-1) && !inWord(at+len(word)) {
			return true
		}
	}
}

func (w *Workflow) unreachable(ways func(*Step) []string) (problems []tree.Problem) {
	start := w.Step(w.Entrypoint)
	if start == nil {
		return nil
	}
	reached := w.below(ways, start)
	for _, s := range w.Steps {
		if s != start && !reached[s] {
			problems = append(problems, problemf(s.node,
				"step %q is unreachable from the entrypoint %q; add it to a step's next, or remove it", s.Name, start.Name))
		}
	}
	return problems
}

// openCycles names one agent step of each cycle that max_visits does not bound.
func (w *Workflow) openCycles(ways func(*Step) []string) (problems []tree.Problem) {
	unbounded := func(s *Step) []string {
		if s.MaxVisits > 0 {
			return nil
		}
		return ways(s)
	}
	told := map[*Step]bool{}
	for _, s := range w.Steps {
		if len(s.asks()) == 0 || told[s] {
			continue
		}
		reached := w.below(unbounded, s)
		if !reached[s] {
			continue
		}
		problems = append(problems, problemf(s.node,
			"step %q can lead back to itself, so agents could go round without end; set options.max_visits", s.Name))
		maps.DeleteFunc(reached, func(other *Step, _ bool) bool { return !w.below(unbounded, other)[s] })
		maps.Copy(told, reached)
	}
	return problems
}
