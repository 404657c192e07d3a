package jq

import (
	"context"
	"errors"
	"fmt"
	"math/big"
	"slices"
	"time"

	"github.com/itchyny/gojq"
)

// gojq has no limit on memory and cannot be interrupted within one builtin. So
// a filter stays in process only while it is light: for a short time, in which
// it cannot fill much memory, and as long as no single step is about to be
// huge. Filters have no side effects, so a heavy one can start again elsewhere.
const (
	lightTime = 100 * time.Millisecond
	// lightTimePerByte is added for each byte of input.
	lightTimePerByte = 20 * time.Nanosecond
	// lightWeight bounds, in rough bytes, what one step may build or traverse.
	lightWeight = 16 << 20
	nodeWeight  = 16
	// stepsPerCheck is small, so that a value that keeps doubling is stopped early.
	stepsPerCheck = 16
)

// ErrElsewhere says that the work has to be done again by a process of its own.
var ErrElsewhere = errors.New("the filter cannot be run in process")

// ErrSlow is ErrElsewhere for a filter that only took too long.
var ErrSlow = fmt.Errorf("%w: it is slow", ErrElsewhere)

// ErrStopped says that Limits.Stopped ended the filter.
var ErrStopped = errors.New("the filter was stopped")

// Limits bounds a run in process.
type Limits struct {
	// Stopped is asked often, with the time spent so far.
	Stopped func(spent time.Duration) bool
	// Output is in bytes; zero is no limit.
	Output int64
	// noTimeLimit is set in a process of its own, which can be killed instead.
	noTimeLimit bool
}

// meter is a context for gojq, which asks for Done before every step.
type meter struct {
	context.Context
	limits  Limits
	began   time.Time
	allowed time.Duration
	steps   int
}

func (m *meter) Done() <-chan struct{} {
	if m.steps++; m.steps%stepsPerCheck == 0 {
		spent := time.Since(m.began)
		if m.limits.Stopped(spent) {
			panic(ErrStopped)
		}
		if spent > m.allowed && !m.limits.noTimeLimit {
			panic(ErrSlow)
		}
	}
	return nil
}

func newMeter(limits Limits, input []byte) *meter {
	return &meter{
		Context: context.Background(), limits: limits,
		began: time.Now(), allowed: lightTime + time.Duration(len(input))*lightTimePerByte,
	}
}

// recoverInto turns a panic into an error. Checks panic so that a filter's own try
// cannot catch them. After a panic in gojq, the filter runs again in another process.
func recoverInto(err *error) {
	if cause := recover(); cause != nil {
		*err = ErrElsewhere
		if known, ok := cause.(error); ok && (errors.Is(known, ErrStopped) || errors.Is(known, ErrSlow)) {
			*err = known
		}
	}
}

// check is a jq function that passes on its input if that is acceptable. No
// filter can name or redefine it, since its name starts with %.
func check(name string, acceptable func(any) bool) gojq.CompilerOption {
	return gojq.WithFunction(name, 0, 0, func(value any, _ []any) any {
		if !acceptable(value) {
			panic(ErrElsewhere)
		}
		return value
	})
}

// checkPair is a check for checkOperands.
func checkPair(name string, acceptable func(a, b any) bool) gojq.CompilerOption {
	return gojq.WithFunction(name, 2, 2, func(_ any, operands []any) any {
		if !acceptable(operands[0], operands[1]) {
			panic(ErrElsewhere)
		}
		return []any{operands[0], operands[1]}
	})
}

func weightChecks() []gojq.CompilerOption {
	return []gojq.CompilerOption{
		check("%light", light),
		check("%near", near),
		checkPair("%lightProduct", func(a, b any) bool { return light(a) && light(b) && lightRepeat(a, b) && lightRepeat(b, a) }),
		checkPair("%lightComparison", func(a, b any) bool { return !isContainer(a) || !isContainer(b) || light(a) && light(b) }),
	}
}

