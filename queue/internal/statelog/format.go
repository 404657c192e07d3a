// Package statelog reads and writes the NDJSON state log of Barnum 0.2.
//
// In that log every attempt of a task, and of its finally hook, is an entry with
// an id of its own, which one line submits and a later one completes. What its
// format has no place for goes under a "barnum" key, which 0.2 does not read.
package statelog

import (
	"cmp"
	"encoding/json"

	"github.com/barnum/barnum/steps"
	"github.com/barnum/barnum/store"
)

// The kinds of line, origin and outcome.
const (
	kindConfig    = "Config"
	kindSubmitted = "TaskSubmitted"
	kindCompleted = "TaskCompleted"

	originInitial = "Initial"
	originSpawned = "Spawned"
	originRetry   = "Retry"
	originFinally = "Finally"

	outcomeSuccess = "Success"
	outcomeFailed  = "Failed"

	reasonTimeout = "Timeout"
	reasonInvalid = "InvalidResponse"
	// reasonOther is what 0.2 gives for every other failure, a script's included.
	reasonOther = "AgentLost"
)

type entryID uint64

type configLine struct {
	Kind   string          `json:"kind"`
	Config json.RawMessage `json:"config"`
	Owner  owner           `json:"barnum,omitzero"`
}

// owner is the run that wrote a log.
type owner struct {
	Run   string `json:"run"`
	Roots int    `json:"first_tasks"`
	// Bundle is the whole config. That of 0.2 would lose gates, agents and worktrees.
	Bundle json.RawMessage `json:"config"`
}

type submittedLine struct {
	Kind   string          `json:"kind"`
	ID     *entryID        `json:"task_id"`
	Step   string          `json:"step"`
	Value  json.RawMessage `json:"value"`
	Parent *entryID        `json:"parent_id"`
	Origin origin          `json:"origin"`
	Detail detail          `json:"barnum,omitzero"`
}

type origin struct {
	Kind       string   `json:"kind"`
	Replaces   *entryID `json:"replaces,omitempty"`
	FinallyFor *entryID `json:"finally_for,omitempty"`
}

type completedLine struct {
	Kind    string   `json:"kind"`
	ID      *entryID `json:"task_id"`
	Outcome struct {
		Kind  string  `json:"kind"`
		Value outcome `json:"value"`
	} `json:"outcome"`
	Detail detail `json:"barnum,omitzero"`
}

// outcome has its first two fields on success, and the others on failure.
type outcome struct {
	Spawned      []entryID       `json:"spawned_task_ids,omitzero"`
	FinallyValue json.RawMessage `json:"finally_value,omitempty"`
	Reason       reason          `json:"reason,omitzero"`
	Retry        *entryID        `json:"retry_task_id,omitempty"`
}

type reason struct {
	Kind    string `json:"kind"`
	Message string `json:"message,omitempty"`
}

// reasonFor gives a failure's reason in the terms of 0.2. The failure may be nil.
func reasonFor(f *steps.Failure) reason {
	switch {
	case f == nil || f.InPre:
	case f.Cause == steps.TimedOut:
		return reason{Kind: reasonTimeout}
	case f.Cause == steps.InvalidAnswer:
		// 0.2 cannot read this reason without a message.
		return reason{Kind: reasonInvalid, Message: cmp.Or(f.Message, "the answer is invalid")}
	}
	return reason{Kind: reasonOther}
}

type detail struct {
	// Task is the id that the other commands know the task by.
	Task store.TaskID `json:"task,omitempty"`
	// Status is set where the outcome does not tell it: recovered, skipped,
	// superseded, or running for a loop that goes on.
	Status  store.Status   `json:"status,omitempty"`
	Failure *steps.Failure `json:"failure,omitempty"`
	// Phase is the closing phase that failed.
	Phase  store.Phase     `json:"phase,omitempty"`
	Result json.RawMessage `json:"result,omitempty"`
	// Input is the value as pre left it, where a task that failed is owed its finally.
	Input json.RawMessage `json:"finally_value,omitempty"`
	// Loop is the position after a completed entry, or before a submitted one.
	Loop *store.Loop `json:"loop,omitempty"`
}
