package schema

import (
	"fmt"
	"slices"
	"strings"

	"github.com/xeipuuv/gojsonschema"

	"github.com/barnum/barnum/steps/internal/text"
	"github.com/barnum/barnum/steps/internal/tree"
)

// Open reads the schema file at an absolute path.
type Open func(path string) (*tree.Node, error)

// mostSubschemas bounds the time and the stack that compiling takes.
const mostSubschemas = 20_000

var (
	assertions = []string{
		"type", "enum", "const", "required", "pattern", "multipleOf", "uniqueItems",
		"minimum", "maximum", "exclusiveMinimum", "exclusiveMaximum",
		"minLength", "maxLength", "minItems", "maxItems", "minProperties", "maxProperties",
	}
	// The keywords that hold a schema, a list of them, and an object of them.
	holdsOne   = []string{"not", "if", "then", "else", "additionalProperties", "propertyNames", "items", "additionalItems", "contains"}
	holdsList  = []string{"allOf", "anyOf", "oneOf"}
	holdsNamed = []string{"properties", "patternProperties", "dependencies", "definitions", "$defs"}

	annotations = []string{
		"$schema", "$id", "id", "$comment", "title", "description", "default", "examples", "example", "format",
		"readOnly", "writeOnly", "deprecated", "contentMediaType", "contentEncoding", "contentSchema",
	}
	// later maps each keyword that came after draft 7 to what can replace it.
	later = [][2]string{
		{"prefixItems", "a list under items"},
		{"unevaluatedProperties", "additionalProperties"},
		{"unevaluatedItems", "additionalItems"},
		{"dependentRequired", "dependencies"},
		{"dependentSchemas", "dependencies"},
		{"minContains", "contains"},
		{"maxContains", "contains"},
		{"$anchor", `"$id": "#name"`},
		{"$dynamicAnchor", `"$id": "#name"`},
		{"$recursiveAnchor", `"$id": "#name"`},
		{"$dynamicRef", "$ref"},
		{"$recursiveRef", "$ref"},
		{"$vocabulary", "draft 7's keywords"},
	}
)

type compiler struct {
	references
	schema   Schema
	problems []tree.Problem
	done     map[*tree.Node]*subschema
	order    []*subschema
	// numbers gives each target of a $ref its name under definitions.
	numbers map[*subschema]string
}

// Compile checks and compiles root, which stands in the file at path.
func Compile(root *tree.Node, path string, open Open) (*Schema, []tree.Problem) {
	c := compiler{references: newReferences(open), done: map[*tree.Node]*subschema{}, numbers: map[*subschema]string{}}
	c.addDocument(root, path)
	top := c.subschema(root)
	for _, s := range c.order {
		c.measureChain(s)
	}
	if len(c.problems) > 0 {
		return nil, c.problems
	}
	c.warnIfEmpty(top)
	document := top.vetted
	if len(c.numbers) > 0 {
		c.schema.root = top
		definitions := map[string]any{}
		for target, number := range c.numbers {
			definitions[number] = target.vetted
		}
		document = map[string]any{"definitions": definitions, "allOf": []any{top.vetted}}
	}
	var err error
	if c.schema.compiled, err = build(document); err != nil {
		c.refuse(root, "not a valid schema: %v", err)
		return nil, c.problems
	}
	c.schema.Files = c.files
	schema := c.schema
	return &schema, nil
}

func build(document any) (compiled *gojsonschema.Schema, err error) {
	defer recovered(&err)
	return gojsonschema.NewSchema(gojsonschema.NewBytesLoader(text.Marshal(document, "")))
}

func (c *compiler) refuse(at *tree.Node, format string, args ...any) {
	c.problems = append(c.problems, tree.Problem{At: at, Message: fmt.Sprintf(format, args...)})
}

func (c *compiler) warn(at *tree.Node, format string, args ...any) {
	c.schema.Doubts = append(c.schema.Doubts, tree.Problem{At: at, Message: fmt.Sprintf(format, args...)})
}

// warnIfEmpty notes a schema that checks nothing, though its keys seem meant to.
func (c *compiler) warnIfEmpty(top *subschema) {
	if vetted, _ := top.vetted.(map[string]any); len(vetted) > 0 || len(c.schema.Doubts) > 0 {
		return
	}
	for _, n := range top.node.Items() {
		if slices.Contains(annotations, n.Key) || slices.Contains(holdsNamed, n.Key) || strings.HasPrefix(n.Key, "x-") {
			continue
		}
		advice := `list a value's fields under "properties", or name a file with {"link": FILE}`
		if n.Key == "inline" || n.Key == "schema" {
			advice = "move what it holds up one level"
		}
		c.warn(n, "%q is not a schema keyword, so this schema accepts every value; %s", text.Clip(n.Key, 80), advice)
		return
	}
}

func (c *compiler) subschema(n *tree.Node) *subschema {
	if s := c.done[n]; s != nil {
		return s
	}
	s := &subschema{node: n, vetted: true, named: map[string]*subschema{}}
	c.done[n], c.order = s, append(c.order, s)
	switch {
	case len(c.order) == mostSubschemas+1:
		c.refuse(n, "the schema has more than %d parts; simplify it", mostSubschemas)
	case len(c.order) > mostSubschemas:
	case n.Kind == tree.Bool:
		s.vetted = n.True()
	case n.Kind != tree.Object:
		c.refuse(n, `a schema is an object, such as {"type": "string"}, or true or false; found %s`, n.Kind)
	default:
		c.keywords(s)
	}
	return s
}

