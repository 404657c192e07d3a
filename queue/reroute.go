package queue

import (
	"context"
	"encoding/json"

	"github.com/tidwall/gjson"

	"github.com/barnum/barnum/queue/internal/errs"
	"github.com/barnum/barnum/queue/internal/replay"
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

func sampleOf(tasks []gjson.Result) TaskSample {
	s := TaskSample{Count: len(tasks), Tasks: []steps.Task{}}
	for _, task := range tasks[:min(len(tasks), listLimit)] {
		short := Task{Value: json.RawMessage(task.Get("value").Raw)}.clipped(sampleValue)
		s.Tasks = append(s.Tasks, steps.Task{Kind: task.Get("kind").Str, Value: short.Value})
	}
	return s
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
	removed, added := replay.CompareTasks(gjson.Get(post.Input, "next").Array(), after)
	return &NextChange{Received: gjson.Get(post.Input, "kind").Str, Kept: len(after) - len(added), Removed: sampleOf(removed), Added: sampleOf(added)}, nil
}
