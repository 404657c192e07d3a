package queue

import (
	"bytes"
	"context"
	"encoding/json"

	"github.com/tidwall/gjson"

	"github.com/barnum/barnum/queue/internal/errs"
	"github.com/barnum/barnum/steps"
	"github.com/barnum/barnum/store"
)

// NextChange is what one run of a post hook did to the tasks that follow.
type NextChange struct {
	// Received is the kind of the outcome that post was given.
	Received string `json:"received"`
	// Kept counts the tasks that passed through, in whatever key order.
	Kept    int        `json:"kept"`
	Removed TaskSample `json:"removed"`
	Added   TaskSample `json:"added"`
}

// TaskSample is a number of tasks, and the first of them with their values clipped as in a Task.
type TaskSample struct {
	Count int          `json:"count"`
	Tasks []steps.Task `json:"tasks"`
}

const sampleValue = 2000

func (s *TaskSample) add(task gjson.Result) {
	if s.Count++; len(s.Tasks) < listLimit {
		short := Task{Value: json.RawMessage(task.Get("value").Raw)}.clipped(sampleValue)
		s.Tasks = append(s.Tasks, steps.Task{Kind: task.Get("kind").Str, Value: short.Value})
	}
}

// NextChange compares the next that a post phase, named by its Seq, was given
// with the one that it left. After a failed attempt that is none.
func (s *Service) NextChange(ctx context.Context, id string, task store.TaskID, seq uint64) (*NextChange, error) {
	page, err := s.Logs(ctx, id, LogQuery{Task: task, After: max(seq, 1) - 1, Limit: 1})
	if err != nil {
		return nil, err
	}
	if len(page.Phases) == 0 || page.Phases[0].Seq != seq || page.Phases[0].Phase != store.Post {
		return nil, errs.New(ErrNotFound, "task %d has no post phase with the seq %d; its logs list them", task, seq)
	}
	post := page.Phases[0]
	var after []gjson.Result
	if printed, err := steps.ExtractJSON([]byte(post.Output), false); err == nil && post.Status != store.Failed {
		after = gjson.GetBytes(printed, "next").Array()
	}
	change := compareTasks(gjson.Get(post.Input, "next").Array(), after)
	change.Received = gjson.Get(post.Input, "kind").Str
	return change, nil
}

func compareTasks(before, after []gjson.Result) *NextChange {
	change := &NextChange{Removed: TaskSample{Tasks: []steps.Task{}}, Added: TaskSample{Tasks: []steps.Task{}}}
	unmatched, keys := map[string]int{}, make([]string, len(before))
	for i, task := range before {
		keys[i] = sortedForm(task.Raw)
		unmatched[keys[i]]++
	}
	for _, task := range after {
		if key := sortedForm(task.Raw); unmatched[key] > 0 {
			unmatched[key]--
			change.Kept++
		} else {
			change.Added.add(task)
		}
	}
	for i, task := range before {
		if unmatched[keys[i]] > 0 {
			unmatched[keys[i]]--
			change.Removed.add(task)
		}
	}
	return change
}

// sortedForm is the same for values that differ only in key order and escapes,
// as they do after any jq filter.
func sortedForm(raw string) string {
	var value any
	decoder := json.NewDecoder(bytes.NewBufferString(raw))
	decoder.UseNumber()
	if decoder.Decode(&value) != nil {
		return raw
	}
	// What was decoded always encodes.
	sorted, _ := json.Marshal(value)
	return string(sorted)
}
