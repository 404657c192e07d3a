package hooks

import (
	"encoding/json"
	"errors"
	"fmt"
	"slices"

	"github.com/tidwall/gjson"

	"github.com/barnum/barnum/hooks/internal/jq"
	"github.com/barnum/barnum/steps"
)

const postAdvice = "print the outcome from stdin, changed or not, last on stdout; `cat` passes it on unchanged"

// Verdict is what an attempt comes to once post has spoken.
type Verdict struct {
	// Next and Result are set when the attempt succeeded or was recovered.
	Next   []steps.Task
	Result json.RawMessage
	// Failure stays set when Recovered is.
	Failure   *steps.Failure
	Recovered bool
	// Faulty reports that post itself went wrong, as against giving a failure.
	Faulty bool
}

// reply is the outcome that post printed.
type reply struct{ kind, output, next, message, class gjson.Result }

// ReadPost decides an attempt from the outcome that post was given and what it
// printed. A canceled attempt stays canceled, whatever post says.
func ReadPost(w *steps.Workflow, step string, given Outcome, out Output) Verdict {
	h := hook{"post", step}
	if out.Failure != nil {
		return postFailed(given, h.failed(out.Failure))
	}
	raw, err := printedValue(out)
	if err != nil {
		return postFailed(given, h.invalid(err, postAdvice))
	}
	said, err := readReply(raw)
	var verdict Verdict
	if err == nil {
		verdict, err = said.decide(w, h, given)
	}
	if err == nil {
		err = steps.CheckNesting(verdict.Result)
	}
	if err != nil {
		return postFailed(given, h.invalid(quoting(err, raw), postAdvice))
	}
	return verdict
}

// postFailed keeps post's own failure from hiding an earlier one.
func postFailed(given Outcome, own *steps.Failure) Verdict {
	if given.Failure == nil || own.Class == steps.Canceled {
		return Verdict{Failure: own, Faulty: true}
	}
	failure := *given.Failure
	failure.Message = steps.JoinParts(failure.Message, "then the "+own.Message)
	return Verdict{Failure: &failure, Faulty: true}
}

func readReply(raw []byte) (reply, error) {
	var r reply
	outcome := gjson.ParseBytes(raw)
	if !outcome.IsObject() {
		return r, errors.New(`an outcome is an object, with tasks under "next"`)
	}
	for key, value := range outcome.ForEach {
		switch key.Str {
		case "kind":
			r.kind = value
		case "output":
			r.output = value
		case "next":
			r.next = value
		case "error":
			r.message = value
		case "class":
			r.class = value
		}
	}
	if !slices.Contains([]string{kindSuccess, kindTimeout, kindError, kindPreError}, r.kind.Str) {
		return r, errors.New(`"kind" must be Success, Timeout, Error or PreHookError`)
	}
	if r.next.Exists() && !r.next.IsArray() {
		return r, errors.New(`"next" must be an array of tasks, or [] for none`)
	}
	return r, nil
}

func (r reply) decide(w *steps.Workflow, h hook, given Outcome) (Verdict, error) {
	if given.Failure != nil && given.Failure.Class == steps.Canceled {
		return Verdict{Failure: given.Failure}, nil
	}
	recovers := given.Failure != nil && r.next.Get("0").Exists()
	if r.kind.Str != kindSuccess && !recovers {
		failure, err := r.failure(h, given.Failure)
		return Verdict{Failure: failure}, err
	}
	answer := given.answer()
	next, err := r.tasks(w, answer.Next)
	return Verdict{Next: next, Result: r.result(answer), Failure: given.Failure, Recovered: given.Failure != nil}, err
}

// failure is the earlier one, if any, with what post changed in it.
func (r reply) failure(h hook, earlier *steps.Failure) (*steps.Failure, error) {
	failure := &steps.Failure{Class: steps.Transient}
	if earlier != nil {
		*failure = *earlier
	} else {
		failure.Message = "reported " + r.kind.Str
		failure = h.failed(failure)
		if r.kind.Str == kindTimeout {
			failure.Cause = steps.TimedOut
		}
	}
	if text := r.message.String(); text != "" {
		failure.Message = text
	}
	if r.class.Type == gjson.Null {
		return failure, nil
	}
	switch class := steps.Class(r.class.Str); class {
	case steps.Transient, steps.Deterministic, steps.BudgetExhausted, steps.ContractFailure, steps.TestFailure:
		failure.Class = class
		return failure, nil
	}
	// Canceled is left out: it counts for nothing, so the task would never end.
	return nil, fmt.Errorf(`"class" is %s, but must be transient, deterministic, budget_exhausted, contract_failure or test_failure`,
		excerpt([]byte(r.class.Raw), 40))
}

// tasks reads next. A task that post only reformatted keeps the digits and key
// order that it had in the answer.
func (r reply) tasks(w *steps.Workflow, answered []steps.Task) ([]steps.Task, error) {
	if !r.next.Exists() {
		if len(answered) > 0 {
			return nil, errors.New(`"next" is missing; to drop the answer's tasks, set it to []`)
		}
		return nil, nil
	}
	if r.next.Raw == string(appendTasks(nil, answered)) {
		return answered, nil
	}
	tasks, err := w.ReadTasks([]byte(r.next.Raw))
	if err != nil {
		return nil, err
	}
	if len(tasks) == 0 || len(answered) == 0 {
		return tasks, nil
	}
	originals := make(map[[2]string][]steps.Task, len(answered))
	for _, task := range answered {
		key := [2]string{task.Kind, jq.Meaning(task.Value)}
		originals[key] = append(originals[key], task)
	}
	for i, task := range tasks {
		key := [2]string{task.Kind, jq.Meaning(task.Value)}
		if alike := originals[key]; len(alike) > 0 {
			tasks[i], originals[key] = alike[0], alike[1:]
		}
	}
	return tasks, nil
}

// result is the answer's, unless post put another in output.
func (r reply) result(answer steps.Answer) json.RawMessage {
	var result gjson.Result
	switch wasText := len(answer.Raw) > 0 && answer.Raw[0] == '"'; {
	case !r.output.Exists():
		return answer.Result
	case wasText, r.output.Type == gjson.String:
		result = r.output
	case r.output.IsObject():
		for key, value := range r.output.ForEach {
			if key.Str == "result" {
				result = value
			}
		}
	default:
		return answer.Result
	}
	switch {
	case !result.Exists():
		return nil
	case result.Raw == string(answer.Result), jq.Meaning([]byte(result.Raw)) == jq.Meaning(answer.Result):
		return answer.Result
	}
	return json.RawMessage(result.Raw)
}
