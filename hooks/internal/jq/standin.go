package jq

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/itchyny/gojq"
)

// StandIn does the work of one jq command in process, for as long as it is sure
// that every jq from 1.6 on would print the same bytes. The exception is a call
// that is given or makes an integer that jq 1.6 would round: there it keeps the
// digits of every number. It is safe for concurrent use.
type StandIn struct {
	code   *gojq.Code
	names  []string
	values []any
	// order has the key order of the values.
	order keyOrder

	compact, raw, joined, noInput, slurp, exitStatus, sorted, readsEnv bool
	// largeArgument reports a large integer in the filter or its variables.
	largeArgument bool
	// computes reports a filter that could make a large integer.
	computes bool
}

// NewStandIn takes the arguments of a jq command. Its error says why jq itself
// has to run.
func NewStandIn(args []string) (*StandIn, error) {
	s := &StandIn{largeArgument: slices.ContainsFunc(args, func(arg string) bool { return holdsLargeInteger([]byte(arg)) })}
	filter, err := s.readArguments(args)
	if err != nil {
		return nil, err
	}
	query, err := gojq.Parse(filter)
	if err != nil {
		return nil, errors.New("its filter cannot be parsed")
	}
	if err := vet(filter, query); err != nil {
		return nil, err
	}
	s.readsEnv = mentions(query, "env", "$ENV")
	spellOutUpdates(query)
	watchAgreement(query)
	watchWeight(query)
	s.watchIntegers(query)
	keepOrder(query)
	for i, name := range s.names {
		query = bind(pipe(call(argumentsFunc), element(fmt.Sprint(i))), name, query)
	}
	options := slices.Concat(weightChecks(), agreementChecks(), integerFunctions(), orderFunctions())
	options = append(options, gojq.WithVariables([]string{"$ENV", stateVariable}),
		gojq.WithFunction(argumentsFunc, 0, 0, func(any, []any) any { return s.values }))
	if s.code, err = compile(query, nil, options...); err != nil {
		return nil, fmt.Errorf("its filter does not compile: %w", err)
	}
	return s, nil
}

// Sorted gives a stand-in for gojq, which always sorts keys.
func (s *StandIn) Sorted() *StandIn {
	sorted := *s
	sorted.sorted = true
	return &sorted
}

// argumentsFunc gives the values of --arg and --argjson, in order.
const argumentsFunc = "%arguments"

func (s *StandIn) readArguments(args []string) (filter string, err error) {
	var plain []string
	for ; len(args) > 0 && err == nil; args = args[1:] {
		switch arg := args[0]; {
		case (arg == "--arg" || arg == "--argjson") && len(args) > 2:
			err = s.bind(args[1], args[2], arg == "--argjson")
			args = args[2:]
		case strings.HasPrefix(arg, "--"):
			err = s.setFlag(arg)
		case len(arg) > 1 && arg[0] == '-':
			for _, letter := range arg[1:] {
				if err == nil {
					err = s.setFlag("-" + string(letter))
				}
			}
		default:
			plain = append(plain, arg)
		}
	}
	switch {
	case err != nil:
		return "", err
	case len(plain) == 0:
		return "", errors.New("it names no filter")
	case len(plain) > 1:
		return "", errors.New("it reads files")
	}
	return plain[0], nil
}

func (s *StandIn) setFlag(flag string) error {
	switch flag {
	case "-c", "--compact-output":
		s.compact = true
	case "-r", "--raw-output":
		s.raw = true
	case "-j", "--join-output":
		s.raw, s.joined = true, true
	case "-n", "--null-input":
		s.noInput = true
	case "-s", "--slurp":
		s.slurp = true
	case "-e", "--exit-status":
		s.exitStatus = true
	case "-S", "--sort-keys":
		s.sorted = true
	case "-M", "--monochrome-output":
	default:
		return fmt.Errorf("it has the flag %q", flag)
	}
	return nil
}

