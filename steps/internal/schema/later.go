package schema

import (
	"errors"
	"fmt"
	"reflect"
	"regexp"
	"slices"
	"strings"

	"github.com/santhosh-tekuri/jsonschema/v6"
	"github.com/santhosh-tekuri/jsonschema/v6/kind"
	"golang.org/x/text/language"
	"golang.org/x/text/message"
)

// This file hands to santhosh-tekuri/jsonschema what gojsonschema cannot check:
// keywords later than draft 7, patterns that need backtracking, and references to
// the drafts' own schemas, which that library has built in.

// isMetaschema reports whether address is that of a draft's schema, or of a part of one.
func isMetaschema(address string) bool {
	path, found := strings.CutPrefix(strings.Replace(address, "https:", "http:", 1), "http://json-schema.org/")
	return found && (slices.Contains([]string{"draft-04/schema", "draft-06/schema", "draft-07/schema"}, path) ||
		strings.HasPrefix(path, "draft/2019-09/") || strings.HasPrefix(path, "draft/2020-12/"))
}

// buildLater compiles the vetted document as the root's draft if that is
// 2019-09, and else as 2020-12.
func (c *compiler) buildLater(document any, draft2019 bool) (compiled *jsonschema.Schema, err error) {
	defer recovered(&err)
	for _, s := range c.order {
		if vetted, ok := s.vetted.(map[string]any); ok {
			modernize(vetted, draft2019)
		}
	}
	library := jsonschema.NewCompiler()
	library.DefaultDraft(jsonschema.Draft2020)
	if draft2019 {
		library.DefaultDraft(jsonschema.Draft2019)
	}
	// With no loader, the library reads neither files nor the network.
	library.UseLoader(nil)
	backtracking, clock := c.backtracking, &matchClock{}
	if len(backtracking) > 0 {
		c.schema.clock = clock
	}
	library.UseRegexpEngine(func(pattern string) (jsonschema.Regexp, error) {
		if re := backtracking[pattern]; re != nil {
			return timedPattern{re, clock}, nil
		}
		re, err := regexp.Compile(pattern)
		if err != nil {
			// A metaschema asks whether a value is a pattern, and matches nothing with it.
			if ecma, ecmaErr := compileECMA(pattern, 0); ecmaErr == nil {
				return timedPattern{ecma, clock}, nil
			}
		}
		return re, err
	})
	const address = "barnum:///value_schema"
	if err := library.AddResource(address, document); err != nil {
		return nil, err
	}
	return library.Compile(address)
}

// modernize respells what gojsonschema takes and the later drafts do not:
// exclusive bounds as flags, repeated dependencies, and tuples under items.
func modernize(schema map[string]any, draft2019 bool) {
	for flag, bound := range map[string]string{"exclusiveMinimum": "minimum", "exclusiveMaximum": "maximum"} {
		if exclusive, isFlag := schema[flag].(bool); isFlag {
			delete(schema, flag)
			if exclusive {
				schema[flag] = schema[bound]
			}
		}
	}
	dependencies, _ := schema["dependencies"].(map[string]any)
	for key, value := range dependencies {
		if names, isList := value.([]any); isList {
			slices.SortFunc(names, func(a, b any) int { return strings.Compare(fmt.Sprint(a), fmt.Sprint(b)) })
			dependencies[key] = slices.CompactFunc(names, reflect.DeepEqual)
		}
	}
	tuple, rest := schema["prefixItems"], schema["items"]
	if list, isList := rest.([]any); isList {
		tuple, rest = list, schema["additionalItems"]
	}
	for _, key := range []string{"prefixItems", "items", "additionalItems"} {
		delete(schema, key)
	}
	restKey := "items"
	switch list, _ := tuple.([]any); {
	case len(list) == 0:
	case draft2019:
		schema["items"], restKey = list, "additionalItems"
	default:
		schema["prefixItems"] = list
	}
	if rest != nil {
		schema[restKey] = rest
	}
}

// laterViolations lists how a value does not fit.
func laterViolations(compiled *jsonschema.Schema, value any) ([]string, error) {
	err := compiled.Validate(value)
	top, invalid := errors.AsType[*jsonschema.ValidationError](err)
	if !invalid {
		return nil, err
	}
	printer := message.NewPrinter(language.English)
	var lines []string
	var visit func(e *jsonschema.ValidationError, above []string)
	visit = func(e *jsonschema.ValidationError, above []string) {
		where, what, causes := e.InstanceLocation, "", e.Causes
		switch k := e.ErrorKind.(type) {
		case *kind.Schema, *kind.Group, *kind.Reference, *kind.AllOf:
		case *kind.FalseSchema:
			what = "is not allowed here"
		case *kind.Not:
			what = "must not fit the schema under not"
		case *kind.AnyOf:
			what = "fits none of the schemas under anyOf"
		case *kind.PropertyNames:
			// The library goes on to overwrite this error's location.
			where, what, causes = above, fmt.Sprintf("the key %q is not allowed", k.Property), nil
		case *kind.Contains, *kind.MinContains:
			what, causes = k.LocalizedString(printer), nil
		case *kind.AdditionalProperties:
			slices.Sort(k.Properties)
			what = k.LocalizedString(printer)
		case *kind.Pattern:
			what = "does not match pattern '" + k.Want + "'"
		default:
			what = k.LocalizedString(printer)
		}
		if what != "" {
			lines = append(lines, strings.Join(append([]string{"value"}, where...), ".")+": "+what)
		}
		for _, cause := range causes {
			visit(cause, where)
		}
	}
	visit(top, nil)
	return lines, nil
}
