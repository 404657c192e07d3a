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

// batches groups the paths of an assignment. One batch for all saves a copy of the
// value for each path, but where paths overlap, each update has to see the last.
func batches(paths []any) []any {
	if !overlap(deletions(paths)) {
		return []any{paths}
	}
	var single []any
	for _, path := range paths {
		single = append(single, []any{path})
	}
	return single
}

func overlap(edits []edit) bool {
	if len(edits) < 2 || slices.ContainsFunc(edits, endsHere) {
		return len(edits) >= 2
	}
	steps, below := byFirstStep(edits, func(step any) (any, bool) {
		if n, isNumber := gojq.ToFloat64(step); isNumber {
			return n, true
		}
		return step, is[string](step)
	})
	return slices.ContainsFunc(steps, func(step any) bool { return overlap(below[step]) })
}

func endsHere(e edit) bool { return len(e.path) == 0 }

// apply gives a copy of value with the edits, which either all delete, or are
// one batch of assignments.
func (o *keyOrder) apply(value any, edits []edit) any {
	if len(edits) == 0 {
		return value
	}
	deleting := is[deleted](edits[0].value)
	if slices.ContainsFunc(edits, endsHere) {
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
