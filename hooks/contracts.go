package hooks

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"reflect"

	"github.com/tidwall/gjson"

	"github.com/barnum/barnum/steps"
)

// quotedOutput is the most characters of invalid output that its message shows.
const quotedOutput = 400

// hook is one hook of one step, for messages.
type hook struct{ phase, step string }

// failed puts the names of the hook and its step before any failure but a cancellation.
func (h hook) failed(cause *steps.Failure) *steps.Failure {
	failure := *cause
	if failure.Class != steps.Canceled {
		failure.Message = fmt.Sprintf("%s hook of step %q: %s", h.phase, h.step, cause.Message)
	}
	return &failure
}

// invalid names the fault, and says how to fix it.
func (h hook) invalid(fault error, advice string) *steps.Failure {
	return h.failed(&steps.Failure{Class: steps.ContractFailure, Cause: steps.InvalidAnswer,
		Message: steps.JoinParts("invalid output: "+fault.Error(), advice)})
}

// quoting adds the output to a fault in it, as steps.ExtractJSON does to its own.
func quoting(fault error, value []byte) error {
	return errors.New(steps.JoinParts(fault.Error(), "output: "+steps.Clip(excerpt(value, 4*quotedOutput), quotedOutput)))
}

// printedValue finds the JSON that pre or post printed. Their own advice covers empty output.
func printedValue(out Output) (json.RawMessage, error) {
	if len(bytes.TrimSpace(out.Stdout)) == 0 {
		return nil, errors.New("there was no output")
	}
	return steps.ExtractJSON(out.Stdout, false)
}

// ReadPre gives the value that a pre hook printed, or its failure with InPre set.
func ReadPre(step string, out Output) (json.RawMessage, *steps.Failure) {
	h := hook{"pre", step}
	var failure *steps.Failure
	if out.Failure != nil {
		failure = h.failed(out.Failure)
	} else {
		value, err := printedValue(out)
		if err == nil {
			err = steps.CheckNesting(value)
		}
		if err == nil {
			return value, nil
		}
		failure = h.invalid(err, "print the task's value as JSON, last on stdout; `cat` passes it on unchanged")
	}
	failure.InPre = true
	return nil, failure
}

// ReadFinally gives the tasks that a finally hook printed. Output that is not
// an array, or an array with nothing like a task in it, means none.
func ReadFinally(w *steps.Workflow, step string, out Output) ([]steps.Task, *steps.Failure) {
	h := hook{"finally", step}
	if out.Failure != nil {
		return nil, h.failed(out.Failure)
	}
	var tasks []steps.Task
	value, err := steps.ExtractJSON(out.Stdout, false)
	switch {
	case err == nil && bytes.HasPrefix(value, []byte("[")) && holdsTask(gjson.ParseBytes(value)):
		if tasks, err = w.ReadTasks(value); err != nil {
			err = quoting(err, value)
		}
	case err == nil, errors.Is(err, steps.ErrNoArray):
		return nil, nil
	}
	if err != nil {
		return nil, h.invalid(err, `print one whole array of {"kind": STEP, "value": VALUE} last on stdout, or nothing`)
	}
	return tasks, nil
}

// FinallyWarning is what to say of a finally hook that printed an array of something
// other than tasks, or tasks outside an array. It is empty for any other output,
// and for a hook that only echoed its input.
func FinallyWarning(step string, out Output) string {
	if out.Failure != nil {
		return ""
	}
	text, err := steps.ExtractJSON(out.Stdout, false)
	if errors.Is(err, steps.ErrNoArray) {
		// There may be several objects in a row, after any log lines.
		text = out.Stdout
		if !bytes.HasPrefix(text, []byte("{")) {
			text = text[bytes.Index(text, []byte("\n{"))+1:]
		}
	}
	isArray := err == nil && bytes.HasPrefix(text, []byte("["))
	if string(text) == "[]" || isArray && holdsTask(gjson.ParseBytes(text)) || !isArray && !bytes.Contains(text, []byte(`"kind"`)) {
		return ""
	}
	// Numbers are read as floats, since a jq that echoes them may round them.
	var given, printed any
	_ = json.Unmarshal(out.stdin, &given)
	for values := json.NewDecoder(bytes.NewReader(text)); values.Decode(&printed) == nil; printed = nil {
		var fault, advice string
		switch {
		case isArray && !reflect.DeepEqual(printed, given):
			fault, advice = "an array with no task in it", `A task is {"kind": STEP, "value": VALUE}`
		case addsTask(printed, given):
			fault, advice = "a task, but not a plain array of tasks", `Print [{"kind": STEP, "value": VALUE}], with nothing around it`
		default:
			continue
		}
		return fmt.Sprintf("finally hook of step %q printed %s, so nothing was queued: %s. %s; send other output to stderr",
			step, fault, steps.Clip(excerpt(bytes.TrimSpace(text), 4*quotedOutput), quotedOutput), advice)
	}
	return ""
}

// addsTask reports a task in what was printed that the input did not have in the same place.
func addsTask(printed, given any) bool {
	switch printed := printed.(type) {
	case []any:
		items, _ := given.([]any)
		for i, item := range printed {
			if i >= len(items) && addsTask(item, nil) || i < len(items) && addsTask(item, items[i]) {
				return true
			}
		}
	case map[string]any:
		members, _ := given.(map[string]any)
		// A kind alone is common in other output, such as kubectl's.
		kind, named := printed["kind"].(string)
		if value, ok := printed["value"]; named && ok {
			return members["kind"] != kind || !reflect.DeepEqual(value, members["value"])
		}
		for key, member := range printed {
			if addsTask(member, members[key]) {
				return true
			}
		}
	}
	return false
}

// holdsTask reports whether an array, or one within it, has an object that seems
// meant as a task. A faulty task has to fail the hook, or its work would be lost.
func holdsTask(array gjson.Result) (found bool) {
	array.ForEach(func(_, item gjson.Result) bool {
		found = item.IsObject() && (item.Get("kind").Exists() || item.Get("value").Exists()) || item.IsArray() && holdsTask(item)
		return !found
	})
	return found
}
