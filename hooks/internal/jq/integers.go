package jq

import (
	"bytes"
	"math/big"

	"github.com/itchyny/gojq"
)

// A call that meets an integer beyond 2^53 keeps its digits, however its other numbers
// are spelled. The integer may never be printed, as in a comparison, so it is
// noticed where it is written or made.

// largestExact is 2^53, beyond which jq 1.6 rounds integers.
const largestExact = "9007199254740992"

// holdsLargeInteger looks outside the strings of some JSON, or of a filter.
func holdsLargeInteger(text []byte) bool {
	quoted := false
	for i := 0; i < len(text); i++ {
		switch c := text[i]; {
		case c == '\\':
			i++
		case c == '"':
			quoted = !quoted
		case !quoted && '0' <= c && c <= '9':
			number := text[i : len(text)-len(bytes.TrimLeft(text[i:], "0123456789.eE"))]
			large := len(number) > len(largestExact) || len(number) == len(largestExact) && string(number) > largestExact
			if large && !bytes.ContainsAny(number, ".eE") {
				return true
			}
			i += len(number) - 1
		}
	}
	return false
}

// made notices a large integer, and passes the value on.
func (c *callState) made(value any) any {
	switch n := value.(type) {
	case int:
		c.large = c.large || n > 1<<53 || n < -1<<53
	case *big.Int:
		c.large = true
	}
	return value
}

func integerFunctions() []gojq.CompilerOption {
	return []gojq.CompilerOption{
		gojq.WithFunction("%made", 1, 1, func(value any, args []any) any { return args[0].(*callState).made(value) }),
		gojq.WithFunction("%numeral", 1, 1, func(value any, args []any) any {
			if text, isText := value.(string); isText && !isPlainLiteral(text) {
				args[0].(*callState).doubtful = true
			}
			return value
		}),
	}
}

// watchIntegers finds the steps that can make a large integer, and has them report one.
// Sums and products already do, in the functions that keepOrder adds.
func (s *StandIn) watchIntegers(filter *gojq.Query) {
	state := call(stateVariable)
	visitor{query: func(q *gojq.Query) {
		switch q.Op {
		case gojq.OpAdd, gojq.OpUpdateAdd, gojq.OpMul:
			s.computes = s.computes || mayBeNumber(q.Left) && mayBeNumber(q.Right)
		case gojq.OpSub:
			s.computes = true
			difference := *q
			*q = *pipe(&difference, call("%made", state))
		}
	}, term: func(t *gojq.Term) {
		// The text of the filter does not show a number within "\(...)".
		s.largeArgument = s.largeArgument || holdsLargeInteger([]byte(t.Number))
		switch {
		case t.Func == nil:
		case t.Func.Name == "add":
			s.computes = true
		case t.Func.Name == "tonumber":
			s.computes = true
			number := pipe(pipe(call("%numeral", state), call("tonumber")), call("%made", state))
			*t = gojq.Term{Type: gojq.TermTypeQuery, Query: number, SuffixList: t.SuffixList}
		}
	}}.walk(filter)
}

func mayBeNumber(q *gojq.Query) bool {
	t := q.Term
	return t == nil || len(t.SuffixList) > 0 || t.Object == nil && t.Array == nil && t.Str == nil
}
