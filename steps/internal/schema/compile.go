package schema

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"

	"github.com/dlclark/regexp2/v2"
	"github.com/santhosh-tekuri/jsonschema/v6"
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
		"minContains", "maxContains", "dependentRequired",
	}
	// The keywords that hold a schema, a list of them, and an object of them.
	holdsOne = []string{
		"not", "if", "then", "else", "additionalProperties", "unevaluatedProperties", "propertyNames",
		"items", "additionalItems", "unevaluatedItems", "contains",
	}
	holdsList  = []string{"allOf", "anyOf", "oneOf", "prefixItems"}
	holdsNamed = []string{"properties", "patternProperties", "dependencies", "dependentSchemas", "definitions", "$defs"}

	annotations = []string{
		"$schema", "$id", "id", "$comment", "title", "description", "default", "examples", "example", "format",
		"readOnly", "writeOnly", "deprecated", "contentMediaType", "contentEncoding", "contentSchema",
		"$anchor", "$dynamicAnchor", "$recursiveAnchor", "$vocabulary",
	}
	refKeywords = []string{"$ref", "$dynamicRef", "$recursiveRef"}
	// laterKeywords came after draft 7, and gojsonschema would ignore them.
	laterKeywords = []string{
		"prefixItems", "unevaluatedProperties", "unevaluatedItems", "dependentRequired", "dependentSchemas", "minContains", "maxContains",
	}
)

type compiler struct {
	references
	schema   Schema
	problems []tree.Problem
	done     map[placed]*subschema
	order    []*subschema
	// numbers gives each target of a $ref its name under definitions.
	numbers map[*subschema]string
	// needsLater reports something that gojsonschema cannot check.
	needsLater bool
	// comparesNumbers reports a number under const or enum.
	comparesNumbers bool
	backtracking    map[string]*regexp2.Regexp
}

// placed is a subschema in one of the dynamic scopes in which it is reached.
type placed struct {
	node  *tree.Node
	scope *dynamicScope
}

