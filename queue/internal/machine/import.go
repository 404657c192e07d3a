package machine

import (
	"bytes"
	"encoding/json"
	"slices"

	"github.com/barnum/barnum/queue/internal/policy"
	"github.com/barnum/barnum/steps"
	"github.com/barnum/barnum/store"
)

// Past is a task whose history lies outside the store, with the tasks below it.
type Past struct {
	steps.Task
	// Retries counts the attempts that failed and were to be followed by another.
	Retries int
	// Verdict is empty until the task's own work has ended.
	Verdict store.Status
	Failure *steps.Failure
	// Input is the value as pre left it. Without one, no finally is owed.
	Input, Result json.RawMessage
	Loop          *store.Loop
	Children      []*Past

	// Closed reports that the group's gates and finally have run.
	Closed          bool
	FinallyFailures int
	// Overturn is the failure of the closing phase OverturnedIn, if one failed the task.
	Overturn     *steps.Failure
	OverturnedIn store.Phase
	// Emitted is the tasks that finally queued.
	Emitted []*Past
}

// Import is Seed for a run that has already come some way.
func (m *Machine) Import(records Records, roots []*Past) {
	m.Seed(records, tasksOf(roots))
	// These are in the order of the tasks' ids.
	all := slices.Clone(roots)
	var leaves []*store.Task
	for i := 0; i < len(all); i++ {
		past := all[i]
		if past.Verdict == "" && past.Retries == 0 && past.Loop == nil {
			continue
		}
		t := records.Task(store.TaskID(i + 1))
		m.restore(t, past)
		all = append(append(all, past.Children...), past.Emitted...)
		m.spawn(t, tasksOf(past.Children), false)
		m.spawn(t, tasksOf(past.Emitted), true)
		if m.save(t); t.Verdict != "" {
			m.becomeBlocked(t)
		}
		if t.Verdict != "" && t.Open == 0 {
			leaves = append(leaves, t)
		}
	}
	for _, t := range leaves {
		m.proceed(t)
	}
}

func tasksOf(pasts []*Past) []steps.Task {
	tasks := make([]steps.Task, len(pasts))
	for i, past := range pasts {
		tasks[i] = past.Task
	}
	return tasks
}

func (m *Machine) restore(t *store.Task, past *Past) {
	t.Started, t.Attempt, t.Failure = m.instant(), past.Retries, StoreFailure(past.Failure)
	t.Loop, t.Prepared = past.Loop, past.Input != nil
	m.run.Retries += past.Retries + past.FinallyFailures
	if t.Prepared && !bytes.Equal(past.Input, past.Value) {
		m.records.SetBlob(t.ID, store.Input, past.Input)
	}
	if past.Result != nil {
		m.records.SetBlob(t.ID, store.Result, past.Result)
	}
	for range past.Retries {
		if d := policy.Spend(&m.step(t).Policy, t.Budget, &steps.Failure{}); d.Action != policy.GiveUp {
			t.Budget, t.Agent = d.Budget, d.Agent
		}
	}
	if past.Verdict == "" {
		if t.Failure != nil {
			m.setRetryContext(t, m.retryContextOf(t))
		}
		return
	}

	t.Verdict, t.Phase = past.Verdict, ""
	if past.Verdict != store.Skipped {
		t.Attempt++
	}
	t.Closing = store.Closing{GatesDone: past.Closed, FinallyDone: past.Closed, FinallyFailures: past.FinallyFailures}
	if past.Overturn != nil {
		if t.Verdict.Answered() {
			t.Closing.Overturned, t.Closing.In = t.Verdict, past.OverturnedIn
		}
		t.Verdict, t.Failure = store.Failed, StoreFailure(past.Overturn)
		if past.Overturn.Class == steps.Canceled {
			t.Verdict, t.Failure = store.Skipped, nil
		}
	}
	if t.Tree != nil {
		// Only a finished worktree can be imported, and its folder is gone.
		t.Tree.Left, t.Closing.TreeDone = true, true
	}
}
