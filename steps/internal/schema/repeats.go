package schema

import (
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"sync"
)

const (
	// nativeRepeat is the most that Go repeats anything, with nested counts multiplied.
	nativeRepeat = 1000
	// mostRepeats is the same limit once long repeats are written in pieces.
	mostRepeats = 100_000
	// longestRespelled bounds the text that those pieces may add up to.
	longestRespelled = 1 << 20
)

// patternToken matches a count, whose bounds it captures, a quotation, an escape, a class or a character.
var patternToken = sync.OnceValue(func() *regexp.Regexp {
	return regexp.MustCompile(`(?s)\{(0|[1-9]\d*)(,(0|[1-9]\d*)?)?\}\??|\\Q.*?(?:\\E|$)|` +
		`\\(?:[pPx]\{[^}]*\}|[pP].|x..|[0-7]{1,3}|.)|\[\^?\]?(?:\[:\^?[a-z]+:\]|\\.|[^\]])*\]|.`)
})

// splitRepeats writes each repeat that is too long for Go as several shorter
// ones. Go's parser refuses such a pattern, so it cannot do the reading.
func splitRepeats(pattern string) (string, bool) {
	// part is an atom or an open group: where it starts in out, and the product
	// of the counts in it, as Go sees them and in all.
	type part struct{ start, native, total int }
	var out []byte
	atom, groups := part{0, 1, 1}, []part{{0, 1, 1}}
	for _, token := range patternToken().FindAllStringSubmatch(pattern, -1) {
		piece := token[0]
		switch {
		case piece == "(":
			groups = append(groups, part{len(out), 1, 1})
		case piece == ")" && len(groups) > 1:
			atom, groups = groups[len(groups)-1], groups[:len(groups)-1]
		case strings.HasPrefix(piece, `\Q`):
			return "", false
		case token[1] == "":
			atom = part{len(out), 1, 1}
		default:
			least, _ := strconv.Atoi(token[1])
			most := least
			if token[3] != "" {
				most, _ = strconv.Atoi(token[3])
			}
			if most < least || most > mostRepeats/atom.total {
				return "", false
			}
			step := nativeRepeat / atom.native
			if most > step {
				if len(out)+2*(len(out)-atom.start)*(most/step+2) > longestRespelled {
					return "", false
				}
				piece = inPieces(string(out[atom.start:]), least, most, step, token[2] == ",")
				out = out[:atom.start]
			}
			atom.native, atom.total = atom.native*max(1, min(most, step)), atom.total*max(1, most)
		}
		out = append(out, piece...)
		if group := &groups[len(groups)-1]; piece != "(" {
			group.native, group.total = max(group.native, atom.native), max(group.total, atom.total)
		}
	}
	return string(out), true
}

// inPieces repeats atom with no count above step. The optional pieces nest, so
// that each length matches in one way only and matching stays quick.
func inPieces(atom string, least, most, step int, endless bool) string {
	exactly := func(n int) string { return fmt.Sprintf("%s{%d}", atom, n) }
	upTo := func(n int) string { return fmt.Sprintf("%s{0,%d}", atom, n) }
	rest := atom + "*"
	if !endless {
		whole := (most - least) / step
		rest = strings.Repeat("(?:"+upTo(step-1)+"|"+exactly(step), whole) + upTo((most-least)%step) + strings.Repeat(")", whole)
	}
	return "(?:" + strings.Repeat(exactly(step), least/step) + exactly(least%step) + rest + ")"
}
