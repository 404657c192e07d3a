package jq

import "github.com/itchyny/gojq"

// visitor sees every query and term of a filter, innermost first. It may change
// them in place; what it adds is not visited.
type visitor struct {
	query func(*gojq.Query)
	term  func(*gojq.Term)
}

func (v visitor) walk(queries ...*gojq.Query) {
	for _, q := range queries {
		if q == nil {
			continue
		}
		for _, def := range q.FuncDefs {
			v.walk(def.Body)
		}
		v.walk(q.Left, q.Right)
		v.patterns(q.Patterns...)
		if q.Term != nil {
			v.walkTerm(q.Term)
		}
		if v.query != nil {
			v.query(q)
		}
	}
}

func (v visitor) walkTerm(t *gojq.Term) {
	v.walk(t.Query)
	v.index(t.Index)
	v.text(t.Str)
	switch {
	case t.Func != nil:
		v.walk(t.Func.Args...)
	case t.Object != nil:
		for _, entry := range t.Object.KeyVals {
			v.text(entry.KeyString)
			v.walk(entry.KeyQuery, entry.Val)
		}
	case t.Array != nil:
		v.walk(t.Array.Query)
	case t.Unary != nil:
		v.walkTerm(t.Unary.Term)
	case t.If != nil:
		v.walk(t.If.Cond, t.If.Then, t.If.Else)
		for _, branch := range t.If.Elif {
			v.walk(branch.Cond, branch.Then)
		}
	case t.Try != nil:
		v.walk(t.Try.Body, t.Try.Catch)
	case t.Reduce != nil:
		v.walk(t.Reduce.Query, t.Reduce.Start, t.Reduce.Update)
		v.patterns(t.Reduce.Patterns...)
	case t.Foreach != nil:
		v.walk(t.Foreach.Query, t.Foreach.Start, t.Foreach.Update, t.Foreach.Extract)
		v.patterns(t.Foreach.Patterns...)
	case t.Label != nil:
		v.walk(t.Label.Body)
	}
	for _, suffix := range t.SuffixList {
		v.index(suffix.Index)
	}
	v.term(t)
}

func (v visitor) index(index *gojq.Index) {
	if index != nil {
		v.text(index.Str)
		v.walk(index.Start, index.End)
	}
}

func (v visitor) text(s *gojq.String) {
	if s != nil {
		v.walk(s.Queries...)
	}
}

func (v visitor) patterns(patterns ...*gojq.Pattern) {
	for _, p := range patterns {
		if p == nil {
			continue
		}
		v.patterns(p.Array...)
		for _, entry := range p.Object {
			v.text(entry.KeyString)
			v.walk(entry.KeyQuery)
			v.patterns(entry.Val)
		}
	}
}

// mentions reports whether the filter uses one of these functions or variables.
func mentions(q *gojq.Query, names ...string) (found bool) {
	visitor{term: func(t *gojq.Term) {
		for _, name := range names {
			found = found || t.Func != nil && t.Func.Name == name
			if t.Object != nil {
				for _, entry := range t.Object.KeyVals {
					found = found || name[0] == '$' && entry.Key == name
				}
			}
		}
	}}.walk(q)
	return found
}

func call(name string, args ...*gojq.Query) *gojq.Query {
	return &gojq.Query{Term: &gojq.Term{Type: gojq.TermTypeFunc, Func: &gojq.Func{Name: name, Args: args}}}
}

func identity() *gojq.Query { return &gojq.Query{Term: &gojq.Term{Type: gojq.TermTypeIdentity}} }

func grouped(q *gojq.Query) *gojq.Query {
	return &gojq.Query{Term: &gojq.Term{Type: gojq.TermTypeQuery, Query: q}}
}

func pipe(left, right *gojq.Query) *gojq.Query {
	return &gojq.Query{Left: grouped(left), Op: gojq.OpPipe, Right: right}
}

