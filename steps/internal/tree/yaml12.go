package tree

import (
	"fmt"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode/utf16"

	"go.yaml.in/yaml/v3"
)

// The library reads YAML 1.1, and refuses three things that YAML 1.2 allows: the
// version header, JSON's escapes \/ and \uD83D\uDE00, and a tab that starts a blank
// line or a comment line.

// decodeYAML12 reads a text that the library has refused, after respelling those
// things. No line moves. It also returns the text as the library saw it.
func decodeYAML12(file, src string) (*yaml.Node, string, *Problem) {
	src = regexp.MustCompile(`\A((?:[ \t]*(?:#.*)?\n|%TAG.*\n)*%YAML[ \t]+1\.)2\b`).ReplaceAllString(src, "${1}1")
	src, asWritten := respellEscapes(src)
	written := strings.Split(src, "\n")
	lines := slices.Clone(written)
	sameLines := !strings.ContainsAny(src, oldBreaks)
	if sameLines {
		for i, line := range written {
			if isBlank(line) && strings.Contains(line, "\t") {
				lines[i] = ""
			} else if rest := strings.TrimLeft(line, " \t"); strings.HasPrefix(rest, "#") {
				lines[i] = line[:indentOf(line)] + rest
			}
		}
	}
	root, problem := decodeYAML(file, strings.Join(lines, "\n"))
	if problem != nil {
		return nil, "", problem
	}
	// Only now is it known which of those lines are the text of a block scalar.
	openings := map[int]string{}
	eachNode(root, func(y *yaml.Node) {
		if sameLines && isBlock(y) {
			openings[y.Line] = restoreTabs(y, written, lines)
		}
	})
	src = strings.Join(lines, "\n")
	if root, problem = decodeYAML(file, src); problem != nil {
		return nil, "", problem
	}
	eachNode(root, func(y *yaml.Node) {
		if opening := openings[y.Line]; isBlock(y) && strings.Contains(opening, "\t") {
			parts := strings.SplitN(y.Value, "\n", strings.Count(opening, "\n")+1)
			y.Value = opening + parts[len(parts)-1]
		}
		if y.LineComment = asWritten.Replace(y.LineComment); y.Style&yaml.DoubleQuotedStyle == 0 {
			y.Value = asWritten.Replace(y.Value)
		}
	})
	return root, src, nil
}

// respellEscapes writes JSON's escapes as \U escapes that the text does not hold
// yet. The replacer undoes that where a backslash turns out to be plain text.
func respellEscapes(src string) (string, *strings.Replacer) {
	var undo []string
	respelled := map[string]string{}
	escapes := regexp.MustCompile(`\\u[dD][89abAB][[:xdigit:]]{2}\\u[dD][c-fC-F][[:xdigit:]]{2}|\\.`)
	result := escapes.ReplaceAllStringFunc(src, func(escape string) string {
		meant := '/'
		if len(escape) == len(`\uD83D\uDE00`) {
			high, _ := strconv.ParseUint(escape[2:6], 16, 16)
			low, _ := strconv.ParseUint(escape[8:], 16, 16)
			meant = utf16.DecodeRune(rune(high), rune(low))
		} else if escape != `\/` {
			return escape
		}
		if respelled[escape] == "" {
			respelled[escape] = escape
			for _, format := range []string{`\U%08x`, `\U%08X`} {
				if long := fmt.Sprintf(format, meant); !strings.Contains(src, long) && !slices.Contains(undo, long) {
					respelled[escape], undo = long, append(undo, long, escape)
					break
				}
			}
		}
		return respelled[escape]
	})
	return result, strings.NewReplacer(undo...)
}

// restoreTabs puts back the lines whose tabs belong to a block scalar, and those
// that only may, for the library to refuse. It returns the text of the blank lines
// that open the scalar instead, since the library takes no tab there.
func restoreTabs(y *yaml.Node, written, lines []string) string {
	// An anchor or a tag may stand on a line above the | or >.
	start := y.Line
	for ; start < len(lines); start++ {
		if line := lines[start-1]; strings.ContainsAny(line, "|>") && line[indentOf(line)] != '#' {
			break
		}
	}
	end := start
	for end < len(lines) && isBlank(lines[end]) {
		end++
	}
	indent := math.MaxInt
	for line := range strings.Lines(y.Value) {
		if !isBlank(line) && end < len(lines) {
			indent = indentOf(lines[end]) - indentOf(line)
			break
		}
	}
	var opening strings.Builder
	for i := start; i < end; i++ {
		if own := indentOf(written[i]); own >= indent {
			opening.WriteString(written[i][max(indent, 0):])
		} else if own > indentOf(written[start-1]) {
			lines[i] = written[i]
		}
		opening.WriteByte('\n')
	}
	for ; end < len(lines) && (isBlank(lines[end]) || indentOf(lines[end]) >= indent); end++ {
		if indentOf(written[end]) >= indent {
			lines[end] = written[end]
		}
	}
	// A comment behind a tab may have been meant as the scalar's last line.
	if end < len(lines) {
		lines[end] = written[end]
	}
	return opening.String()
}

func isBlock(y *yaml.Node) bool { return y.Style&(yaml.LiteralStyle|yaml.FoldedStyle) != 0 }

func isBlank(text string) bool { return strings.Trim(text, " \t\r\n") == "" }

func indentOf(line string) int { return len(line) - len(strings.TrimLeft(line, " ")) }

func eachNode(y *yaml.Node, visit func(*yaml.Node)) {
	visit(y)
	for _, child := range y.Content {
		eachNode(child, visit)
	}
}
