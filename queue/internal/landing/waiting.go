package landing

import (
	"context"
	"encoding/json"
	"fmt"

	"github.com/barnum/barnum/store"
)

// MostWaiting bounds the lists of tasks that wait at a Human gate.
const MostWaiting = 1000

// Waiting is what a task that waits at a Human gate has changed.
type Waiting struct {
	Task store.TaskID `json:"task"`
	// Version is that of the task's approval.
	Version string `json:"version"`
	Files   []File `json:"files"`
	// Flags compare it with the other tasks that wait.
	Flags []Flag `json:"flags,omitempty"`
}

// VersionOf is the Version of a task's approval or result, or empty if it has neither.
func VersionOf(t *store.Task) string {
	switch {
	case t.Hold == store.ForApproval:
		return fmt.Sprint("gate-", t.Changed.Time().UnixNano())
	case IsResult(t):
		return t.Tree.Branch.Tip
	}
	return ""
}

// ListWaiting returns the waiting tasks that have changed a file, with the flagged ones first.
func (r Run) ListWaiting(ctx context.Context) ([]Waiting, error) {
	records, err := r.Read(ctx, Query{Waiting: true})
	if err != nil {
		return nil, err
	}
	return records.Waiting, nil
}

func readWaiting(tx *store.Tx) (waiting []Waiting, err error) {
	var results []Result
	var items []*item
	for _, id := range tx.Held(store.ForApproval, MostWaiting) {
		t := tx.Task(id)
		r := Result{Task: id, Step: t.Step, Version: VersionOf(t)}
		if files := tx.Blob(id, store.GateFiles); files != nil {
			if err := json.Unmarshal(files, &r.Files); err != nil {
				return nil, fmt.Errorf("the files of task %d cannot be read: %w", id, err)
			}
		}
		if len(r.Files) > 0 {
			results, items = append(results, r), append(items, &item{secret: t.AddsSecret})
		}
	}
	flag(results, items)
	for _, r := range results {
		waiting = append(waiting, Waiting{Task: r.Task, Version: r.Version, Files: r.Files, Flags: r.Flags})
	}
	return waiting, nil
}
