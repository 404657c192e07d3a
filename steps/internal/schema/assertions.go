package schema

import (
	"encoding/json"
	"math/big"
	"slices"
	"strings"

	"github.com/barnum/barnum/steps/internal/text"
	"github.com/barnum/barnum/steps/internal/tree"
)

// assertion has the library judge one keyword alone, so that a fault has a line.
func (c *compiler) assertion(parent, n *tree.Node) any {
	if n.Key == "pattern" && n.Kind == tree.String {
		return c.pattern(n, n.Text)
	}
	before := len(c.problems)
	value := c.literal(n)
	if n.Key == "const" || n.Key == "enum" && n.Kind == tree.Array {
		// gojsonschema refuses a repeated value, and compares numbers as floats.
		_, err := build(map[string]any{n.Key: value})
		c.needsLater = c.needsLater || err != nil || hasNumber(value, unsafeAsFloat)
		c.comparesNumbers = c.comparesNumbers || hasNumber(value, func(string) bool { return true })
		return value
	}
	// It would also take two long numbers for equal.
	c.needsLater = c.needsLater || n.Key == "uniqueItems" && n.True()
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
	// gojsonschema does not take 2.0 for a count.
	if number, ok := value.(json.Number); ok {
		if exact, ok := new(big.Rat).SetString(string(number)); ok && exact.IsInt() && exact.Num().IsInt64() {
			return json.Number(exact.Num().String())
		}
	}
	return value
}

// floatDigits is how many digits a float64 always keeps.
const floatDigits = 15

// unsafeAsFloat reports whether a number, printed as a float, may look like
// another number or, as -0 does, unlike an equal one.
func unsafeAsFloat(number string) bool {
	return len(number) > floatDigits || strings.ContainsAny(number, "eE") || strings.TrimRight(number, "0.") == "-"
}

func hasNumber(value any, such func(string) bool) bool {
	switch value := value.(type) {
	case json.Number:
		return such(string(value))
	case []any:
		return slices.ContainsFunc(value, func(item any) bool { return hasNumber(item, such) })
	case map[string]any:
		for _, member := range value {
			if hasNumber(member, such) {
				return true
			}
		}
	}
	return false
}

// laterAssertion has gojsonschema judge the keyword of draft 7 that has the same
// form, so that a fault has a line.
func (c *compiler) laterAssertion(n *tree.Node) any {
	value := c.literal(n)
	if n.Key != "dependentRequired" {
		if _, err := build(map[string]any{"minItems": value}); err != nil {
			c.refuse(n, "expected a whole number that is not negative")
		}
		return value
	}
	if n.Kind != tree.Object {
		c.refuse(n, `expected an object such as {"a": ["b"]}, found %s`, n.Kind)
		return value
	}
	for _, names := range n.Items() {
		if _, err := build(map[string]any{"required": c.literal(names)}); err != nil {
			c.refuse(names, "expected a list of keys, each once")
		}
	}
	return value
}

// warnOfNullable notes OpenAPI 3.0's way of allowing null, which JSON Schema lacks.
func (c *compiler) warnOfNullable(parent, n *tree.Node) {
	const ignored = "nullable is not a JSON Schema keyword, so it does not allow null; write "
	switch types := parent.Get("type"); {
	case !n.True(), types.Str() == "null":
	case types.Is(tree.String):
		c.warn(n, ignored+`type: [%s, "null"]`, text.Clip(types.Text, 80))
	case types == nil:
		c.warn(n, ignored+`anyOf: [SCHEMA, {type: "null"}]`)
	case !slices.ContainsFunc(types.Children, func(t *tree.Node) bool { return t.Text == "null" }):
		c.warn(n, ignored+`"null" in the list under type`)
	}
}
