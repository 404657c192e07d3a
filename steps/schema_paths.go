package steps

import (
	"fmt"
	"slices"
	"strings"

	"github.com/tidwall/gjson"

	"github.com/barnum/barnum/steps/internal/text"
)

// deepestAlternative bounds how many references and combinations are followed.
const deepestAlternative = 4

// alternatives is a schema and those that it refers to or combines. It is nil
// if one of them cannot be followed, since then nothing is known.
func alternatives(root, schema gjson.Result, depth int) []gjson.Result {
	if !schema.IsObject() || depth == 0 {
		return nil
	}
	parts := slices.Concat(schema.Get("allOf").Array(), schema.Get("anyOf").Array(), schema.Get("oneOf").Array(),
		schema.Get("then").Array(), schema.Get("else").Array())
	if ref := schema.Get(`\$ref`); ref.Exists() {
		pointer, local := strings.CutPrefix(ref.Str, "#/")
		if !local {
			return nil
		}
		target := root
		for key := range strings.SplitSeq(pointer, "/") {
			target = target.Get(gjson.Escape(key))
		}
		parts = append(parts, target)
	}
	all := []gjson.Result{schema}
	for _, part := range parts {
		more := alternatives(root, part, depth-1)
		if all = append(all, more...); more == nil || len(all) > mostFaults {
			return nil
		}
	}
	return all
}

func declaredKeys(schemas []gjson.Result) (keys []string) {
	for _, schema := range schemas {
		for key := range schema.Get("properties").ForEach {
			keys = append(keys, key.Str)
		}
		for _, key := range schema.Get("required").Array() {
			keys = append(keys, key.Str)
		}
	}
	slices.Sort(keys)
	return slices.Compact(keys)
}

// schemaLacks says why values that fit a schema are unlikely to have a path, or gives "".
func schemaLacks(root gjson.Result, path []pathStep) string {
	schema, reached := root, "value"
	for _, step := range path {
		schemas := alternatives(root, schema, deepestAlternative)
		var types []string
		var below []gjson.Result
		open, listed := false, false
		for _, s := range schemas {
			for _, name := range s.Get("type").Array() {
				types = append(types, name.Str)
			}
			others := s.Get("additionalProperties")
			open = open || others.IsObject() || others.Bool() || s.Get("patternProperties").Exists()
			listed = listed || s.Get("properties").Exists()
			if part := step.inSchema(s); part.Exists() {
				below = append(below, part)
			}
		}
		keys, wanted := declaredKeys(schemas), "object"
		if step.index >= 0 {
			wanted = "array"
		}
		switch {
		case types != nil && !slices.Contains(types, wanted):
			return fmt.Sprintf("%s is of type %s", reached, strings.Join(types, " or "))
		case step.index < 0 && !open && !slices.Contains(keys, step.key) && (listed || text.Nearest(step.key, keys) != ""):
			return fmt.Sprintf("%s has no key %q%s", reached, step.key, text.Hint(step.key, keys))
		case len(below) != 1:
			return ""
		}
		schema, reached = below[0], reached+step.written
	}
	return ""
}

// inSchema is the subschema that a schema gives for the step's part of a value.
func (p pathStep) inSchema(schema gjson.Result) gjson.Result {
	if p.index < 0 {
		return p.in(schema.Get("properties"))
	}
	if item := p.in(schema.Get("prefixItems")); item.Exists() {
		return item
	}
	return schema.Get("items")
}