// Compile checks and compiles root, which stands in the file at path.
func Compile(root *tree.Node, path string, open Open) (*Schema, []tree.Problem) {
	c := compiler{
		references: newReferences(open), done: map[placed]*subschema{},
		numbers: map[*subschema]string{}, backtracking: map[string]*regexp2.Regexp{},
	}
	c.addDocument(root, path)
	top := c.subschema(root, &dynamicScope{})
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
	later := func() (*jsonschema.Schema, error) {
		return c.buildLater(document, strings.Contains(root.Get("$schema").Str(), "/draft/2019-09/"))
	}
	var err error
	if c.needsLater {
		c.schema.later, err = later()
	} else if c.schema.compiled, err = build(document); c.comparesNumbers {
		c.schema.exact = sync.OnceValues(later)
	}
	if err != nil {
		c.refuse(root, "not a valid schema: %s", text.Clip(strings.Join(strings.Fields(err.Error()), " "), longestMessage))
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
	c.problems = addOnce(c.problems, tree.Problem{At: at, Message: fmt.Sprintf(format, args...)})
}

func (c *compiler) warn(at *tree.Node, format string, args ...any) {
	c.schema.Warnings = addOnce(c.schema.Warnings, tree.Problem{At: at, Message: fmt.Sprintf(format, args...)})
}

// addOnce keeps a subschema that is compiled in several scopes from repeating itself.
func addOnce(list []tree.Problem, p tree.Problem) []tree.Problem {
	if slices.Contains(list, p) {
		return list
	}
	return append(list, p)
}

// warnIfEmpty notes a schema that checks nothing, though its keys seem meant to.
func (c *compiler) warnIfEmpty(top *subschema) {
	if vetted, _ := top.vetted.(map[string]any); len(vetted) > 0 || len(c.schema.Warnings) > 0 {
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

func (c *compiler) subschema(n *tree.Node, outer *dynamicScope) *subschema {
	at := placed{n, outer.enter(c.scopes[n].resource)}
	if s := c.done[at]; s != nil {
		return s
	}
	s := &subschema{node: n, scope: at.scope, vetted: true, named: map[string]*subschema{}}
	c.done[at], c.order = s, append(c.order, s)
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
	alone := s.node.Member("$ref") != nil && c.scopes[s.node].refStandsAlone
	if !alone {
		for _, keyword := range s.node.Items() {
			if value, keep := c.keyword(s, keyword); keep {
				vetted[keyword.Key] = value
			}
		}
	}
	// Under allOf, the keywords beside these still count.
	also := func(schema any) {
		all, _ := vetted["allOf"].([]any)
		vetted["allOf"] = append(all, schema)
	}
	if values, ok := vetted["enum"].([]any); ok && len(values) == 0 {
		// gojsonschema would accept every value.
		also(false)
		delete(vetted, "enum")
	}
	for _, key := range refKeywords {
		if ref := s.node.Member(key); ref != nil && (key == "$ref" || !alone) {
			also(map[string]any{"$ref": c.reference(s, ref)})
		}
	}
}

// reference compiles the target of a reference, and gives its vetted address.
func (c *compiler) reference(s *subschema, ref *tree.Node) string {
	target, err := c.resolve(s.node, ref)
	if meta, ok := errors.AsType[*metaschemaError](err); ok {
		if s.scope.anchors["meta"] != nil || s.scope.anchors[recursiveAnchor] != nil {
			c.refuse(ref, "a dynamic anchor cannot extend a built-in metaschema; save the metaschema beside the config")
		}
		c.needsLater = true
		return meta.address
	}
	if err != nil {
		c.refuse(ref, "%v", err)
		return ""
	}
	next := c.subschema(s.scope.redirect(ref, target), s.scope)
	s.here = append(s.here, next)
	if c.numbers[next] == "" {
		c.numbers[next] = fmt.Sprint("s", len(c.numbers))
	}
	return "#/definitions/" + c.numbers[next]
}

// keyword returns the keyword's vetted value, if it takes part in a check.
func (c *compiler) keyword(s *subschema, n *tree.Node) (value any, keep bool) {
	c.needsLater = c.needsLater || slices.Contains(laterKeywords, n.Key)
	// gojsonschema ignores additionalItems after an empty tuple.
	c.needsLater = c.needsLater || n.Key == "items" && n.Kind == tree.Array && len(n.Children) == 0
	if n.Key == "additionalItems" && !n.True() && !s.node.Get("items").Is(tree.Array) {
		c.warn(n, "additionalItems checks nothing unless items is a list; after prefixItems, write items: false, or a schema under items")
	}
	switch key := n.Key; {
	case slices.Contains([]string{"type", "allOf", "anyOf", "oneOf"}, key) && n.Kind == tree.Array && len(n.Children) == 0:
		c.warn(n, "an empty list under %s checks nothing; fill it in, or remove it", key)
		return nil, false
	case key == "nullable":
		c.warnOfNullable(s.node, n)
		return nil, false
	case key == "items" && n.Kind == tree.Array && s.node.Member("prefixItems") != nil:
		c.refuse(n, "beside prefixItems, items is one schema, for the elements that follow those")
		return nil, false
	case slices.Contains(laterKeywords, key) && slices.Contains(assertions, key):
		return c.laterAssertion(n), true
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
	case slices.Contains(refKeywords, key) || slices.Contains(annotations, key) || strings.HasPrefix(key, "x-"):
		return nil, false
	}
	if near := text.Nearest(n.Key, slices.Concat(assertions, holdsOne, holdsList, holdsNamed)); near != "" {
		c.warn(n, "%q is not a schema keyword, so it checks nothing; did you mean %q?", n.Key, near)
	}
	return nil, false
}

// applied compiles a schema under keyword, and records what it applies to.
func (c *compiler) applied(s *subschema, keyword string, n *tree.Node) any {
	child := c.subschema(n, s.scope)
	switch keyword {
	case "definitions", "$defs":
	case "properties":
		s.named[n.Key] = child
	case "additionalProperties", "unevaluatedProperties":
		s.unnamed = append(s.unnamed, child)
	case "patternProperties", "propertyNames":
		s.members = append(s.members, child)
	case "items", "prefixItems":
		// An element of a list has no key.
		if n.Key == "" {
			s.tuple = append(s.tuple, child)
		} else {
			s.rest = append(s.rest, child)
		}
	case "additionalItems", "unevaluatedItems":
		s.rest = append(s.rest, child)
	case "contains":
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
			pattern, schema := c.pattern(member, member.Key), c.applied(s, n.Key, member)
			if same, ok := named[pattern]; ok {
				schema = map[string]any{"allOf": []any{same, schema}}
			}
			named[pattern] = schema
		default:
			named[member.Key] = c.applied(s, n.Key, member)
		}
	}
	return named
}
