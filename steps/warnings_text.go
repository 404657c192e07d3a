package steps

import (
	"cmp"
	"regexp"
	"slices"
	"strings"
	"sync"

	"github.com/barnum/barnum/steps/internal/text"
	"github.com/barnum/barnum/steps/internal/tree"
)

// unfilledPlaceholders finds {error} and the like where nothing fills them in.
func unfilledPlaceholders(s *Step) (problems []tree.Problem) {
	if ask := s.Action.Ask; ask != nil && !s.fillsContext {
		advice := `add "retry" to the step, such as {"max_attempts": 3}, in place of any max_retries`
		name := firstPlaceholder(ask.Instructions)
		if name == "{previous_response}" {
			advice = `add "loop" to the step`
		}
		if name != "" {
			problems = append(problems, problemf(s.node.Get("action", "instructions"),
				"%s reaches the agent as it is, since only retry, on_failure and loop turn placeholders on; %s", name, advice))
		}
	}
	nodes := slices.Concat(s.node.Get("gates").Items(), s.node.Get("group", "gates").Items())
	for i, gate := range s.allGates() {
		if gate.Ask == nil {
			continue
		}
		if name := firstPlaceholder(gate.Ask.Instructions); name != "" {
			problems = append(problems, problemf(nodes[i].Get("instructions"),
				"%s reaches the agent as it is, since a review has no placeholders; remove it, as the prompt already holds the task, answer and diff", name))
		}
	}
	return problems
}

// firstPlaceholder passes over what looks like quoted code: ${error}, and one
// that shares a code span, or a line of a fenced block, with other text.
func firstPlaceholder(instructions string) string {
	fields, fenced := (&Context{}).fields(), false
	for line := range strings.Lines(instructions) {
		if fenceMarks([]byte(strings.TrimSpace(line))) != nil {
			fenced = !fenced
		}
		for i, span := range strings.Split(line, "`") {
			for _, field := range fields {
				name := "{" + field.placeholder + "}"
				alone := strings.Trim(span, "{}"+blanks) == field.placeholder
				if strings.Count(span, name) > strings.Count(span, "$"+name) && (alone || !fenced && i%2 == 0) {
					return name
				}
			}
		}
	}
	return ""
}

// namedKind matches a kind that a script gives, and any "value" key after it.
var namedKind = sync.OnceValue(func() *regexp.Regexp {
	return regexp.MustCompile(`\bkind\\?["']?\s*[:=]\s*\\?["']([\pL\pN_ .-]+)\\?["'](\s*,\s*\\?["']?value\b)?`)
})

// mistypedKinds finds kinds that are nearly a step's name. It also gives the
// edges as they were meant.
func (w *Workflow) mistypedKinds(edges func(*Step) []string) (problems []tree.Problem, meantEdges func(*Step) []string) {
	names, meant := w.stepNames(), map[*Step][]string{}
	// Each search reads many names, so a wide config gets only so many.
	const mostSearches = 100
	nearest := map[string]string{}
	var reached map[*Step]bool
	start := w.Step(w.Entrypoint)
	if start != nil {
		reached = w.below(edges, start)
		reached[start] = true
	}
	for _, s := range w.Steps {
		for _, script := range []*Script{s.Action.Script, s.Post, s.Finally} {
			if script == nil || script == s.Action.Script && s.Action.Text {
				continue
			}
			for _, match := range namedKind().FindAllStringSubmatch(script.Command+script.Filter, mostFaults) {
				kind := match[1]
				if w.Step(kind) != nil || slices.Contains([]string{"Success", "Timeout", "Error", "PreHookError"}, kind) {
					continue
				}
				// A value may have a kind of its own, so it takes a second sign of a task.
				near, searched := nearest[kind]
				if !searched && len(nearest) < mostSearches {
					near = text.Nearest(kind, names)
					nearest[kind] = near
				}
				if near == "" || match[2] == "" && (start == nil || reached[w.Step(near)]) {
					continue
				}
				at := cmp.Or(s.node.Get(script.Key, "script"), s.node.Get(script.Key, "filter"), s.node.Get(script.Key))
				problems = append(problems, problemf(at, "there is no step %q; did you mean %q?", kind, near))
				if script != s.Action.Script {
					meant[s] = append(meant[s], near)
				}
			}
		}
	}
	return problems, func(s *Step) []string { return slices.Concat(edges(s), meant[s]) }
}