func (c *compiler) keywords(s *subschema) {
	vetted := map[string]any{}
	s.vetted = vetted
	ref := s.node.Member("$ref")
	if ref == nil || !c.scopes[s.node].refStandsAlone {
		for _, keyword := range s.node.Items() {
			if value, keep := c.keyword(s, keyword); keep {
				vetted[keyword.Key] = value
			}
		}
	}
	if ref == nil {
		return
	}
	target, err := c.resolve(s.node, ref)
	if err != nil {
		c.refuse(ref, "%v", err)
		return
	}
	next := c.subschema(target)
	s.here = append(s.here, next)
	if c.numbers[next] == "" {
		c.numbers[next] = fmt.Sprint("s", len(c.numbers))
	}
	// Under allOf, the keywords beside a $ref still count.
	all, _ := vetted["allOf"].([]any)
	vetted["allOf"] = append(all, map[string]string{"$ref": "#/definitions/" + c.numbers[next]})
}

// keyword returns the keyword's vetted value, if it takes part in a check.
func (c *compiler) keyword(s *subschema, n *tree.Node) (value any, keep bool) {
	switch key := n.Key; {
	case slices.Contains(assertions, key):
		return c.assertion(s.node, n), true
	case slices.Contains(holdsList, key) || key == "items" && n.Kind == tree.Array:
		if n.Kind != tree.Array {
			c.refuse(n, "expected a list of schemas, found %s", n.Kind)
			return nil, false
		}
		list := []any{}
		for _, item := range n.Children {
			list = append(list, c.applied(s, key, item))
		}
		return list, true
	case slices.Contains(holdsOne, key):
		return c.applied(s, key, n), true
	case slices.Contains(holdsNamed, key):
		return c.named(s, n), key != "definitions" && key != "$defs"
	case key == "$ref" || slices.Contains(annotations, key) || strings.HasPrefix(key, "x-"):
		return nil, false
	}
	for _, pair := range later {
		if pair[0] == n.Key {
			c.refuse(n, "%s came after JSON Schema draft 7 and would be ignored; use %s", n.Key, pair[1])
			return nil, false
		}
	}
	if near := text.Nearest(n.Key, slices.Concat(assertions, holdsOne, holdsList, holdsNamed)); near != "" {
		c.warn(n, "%q is not a schema keyword, so it checks nothing; did you mean %q?", n.Key, near)
	}
	return nil, false
}

// applied compiles a schema under keyword, and records what it applies to.
func (c *compiler) applied(s *subschema, keyword string, n *tree.Node) any {
	child := c.subschema(n)
	switch keyword {
	case "definitions", "$defs":
	case "properties":
		s.named[n.Key] = child
	case "additionalProperties":
		s.unnamed = append(s.unnamed, child)
	case "patternProperties", "propertyNames":
		s.members = append(s.members, child)
	case "items", "additionalItems", "contains":
		s.items = append(s.items, child)
	default:
		s.here = append(s.here, child)
	}
	return child.vetted
}

func (c *compiler) named(s *subschema, n *tree.Node) any {
	if n.Kind != tree.Object {
		c.refuse(n, "expected an object of schemas, found %s", n.Kind)
		return nil
	}
	named := map[string]any{}
	for _, member := range n.Items() {
		switch {
		case n.Key == "dependencies" && member.Kind == tree.Array:
			named[member.Key] = c.literal(member)
		case n.Key == "patternProperties":
			named[c.pattern(member, member.Key)] = c.applied(s, n.Key, member)
		default:
			named[member.Key] = c.applied(s, n.Key, member)
		}
	}
	return named
}

// assertion has the library judge one keyword alone, so that a fault has a line.
func (c *compiler) assertion(parent, n *tree.Node) any {
	if n.Key == "pattern" && n.Kind == tree.String {
		return c.pattern(n, n.Text)
	}
	before := len(c.problems)
	value := c.literal(n)
	alone := map[string]any{n.Key: value}
	if bound, found := strings.CutPrefix(n.Key, "exclusive"); found && parent.Has(strings.ToLower(bound)) {
		// Draft 4 writes these as flags on a bound.
		alone[strings.ToLower(bound)] = 0
	}
	if len(c.problems) > before {
		return nil
	}
	if _, err := build(alone); err != nil {
		types := []string{"object", "array", "string", "number", "integer", "boolean", "null"}
		switch {
		case n.Key == "type" && n.Kind == tree.String:
			c.refuse(n, "%q is not a type%s", text.Clip(n.Text, 80), text.Hint(n.Text, types))
		case n.Key == "type":
			c.refuse(n, `expected one of %s, or a list of them, each once; in YAML, put "null" in quotes`, text.List(types))
		default:
			c.refuse(n, "not valid in a schema: %s", text.Clip(strings.Replace(err.Error(), "must be of a", "must be a", 1), longestMessage))
		}
	}
	return value
}

func (c *compiler) literal(n *tree.Node) any {
	value, err := decode(n.JSON())
	if err != nil {
		c.refuse(n, "%v", err)
	}
	return value
}
