package jq

import (
	"cmp"
	"encoding/json"
	"math"
	"math/big"
	"slices"
	"strconv"
	"strings"

	"github.com/itchyny/gojq"
)

// Whether gojq agrees with jq depends on values too: .[] turns an object's key
// order into data, and 0 * -1 is -0 only in jq. So a vetted filter gets a check
// wherever a value decides, and one that fails sends the work to jq.

func agreementChecks() []gojq.CompilerOption {
	return []gojq.CompilerOption{
		check("%array", is[[]any]),
		check("%object", is[map[string]any]),
		check("%string", is[string]),
		check("%word", func(v any) bool { return is[string](v) && v != "" }),
		check("%strings", func(v any) bool {
			items, ok := v.([]any)
			return ok && !slices.ContainsFunc(items, func(item any) bool { return !is[string](item) })
		}),
		check("%integer", isInteger),
		check("%key", func(v any) bool { return is[string](v) || isInteger(v) && sign(v) >= 0 }),
		check("%number", isPlainNumber),
		check("%nonzero", func(v any) bool { return sign(v) != 0 }),
		check("%notText", func(v any) bool { return !is[string](v) }),
		check("%unordered", hasNoKeyOrder),
		check("%orderless", func(v any) bool { return is[[]any](v) && light(v) && everyPart(v, jqNesting, hasNoKeyOrder) }),
		check("%printable", func(v any) bool {
			return light(v) && everyPart(v, jqNesting, func(part any) bool {
				return hasNoKeyOrder(part) && (!is[float64](part) || isPlainNumber(part))
			})
		}),
		gojq.WithFunction("%only", 0, 0, func(v any, _ []any) any {
			if len(v.([]any)) != 1 {
				panic(ErrElsewhere)
			}
			return v.([]any)[0]
		}),
		checkPair("%factors", func(a, b any) bool { return is[map[string]any](a) && is[map[string]any](b) || haveSafeSign(a, b) }),
		checkPair("%quotient", func(a, b any) bool { return haveSafeSign(a, b) && sign(b) != 0 }),
		checkPair("%remainder", func(a, b any) bool { return isInteger(a) && isInteger(b) && sign(a) >= 0 && sign(b) > 0 }),
	}
}

func watchAgreement(filter *gojq.Query) {
	visitor{query: guardOperator, term: guardTerm}.walk(filter)
}

func guardOperator(q *gojq.Query) {
	switch q.Op {
	case gojq.OpMul:
		checkOperands(q, "%factors")
	case gojq.OpDiv:
		checkOperands(q, "%quotient")
	case gojq.OpMod:
		checkOperands(q, "%remainder")
	case gojq.OpModify:
		q.Right = exactlyOne(q.Right)
	}
}

// exactlyOne hands the call to jq unless q gives one value, since versions of jq
// differ on what follows from none or several.
func exactlyOne(q *gojq.Query) *gojq.Query {
	return pipe(collect(q), call("%only"))
}

func guardTerm(t *gojq.Term) {
	interpolations(t, func(part *gojq.Query) *gojq.Query { return pipe(part, call("%printable")) })
	suffixes := t.SuffixList
	t.SuffixList = nil
	switch {
	case t.Index != nil && t.Index.Name == "":
		suffixes = append([]*gojq.Suffix{{Index: t.Index}}, suffixes...)
		*t = *identity().Term
	case t.Unary != nil:
		t.Unary.Term = grouped(pipe(&gojq.Query{Term: t.Unary.Term}, call("%nonzero"))).Term
	case t.Reduce != nil:
		t.Reduce.Start, t.Reduce.Update = exactlyOne(t.Reduce.Start), exactlyOne(t.Reduce.Update)
	case t.Func != nil && len(t.Func.Args) == 1 && (t.Func.Name == "any" || t.Func.Name == "all"):
		// jq 1.6 does not stop at the first answer, so a later error counts.
		*t = *grouped(pipe(call("map", exactlyOne(t.Func.Args[0])), call(t.Func.Name))).Term
		precede(t, "%array")
	case t.Func != nil:
		input, arguments, _ := agreed(t.Func)
		for i, arg := range t.Func.Args {
			if arguments != "" {
				t.Func.Args[i] = pipe(arg, call(arguments))
			}
		}
		if input != "" {
			precede(t, input)
		}
	}
	for _, suffix := range suffixes {
		if subject := guardSuffix(suffix); subject != "" {
			before := *t
			*t = *grouped(pipe(&gojq.Query{Term: &before}, call(subject))).Term
		}
		t.SuffixList = append(t.SuffixList, suffix)
	}
}

// guardSuffix adds checks to an index, and names the one for what it is applied to.
func guardSuffix(suffix *gojq.Suffix) (subject string) {
	index := suffix.Index
	switch {
	case suffix.Iter:
		return "%unordered"
	case index == nil:
	case index.IsSlice:
		for _, bound := range []**gojq.Query{&index.Start, &index.End} {
			if *bound != nil {
				*bound = pipe(*bound, call("%integer"))
			}
		}
	case index.Start != nil:
		key := "%key"
		if isUnary(index.Start) {
			key = "%integer"
		}
		index.Start = pipe(index.Start, call(key))
		return "%notText"
	}
	return ""
}

func is[T any](value any) bool {
	_, ok := value.(T)
	return ok
}

func hasNoKeyOrder(value any) bool {
	object, _ := value.(map[string]any)
	return len(object) < 2
}

// everyPart reports that a value and all in it pass, within so many levels.
func everyPart(value any, depth int, passes func(any) bool) bool {
	if depth == 0 || !passes(value) {
		return false
	}
	switch value := value.(type) {
	case []any:
		for _, item := range value {
			if !everyPart(item, depth-1, passes) {
				return false
			}
		}
	case map[string]any:
		for _, item := range value {
			if !everyPart(item, depth-1, passes) {
				return false
			}
		}
	}
	return true
}

// sign is zero for what is not a number.
func sign(value any) int {
	n, _ := gojq.ToFloat64(value)
	return cmp.Compare(n, 0)
}

func isInteger(value any) bool {
	n, ok := gojq.ToFloat64(value)
	return ok && isPlainNumber(value) && n == math.Trunc(n) && math.Abs(n) <= math.MaxInt32
}

// haveSafeSign accepts two numbers whose product or quotient cannot be -0.
func haveSafeSign(a, b any) bool {
	return isPlainNumber(a) && isPlainNumber(b) && sign(a)+sign(b) != -1
}

// isPlainNumber accepts integers, and fractions that jq writes without an exponent.
func isPlainNumber(value any) bool {
	switch value := value.(type) {
	case int, *big.Int, json.Number:
		return true
	case float64:
		return value == 0 && !math.Signbit(value) || 1e-4 <= math.Abs(value) && math.Abs(value) < 1e15
	}
	return false
}

// isPlainLiteral accepts a number that is written as jq 1.6 would write it. Later
// versions keep 1.0 and 1e3 as they are.
func isPlainLiteral(text string) bool {
	if digits := strings.TrimPrefix(text, "-"); digits != "" && isDigits(digits) {
		return text == "0" || digits[0] != '0'
	}
	n, err := strconv.ParseFloat(text, 64)
	return err == nil && isPlainNumber(n) && strconv.FormatFloat(n, 'f', -1, 64) == text
}
