package steps

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"strings"

	"github.com/tidwall/gjson"

	"github.com/barnum/barnum/steps/internal/json5"
	"github.com/barnum/barnum/steps/internal/text"
)

// Answer is what doing a task gave.
type Answer struct {
	// Raw is the answer as strict JSON: an array of tasks, an object with next
	// and result, or a string for a text answer.
	Raw    json.RawMessage
	Next   []Task
	Result json.RawMessage
}

// GaveUp is the error for an agent that answered {"error": "why"}.
type GaveUp struct{ Reason string }

func (g *GaveUp) Error() string { return g.Reason }

// reasonToGiveUp reads compact JSON that is an object with only the key "error", holding text.
func reasonToGiveUp(raw []byte) (reason string, found bool) {
	rest, starts := bytes.CutPrefix(raw, []byte(`{"error":`))
	if !starts || !bytes.HasPrefix(rest, []byte(`"`)) || json.Unmarshal(rest[:len(rest)-1], &reason) != nil {
		return "", false
	}
	return cmp.Or(strings.TrimSpace(reason), "the agent gave up, and gave no reason"), true
}

// ReadAnswer reads and checks what the action of s printed. An answer is
// accepted whole or not at all. Its tasks and result share memory with its Raw.
func (w *Workflow) ReadAnswer(s *Step, output []byte, fromAgent bool) (*Answer, error) {
	if s.Action.Text {
		if line, ended := bytes.CutSuffix(output, []byte("\n")); ended {
			output = bytes.TrimSuffix(line, []byte("\r"))
		}
		raw := text.Quote(string(output))
		return &Answer{Raw: raw, Result: raw}, nil
	}
	answer, err := w.taskAnswer(s, output, fromAgent)
	if gaveUp, ok := errors.AsType[*GaveUp](err); ok {
		return nil, gaveUp
	}
	if err != nil {
		return nil, quoting(fmt.Errorf("step %q: the action's answer is invalid: %w", s.Name, err), output)
	}
	return answer, nil
}

func (w *Workflow) taskAnswer(s *Step, output []byte, fromAgent bool) (*Answer, error) {
	raw, unread := extract(output, fromAgent)
	switch {
	case unread == nil:
	case !unread.noJSON:
		return nil, unread
	case fromAgent:
		return nil, fmt.Errorf("%w ([] if no task follows)", unread)
	default:
		return nil, fmt.Errorf(`%w ([] if no task follows), or set "answer": "text" on the action`, unread)
	}
	if reason, found := reasonToGiveUp(raw); found && fromAgent {
		return nil, &GaveUp{Reason: reason}
	}
	answer, err := splitAnswer(raw)
	if err != nil {
		return nil, err
	}
	// The outcome adds one more level.
	if CheckNesting(answer.Result) != nil || json5.Deeper(raw, json5.MaxDepth+json5.EnvelopeDepth-1) {
		return nil, errTooDeep
	}
	return answer, checkAll(answer.Next, func(t Task) error {
		switch {
		case len(s.Next) == 0:
			return fmt.Errorf("%q may not follow, since the step's next is empty; answer []", Clip(t.Kind, nameLimit))
		case !s.isNext[t.Kind]:
			return fmt.Errorf("%q is not in the step's next%s", Clip(t.Kind, nameLimit), text.Hint(t.Kind, s.Next))
		}
		return w.CheckTask(t)
	})
}

// StoredAnswer splits the Raw of an accepted answer again, checking nothing.
func StoredAnswer(raw json.RawMessage) *Answer {
	switch trimmed := bytes.TrimSpace(raw); {
	case len(trimmed) == 0:
	case trimmed[0] == '"':
		return &Answer{Raw: raw, Result: raw}
	default:
		if answer, err := splitAnswer(trimmed); err == nil {
			return answer
		}
	}
	return &Answer{Raw: raw}
}

const answerShape = `an array of tasks, [{"kind": STEP, "value": ANY}], or {"next": [TASKS], "result": ANY}`

func splitAnswer(raw []byte) (*Answer, error) {
	if string(raw) == "[]" {
		return &Answer{Raw: raw}, nil
	}
	next := gjson.Parse(string(raw))
	answer := &Answer{Raw: raw}
	if next.IsObject() {
		object := next
		var result gjson.Result
		var err error
		if next, result, err = twoFields(object, "next", "result"); err != nil {
			return nil, err
		}
		if err := checkAnswerObject(object, next, result); err != nil {
			return nil, err
		}
		answer.Result = within(raw, result)
	} else if !next.IsArray() {
		return nil, fmt.Errorf("it is %s; give %s", describeJSON(next), answerShape)
	}
	var err error
	answer.Next, err = splitTasks(raw, next)
	return answer, err
}

func checkAnswerObject(object, next, result gjson.Result) (err error) {
	switch {
	case !next.Exists() && object.Get("kind").Exists():
		return errors.New("it is one task on its own; put it in an array")
	case !next.Exists():
		return errors.New(`it is an object with no "next"; give ` + answerShape)
	case !next.IsArray():
		return fmt.Errorf(`"next" is %s; give an array of tasks, or [] for none`, describeJSON(next))
	case !result.Exists():
		object.ForEach(func(key, _ gjson.Result) bool {
			if text.Nearest(key.Str, []string{"result"}) != "" {
				err = fmt.Errorf(`the key %q would be lost; did you mean "result"?`, key.Str)
			}
			return err == nil
		})
	}
	return err
}

// ReadVerdict reads a reviewer's reply: {"pass": BOOL, "comment": TEXT}.
func ReadVerdict(output []byte) (pass bool, comment string, err error) {
	invalid := func(cause error) (bool, string, error) {
		const shape = `{"pass": true} or {"pass": false, "comment": "why"}`
		return false, "", quoting(fmt.Errorf("the review is not %s: %w", shape, cause), output)
	}
	raw, unread := extract(output, true)
	if unread != nil {
		return invalid(unread)
	}
	reply := gjson.ParseBytes(raw)
	if !reply.IsObject() {
		return invalid(errors.New("it is " + describeJSON(reply)))
	}
	verdict, remark, err := twoFields(reply, "pass", "comment")
	if err != nil {
		return invalid(err)
	}
	if !verdict.IsBool() {
		return invalid(errors.New(`"pass" is ` + describeJSON(verdict)))
	}
	return verdict.Bool(), remark.String(), nil
}
