package tree

import (
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"

	"go.yaml.in/yaml/v3"

	"github.com/barnum/barnum/steps/internal/json5"
	"github.com/barnum/barnum/steps/internal/text"
)

// What aliases may add to a document: its bytes, and nodeCost for each value.
const (
	aliasBudget = 32 << 20
	nodeCost    = 128
)

// oldBreaks end a line in YAML 1.1, and so count in the library's line numbers.
const oldBreaks = "\u0085\u2028\u2029"

type yamlReader struct {
	file string
	// negations holds the line and column of each "! " in the text.
	negations map[[2]int]bool
	// alias is the outermost alias that is being expanded.
	alias *yaml.Node
	spent int
}

func parseYAML(file string, src []byte) (*Node, *Problem) {
	seen := string(src)
	root, problem := decodeYAML(file, seen)
	if problem != nil {
		if root, seen, problem = decodeYAML12(file, seen); problem != nil {
			return nil, problem
		}
	}
	if problem := leadingQuestionMark(file, seen); problem != nil {
		return nil, problem
	}
	r := yamlReader{file: file, negations: negations(seen)}
	return r.node(root, 0)
}

func decodeYAML(file, src string) (*yaml.Node, *Problem) {
	decoder := yaml.NewDecoder(strings.NewReader(src))
	var document yaml.Node
	if err := decoder.Decode(&document); errors.Is(err, io.EOF) {
		return nil, problemAt(file, 0, "it holds only comments")
	} else if err != nil {
		return nil, yamlProblem(file, src, err)
	}
	for {
		var another yaml.Node
		if err := decoder.Decode(&another); errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return nil, yamlProblem(file, src, err)
		}
		if body := another.Content[0]; body.Kind != yaml.ScalarNode || body.Value != "" {
			return nil, problemAt(file, another.Line, "a second YAML document starts here; keep one")
		}
	}
	return document.Content[0], nil
}

const questionMarkHint = "inside { } or [ ], quote text that holds a question mark"

var startsWithQuestionMark = sync.OnceValue(func() *regexp.Regexp { return regexp.MustCompile(`([\s\[{,])\?(\S)`) })

// leadingQuestionMark refuses [?a], where the library drops the ? and takes the
// rest for a key. It reads the text again with a stand-in, to see where that lands.
func leadingQuestionMark(file, src string) *Problem {
	const standIn = "\uFDD0"
	if !strings.Contains(src, "?") || !startsWithQuestionMark().MatchString(src) {
		return nil
	}
	root, problem := decodeYAML(file, startsWithQuestionMark().ReplaceAllString(src, "${1}"+standIn+"${2}"))
	if problem != nil {
		return problemAt(file, problem.At.Line, questionMarkHint)
	}
	eachNode(root, func(y *yaml.Node) {
		for _, child := range y.Content {
			if problem == nil && y.Style&yaml.FlowStyle != 0 && child.Style == 0 && strings.HasPrefix(child.Value, standIn) {
				problem = problemAt(file, child.Line, questionMarkHint)
			}
		}
	})
	return problem
}

// negations finds the shell's "! ", which YAML drops from the start of a value.
func negations(src string) map[[2]int]bool {
	found := map[[2]int]bool{}
	line, column := 1, 0
	for i, c := range src {
		if column++; c == '\n' || strings.ContainsRune(oldBreaks, c) {
			line, column = line+1, 0
		} else if strings.HasPrefix(src[i:], "! ") {
			found[[2]int{line, column}] = true
		}
	}
	return found
}

// countedFromZero ends the messages for which the library's line is one too low.
var countedFromZero = []string{"<document start>", "node content", "'-' indicator", "key", "',' or ']'", "',' or '}'"}

func yamlProblem(file, src string, err error) *Problem {
	message, line := strings.TrimPrefix(err.Error(), "yaml: "), 1
	if where, rest, found := strings.Cut(message, ": "); found && strings.HasPrefix(where, "line ") {
		line, _ = strconv.Atoi(strings.TrimPrefix(where, "line "))
		if message = rest; slices.Contains(countedFromZero, strings.TrimPrefix(message, "did not find expected ")) {
			line++
		}
	} else if anchor, found := strings.CutPrefix(message, "unknown anchor '"); found {
		name, _, _ := strings.Cut(anchor, "'")
		line += strings.Count(src[:max(0, strings.Index(src, "*"+name))], "\n")
	}
	// The parser notices a key without its space only on the next line.
	lines := strings.Split(src, "\n")
	near := lines[min(max(line-2, 0), len(lines)):min(line, len(lines))]
	noBreak := slices.IndexFunc(near, func(text string) bool {
		return strings.Contains(text, ":\u00a0") || strings.HasPrefix(strings.TrimLeft(text, " -"), "\u00a0")
	})
	switch {
	case strings.Contains(message, "max depth"):
		message = json5.TooDeep
	case noBreak >= 0:
		line, message = max(line-2, 0)+noBreak+1, "it holds a no-break space, as text from a web page does; type a plain space there"
	case len(near) > 0 && strings.HasPrefix(near[len(near)-1], "```"):
		message = "``` is a Markdown fence; remove those lines"
	case strings.Contains(message, "mapping values are not allowed"):
		message += `; quote text that holds ": ", or check the indentation`
	case strings.Contains(message, "cannot start any token"), strings.Contains(message, "tab"):
		message += "; indent with spaces, not tabs, and quote text that starts with @, ` or %"
	case strings.Contains(message, "did not find expected ','"):
		message += ` at or below this line; inside { } or [ ], quote text that holds a bracket, a brace, a comma, a question mark, ": " or " #", and close each bracket`
	case strings.Contains(message, "node content") && len(near) > 0 && strings.Contains(near[len(near)-1], "?"):
		message += "; " + questionMarkHint
	case strings.Contains(message, "did not find expected"):
		message += " at or below this line; check the indentation, and quote text that starts with [, { or a quote"
	}
	return problemAt(file, line, "not valid YAML: "+message)
}

