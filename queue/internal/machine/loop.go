package machine

import (
	"fmt"
	"slices"

	"github.com/barnum/barnum/steps"
	"github.com/barnum/barnum/store"
)

// The reasons that a loop ends.
const (
	LoopMaxRuns    = "max_runs"
	LoopStopSignal = "stop_signal"
	LoopUntil      = "until"
	LoopError      = "error"
	LoopStreak     = "max_consecutive_failures"
)

func hasUntil(step *steps.Step) bool { return step.Loop != nil && step.Loop.Until != nil }

// untilEnded ends an iteration whose answer stands, once the until script has judged it.
func (m *Machine) untilEnded(t *store.Task, step *steps.Step, r *Result) {
	m.keepTree(t)
	m.releaseSlot(t)
	t.Loop.Unmet = ""
	switch f := r.Failure; {
	case f == nil:
	case f.Class == steps.Deterministic:
		t.Loop.Runs++
		m.failLoop(t, LoopError, f)
		return
	default:
		t.Loop.Unmet = steps.ClipOutput(f.Message, steps.ContextErrorLimit)
	}
	verdict := store.Succeeded
	if t.Failure != nil {
		verdict = store.Recovered
	}
	m.iterationEnded(t, step, verdict, r.Failure == nil && hasUntil(step))
}

// iterationEnded starts the next iteration, or ends the loop. Done says that its until script has passed.
func (m *Machine) iterationEnded(t *store.Task, step *steps.Step, verdict store.Status, done bool) {
	loop, settings := t.Loop, step.Loop
	if settings == nil {
		// A changed config has dropped the loop, so this iteration was the last.
		settings = &steps.Loop{MaxRuns: 1}
	}
	loop.Runs++
	if verdict == store.Failed {
		loop.FailedRuns++
		loop.Streak++
	} else {
		loop.Streak = 0
	}
	if verdict == store.Failed || verdict == store.Recovered && loop.FailedRuns == 0 {
		loop.Failure = t.Failure
	}
	event := failureEvent(IterationEnded, t)
	event.Status = string(verdict)
	m.record(t, event)

	switch {
	case verdict == store.Failed && !settings.Continue:
		loop.StopReason = LoopError
		m.failForGood(t)
	case verdict == store.Failed && loop.Streak >= settings.MaxConsecutiveFailures:
		loop.StopReason = LoopStreak
		m.failForGood(t)
	case done:
		m.completeLoop(t, step, LoopUntil)
	case t.CachedFrom() != "":
		m.completeLoop(t, step, t.Cache.StopReason)
	case verdict != store.Failed && settings.StopSignal != "" && step.SawStopSignal(text(m.records.Blob(t.ID, store.Result))):
		m.completeLoop(t, step, LoopStopSignal)
	case settings.MaxRuns > 0 && loop.Runs >= settings.MaxRuns:
		m.completeLoop(t, step, LoopMaxRuns)
	default:
		m.freshAttempts(t)
		m.enqueue(t, "", m.after(settings.Delay))
	}
}

func (m *Machine) failLoop(t *store.Task, reason string, f *steps.Failure) {
	t.Loop.StopReason, t.Failure = reason, StoreFailure(f)
	m.failForGood(t)
}

// completeLoop ends a loop that has run its course. Where there is an until script, only that makes it a success.
func (m *Machine) completeLoop(t *store.Task, step *steps.Step, reason string) {
	if hasUntil(step) && reason != LoopUntil {
		message := fmt.Sprintf("the loop ended (%s) before its until script passed", reason)
		if t.Loop.Unmet != "" {
			message += ": " + t.Loop.Unmet
		}
		m.failLoop(t, reason, &steps.Failure{Class: steps.TestFailure, Message: message})
		return
	}
	if reason == LoopMaxRuns && step.Loop != nil && step.Loop.StopSignal != "" {
		m.record(t, store.Event{Type: Warned, Reason: fmt.Sprintf(
			"the loop reached max_runs without seeing its stop_signal %q, so its work may be unfinished", step.Loop.StopSignal)})
	}
	t.Loop.StopReason, t.Failure = reason, nil
	if t.Loop.FailedRuns == 0 && t.Loop.Failure != nil {
		t.Failure = t.Loop.Failure
		m.conclude(t, store.Recovered)
		return
	}
	m.conclude(t, store.Succeeded)
}

// loopUnfinished reports a loop that was cut short, ended on a failure, or never met its until script.
func loopUnfinished(t *store.Task) bool {
	return t.Loop != nil && (ranOutFailing(t) || t.Loop.Unmet != "" || slices.Contains([]string{"", LoopError, LoopStreak}, t.Loop.StopReason))
}

// freshAttempts makes the next attempt a first one.
func (m *Machine) freshAttempts(t *store.Task) {
	t.Attempt, t.Budget, t.Session, t.Failure = 0, store.Budget{}, nil, nil
	m.setSeen(t, nil)
	t.Agent, t.Displaced = m.unitAgent(t), ""
	m.records.SetBlob(t.ID, store.Context, nil)
	m.records.SetBlob(t.ID, store.Answer, nil)
}
