// Package schema checks values against JSON Schema. It resolves every $ref
// itself and gives a validator one vetted document, which leaves that library
// nothing to fetch, ignore or overflow on. The validator is gojsonschema, unless
// the schema needs more than draft 7.
package schema

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/santhosh-tekuri/jsonschema/v6"
	"github.com/xeipuuv/gojsonschema"

	"github.com/barnum/barnum/steps/internal/text"
	"github.com/barnum/barnum/steps/internal/tree"
)

// Schema is a compiled schema, safe for concurrent use.
type Schema struct {
	// Files holds each file that a $ref reaches, in the order first reached.
	Files []File
	// Warnings holds what does not check what it seems to.
	Warnings []tree.Problem

	// One of compiled and later is set.
	compiled *gojsonschema.Schema
	later    *jsonschema.Schema
	// exact stands in for compiled where a value's numbers must not be compared as
	// floats. It is slower over a long enum, so other values do without it.
	exact func() (*jsonschema.Schema, error)
	// clock is set when some pattern needs backtracking.
	clock *matchClock
	// root is set when a $ref could multiply the work of a check.
	root *subschema
	// respelled pairs each pattern as it was compiled with how it was written.
	respelled []string
}

// File is a schema file, under the name that a $ref gave it.
type File struct {
	Name string
	JSON []byte
}

const (
	// mostViolations is how many of a value's faults an error lists.
	mostViolations = 5
	longestMessage = 300
	// longestNumber bounds digits and exponent, since comparisons are exact.
	longestNumber = 5000
	// The subschemas that one check may apply: some, and more for each byte.
	baseWork, workPerByte = 500_000, 100
	// The time that backtracking may take in one check: some, and more for each byte.
	baseMatchTime, matchTimePerByte = 2 * time.Second, 2 * time.Microsecond
)

// Check reports how value, which is strict JSON, does not fit.
func (s *Schema) Check(value []byte) (err error) {
	defer recovered(&err)
	decoded, err := decode(value)
	if err != nil {
		return err
	}
	if s.root != nil && s.root.work(decoded, baseWork+workPerByte*len(value)) < 0 {
		return errors.New("it would take too long to check, since each level multiplies the schema's alternatives; flatten the value or the schema")
	}
	if s.clock != nil {
		s.clock.Lock()
		defer s.clock.Unlock()
		s.clock.left = baseMatchTime + matchTimePerByte*time.Duration(len(value))
	}
	later := s.later
	if s.exact != nil && hasNumber(decoded, unsafeAsFloat) {
		if later, err = s.exact(); err != nil {
			return err
		}
	}
	var lines []string
	if later != nil {
		lines, err = laterViolations(later, decoded)
	} else {
		lines, err = violations(s.compiled, decoded)
	}
	if err != nil || len(lines) == 0 {
		return err
	}
	return s.summarize(lines)
}

func recovered(err *error) {
	switch cause := recover().(type) {
	case nil:
	case gaveUp:
		*err = fmt.Errorf("it would take too long to match against the pattern '%s'; simplify the pattern, or shorten the text", text.Clip(cause.pattern, 80))
	default:
		*err = fmt.Errorf("the schema checker cannot handle it: %v", cause)
	}
}

// violations lists how a value does not fit.
func violations(compiled *gojsonschema.Schema, value any) ([]string, error) {
	result, err := compiled.Validate(gojsonschema.NewRawLoader(value))
	if err != nil {
		return nil, err
	}
	var lines []string
	for _, violation := range result.Errors() {
		where := "value" + strings.TrimPrefix(violation.Context().String(), gojsonschema.STRING_CONTEXT_ROOT)
		switch violation.Type() {
		case "number_all_of":
		case "false":
			lines = append(lines, where+": is not allowed here")
		default:
			lines = append(lines, where+": "+strings.TrimPrefix(violation.Description(), violation.Field()+" "))
		}
	}
	return lines, nil
}

func (s *Schema) summarize(lines []string) error {
	asWritten := strings.NewReplacer(s.respelled...)
	for i, line := range lines {
		lines[i] = text.Clip(asWritten.Replace(line), longestMessage)
	}
	// The libraries walk maps, and the breaker needs one message for one fault.
	slices.Sort(lines)
	if lines = slices.Compact(lines); len(lines) > mostViolations {
		lines = append(lines[:mostViolations], fmt.Sprintf("and %d more", len(lines)-mostViolations))
	}
	return errors.New(strings.Join(lines, "; "))
}

// decode refuses what a schema cannot be trusted to judge: a repeated key,
// where only one of the values would be checked, and an enormous number.
func decode(value []byte) (any, error) {
	decoder := json.NewDecoder(bytes.NewReader(value))
	decoder.UseNumber()
	var decoded any
	if err := decoder.Decode(&decoded); err != nil {
		return nil, fmt.Errorf("it is not JSON: %w", err)
	}
	keys, err := survey(decoded)
	if err != nil {
		return nil, err
	}
	if keys != keysWritten(value) {
		return nil, fmt.Errorf("%s appears twice in one object; keep one", repeatedKey(value))
	}
	return decoded, nil
}

// repeatedKey names the key, unless the value is too large to hold as a tree.
func repeatedKey(value []byte) string {
	if len(value) <= 1<<20 {
		if root, problem := tree.ParseJSON5("", value); problem == nil {
			if repeats := root.Repeats(); len(repeats) > 0 {
				return "the key " + repeats[0].At.Path()
			}
		}
	}
	return "a key"
}

// survey counts the keys in a decoded value, and checks its numbers.
func survey(value any) (keys int, err error) {
	add := func(child any) {
		n, childErr := survey(child)
		if keys += n; childErr != nil {
			err = childErr
		}
	}
	switch value := value.(type) {
	case map[string]any:
		keys = len(value)
		for _, child := range value {
			add(child)
		}
	case []any:
		for _, child := range value {
			add(child)
		}
	case json.Number:
		err = checkNumber(string(value))
	}
	return keys, err
}

func checkNumber(number string) error {
	exponent := 0
	if at := strings.IndexAny(number, "eE"); at >= 0 {
		// Out of range, Atoi gives the nearest int.
		exponent, _ = strconv.Atoi(number[at+1:])
	}
	if len(number) > longestNumber || exponent > longestNumber || exponent < -longestNumber {
		return fmt.Errorf("the number %s has too many digits to check; use a string", text.Clip(number, 40))
	}
	return nil
}

// keysWritten counts the colons outside the strings of strict JSON.
func keysWritten(value []byte) (keys int) {
	quoted := false
	for i := 0; i < len(value); i++ {
		switch c := value[i]; {
		case c == '\\':
			i++
		case c == '"':
			quoted = !quoted
		case c == ':' && !quoted:
			keys++
		}
	}
	return keys
}
