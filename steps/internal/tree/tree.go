// Package tree reads JSON5 and YAML into one kind of node that knows its line,
// its path and its exact text.
package tree

import (
	"fmt"
	"strconv"
	"strings"

	"github.com/barnum/barnum/steps/internal/text"
)

// Kind is a JSON type, worded for a message.
type Kind string

// The JSON types.
const (
	Null   Kind = "null"
	Bool   Kind = "true or false"
	Number Kind = "a number"
	String Kind = "a string"
	Array  Kind = "a list"
	Object Kind = "an object"
)

// Node is one value of a document. Its methods treat nil as a missing value.
type Node struct {
	Kind Kind
	File string
	// Line is that of the key, for a member of an object.
	Line int
	Key  string
	// Text is a string's content, or another scalar as it was written.
	Text string
	// Bare marks a YAML scalar without quotes, which may be meant as text.
	Bare bool
	// Comment is the YAML comment that ends a bare scalar.
	Comment string
	// Loose marks a member of a YAML {...} that looks more like a piece of text.
	Loose    bool
	Children []*Node
	// Refused hides a node that is already known to be wrong.
	Refused bool

	parent *Node
	index  int
	// raw is a scalar as JSON.
	raw string
	// lostBackslash is the first backslash that JSON5 dropped from the key or the string.
	lostBackslash *lostBackslash
}

type lostBackslash struct {
	line   int
	before rune
}

// Problem is something wrong at a node.
type Problem struct {
	At      *Node
	Message string
}

func (p *Problem) Error() string {
	if p.At.Line == 0 {
		return p.Message
	}
	return fmt.Sprintf("line %d: %s", p.At.Line, p.Message)
}

func problemAt(file string, line int, message string) *Problem {
	return &Problem{At: &Node{File: file, Line: line}, Message: message}
}

func (n *Node) add(child *Node) {
	child.parent, child.index = n, len(n.Children)
	n.Children = append(n.Children, child)
}

// Member is the member with that key, even if it is null or refused.
func (n *Node) Member(key string) *Node {
	if n.Is(Object) {
		for _, child := range n.Children {
			if child.Key == key {
				return child
			}
		}
	}
	return nil
}

// Has reports whether key is given, rightly or wrongly, and is not null.
func (n *Node) Has(key string) bool {
	member := n.Member(key)
	return member != nil && member.Kind != Null
}

// Get follows keys, and takes null and refused members for missing ones.
func (n *Node) Get(keys ...string) *Node {
	for _, key := range keys {
		if n = n.Member(key); n == nil || n.Kind == Null || n.Refused {
			return nil
		}
	}
	return n
}

// Items is the children that are not refused.
func (n *Node) Items() []*Node {
	if n == nil {
		return nil
	}
	var items []*Node
	for _, child := range n.Children {
		if !child.Refused {
			items = append(items, child)
		}
	}
	return items
}

// Is reports whether the node is there and of that kind.
func (n *Node) Is(kind Kind) bool { return n != nil && n.Kind == kind }

// Str is the node's text, or "".
func (n *Node) Str() string {
	if n == nil {
		return ""
	}
	return n.Text
}

// True reports whether the node is the value true.
func (n *Node) True() bool { return n != nil && n.raw == "true" }

// Float is the node's number, or 0. One too large to hold is infinite.
func (n *Node) Float() float64 {
	if n == nil {
		return 0
	}
	f, _ := strconv.ParseFloat(n.raw, 64)
	return f
}

// Path leads from the document's root to the node, as in steps[0].name.
func (n *Node) Path() string {
	if n.parent == nil {
		return ""
	}
	above := n.parent.Path()
	switch {
	case n.parent.Kind == Array:
		return above + "[" + strconv.Itoa(n.index) + "]"
	case n.Key == "" || strings.ContainsFunc(n.Key, func(c rune) bool { return c == '.' || c == ' ' || !strconv.IsPrint(c) }):
		return above + "[" + strconv.Quote(text.Clip(n.Key, longestKey)) + "]"
	case above != "":
		above += "."
	}
	return above + text.Clip(n.Key, longestKey)
}

const longestKey = 80

// JSON writes the node as strict, compact JSON.
func (n *Node) JSON() []byte { return n.appendJSON(nil) }

func (n *Node) appendJSON(out []byte) []byte {
	brackets := "[]"
	switch n.Kind {
	case Array:
	case Object:
		brackets = "{}"
	default:
		return append(out, n.raw...)
	}
	out = append(out, brackets[0])
	for i, child := range n.Children {
		if i > 0 {
			out = append(out, ',')
		}
		if n.Kind == Object {
			out = append(append(out, text.Quote(child.Key)...), ':')
		}
		out = child.appendJSON(out)
	}
	return append(out, brackets[1])
}

// Repeats refuses, and reports, each member whose key its object already has.
func (n *Node) Repeats() []Problem {
	var problems []Problem
	first := map[string]*Node{}
	for _, child := range n.Children {
		if earlier := first[child.Key]; earlier != nil {
			child.Refused = true
			message := fmt.Sprintf("this key is already given on line %d; keep one", earlier.Line)
			problems = append(problems, Problem{child, message})
			continue
		}
		if n.Kind == Object {
			first[child.Key] = child
		}
		problems = append(problems, child.Repeats()...)
	}
	return problems
}

// Slips reports each string from which JSON5 dropped a backslash.
func (n *Node) Slips() []Problem {
	var problems []Problem
	if n.lostBackslash != nil {
		at := *n
		at.Line = n.lostBackslash.line
		problems = append(problems, Problem{&at, fmt.Sprintf(
			`JSON5 reads \%c as a plain %[1]c; write \\%[1]c to keep the backslash, or else remove it`, n.lostBackslash.before)})
	}
	for _, child := range n.Children {
		problems = append(problems, child.Slips()...)
	}
	return problems
}
