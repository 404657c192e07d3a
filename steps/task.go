package steps

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"strings"

	"github.com/tidwall/gjson"

	"github.com/barnum/barnum/steps/internal/json5"
	"github.com/barnum/barnum/steps/internal/text"
)

const (
	// nameLimit is the most characters of a wrong name that an error repeats.
	nameLimit = 80
	// mostBadTasks is how many tasks of one array an error describes.
	mostBadTasks = 3
)

// Envelope is the task as a Command action reads it, with c when it is not nil.
func (t Task) Envelope(c *Context) []byte {
	out := make([]byte, 0, len(t.Kind)+len(t.Value)+len(`{"kind":"","value":null}`)+1)
	out = append(append(out, `{"kind":`...), text.Quote(t.Kind)...)
	out = append(append(out, `,"value":`...), t.Value...)
	if len(t.Value) == 0 {
		out = append(out, "null"...)
	}
	if c != nil {
		out = append(append(out, `,"context":`...), text.Marshal(c, "")...)
	}
	return append(out, '}')
}

// CheckTask reports whether t names a real step and fits that step's schema.
func (w *Workflow) CheckTask(t Task) error {
	s := w.Step(t.Kind)
	if s == nil {
		return fmt.Errorf("there is no step %q%s", Clip(t.Kind, nameLimit), text.Hint(t.Kind, w.stepNames()))
	}
	if err := CheckNesting(t.Value); err != nil {
		return fmt.Errorf("the value's %w", err)
	}
	if s.schema == nil {
		return nil
	}
	if err := s.schema.Check(t.Value); err != nil {
		return fmt.Errorf("the value does not fit the value_schema of step %q: %w", s.Name, err)
	}
	return nil
}

var errTooDeep = errors.New(json5.TooDeep + "; flatten it")

// CheckNesting refuses a value or result, in strict JSON, that is nested too deeply.
func CheckNesting(value []byte) error {
	if json5.Deeper(value, json5.MaxDepth) {
		return errTooDeep
	}
	return nil
}

// ReadTasks reads a JSON array of tasks of any step, and checks each.
func (w *Workflow) ReadTasks(array []byte) ([]Task, error) {
	if string(array) == "[]" {
		return nil, nil
	}
	raw, syntax := json5.CompactOutput(array)
	if syntax != nil {
		return nil, fmt.Errorf("the tasks are not JSON: %w", syntax)
	}
	list := gjson.Parse(string(raw))
	if !list.IsArray() {
		return nil, fmt.Errorf(`expected an array of tasks, [{"kind": STEP, "value": ANY}], found %s`, describeJSON(list))
	}
	tasks, err := splitTasks(raw, list)
	if err == nil {
		err = checkAll(tasks, w.CheckTask)
	}
	if err != nil {
		return nil, err
	}
	return tasks, nil
}

func (w *Workflow) stepNames() []string {
	names := make([]string, len(w.Steps))
	for i, s := range w.Steps {
		names[i] = s.Name
	}
	return names
}

// checkAll names the first few tasks that fail, so that one retry can fix them.
func checkAll(tasks []Task, check func(Task) error) error {
	var faults []string
	for i, t := range tasks {
		if err := check(t); err != nil {
			if faults = append(faults, fmt.Sprintf("task %d: %v", i+1, err)); len(faults) == mostBadTasks {
				break
			}
		}
	}
	if len(faults) == 0 {
		return nil
	}
	return errors.New(JoinParts(faults...))
}

// splitTasks cuts list, which was parsed from raw, into tasks.
func splitTasks(raw []byte, list gjson.Result) ([]Task, error) {
	// The shortest task bounds the estimate, which values could inflate.
	tasks := make([]Task, 0, min(bytes.Count(raw, []byte(`"kind":`)), len(raw)/len(`{"kind":"A","value":0}`)))
	var kind string
	var err error
	list.ForEach(func(_, item gjson.Result) bool {
		var name, value gjson.Result
		if name, value, err = taskFields(item); err != nil {
			err = fmt.Errorf(`task %d: %w; write a task as {"kind": STEP, "value": ANY}`, len(tasks)+1, err)
			return false
		}
		if name.Str != kind {
			// A copy lets go of the text that was parsed.
			kind = strings.Clone(name.Str)
		}
		tasks = append(tasks, Task{Kind: kind, Value: within(raw, value)})
		return true
	})
	return tasks, err
}

func taskFields(item gjson.Result) (kind, value gjson.Result, err error) {
	if !item.IsObject() {
		return kind, value, errors.New("it is " + describeJSON(item))
	}
	switch kind, value, err = twoFields(item, "kind", "value"); {
	case err != nil:
	case kind.Type != gjson.String:
		err = errors.New(`"kind" is ` + describeJSON(kind))
	case !value.Exists():
		err = errors.New(`"value" is missing`)
	}
	return kind, value, err
}

// twoFields picks two members of an object. It refuses a repeated one, since
// JSON readers differ on which of the two counts.
func twoFields(object gjson.Result, first, second string) (a, b gjson.Result, err error) {
	object.ForEach(func(key, value gjson.Result) bool {
		switch {
		case key.Str == first && !a.Exists():
			a = value
		case key.Str == second && !b.Exists():
			b = value
		case key.Str == first || key.Str == second:
			err = fmt.Errorf("the key %q appears twice", key.Str)
		}
		return err == nil
	})
	return a, b, err
}

// within is the part of raw that r was parsed from.
func within(raw []byte, r gjson.Result) json.RawMessage {
	if !r.Exists() {
		return nil
	}
	end := r.Index + len(r.Raw)
	return raw[r.Index:end:end]
}

func describeJSON(r gjson.Result) string {
	switch {
	case !r.Exists():
		return "missing"
	case r.IsArray():
		return "an array"
	case r.IsObject():
		return "an object"
	case r.Type == gjson.String:
		return "a string"
	case r.Type == gjson.Number:
		return "a number"
	}
	return r.Raw
}
