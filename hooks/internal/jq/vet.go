package jq

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
	"sync"

	"github.com/itchyny/gojq"
)

// agreed gives, for a builtin that gojq and every jq from 1.6 on have in common,
// the check on its input and the one on its arguments within which they agree.
func agreed(f *gojq.Func) (input, arguments string, ok bool) {
	switch fmt.Sprintf("%s/%d", f.Name, len(f.Args)) {
	case "empty/0", "not/0", "length/0", "keys/0", "type/0", "select/1", "del/1", "first/1", "error/0", "error/1", "env/0", "tonumber/0",
		"values/0", "nulls/0", "booleans/0", "numbers/0", "strings/0", "arrays/0", "objects/0", "iterables/0", "scalars/0":
		return "", "", true
	case "map/1", "add/0", "any/0", "any/1", "all/0", "all/1", "first/0", "last/0", "reverse/0", "sort/0", "sort_by/1",
		"group_by/1", "unique/0", "unique_by/1", "min/0", "min_by/1", "max/0", "max_by/1":
		return "%array", "", true
	case "flatten/0":
		return "%orderless", "", true
	case "ascii_downcase/0", "ascii_upcase/0", "utf8bytelength/0":
		return "%string", "", true
	case "startswith/1", "endswith/1", "ltrimstr/1", "rtrimstr/1", "contains/1":
		return "%string", "%string", true
	case "split/1":
		return "%word", "%word", true
	case "join/1":
		return "%strings", "%string", true
	case "has/1":
		return "%object", "%string", true
	case "range/1", "range/2":
		return "", "%integer", true
	case "floor/0":
		return "%number", "", true
	case "tostring/0":
		return "%printable", "", true
	}
	return "", "", false
}

// newerText matches what jq 1.6 reads differently, or not at all, and the syntax
// tree does not show: .a.[0], a comment that goes on to the next line, NUL and
// surrogate escapes, and a dot set apart from its key.
var newerText = sync.OnceValue(func() *regexp.Regexp {
	return regexp.MustCompile(`([\])}"?]|[.$]\w+)\s*\.\s*\[|\w\.\[|#.*\\\n|\\u(0000|[dD])|\.\s+"`)
})

// isKeyword reports a word that jq 1.6 allows as neither variable nor shorthand key.
func isKeyword(word string) bool {
	return slices.Contains(strings.Fields(
		"as def module import include if then else elif end and or reduce foreach try catch label break __loc__"), word)
}

// vetter finds the first reason why a filter has to go to jq itself.
type vetter struct{ reason error }

func vet(text string, filter *gojq.Query) error {
	var v vetter
	v.refuseIf(filter.Meta != nil || len(filter.Imports) > 0, "modules")
	v.refuseIf(strings.Contains(text, stateVariable), "a reserved name for a variable")
	visitor{query: v.query, term: v.term}.walk(filter)
	v.refuseIf(newerText().MatchString(text), "syntax on which versions of jq differ")
	return v.reason
}

func (v *vetter) refuseIf(found bool, what string) {
	if found && v.reason == nil {
		v.reason = fmt.Errorf("its filter uses %s", what)
	}
}

func (v *vetter) query(q *gojq.Query) {
	v.refuseIf(len(q.FuncDefs) > 0, "def")
	if len(q.Patterns) > 0 {
		v.binding(q.Left, q.Patterns)
	}
	switch q.Op {
	case gojq.OpAssign, gojq.OpModify, gojq.OpUpdateAdd, gojq.OpUpdateSub,
		gojq.OpUpdateMul, gojq.OpUpdateDiv, gojq.OpUpdateMod, gojq.OpUpdateAlt:
		v.refuseIf(!isPath(q.Left), "an assignment to more than a plain path")
	case gojq.OpMul, gojq.OpDiv, gojq.OpMod:
		// jq reads -a * b as -(a * b), and folds a constant 1 / 0 into a compile error.
		v.refuseIf(isUnary(q.Left) || isUnary(q.Right), "a negative factor")
		v.refuseIf(q.Op != gojq.OpMul && !mayDivide(q.Right), "a divisor that jq may find to be zero")
	}
}

func isUnary(q *gojq.Query) bool { return q.Term != nil && q.Term.Unary != nil }

// mayDivide accepts a divisor that is a literal other than zero, or not a constant.
func mayDivide(q *gojq.Query) bool {
	if isLiteral(q) {
		return q.Term.Number != "0"
	}
	return !isConstant(q)
}

// isConstant reports a query that jq may work out while it compiles.
func isConstant(q *gojq.Query) bool {
	constant := true
	visitor{term: func(t *gojq.Term) {
		constant = constant && t.Index == nil && t.Func == nil && len(t.SuffixList) == 0
	}}.walk(q)
	return constant
}