func collect(q *gojq.Query) *gojq.Query {
	return &gojq.Query{Term: &gojq.Term{Type: gojq.TermTypeArray, Array: &gojq.Array{Query: q}}}
}

// bind is `source as name | body`.
func bind(source *gojq.Query, name string, body *gojq.Query) *gojq.Query {
	return &gojq.Query{Left: grouped(source), Patterns: []*gojq.Pattern{{Name: name}}, Op: gojq.OpPipe, Right: body}
}

func element(position string) *gojq.Query {
	start := &gojq.Query{Term: &gojq.Term{Type: gojq.TermTypeNumber, Number: position}}
	return &gojq.Query{Term: &gojq.Term{Type: gojq.TermTypeIndex, Index: &gojq.Index{Start: start}}}
}

// isLiteral reports a bare number, string, boolean or null.
func isLiteral(q *gojq.Query) bool {
	t := q.Term
	if t == nil || len(t.SuffixList) > 0 || len(q.FuncDefs) > 0 {
		return false
	}
	switch t.Type {
	case gojq.TermTypeNull, gojq.TermTypeTrue, gojq.TermTypeFalse, gojq.TermTypeNumber:
		return true
	}
	return t.Type == gojq.TermTypeString && len(t.Str.Queries) == 0
}

// indexes lists a term's own index and those of its suffixes.
func indexes(t *gojq.Term) []*gojq.Index {
	var all []*gojq.Index
	if t.Index != nil {
		all = append(all, t.Index)
	}
	for _, suffix := range t.SuffixList {
		if suffix.Index != nil {
			all = append(all, suffix.Index)
		}
	}
	return all
}

// interpolations calls change on each \(...) of the term's strings.
func interpolations(t *gojq.Term, change func(*gojq.Query) *gojq.Query) {
	texts := []*gojq.String{t.Str}
	for _, index := range indexes(t) {
		texts = append(texts, index.Str)
	}
	if t.Object != nil {
		for _, entry := range t.Object.KeyVals {
			texts = append(texts, entry.KeyString)
		}
	}
	for _, text := range texts {
		if text == nil {
			continue
		}
		for i, part := range text.Queries {
			// The parser gives the text between interpolations as strings.
			if part.Term.Str == nil {
				text.Queries[i] = grouped(change(part))
			}
		}
	}
}

// precede makes a term take its input through a check.
func precede(t *gojq.Term, check string) {
	bare := *t
	bare.SuffixList = nil
	suffixes := t.SuffixList
	*t = *grouped(pipe(call(check), &gojq.Query{Term: &bare})).Term
	t.SuffixList = suffixes
}

// checkOperands makes a binary operator take its operands through a check,
// which returns them as a pair.
func checkOperands(q *gojq.Query, check string) {
	q.Left, q.Op, q.Right = call(check, q.Left, q.Right), gojq.OpPipe,
		&gojq.Query{Left: element("0"), Op: q.Op, Right: element("1")}
}

// spellOutUpdates turns `a *= b` into `b as $x | a |= . * $x`, so that checks
// on an operator reach its update too.
func spellOutUpdates(filter *gojq.Query) {
	operators := map[gojq.Operator]gojq.Operator{
		gojq.OpUpdateSub: gojq.OpSub, gojq.OpUpdateMul: gojq.OpMul, gojq.OpUpdateDiv: gojq.OpDiv, gojq.OpUpdateMod: gojq.OpMod,
	}
	visitor{term: func(*gojq.Term) {}, query: func(q *gojq.Query) {
		if op, ok := operators[q.Op]; ok {
			const operand = "$%operand"
			update := &gojq.Query{Left: q.Left, Op: gojq.OpModify, Right: &gojq.Query{Left: identity(), Op: op, Right: call(operand)}}
			q.Left, q.Patterns, q.Op, q.Right = grouped(q.Right), []*gojq.Pattern{{Name: operand}}, gojq.OpPipe, update
		}
	}}.walk(filter)
}
