package jq

import (
	"maps"
	"slices"

	"github.com/itchyny/gojq"
)

// edit puts a value at a path. Assignments and del are done here, not by gojq,
// whose copies of the objects along the path would have no key order.
type edit struct {
	path  []any
	value any
}

// deleted is the value of an edit that removes what is at its path.
type deleted struct{}

func assignments(paths, values []any) []edit {
	edits := make([]edit, len(paths))
	for i, path := range paths {
		edits[i] = edit{path.([]any), values[i]}
	}
	return edits
}

func deletions(paths []any) []edit {
	return assignments(paths, slices.Repeat([]any{deleted{}}, len(paths)))
}

// apply gives a copy of value with the edits, which either all assign or all delete.
func (o *keyOrder) apply(value any, edits []edit) any {
	if len(edits) == 0 {
		return value
	}
	deleting := is[deleted](edits[0].value)
	if slices.ContainsFunc(edits, func(e edit) bool { return len(e.path) == 0 }) {
		// In jq each of several assignments to one place sees the result of the last.
		if len(edits) > 1 && !deleting {
			panic(ErrElsewhere)
		}
		return edits[0].value
	}
	switch {
	case value == nil && deleting:
		return nil
	case is[string](edits[0].path[0]):
		return o.applyToObject(orEmpty[map[string]any](value), edits)
	}
	return o.applyToArray(orEmpty[[]any](value), edits)
}

// orEmpty takes null for an empty T, and leaves any other type for jq to report.
func orEmpty[T any](value any) T {
	container, ok := value.(T)
	if !ok && value != nil {
		panic(ErrElsewhere)
	}
	return container
}

func (o *keyOrder) applyToObject(old map[string]any, edits []edit) any {
	object, keys := make(map[string]any, len(old)+1), slices.Clone(o.of(old))
	maps.Copy(object, old)
	steps, below := byFirstStep(edits, func(step any) (string, bool) {
		key, ok := step.(string)
		return key, ok
	})
	for _, key := range steps {
		member, had := old[key]
		if !had && is[deleted](edits[0].value) {
			continue
		}
		if object[key] = o.apply(member, below[key]); !had {
			keys = append(keys, key)
		}
	}
	if is[deleted](edits[0].value) {
		keys = slices.DeleteFunc(keys, func(key string) bool { return is[deleted](object[key]) })
		maps.DeleteFunc(object, func(_ string, member any) bool { return is[deleted](member) })
	}
	o.record(object, keys)
	return object
}

func (o *keyOrder) applyToArray(old []any, edits []edit) any {
	array := append([]any{}, old...)
	steps, below := byFirstStep(edits, func(step any) (int, bool) {
		n, _ := gojq.ToFloat64(step)
		return int(n), isInteger(step) && n >= 0
	})
	for _, i := range steps {
		if i >= len(array) {
			if is[deleted](edits[0].value) {
				continue
			}
			array = append(array, make([]any, i+1-len(array))...)
		}
		array[i] = o.apply(array[i], below[i])
	}
	return slices.DeleteFunc(array, is[deleted])
}

// byFirstStep groups edits by the first step of their paths, which it removes.
// The steps come in the order in which they first appear.
func byFirstStep[K comparable](edits []edit, read func(any) (K, bool)) (steps []K, below map[K][]edit) {
	below = map[K][]edit{}
	for _, e := range edits {
		step, ok := read(e.path[0])
		if !ok {
			panic(ErrElsewhere)
		}
		if below[step] == nil {
			steps = append(steps, step)
		}
		below[step] = append(below[step], edit{e.path[1:], e.value})
	}
	return steps, below
}
