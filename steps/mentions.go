package steps

import (
	"slices"
	"unicode"
)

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
