package hooks

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"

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

// FinallyWarning is what to say of a finally hook that printed an array of
// something other than tasks. It is empty for any other output.
func FinallyWarning(step string, out Output) string {
	if out.Failure != nil {
		return ""
	}
	value, err := steps.ExtractJSON(out.Stdout, false)
	if err != nil || !bytes.HasPrefix(value, []byte("[")) || string(value) == "[]" || holdsTask(gjson.ParseBytes(value)) {
		return ""
	}
	return fmt.Sprintf(`finally hook of step %q printed an array with no task in it, so nothing was queued: %s. A task is {"kind": STEP, "value": VALUE}; send other output to stderr`,
		step, steps.Clip(excerpt(value, 4*quotedOutput), quotedOutput))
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
