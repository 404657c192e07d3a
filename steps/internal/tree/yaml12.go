package tree

import (
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode/utf16"

	"go.yaml.in/yaml/v3"
)

// The library reads YAML 1.1, and refuses three things that YAML 1.2 allows: the
// version header, JSON's escapes \/ and \uD83D\uDE00, and a tab on a blank line.

// decodeYAML12 reads a text that the library has refused, after respelling those
// things. No line moves. It also returns the text as the library saw it.
func decodeYAML12(file, src string) (*yaml.Node, string, *Problem) {
	src = regexp.MustCompile(`\A((?:[ \t]*(?:#.*)?\n|%TAG.*\n)*%YAML[ \t]+1\.)2\b`).ReplaceAllString(src, "${1}1")
	src, asWritten := respellEscapes(src)
	written := strings.Split(src, "\n")
	lines := make([]string, len(written))
	for i, line := range written {
		if !isBlank(line) || !strings.Contains(line, "\t") {
			lines[i] = line
		}
	}
	root, problem := decodeYAML(file, strings.Join(lines, "\n"))
	if problem != nil {
		return nil, "", problem
	}
	// Only now is it known which blank lines are the text of a block scalar.
	eachNode(root, func(y *yaml.Node) { restoreBlankLines(y, written, lines) })
	src = strings.Join(lines, "\n")
	if root, problem = decodeYAML(file, src); problem != nil {
		return nil, "", problem
	}
	eachNode(root, func(y *yaml.Node) {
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

// restoreBlankLines puts back the blank lines whose tabs belong to a block scalar.
func restoreBlankLines(y *yaml.Node, written, lines []string) {
	if y.Style&(yaml.LiteralStyle|yaml.FoldedStyle) == 0 || isBlank(y.Value) {
		return
	}
	first := y.Line
	for first < len(lines) && isBlank(lines[first]) {
		first++
	}
	if first >= len(lines) {
		return
	}
	indent := indentOf(lines[first]) - indentOf(strings.TrimLeft(y.Value, "\n"))
	for i := first; i < len(lines) && (isBlank(lines[i]) || indentOf(lines[i]) >= indent); i++ {
		if indentOf(written[i]) >= indent {
			lines[i] = written[i]
		}
	}
}

func isBlank(text string) bool { return strings.Trim(text, " \t\r\n") == "" }

func indentOf(line string) int { return len(line) - len(strings.TrimLeft(line, " ")) }

func eachNode(y *yaml.Node, visit func(*yaml.Node)) {
	visit(y)
	for _, child := range y.Content {
		eachNode(child, visit)
	}
}
