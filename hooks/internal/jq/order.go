package jq

import (
	"maps"
	"reflect"
	"slices"
	"strconv"
	"weak"

	"github.com/itchyny/gojq"
)

// jq keeps an object's keys in the order in which they were added, while gojq's
// objects are Go maps. So the order is kept beside the maps, and every step of a
// vetted filter that makes an object records it. An object with no record hands
// the call to jq.

// keysPerSweep is how many keys are recorded before the records of objects that
// have been garbage collected are dropped.
const keysPerSweep = 1 << 20

// keyOrder records the key order of objects, which must not change afterwards.
type keyOrder struct {
	keys map[weak.Pointer[byte]][]string
	// arguments has the objects of --argjson, which all calls share.
	arguments *keyOrder
	unswept   int
}

func identityOf(object map[string]any) weak.Pointer[byte] {
	return weak.Make((*byte)(reflect.ValueOf(object).UnsafePointer()))
}

// record does nothing on a nil keyOrder. A repeated key keeps its first place.
func (o *keyOrder) record(object map[string]any, keys []string) {
	if o == nil || len(object) < 2 {
		return
	}
	if len(keys) != len(object) {
		seen := make(map[string]bool, len(object))
		keys = slices.DeleteFunc(keys, func(key string) bool {
			repeated := seen[key]
			seen[key] = true
			return repeated
		})
	}
	if o.keys == nil {
		o.keys = map[weak.Pointer[byte]][]string{}
	}
	if o.unswept += len(keys); o.unswept > keysPerSweep {
		o.unswept = 0
		maps.DeleteFunc(o.keys, func(id weak.Pointer[byte], _ []string) bool { return id.Value() == nil })
	}
	o.keys[identityOf(object)] = keys
}

// of gives an object's keys in jq's order. The caller must not change them.
func (o *keyOrder) of(object map[string]any) []string {
	if len(object) < 2 {
		return slices.Collect(maps.Keys(object))
	}
	for id := identityOf(object); o != nil; o = o.arguments {
		if keys, ok := o.keys[id]; ok {
			return keys
		}
	}
	panic(ErrElsewhere)
}

// merged records the order of what + or, if deep, * made of the operands.
func (o *keyOrder) merged(result any, operands []any, deep bool) {
	object, _ := result.(map[string]any)
	if object == nil {
		return
	}
	var keys []string
	for _, operand := range operands {
		source, _ := operand.(map[string]any)
		keys = append(keys, o.of(source)...)
	}
	o.record(object, keys)
	if !deep {
		return
	}
	for key, left := range operands[0].(map[string]any) {
		if right := operands[1].(map[string]any)[key]; is[map[string]any](left) && is[map[string]any](right) {
			o.merged(object[key], []any{left, right}, true)
		}
	}
}

// orderFunctions are the functions that keepOrder calls. Each takes the call's
// state first.
func orderFunctions() []gojq.CompilerOption {
	merged := func(deep bool) func(any, []any) any {
		return func(operands any, args []any) any {
			state := args[0].(*callState)
			state.merged(args[1], operands.([]any), deep)
			return state.made(args[1])
		}
	}
	return []gojq.CompilerOption{
		checkPair("%pair", func(_, _ any) bool { return true }),
		gojq.WithFunction("%sum", 2, 2, merged(false)),
		gojq.WithFunction("%product", 2, 2, merged(true)),
		gojq.WithIterFunction("%each", 0, 0, func(list any, _ []any) gojq.Iter { return gojq.NewIter(list.([]any)...) }),
		gojq.WithFunction("%batches", 0, 0, func(paths any, _ []any) any { return batches(paths.([]any)) }),
		gojq.WithFunction("%assign", 3, 3, func(value any, args []any) any {
			return args[0].(*callState).apply(value, assignments(args[1].([]any), args[2].([]any)))
		}),
		gojq.WithFunction("%delete", 2, 2, func(value any, args []any) any {
			if value = args[0].(*callState).apply(value, deletions(args[1].([]any))); is[deleted](value) {
				return nil
			}
			return value
		}),
	}
}

// keepOrder rewrites each step of a vetted filter that can make an object. It comes
// after the checks, which look for the operators that it replaces.
func keepOrder(filter *gojq.Query) {
	visitor{query: orderOperator, term: orderTerm}.walk(filter)
}

func orderOperator(q *gojq.Query) {
	order := call(stateVariable)
	assign := func(update *gojq.Query) *gojq.Query {
		// reduce (the paths, in batches) as $batch (.; set those to their updated values)
		const batch = "$%batch"
		values := collect(pipe(call("getpath", pipe(call(batch), call("%each"))), update))
		return &gojq.Query{Term: &gojq.Term{Type: gojq.TermTypeReduce, Reduce: &gojq.Reduce{
			Query:    grouped(pipe(pipe(collect(call("path", q.Left)), call("%batches")), call("%each"))),
			Patterns: []*gojq.Pattern{{Name: batch}}, Start: identity(), Update: call("%assign", order, call(batch), values),
		}}}
	}
	const operand = "$%operand"
	switch q.Op {
	case gojq.OpAdd:
		*q = *combine("%sum", q.Left, q.Op, q.Right)
	case gojq.OpMul:
		*q = *combine("%product", q.Left, q.Op, q.Right)
	case gojq.OpModify:
		*q = *assign(q.Right)
	case gojq.OpAssign:
		*q = *bind(q.Right, operand, assign(call(operand)))
	case gojq.OpUpdateAdd:
		*q = *bind(q.Right, operand, assign(combine("%sum", identity(), gojq.OpAdd, call(operand))))
	case gojq.OpUpdateAlt:
		*q = *bind(q.Right, operand, assign(&gojq.Query{Left: identity(), Op: gojq.OpAlt, Right: call(operand)}))
	}
}

// combine applies an operator, and has the named function record the result's order.
func combine(record string, left *gojq.Query, op gojq.Operator, right *gojq.Query) *gojq.Query {
	return pipe(call("%pair", left, right), call(record, call(stateVariable), &gojq.Query{Left: element("0"), Op: op, Right: element("1")}))
}

func orderTerm(t *gojq.Term) {
	order := call(stateVariable)
	var rewritten *gojq.Query
	switch {
	case t.Func != nil && t.Func.Name == "add":
		rewritten = call("%sum", order, call("add"))
	case t.Func != nil && t.Func.Name == "del":
		rewritten = call("%delete", order, collect(call("path", t.Func.Args[0])))
	case t.Object != nil && len(t.Object.KeyVals) > 1:
		rewritten = sumOfEntries(t.Object.KeyVals)
	default:
		return
	}
	*t = gojq.Term{Type: gojq.TermTypeQuery, Query: rewritten, SuffixList: t.SuffixList}
}

// sumOfEntries turns {a: x, b: y} into {a: x} as $0 | {b: y} as $1 | [$0, $1] | add.
func sumOfEntries(entries []*gojq.ObjectKeyVal) *gojq.Query {
	name := func(i int) string { return "$%entry" + strconv.Itoa(i) }
	list := call(name(0))
	for i := 1; i < len(entries); i++ {
		list = &gojq.Query{Left: list, Op: gojq.OpComma, Right: call(name(i))}
	}
	sum := pipe(collect(list), call("%sum", call(stateVariable), call("add")))
	for i := range slices.Backward(entries) {
		single := &gojq.Term{Type: gojq.TermTypeObject, Object: &gojq.Object{KeyVals: entries[i : i+1]}}
		sum = bind(&gojq.Query{Term: single}, name(i), sum)
	}
	return sum
}