func (v *vetter) binding(source *gojq.Query, patterns []*gojq.Pattern) {
	v.refuseIf(len(patterns) > 1 || patterns[0].Name == "", "destructuring")
	v.refuseIf(isKeyword(strings.TrimPrefix(patterns[0].Name, "$")) || patterns[0].Name == "$ENV", "a reserved name for a variable")
	v.refuseIf(!isSimpleTerm(source) || isUnary(source), "`as` after more than one term")
}

// isSimpleTerm reports what every version of jq takes as one term.
func isSimpleTerm(q *gojq.Query) bool {
	return q.Term != nil && q.Term.If == nil && q.Term.Reduce == nil
}

func (v *vetter) term(t *gojq.Term) {
	switch t.Type {
	case gojq.TermTypeIdentity, gojq.TermTypeNull, gojq.TermTypeTrue, gojq.TermTypeFalse,
		gojq.TermTypeIndex, gojq.TermTypeArray, gojq.TermTypeString, gojq.TermTypeQuery:
	case gojq.TermTypeNumber:
		v.refuseIf(!isPlainLiteral(t.Number), "the number "+t.Number+", which versions of jq print differently")
	case gojq.TermTypeUnary:
		v.refuseIf(t.Unary.Op != gojq.OpSub, "a leading +")
	case gojq.TermTypeIf:
		v.refuseIf(t.If.Else == nil, "if without else")
	case gojq.TermTypeReduce:
		v.binding(t.Reduce.Query, t.Reduce.Patterns)
	case gojq.TermTypeObject:
		for _, entry := range t.Object.KeyVals {
			v.refuseIf(!isPlainEntry(entry), "an object entry that jq 1.6 cannot read")
		}
	case gojq.TermTypeFunc:
		v.function(t)
	default:
		word := strings.FieldsFunc(t.String(), func(r rune) bool { return r == ' ' || r == '|' })[0]
		v.refuseIf(true, word)
	}
	v.suffixes(t)
}

func isPlainEntry(entry *gojq.ObjectKeyVal) bool {
	if entry.Val == nil {
		return !isKeyword(strings.TrimPrefix(entry.Key, "$")) && entry.Key != "$ENV" &&
			(entry.KeyString == nil || len(entry.KeyString.Queries) == 0)
	}
	// jq refuses a constant key that is not a string even where it is never reached.
	return !strings.HasPrefix(entry.Key, "$") && isPlainValue(entry.Val) && (entry.KeyQuery == nil || !isConstant(entry.KeyQuery))
}

func isPlainValue(q *gojq.Query) bool {
	if q.Op == gojq.OpPipe {
		return isPlainValue(q.Left) && isPlainValue(q.Right)
	}
	return isSimpleTerm(q)
}

func (v *vetter) function(t *gojq.Term) {
	name := t.Func.Name
	if name == "env" || name == "$ENV" {
		// A shell changes these on the way to jq.
		v.refuseIf(len(t.SuffixList) == 0 || t.SuffixList[0].Index == nil || t.SuffixList[0].Index.Name == "" ||
			slices.Contains([]string{"_", "SHLVL", "OLDPWD", "PS1", "PS2", "PS4", "IFS", "BARNUM_MARKS"}, t.SuffixList[0].Index.Name),
			"the environment as the shell leaves it")
	}
	_, _, ok := agreed(t.Func)
	v.refuseIf(!ok && name[0] != '$' || isKeyword(name[1:]) && name[0] == '$', name)
	v.refuseIf(ok && name == "del" && !isPath(t.Func.Args[0]), "del of more than a plain path")
}

// suffixes allows ? only straight after a fixed index or [], where it is not try.
func (v *vetter) suffixes(t *gojq.Term) {
	v.refuseIf(len(t.SuffixList) > 0 && (t.If != nil || t.Reduce != nil), "a suffix on if or reduce")
	mayTry := isFixed(t.Index)
	for _, suffix := range t.SuffixList {
		v.refuseIf(suffix.Optional && !mayTry, "? as try")
		mayTry = suffix.Iter || isFixed(suffix.Index)
	}
}

func isFixed(index *gojq.Index) bool {
	switch {
	case index == nil || index.IsSlice:
		return false
	case index.Str != nil:
		return len(index.Str.Queries) == 0
	}
	return index.Start == nil || isLiteral(index.Start)
}

// isPath accepts keys, positions from the start, [] and select, joined by | and commas.
func isPath(q *gojq.Query) bool {
	t := q.Term
	if t == nil {
		return (q.Op == gojq.OpPipe && len(q.Patterns) == 0 || q.Op == gojq.OpComma) && isPath(q.Left) && isPath(q.Right)
	}
	if slices.ContainsFunc(indexes(t), func(index *gojq.Index) bool { return index.IsSlice || index.Start != nil && isUnary(index.Start) }) {
		return false
	}
	switch t.Type {
	case gojq.TermTypeQuery:
		return isPath(t.Query)
	case gojq.TermTypeFunc:
		return t.Func.Name == "select"
	}
	return t.Type == gojq.TermTypeIdentity || t.Type == gojq.TermTypeIndex
}
