package queue_test

import (
	"testing"

	"github.com/barnum/barnum/queue"
	"github.com/barnum/barnum/store"
)

// Each task that post was given matches one that it printed, and no more.
func TestPostThatDoublesATaskAddsOne(t *testing.T) {
	t.Parallel()
	b := created(t, `
entrypoint: A
steps:
- name: A
  action: {kind: Jq, filter: '[1, 2, 2] | map({kind: "B", value: .})'}
  post: {kind: Jq, filter: '.next = ([1, 1, 2] | map({kind: "B", value: .}))'}
  next: [B]
- {name: B, action: {kind: Jq, filter: '[]'}}
`)
	b.drive(queue.DriveOptions{}, store.RunCompleted)
	logs, err := b.Logs(t.Context(), b.id, queue.LogQuery{Task: 1})
	noError(t, err)
	change, err := b.NextChange(t.Context(), b.id, 1, logs.Phases[1].Seq)
	noError(t, err)
	if change.Kept != 2 || change.Added.Count != 1 || change.Removed.Count != 1 || string(change.Removed.Tasks[0].Value) != "2" {
		t.Errorf("got %+v", change)
	}
}