func (s *StandIn) bind(name, text string, isJSON bool) error {
	var value any = text
	ok := !slices.Contains(s.names, "$"+name) && "$"+name != stateVariable && name != "ENV" && name != "ARGS" && name != "__loc__"
	if ok && isJSON {
		var err error
		value, err = decode([]byte(text), &s.order)
		ok = err == nil && (s.largeArgument || isAgreed([]byte(text), value))
	}
	if !ok {
		return fmt.Errorf("versions of jq may differ on its variable %q", name)
	}
	s.names, s.values = append(s.names, "$"+name), append(s.values, value)
	return nil
}

// jqNesting is safely under the 256 levels that jq 1.6 can read and print.
const jqNesting = 100

// MayMeetLargeInteger reports that jq 1.6 could round an integer of this call.
func (s *StandIn) MayMeetLargeInteger(input []byte) bool {
	return s.computes || s.begin(input).large
}

// isAgreed reports that every jq reads and prints alike this text, which was decoded to value.
func isAgreed(text []byte, value any) bool {
	return utf8.Valid(text) && !hasSurrogate(text) && !bytes.Contains(text, []byte(`\u0000`)) &&
		everyPart(value, jqNesting, func(part any) bool {
			number, isNumber := part.(json.Number)
			return !isNumber || isPlainLiteral(string(number))
		})
}

// stateVariable holds the *callState.
const stateVariable = "$__barnum_key_order"

// callState is what one call learns as it goes.
type callState struct {
	keyOrder
	// large is set by an integer that jq 1.6 would round, and doubtful by something
	// that versions of jq spell differently. Doubt alone hands the call to jq.
	large, doubtful bool
}

func (s *StandIn) begin(input []byte) *callState {
	return &callState{keyOrder: keyOrder{arguments: &s.order}, large: s.largeArgument || !s.noInput && holdsLargeInteger(input)}
}

// Run gives what jq would print, and its exit status. It fails with ErrStopped,
// or else with ErrElsewhere: errors are jq's to report.
func (s *StandIn) Run(input []byte, environ func() []string, limits Limits) (output []byte, exit int, err error) {
	return s.run(s.begin(input), input, environ, limits)
}

func (s *StandIn) run(state *callState, input []byte, environ func() []string, limits Limits) (output []byte, exit int, err error) {
	defer recoverInto(&err)
	var value, env any
	if !s.noInput {
		value, err = decode(input, &state.keyOrder)
		state.doubtful = !state.large && !isAgreed(input, value)
		if err != nil || state.doubtful && !s.computes {
			return nil, 0, ErrElsewhere
		}
		if s.slurp {
			value = []any{value}
		}
	}
	if s.readsEnv {
		env = envObject(environ())
	}
	e := encoder{out: make([]byte, 0, 64+len(input)), indent: "  ", limit: longestInProcess}
	if s.compact {
		e.indent = ""
	}
	if !s.sorted {
		e.order = &state.keyOrder
	}
	count := 0
	for values := s.code.RunWithContext(newMeter(limits, input), value, env, state); ; count++ {
		next, more := values.Next()
		if !more {
			break
		}
		if value = next; !s.print(&e, value) {
			return nil, 0, ErrElsewhere
		}
	}
	switch {
	case (state.doubtful || e.doubtful) && !state.large:
		return nil, 0, ErrElsewhere
	case !s.exitStatus:
	case count == 0:
		return nil, 0, ErrElsewhere
	case value == nil || value == false:
		exit = 1
	}
	return e.out, exit, nil
}

func (s *StandIn) print(e *encoder, value any) bool {
	if _, failed := value.(error); failed {
		return false
	}
	if text, isText := value.(string); isText && s.raw {
		e.out = append(e.out, text...)
	} else if e.encode(value, 0) != nil {
		return false
	}
	if !s.joined {
		e.out = append(e.out, '\n')
	}
	return int64(len(e.out)) <= e.limit
}
