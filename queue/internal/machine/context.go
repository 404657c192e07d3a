package machine

import (
	"bytes"
	"encoding/json"

	"github.com/barnum/barnum/queue/internal/policy"
	"github.com/barnum/barnum/steps"
	"github.com/barnum/barnum/store"
)

// retryContext is what the next attempt is told about a failure.
type retryContext struct{ message, diff string }

func (m *Machine) retryContextOf(t *store.Task) retryContext {
	return retryContext{
		message: steps.Clip(t.Failure.Message, steps.ContextErrorLimit),
		diff:    steps.Clip(string(m.records.Blob(t.ID, store.Diff)), steps.ContextDiffLimit),
	}
}

func (m *Machine) setRetryContext(t *store.Task, told retryContext) {
	m.records.SetBlob(t.ID, store.Context, encodeContext(steps.Context{Error: told.message, Diff: told.diff, Prev: m.lastAnswer(t)}))
}

func encodeContext(c steps.Context) []byte {
	var text bytes.Buffer
	encoder := json.NewEncoder(&text)
	encoder.SetEscapeHTML(false)
	// A stored answer is valid JSON, so this cannot fail.
	_ = encoder.Encode(c)
	return text.Bytes()
}

func (m *Machine) context(t *store.Task) *steps.Context {
	var c steps.Context
	found := false
	if t.Attempt > 1 {
		found = json.Unmarshal(m.records.Blob(t.ID, store.Context), &c) == nil
	}
	// A task with no failure of its own is told why its group is being redone.
	for group := m.groupOf(t); !found && group != nil; group = m.groupOf(group) {
		if group.Unit != nil && policy.Spent(group.Unit.Budget) > 0 {
			found = json.Unmarshal(m.records.Blob(group.ID, store.GroupContext), &c) == nil
		}
	}
	if t.Loop != nil {
		c.PreviousResponse = text(m.records.Blob(t.ID, store.Result))
	}
	if !found && c.PreviousResponse == "" {
		return nil
	}
	c.Attempt = t.Attempt
	return &c
}

// text is the content of a JSON string, or any other value as it is written.
func text(value []byte) string {
	var content string
	if json.Unmarshal(value, &content) != nil {
		return string(value)
	}
	return content
}

// title names a task in one line.
func (m *Machine) title(t *store.Task) string {
	return m.step(t).Title(m.records.Blob(t.ID, store.Value))
}

// explanation is what the task's agent said of its work, if it had an agent.
func (m *Machine) explanation(t *store.Task) string {
	return string(m.records.Blob(t.ID, store.Explanation))
}
