// Package shape describes the keys of a document once, and from that both
// checks a document and writes its JSON Schema.
package shape

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/barnum/barnum/steps/internal/text"
	"github.com/barnum/barnum/steps/internal/tree"
)

// Shape is what a value may be. The zero Shape allows anything.
type Shape struct {
	Kind tree.Kind
	// Either lists shapes of different kinds, in place of Kind.
	Either []*Shape
	// Example shows the right form to someone who gave another kind.
	Example string

	// Words limits a string to these.
	Words []string
	// Check, when set, must also accept a string.
	Check func(string) error

	// Min and Max bound a number.
	Min, Max float64
	Whole    bool

	// Each is the shape of a list's items, or of an object's members under any key.
	Each *Shape
	Keys []Key
	// Variants are chosen by an object's "kind", and add to Keys.
	Variants []Variant
	// Misplaced says where a key, or a word given in place of the object, belongs.
	Misplaced map[string]string
	// Synonyms maps the names that other tools use to the keys here.
	Synonyms map[string]string
}

// Key is one member of an object. Null stands for an optional key left out.
type Key struct {
	Name     string
	Shape    *Shape
	Doc      string
	Required bool
}

// Variant is one value of an object's "kind", and the keys that go with it.
type Variant struct {
	Name, Doc string
	Keys      []Key
}

const longestWord = 80

// Problems reports all that is wrong with n, and marks the wrong nodes refused.
func (s *Shape) Problems(n *tree.Node) []tree.Problem {
	var c checker
	c.check(s, n)
	return c.problems
}

type checker struct{ problems []tree.Problem }

func (c *checker) note(n *tree.Node, format string, args ...any) {
	c.problems = append(c.problems, tree.Problem{At: n, Message: fmt.Sprintf(format, args...)})
}

func (c *checker) refuse(n *tree.Node, format string, args ...any) {
	c.note(n, format, args...)
	n.Refused = true
}

// matching is s, or the one of its alternatives, that is of n's kind.
func (s *Shape) matching(n *tree.Node) *Shape {
	if s.Either == nil {
		bareText := s.Kind == tree.String && n.Bare && n.Kind != tree.Null
		if s.Kind == "" || s.Kind == n.Kind || bareText {
			return s
		}
	}
	for _, option := range s.Either {
		if option.matching(n) != nil {
			return option
		}
	}
	return nil
}

func (s *Shape) describe() string {
	switch {
	case s.Example != "":
		return s.Example
	case s.Words != nil:
		return "one of " + text.List(s.Words)
	case s.Either == nil:
		return string(s.Kind)
	}
	options := make([]string, len(s.Either))
	for i, option := range s.Either {
		options[i] = option.describe()
	}
	return strings.Join(options, ", or ")
}

func (c *checker) check(wanted *Shape, n *tree.Node) {
	s := wanted.matching(n)
	if s == nil {
		found := string(n.Kind)
		if n.Bare && n.Kind != tree.Null || n.Kind == tree.Bool {
			found = strconv.Quote(text.Clip(n.Text, longestWord))
		}
		if wanted.Kind == tree.String && (n.Kind == tree.Array || n.Kind == tree.Object) {
			found += "; put text that starts with [ or { in quotes"
		}
		if place := wanted.Misplaced[n.Text]; place != "" {
			found = strconv.Quote(n.Text) + "; it belongs " + place
		}
		c.refuse(n, "expected %s, found %s", wanted.describe(), found)
		return
	}
	switch {
	case s.Kind == tree.String:
		c.word(s, n)
	case s.Kind == tree.Number:
		c.number(s, n)
	case s.Each != nil:
		for _, item := range n.Items() {
			c.check(s.Each, item)
		}
	case s.Variants != nil:
		c.variant(s, n)
	case s.Keys != nil:
		c.members(s, s.Keys, n)
	}
}

func (c *checker) word(s *Shape, n *tree.Node) {
	if s.Words != nil && !slices.Contains(s.Words, n.Text) {
		c.refuse(n, "%q is not allowed here%s", text.Clip(n.Text, longestWord), text.Hint(n.Text, s.Words))
	} else if s.Check != nil {
		if err := s.Check(n.Text); err != nil {
			c.refuse(n, "%v", err)
		}
	}
}

