package machine_test

import (
	"slices"
	"strings"
	"testing"

	"github.com/barnum/barnum/queue/internal/machine"
	"github.com/barnum/barnum/steps"
	"github.com/barnum/barnum/store"
)

// A Step moves only so many tasks, and must ask to be called again for the rest.
func TestALargeCancelFinishesInBatches(t *testing.T) {
	t.Parallel()
	const tasks = 5200
	w := newWorld(t, configOf(t, "steps: [{name: A, action: {kind: Command, script: x}}]"), tasksOf(slices.Repeat([]string{"A"}, tasks)))
	first := w.commit(machine.Resume{}, machine.Cancel{})
	if first.Done || !first.Wake.Equal(w.now) {
		t.Fatalf("after the first batch, done is %t and the wake is at %v", first.Done, first.Wake)
	}
	if !w.commit().Done {
		t.Error("the second batch does not end the run")
	}
	w.must(w.db.Check())
}

func TestAStaleJobsResultIsDropped(t *testing.T) {
	t.Parallel()
	w := newWorld(t, configOf(t, "steps: [{name: A, action: {kind: Command, script: x}, options: {max_retries: 1}}]"), tasksOf([]string{"A"}))
	first := w.commit(machine.Resume{}).Start[0]
	w.commit(finished(first, machine.Result{Phase: store.Action, Failure: &steps.Failure{Class: steps.Transient}}))
	if effects := w.commit(finished(first, w.plainResult(first))); len(effects.Ledger) > 0 || w.tasks()[0].Status != store.Running {
		t.Errorf("a second result of the first attempt was taken for that of the second: %+v", effects.Ledger)
	}
}

func TestAnAnswerToAnEarlierWaitIsRefused(t *testing.T) {
	t.Parallel()
	config := configOf(t, "steps: [{name: A, action: {kind: Command, script: x}, gates: [{kind: Human, instructions: x}]}]")
	w := newWorld(t, config, tasksOf([]string{"A"}))
	action := w.commit(machine.Resume{}).Start[0]
	gate := w.commit(finished(action, w.plainResult(action))).Start[0]
	w.commit(finished(gate, machine.Result{Phase: store.Gate, NeedsPerson: true}))
	approve := func(asked store.Instant) machine.Effects {
		return w.commit(machine.Decide{Tasks: []store.TaskID{1}, Pass: true, Asked: map[store.TaskID]store.Instant{1: asked}})
	}
	if stale := approve(store.InstantOf(w.now) - 1); stale.Refused == nil || stale.Done {
		t.Errorf("the stale answer gave %+v", stale)
	}
	if fresh := approve(store.InstantOf(w.now)); !fresh.Done {
		t.Errorf("the fresh answer gave %+v", fresh)
	}
}

// An illegal move must cost its transaction, and nothing else.
func TestAnIllegalMoveIsRefused(t *testing.T) {
	t.Parallel()
	w := newWorld(t, configOf(t, "steps: [{name: A, action: {kind: Command, script: x}}]"), tasksOf([]string{"A"}))
	job := w.commit(machine.Resume{}).Start[0]
	err := w.db.Update(func(tx *store.Tx) error {
		tx.Task(1).State = store.Ended
		w.machine.Step(tx, w.now, finished(job, machine.Result{Interrupted: true}))
		return nil
	})
	if err == nil || !strings.Contains(err.Error(), "task 1 cannot go from") {
		t.Errorf("got %v", err)
	}
	w.must(w.db.Check())
}
