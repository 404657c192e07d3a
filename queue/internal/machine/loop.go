package machine

import (
	"strings"

	"github.com/barnum/barnum/steps"
	"github.com/barnum/barnum/store"
)

// The reasons that a loop ends.
const (
	LoopMaxRuns    = "max_runs"
	LoopStopSignal = "stop_signal"
	LoopError      = "error"
	LoopStreak     = "max_consecutive_failures"
)

func (m *Machine) iterationEnded(t *store.Task, step *steps.Step, verdict store.Status, response []byte) {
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
	case verdict != store.Failed && settings.StopSignal != "" && strings.Contains(text(response), settings.StopSignal):
		m.completeLoop(t, LoopStopSignal)
	case settings.MaxRuns > 0 && loop.Runs >= settings.MaxRuns:
		m.completeLoop(t, LoopMaxRuns)
	default:
		m.freshAttempts(t)
		m.enqueue(t, "", m.after(settings.Delay))
	}
}

func (m *Machine) completeLoop(t *store.Task, reason string) {
	t.Loop.StopReason, t.Failure = reason, nil
	if t.Loop.FailedRuns == 0 && t.Loop.Failure != nil {
		t.Failure = t.Loop.Failure
		m.conclude(t, store.Recovered)
		return
	}
	m.conclude(t, store.Succeeded)
}

// freshAttempts makes the next attempt a first one.
func (m *Machine) freshAttempts(t *store.Task) {
	t.Attempt, t.Budget, t.Seen, t.Session, t.Failure = 0, store.Budget{}, nil, nil, nil
	t.Agent = m.unitAgent(t)
	m.records.SetBlob(t.ID, store.Context, nil)
	m.records.SetBlob(t.ID, store.Answer, nil)
}