func (c *checker) number(s *Shape, n *tree.Node) {
	value, written := n.Float(), text.Clip(n.Text, longestWord)
	show := func(f float64) string { return strconv.FormatFloat(f, 'f', -1, 64) }
	switch {
	case value < s.Min && s.Max >= math.MaxInt32:
		c.refuse(n, "%s is out of range; give %s or more", written, show(s.Min))
	case value < s.Min || value > s.Max:
		c.refuse(n, "%s is out of range; give %s to %s", written, show(s.Min), show(s.Max))
	case s.Whole && value != math.Trunc(value):
		c.refuse(n, "expected a whole number, found %s", written)
	}
}

func (s *Shape) keysOf(v Variant) []Key {
	kind := Key{Name: "kind", Shape: &Shape{Kind: tree.String, Words: []string{v.Name}}, Doc: v.Doc, Required: true}
	return slices.Concat([]Key{kind}, v.Keys, s.Keys)
}

func (c *checker) variant(s *Shape, n *tree.Node) {
	var names []string
	// Until the kind is known, a key of any variant may be right.
	anyKeys := append([]Key{{Name: "kind", Shape: &Shape{}}}, s.Keys...)
	for _, v := range s.Variants {
		if n.Get("kind").Str() == v.Name {
			c.members(s, s.keysOf(v), n)
			return
		}
		names = append(names, v.Name)
		for _, key := range v.Keys {
			anyKeys = append(anyKeys, Key{Name: key.Name, Shape: key.Shape})
		}
	}
	if kind := n.Get("kind"); kind != nil {
		c.check(&Shape{Kind: tree.String, Words: names}, kind)
	} else {
		c.note(n, `"kind" is missing; choose from %s`, text.List(names))
	}
	c.members(s, anyKeys, n)
}

func named(name string) func(Key) bool { return func(k Key) bool { return k.Name == name } }

func (c *checker) members(s *Shape, keys []Key, n *tree.Node) {
	names := make([]string, len(keys))
	for i, key := range keys {
		names[i] = key.Name
	}
	var meant []string
	for _, member := range n.Items() {
		i := slices.Index(names, member.Key)
		switch {
		case i < 0:
			c.refuse(member, "unknown key %q%s", text.Clip(member.Key, longestWord), s.hint(n, member, names))
			if near := cmp.Or(s.Synonyms[member.Key], text.Nearest(member.Key, names)); near != "" {
				meant = append(meant, near)
			}
		case member.Kind != tree.Null || keys[i].Required:
			c.check(keys[i].Shape, member)
		}
	}
	for _, key := range keys {
		if key.Required && n.Member(key.Name) == nil && !slices.Contains(meant, key.Name) {
			c.note(n, "%q is missing (%s)", key.Name, strings.ToLower(key.Doc[:1])+strings.TrimSuffix(key.Doc[1:], "."))
		}
	}
}

func (s *Shape) hint(object, member *tree.Node, names []string) string {
	key := member.Key
	switch {
	case !member.Loose || strings.Contains(key, " ") && member.Kind != tree.Null && text.Nearest(key, names) != "":
	case member == object.Children[0]:
		return "; YAML reads text that starts with { as an object, so put it in quotes"
	default:
		return "; inside { }, YAML ends text at a comma, so put the whole text in quotes"
	}
	if ours := s.Synonyms[key]; ours != "" {
		return fmt.Sprintf("; did you mean %q?", ours)
	}
	if place := s.Misplaced[key]; place != "" {
		return "; it belongs " + place
	}
	if ours, inMillis := strings.CutSuffix(key, "_ms"); inMillis && slices.Contains(names, ours) {
		return fmt.Sprintf(`; did you mean %q? It takes seconds, or text such as "200ms"`, ours)
	} else if place := s.Misplaced[ours]; inMillis && place != "" {
		return fmt.Sprintf(`; did you mean %q? It belongs %s, and takes seconds, or text such as "200ms"`, ours, place)
	}
	for _, v := range s.Variants {
		if slices.ContainsFunc(v.Keys, named(key)) {
			return "; it goes with kind " + v.Name
		}
	}
	return text.Hint(key, names)
}
