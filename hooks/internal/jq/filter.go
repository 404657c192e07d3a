// Package jq runs jq filters with gojq: a Jq script's filter, a shell script
// that is one plain jq call, and the jq command for machines without one.
package jq

import (
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"

	"github.com/itchyny/gojq"
)

// prelude defines what jq has and gojq lacks.
const prelude = `def keys_unsorted: keys; def leaf_paths: paths(scalars); def recurse_down: recurse; `

// inProcessPrelude adds what the gojq command has and its library lacks.
const inProcessPrelude = prelude + `def input_filename: null; `

// loggers are the builtins that pass their input on, and write this to stderr.
var loggers = map[string]func(any) string{
	"debug":  func(value any) string { return describe([]any{"DEBUG:", value}) + "\n" },
	"stderr": describe,
}

// longestInProcess bounds the output that is written without a look at the clock.
const longestInProcess = 32 << 20

// quotedError bounds the text of an error that a filter raises.
const quotedError = 1 << 20

// ErrCount says that a filter did not give exactly one value.
var ErrCount = errors.New("a Jq filter must give exactly one value")

var errNoInput = errors.New("input has nothing to read, since a Jq filter gets one value; use . for it")

// Filter is the compiled filter of a Jq script. It is safe for concurrent use.
type Filter struct {
	code     *gojq.Code
	readsEnv bool
	logs     bool
}

// Compile prepares a filter to run in process.
func Compile(text string) (*Filter, error) {
	query, err := parse(text)
	if err != nil {
		return nil, err
	}
	f := &Filter{readsEnv: mentions(query, "env", "$ENV"), logs: mentions(query, slices.Collect(maps.Keys(loggers))...)}
	spellOutUpdates(query)
	watchWeight(query)
	f.code, err = compile(query, io.Discard, weightChecks()...)
	return f, err
}

func parse(text string) (*gojq.Query, error) {
	query, err := gojq.Parse(text)
	var syntax *gojq.ParseError
	if errors.As(err, &syntax) {
		line := 1 + strings.Count(text[:min(syntax.Offset, len(text))], "\n")
		return nil, fmt.Errorf("line %d: %w", line, err)
	}
	return query, err
}

// compile makes code that takes the environment as its one variable, unless the
// options name others.
func compile(query *gojq.Query, log io.Writer, options ...gojq.CompilerOption) (*gojq.Code, error) {
	defs, err := gojq.Parse(inProcessPrelude + "def env: $ENV; .")
	if err != nil {
		return nil, err
	}
	for _, def := range defs.FuncDefs {
		if mentions(query, def.Name) {
			query.FuncDefs = append([]*gojq.FuncDef{def}, query.FuncDefs...)
		}
	}
	for name, line := range loggers {
		options = append(options, gojq.WithFunction(name, 0, 0, func(value any, _ []any) any {
			fmt.Fprint(log, line(value))
			return value
		}))
	}
	return gojq.Compile(query, append([]gojq.CompilerOption{gojq.WithVariables([]string{"$ENV"}), gojq.WithInputIter(gojq.NewIter[any]())}, options...)...)
}

// NeedsProcess reports a filter that writes to stderr, and so cannot be started
// twice unnoticed.
func (f *Filter) NeedsProcess() bool { return f.logs }

// Run gives the filter's one value, on a line. It asks for the environment only
// if the filter reads it. Any error but this package's own is the filter's.
func (f *Filter) Run(input []byte, environ func() []string, limits Limits) (output []byte, err error) {
	if f.logs {
		return nil, ErrElsewhere
	}
	defer recoverInto(&err)
	var env any
	if f.readsEnv {
		env = envObject(environ())
	}
	value, err := decodeOrNull(input)
	if err != nil {
		return nil, err
	}
	if value, err = only(f.code.RunWithContext(newMeter(limits, input), value, env)); err != nil {
		return nil, err
	}
	e := encoder{out: make([]byte, 0, 64), limit: longestInProcess}
	if limits.Output > 0 && limits.Output <= e.limit {
		e.limit = limits.Output
	}
	if err = e.encode(value, 0); errors.Is(err, ErrTooLong) && e.limit != limits.Output {
		err = ErrElsewhere
	}
	return append(e.out, '\n'), err
}

func decodeOrNull(input []byte) (any, error) {
	if len(input) == 0 {
		return nil, nil
	}
	return decode(input, nil)
}

func envObject(environ []string) map[string]any {
	object := make(map[string]any, len(environ))
	for _, entry := range environ {
		if name, value, ok := strings.Cut(entry, "="); ok {
			object[name] = strings.ToValidUTF8(value, "\uFFFD")
		}
	}
	return object
}

// only takes the single value of a filter.
func only(values gojq.Iter) (any, error) {
	var found []any
	for len(found) < 2 {
		value, more := values.Next()
		if !more {
			break
		}
		if err, failed := value.(error); failed {
			var halt *gojq.HaltError
			if errors.As(err, &halt) && halt.ExitCode() == 0 {
				break
			}
			var raised gojq.ValueError
			if errors.As(err, &raised) {
				err = errors.New(describe(raised.Value()))
			} else if err.Error() == "break" {
				// That is gojq's word for the end of the inputs.
				err = errNoInput
			}
			return nil, err
		}
		found = append(found, value)
	}
	switch len(found) {
	case 0:
		return nil, fmt.Errorf("%w, and this one gave none", ErrCount)
	case 1:
		return found[0], nil
	}
	return nil, fmt.Errorf("%w, and this one gave %s, then %s", ErrCount, gojq.Preview(found[0]), gojq.Preview(found[1]))
}

// describe shows a string as it is, and anything else as JSON.
func describe(value any) string {
	if text, ok := value.(string); ok {
		return text
	}
	e := encoder{limit: quotedError}
	if e.encode(value, 0) != nil {
		return string(e.out) + "..."
	}
	return string(e.out)
}