func (r *yamlReader) node(y *yaml.Node, depth int) (*Node, *Problem) {
	if y.Kind == yaml.AliasNode {
		if r.alias == nil {
			r.alias = y
			defer func() { r.alias = nil }()
		}
		y = y.Alias
	}
	if r.alias != nil {
		if r.spent += nodeCost + len(y.Value); r.spent > aliasBudget {
			return nil, problemAt(r.file, r.alias.Line, "aliases expand to too much data; use fewer, or link files")
		}
	}
	if y.Style&yaml.TaggedStyle != 0 && !strings.HasPrefix(y.Tag, "!!") ||
		y.Kind == yaml.ScalarNode && y.Value != "" && r.negations[[2]int{y.Line, y.Column}] {
		return nil, problemAt(r.file, y.Line, "YAML takes a leading ! for a tag; put the text in quotes")
	}
	n := &Node{File: r.file, Line: y.Line}
	if y.Kind == yaml.ScalarNode {
		setScalar(n, y)
		return n, nil
	}
	if depth++; depth > json5.MaxDepth {
		if r.alias != nil {
			return nil, problemAt(r.file, r.alias.Line, json5.TooDeep+"; does this alias hold itself?")
		}
		return nil, problemAt(r.file, y.Line, json5.TooDeep)
	}
	if y.Kind == yaml.MappingNode {
		n.Kind = Object
		return n, r.members(n, y, depth)
	}
	n.Kind = Array
	for _, item := range y.Content {
		child, problem := r.node(item, depth)
		if problem != nil {
			return nil, problem
		}
		n.add(child)
	}
	return n, nil
}

func (r *yamlReader) members(n *Node, mapping *yaml.Node, depth int) *Problem {
	pairs := mapping.Content
	var merged []*Node
	has := map[string]bool{}
	for i := 0; i+1 < len(pairs); i += 2 {
		key, problem := r.node(pairs[i], depth)
		if problem != nil {
			return problem
		}
		if key.Kind == Array || key.Kind == Object {
			return problemAt(r.file, key.Line, "a key must be text; quote text that starts with { or [")
		}
		child, problem := r.node(pairs[i+1], depth)
		switch {
		case problem != nil:
			return problem
		case !key.Bare || key.Text != "<<":
			child.Key, child.Line, has[key.Text] = key.Text, key.Line, true
			valueless := child.Kind == Null && child.Text == ""
			child.Loose = mapping.Style&yaml.FlowStyle != 0 && key.Bare && (valueless || strings.Contains(key.Text, " "))
			n.add(child)
		case child.Kind == Array:
			merged = append(merged, child.Children...)
		default:
			merged = append(merged, child)
		}
	}
	for _, source := range merged {
		if source.Kind != Object {
			return problemAt(r.file, source.Line, fmt.Sprintf("<< merges objects, but this is %s", source.Kind))
		}
		for _, child := range source.Children {
			if !has[child.Key] {
				has[child.Key] = true
				n.add(child)
			}
		}
	}
	return nil
}

// setScalar types a scalar as YAML 1.2 does, but keeps a number's digits. What
// JSON cannot hold as a number (007, 0o17, 1_000, .inf) stays text.
func setScalar(n *Node, y *yaml.Node) {
	if n.Text, n.Bare = y.Value, y.Style == 0; n.Bare {
		n.Comment = y.LineComment
	}
	if n.Bare || y.Style&yaml.TaggedStyle != 0 && y.Tag != "!!str" {
		switch y.Value {
		case "", "~", "null", "Null", "NULL":
			n.Kind, n.raw = Null, "null"
			return
		case "true", "True", "TRUE", "false", "False", "FALSE":
			n.Kind, n.raw = Bool, strings.ToLower(y.Value)
			return
		}
		if strings.Trim(y.Value, "0123456789abcdefABCDEFx.+-") == "" {
			if number, syntax := json5.Compact([]byte(y.Value)); syntax == nil {
				n.Kind, n.raw = Number, string(number)
				return
			}
		}
	}
	n.Kind, n.raw = String, string(text.Quote(y.Value))
}
