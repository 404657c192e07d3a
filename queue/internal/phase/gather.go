package phase

import (
	"bytes"
	"cmp"
	"encoding/json"
	"fmt"
	"slices"

	"github.com/barnum/barnum/steps"
	"github.com/barnum/barnum/store"
)

// gathered is the value of the task that a Gather queues.
type gathered struct {
	Input   json.RawMessage  `json:"input"`
	Results []gatheredResult `json:"results"`
}

type gatheredResult struct {
	ID     store.TaskID    `json:"id"`
	Step   string          `json:"step"`
	Value  json.RawMessage `json:"value"`
	Status store.Status    `json:"status"`
	Result json.RawMessage `json:"result"`
	Error  *string         `json:"error"`
}

// gather does a finally of kind Gather.
func (w *work) gather() ([]steps.Task, *steps.Failure) {
	w.result.Log.Input = w.job.Input
	if w.View == nil {
		return nil, &steps.Failure{Class: steps.Deterministic, Message: "Gather reads the records of a live run, so it cannot be tried alone"}
	}
	all := gathered{Input: w.job.Input}
	err := w.View(func(tx *store.Tx) error {
		all.Results = resultsBelow(tx, w.job.Task)
		return nil
	})
	var value bytes.Buffer
	if err == nil {
		encoder := json.NewEncoder(&value)
		encoder.SetEscapeHTML(false)
		err = encoder.Encode(all)
	}
	if err != nil {
		return nil, transient("step %q: cannot gather the results: %v", w.job.Step, err)
	}
	task := steps.Task{Kind: w.step.Finally.Gather, Value: bytes.TrimSpace(value.Bytes())}
	if int64(value.Len()) > w.step.MaxOutput {
		err = fmt.Errorf("they take %d bytes; keep smaller results, or raise options.max_output", value.Len())
	} else {
		err = w.Workflow.CheckTask(task)
	}
	if err != nil {
		return nil, invalid(fmt.Sprintf("step %q: cannot queue the gathered results: %v", w.job.Step, err))
	}
	return []steps.Task{task}, nil
}

// resultsBelow lists a task's descendants by id. It leaves out work that a
// restart replaced, and what an earlier run of the task's own finally queued.
func resultsBelow(tx *store.Tx, root store.TaskID) []gatheredResult {
	results := []gatheredResult{}
	spans := slices.DeleteFunc(slices.Clone(tx.Task(root).Children), func(span store.Span) bool { return span.Finally })
	for i := 0; i < len(spans); i++ {
		tx.ScanSpans(spans[i:i+1], 0, "", "", func(t *store.Task) bool {
			if t.Replaced {
				return true
			}
			result := gatheredResult{ID: t.ID, Step: t.Step, Status: t.Status, Value: tx.Blob(t.ID, store.Value), Result: tx.Blob(t.ID, store.Result)}
			if t.Failure != nil && t.Status != store.Succeeded {
				result.Error = &t.Failure.Message
			}
			results, spans = append(results, result), append(spans, t.Children...)
			return true
		})
	}
	slices.SortFunc(results, func(a, b gatheredResult) int { return cmp.Compare(a.ID, b.ID) })
	return results
}
