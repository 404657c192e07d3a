package machine

import (
	"hash/crc32"
	"slices"

	"github.com/barnum/barnum/steps"
	"github.com/barnum/barnum/store"
)

// The types of event in the ledger. A task's end is "task_" and its status.
const (
	RunStarted        = "run_started"
	RunResumed        = "run_resumed"
	RunStopping       = "run_stopping"
	RunEnding         = "run_ending"
	RunEnded          = "run_ended"
	TasksQueued       = "tasks_queued"
	TasksDropped      = "tasks_dropped"
	TaskWaiting       = "task_waiting"
	TaskReopened      = "task_reopened"
	RetryScheduled    = "retry"
	Escalated         = "escalate"
	FellBack          = "fallback"
	Restarted         = "restart"
	BreakerTripped    = "circuit_breaker"
	IterationEnded    = "loop_iteration"
	AgentPaused       = "agent_paused"
	AgentDown         = "agent_down"
	AgentResumed      = "agent_resumed"
	ApprovalRequested = "approval_requested"
	Approved          = "approved"
	Rejected          = "rejected"
	SamplePicked      = "sample_picked"
	CacheMissed       = "cache_miss"
	BranchKept        = "branch_kept"
	Warned            = "warning"
)

// reasonLimit keeps the ledger small; the whole error is in the task's log.
const reasonLimit = 500

func (m *Machine) record(t *store.Task, e store.Event) {
	e.Time = m.instant()
	e.Reason = steps.Clip(e.Reason, reasonLimit)
	if t != nil {
		e.Task, e.Step = t.ID, t.Step
		// Tasks that take microseconds come by the million, and are named only when they fail.
		if m.Workflow != nil && (e.Class != "" || t.TreeOwner() != 0 || m.step(t).Action.Ask != nil) {
			e.Title = m.title(t)
		}
	}
	m.records.Append(&e)
	m.out.Ledger = append(m.out.Ledger, e)
}

// failureEvent starts an event that tells of a task's latest failure, if it has one.
func failureEvent(kind string, t *store.Task) store.Event {
	e := store.Event{Type: kind, Attempts: t.Attempt}
	if t.Failure != nil {
		e.Class, e.Reason = t.Failure.Class, t.Failure.Message
	}
	return e
}

func (m *Machine) recordPhase(t *store.Task, r *Result) {
	log := r.Log
	log.Task, log.Phase, log.Attempt = t.ID, r.Phase, t.Attempt
	log.Failure, log.Recovered = StoreFailure(r.Failure), r.Recovered
	if t.Loop != nil && !r.Phase.Closing() {
		log.Iteration = t.Loop.Runs + 1
	}
	m.records.AddLog(&log)
	for _, warning := range log.Warnings {
		m.record(t, store.Event{Type: Warned, Reason: warning})
	}
	for _, warning := range r.RunWarnings {
		m.warnOnce(t, warning)
	}
	// A session holds the totals that were counted, so it goes with the usage.
	if r.Session != nil {
		t.Session = r.Session
	}
	if log.Usage == (store.Usage{}) {
		return
	}
	t.Usage = t.Usage.Plus(log.Usage)
	t.Spent = t.Spent.Plus(store.Spent{CostUSD: log.Usage.CostUSD, Priced: log.Usage.Calls > log.Usage.Unpriced})
	m.run.Usage = m.run.Usage.Plus(log.Usage)
	m.run.UsageByStep[t.Step] = m.run.UsageByStep[t.Step].Plus(log.Usage)
	m.run.UsageByAgent[log.Agent] = m.run.UsageByAgent[log.Agent].Plus(log.Usage)
}

// mostWarnings bounds the warnings that a run remembers, and so gives.
const mostWarnings = 100

func (m *Machine) warnOnce(t *store.Task, warning string) {
	if sum := crc32.ChecksumIEEE([]byte(warning)); len(m.run.Warned) < mostWarnings && !slices.Contains(m.run.Warned, sum) {
		m.run.Warned = append(m.run.Warned, sum)
		m.record(t, store.Event{Type: Warned, Reason: warning})
	}
}

// StoreFailure converts a failure to its stored form.
func StoreFailure(f *steps.Failure) *store.Failure {
	if f == nil {
		return nil
	}
	return &store.Failure{Class: string(f.Class), Cause: string(f.Cause), Message: f.Message, InPre: f.InPre}
}

// LoadFailure converts a stored failure back.
func LoadFailure(f *store.Failure) *steps.Failure {
	if f == nil {
		return nil
	}
	return &steps.Failure{Class: steps.Class(f.Class), Cause: steps.Cause(f.Cause), Message: f.Message, InPre: f.InPre}
}