// traversesInput reports a builtin that goes through all of its input in one
// step, which a value made of shared parts can make endless.
func traversesInput(name string) bool {
	switch name {
	case "add", "join", "flatten", "tojson", "tostring", "format", "contains", "inside", "indices", "index", "rindex",
		"sort", "sort_by", "group_by", "unique", "unique_by", "min", "min_by", "max", "max_by", "transpose", "bsearch", "IN", "INDEX":
		return true
	}
	return false
}

// watchWeight puts a check before each step that could be huge.
func watchWeight(filter *gojq.Query) {
	visitor{query: weighOperator, term: weighTerm}.walk(filter)
}

func weighOperator(q *gojq.Query) {
	switch q.Op {
	case gojq.OpMul:
		checkOperands(q, "%lightProduct")
	case gojq.OpSub, gojq.OpEq, gojq.OpNe, gojq.OpLt, gojq.OpLe, gojq.OpGt, gojq.OpGe:
		if !isLiteral(q.Left) && !isLiteral(q.Right) {
			checkOperands(q, "%lightComparison")
		}
	}
}

func weighTerm(t *gojq.Term) {
	interpolations(t, func(part *gojq.Query) *gojq.Query { return pipe(part, call("%light")) })
	// Assigning to a far index fills the array up to it.
	for _, index := range indexes(t) {
		if start := index.Start; start != nil && !index.IsSlice && (!isLiteral(start) || len(start.Term.Number) > 5 || !isDigits(start.Term.Number)) {
			index.Start = pipe(start, call("%near"))
		}
	}
	switch {
	case t.Type == gojq.TermTypeFormat && t.Str == nil:
		precede(t, "%light")
	case t.Func == nil:
	case (t.Func.Name == "setpath" || t.Func.Name == "getpath" || t.Func.Name == "nth" || t.Func.Name == "fromstream") && len(t.Func.Args) > 0:
		t.Func.Args[0] = pipe(t.Func.Args[0], call("%near"))
	case traversesInput(t.Func.Name):
		for i, arg := range t.Func.Args {
			t.Func.Args[i] = pipe(arg, call("%light"))
		}
		precede(t, "%light")
	}
}

func isDigits(text string) bool {
	return !slices.ContainsFunc([]byte(text), func(c byte) bool { return c < '0' || c > '9' })
}

func isContainer(value any) bool {
	switch value.(type) {
	case []any, map[string]any:
		return true
	}
	return false
}

func light(value any) bool { return weigh(value, lightWeight, deepest) >= 0 }

// weigh takes a value's weight from the budget, and stops once that is spent.
func weigh(value any, budget, depth int) int {
	if budget -= nodeWeight; budget < 0 || depth == 0 {
		return -1
	}
	switch value := value.(type) {
	case string:
		budget -= len(value)
	case *big.Int:
		// Arithmetic on these is worse than linear.
		budget -= value.BitLen() * nodeWeight
	case []any:
		for _, item := range value {
			if budget = weigh(item, budget, depth-1); budget < 0 {
				break
			}
		}
	case map[string]any:
		for key, item := range value {
			if budget = weigh(item, budget-len(key), depth-1); budget < 0 {
				break
			}
		}
	}
	return budget
}

// near accepts an index or path that is not far out in an array.
func near(value any) bool {
	if path, ok := value.([]any); ok {
		return light(path) && nearAll(path)
	}
	n, ok := gojq.ToFloat64(value)
	return !ok || n < lightWeight/nodeWeight
}

func nearAll(path []any) bool {
	return len(path) <= deepest && !slices.ContainsFunc(path, func(step any) bool {
		if inner, ok := step.([]any); ok {
			return !nearAll(inner)
		}
		return !near(step)
	})
}

func lightRepeat(text, times any) bool {
	s, isText := text.(string)
	n, isNumber := gojq.ToFloat64(times)
	return !isText || !isNumber || float64(len(s))*n < lightWeight
}
