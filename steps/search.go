package steps

import (
	"slices"
	"unicode"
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

// mentions gives a function that lists the steps that a hook names, with
// inFiles also in the files that it runs.
func (w *Workflow) mentions(inFiles bool) func(hook *Script) []string {
	position, lengths := map[string]int{}, []int{}
	for i, s := range w.Steps {
		position[s.Name], lengths = i, append(lengths, len(s.Name))
	}
	slices.Sort(lengths)
	lengths = slices.Compact(lengths)
	known := map[string][]string{}
	return func(hook *Script) []string {
		switch {
		case hook == nil:
			return nil
		case hook.Gather != "":
			return []string{hook.Gather}
		}
		source := hook.Command + hook.Filter
		names, done := known[source]
		if !done {
			text := source
			if inFiles {
				text += w.filesRunBy(hook.Command)
			}
			names = wholeWords(text, position, lengths)
			known[source] = names
		}
		return names
	}
}

// wholeWords lists the names that stand in text as whole words, by position.
// Lengths holds each length that a name has, in order.
func wholeWords(text string, position map[string]int, lengths []int) (names []string) {
	inWord := func(at int) bool {
		return 0 <= at && at < len(text) && (text[at] == '_' || unicode.IsLetter(rune(text[at])) || unicode.IsDigit(rune(text[at])))
	}
	for at := range len(text) {
		if inWord(at - 1) {
			continue
		}
		for _, length := range lengths {
			if at+length > len(text) {
				break
			}
			if _, isName := position[text[at:at+length]]; isName && !inWord(at+length) {
				names = append(names, text[at:at+length])
			}
		}
	}
	slices.SortFunc(names, func(a, b string) int { return position[a] - position[b] })
	return slices.Compact(names)
}
