package machine

import (
	"bytes"
	"encoding/json"

	"github.com/barnum/barnum/queue/internal/policy"
	"github.com/barnum/barnum/steps"
	"github.com/barnum/barnum/store"
)

// retryContextOf is what the next attempt is told about a task's failure.
func (m *Machine) retryContextOf(t *store.Task) steps.Context {
	c := steps.Context{
		Error: steps.ClipOutput(t.Failure.Message, steps.ContextErrorLimit),
		Diff:  steps.Clip(string(m.records.Blob(t.ID, store.Diff)), steps.ContextDiffLimit),
	}
	c.Undone = c.Diff != ""
	return c
}

// setRetryContext stores what a task's next attempt is told, with the task's own last answer as prev.
func (m *Machine) setRetryContext(t *store.Task, c steps.Context) {
	c.Prev = m.lastAnswer(t)
	m.records.SetBlob(t.ID, store.Context, encodeContext(c))
}

func encodeContext(c steps.Context) []byte {
	var text bytes.Buffer
	encoder := json.NewEncoder(&text)
	encoder.SetEscapeHTML(false)
	// A stored answer is valid JSON, so this cannot fail.
	_ = encoder.Encode(c)
	return text.Bytes()
}

// context is what a task is told: its own last failure, else that of the task or round
// before it, and in front of either any note of the user's. It is nil if there is nothing to tell.
func (m *Machine) context(t *store.Task) *steps.Context {
	var c steps.Context
	found := false
	if t.Attempt > 1 || t.Retried == t.ID {
		found = json.Unmarshal(m.records.Blob(t.ID, store.Context), &c) == nil
	}
	if !found && t.Loop != nil && t.Loop.Unmet != "" {
		c.Error, found = t.Loop.Unmet, true
	}
	if !found && t.Replaces != 0 {
		if failed := m.records.Task(t.Replaces); failed.Failure != nil {
			c, found = m.retryContextOf(failed), true
			c.Prev = m.lastAnswer(failed)
		}
	}
	// A task with no failure of its own is told why its group is being redone.
	for group := m.redoneGroupOf(t); !found && group != nil; group = m.redoneGroupOf(group) {
		if policy.Spent(group.Unit.Budget) > 0 {
			found = json.Unmarshal(m.records.Blob(group.ID, store.GroupContext), &c) == nil
		}
	}
	if note := (steps.Context{}); t.Retried != 0 && json.Unmarshal(m.records.Blob(t.Retried, store.Note), &note) == nil {
		if c.Error != "" {
			note.Error = steps.ClipOutput(steps.JoinParts(note.Error, "The last attempt failed: "+c.Error), steps.ContextErrorLimit)
		}
		if c.Error, found = note.Error, true; c.Diff == "" {
			c.Diff, c.Undone = note.Diff, note.Undone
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
