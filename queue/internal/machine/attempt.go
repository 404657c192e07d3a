package machine

import (
	"fmt"
	"slices"
	"time"

	"github.com/barnum/barnum/queue/internal/policy"
	"github.com/barnum/barnum/steps"
	"github.com/barnum/barnum/store"
)

// Finished reports the end of a job: one result, or from a remote worker one
// for each phase of the attempt. Late and doubled reports are dropped.
type Finished struct {
	Task    store.TaskID
	Job     uint64
	Results []Result
}

func (e Finished) apply(m *Machine) {
	if !m.slots.launched(e.Task) {
		return
	}
	t := m.records.Task(e.Task)
	if t.Job != e.Job {
		return
	}
	t.Spent.Millis += max(int64(m.instant()-t.Changed), 0)
	if step := m.step(t); m.remote(t, step) {
		m.returned(t, step, e.Results)
		return
	}
	r := &e.Results[0]
	if r.NeedsPerson && !t.Void {
		m.holdForApproval(t, r)
		return
	}
	if !t.Phase.UsesCache() {
		m.recordPhase(t, r)
	}
	if m.finished(t, r); t.Reviving {
		t.Reviving = false
		m.save(t)
		m.revive(t, t.FaultOf)
	}
}

func (m *Machine) finished(t *store.Task, r *Result) {
	// An answer may revive tasks that overtake this one, so its job counts as out until then.
	excused := !t.Void && m.noteCall(t, r)
	switch m.slots.held[t.ID].launched = false; {
	case t.Void:
		m.releaseSlot(t)
		m.proceed(t)
	case r.Interrupted, excused:
		if r.Limited || !r.Interrupted {
			m.ackJob(t)
		}
		m.requeue(t)
		if m.aborting(t) {
			m.keepUnfinished(t, r)
			m.cancelPhase(t)
		}
	default:
		r.HandOver = m.Agents.NextReviewer(GateOf(m.step(t), t.Phase, t.Gate), t.Reviewer, r.Failure)
		m.advance(t, r)
	}
}

// advance applies the result of a phase that ran to its end.
func (m *Machine) advance(t *store.Task, r *Result) {
	if t.Phase.UsesCache() {
		m.cachePhaseEnded(t, r)
		return
	}
	step := m.step(t)
	if m.keepOutput(t, r); m.stopReusing(t, r) {
		return
	}
	if t.Phase.Closing() && r.HandOver == "" {
		m.closingPhaseEnded(t, step, r)
		return
	}
	m.nextPhase(t, step, r)
	if t.State == store.Active && m.aborting(t) {
		m.cancelPhase(t)
	}
}

func (m *Machine) keepOutput(t *store.Task, r *Result) {
	m.ackJob(t)
	m.noteTree(t, r)
	m.noteForCache(t, r)
	if t.Phase == store.Pre && r.Failure == nil {
		t.Prepared, t.HasInput = true, true
		m.records.SetBlob(t.ID, store.Input, r.Value)
		if pre := m.step(t).Pre; pre != nil && pre.Once {
			m.keepTree(t)
		}
	}
}

// nextPhase moves on to the phase that follows r, or ends the attempt.
func (m *Machine) nextPhase(t *store.Task, step *steps.Step, r *Result) {
	if t.Reviewer = r.HandOver; t.Reviewer != "" {
		t.Displaced = t.FaultOf
		m.record(t, store.Event{Type: FellBack, Agent: t.Reviewer, Class: string(r.Failure.Class), Reason: r.Failure.Message})
		m.continueWith(t, t.Phase, t.Gate)
		return
	}
	if t.Phase == store.Until {
		m.untilEnded(t, step, r)
		return
	}
	phase, gate := following(step, t.Phase, t.Gate, r.Failure != nil)
	if t.Phase == store.Action && r.Failure == nil {
		m.keepAnswer(t, r.Answer.Raw, phase == "")
		if step.Action.Ask != nil {
			m.records.SetBlob(t.ID, store.Explanation, []byte(r.Explanation))
		}
	}
	if phase == "" {
		m.attemptEnded(t, step, r)
		return
	}
	t.Failure = StoreFailure(r.Failure)
	m.continueWith(t, phase, gate)
}

func (m *Machine) keepAnswer(t *store.Task, answer []byte, accepted bool) {
	if !accepted || string(answer) != emptyAnswer {
		m.records.SetBlob(t.ID, store.Answer, answer)
	} else if t.Attempt > 1 {
		m.records.SetBlob(t.ID, store.Answer, nil)
	}
}

func (m *Machine) attemptEnded(t *store.Task, step *steps.Step, r *Result) {
	givenUp := cleaningUp(t.Phase, LoadFailure(t.Failure)) && m.aborting(t)
	if !givenUp {
		t.Failure = StoreFailure(r.Failure)
	}
	switch {
	case givenUp, t.Replaced, t.Restarting, m.aborting(t) && r.Failure != nil && !r.Recovered:
		m.skip(t)
	case r.Failure == nil:
		m.accept(t, step, store.Succeeded, r)
	default:
		state := m.retryState(t, step)
		m.countFailure(t, step)
		if r.Recovered && !state.Trips(step, r.Failure) {
			m.accept(t, step, store.Recovered, r)
		} else {
			m.attemptFailed(t, step, state.Decide(step, r.Failure))
		}
	}
}

func (m *Machine) countFailure(t *store.Task, step *steps.Step) {
	if breaker := step.Policy.Breaker; breaker != nil && slices.Contains(breaker.Classes, steps.Class(t.Failure.Class)) {
		m.setSeen(t, addCounts(t.Seen, map[string]int{policy.Fingerprint(t.Step, LoadFailure(t.Failure)): 1}))
	}
}

// accept ends an attempt whose answer stands, and queues the tasks in it.
func (m *Machine) accept(t *store.Task, step *steps.Step, verdict store.Status, r *Result) {
	answer := r.Answer
	if answer == nil {
		answer = steps.StoredAnswer(m.records.Blob(t.ID, store.Answer))
	}
	m.keepTree(t)
	m.run.Streak = 0
	if answer.Result != nil {
		m.records.SetBlob(t.ID, store.Result, answer.Result)
	}
	m.spawn(t, answer.Next, false)
	if t.Loop != nil && hasUntil(step) {
		m.continueWith(t, store.Until, 0)
		return
	}
	m.releaseSlot(t)
	if t.Loop != nil {
		m.iterationEnded(t, step, verdict, false)
		return
	}
	m.conclude(t, verdict)
}

func (m *Machine) attemptFailed(t *store.Task, step *steps.Step, d policy.Decision) {
	if d.Action == policy.GiveUp {
		m.explainGivingUp(t, step.Policy.OnFailure, max(t.Attempt, policy.Spent(t.Budget)+1), d)
		if t.Loop != nil && t.Verdict == "" {
			m.releaseSlot(t)
			m.iterationEnded(t, step, store.Failed, false)
		} else {
			m.failForGood(t)
		}
		return
	}
	m.run.Retries++
	told, due := m.retryContextOf(t), m.retryAt(t, step.Policy.Backoff, d.Backoff)
	m.releaseSlot(t)
	if d.Action == policy.Restart && !failedByAgent(t) {
		m.restartAncestor(t, d, told, due)
		return
	}

	event := failureEvent(RetryScheduled, t)
	event.Until = due
	m.record(t, event)
	before := m.actionAgent(t, step)
	t.Budget, t.Agent = d.Budget, d.Agent
	if t.Agent == "" {
		t.Agent = m.unitAgent(t)
	}
	if agent := m.actionAgent(t, step); d.Agent != "" && agent != before {
		t.Displaced = t.FaultOf
		event = failureEvent(Escalated, t)
		if event.Agent = agent; d.FellBack {
			event.Type = FellBack
		}
		m.record(t, event)
	}
	m.setRetryContext(t, told)
	if t.Verdict != "" {
		// Its work could not be merged, so its descendants are redone with it.
		m.redo(t, due)
		return
	}
	m.enqueue(t, "", due)
}

func (m *Machine) explainGivingUp(t *store.Task, onFailure bool, attempts int, d policy.Decision) {
	event := failureEvent(BreakerTripped, t)
	event.Attempts = attempts
	switch {
	case d.Tripped:
		event.Reason = "the same failure keeps coming back: " + event.Reason
		m.record(t, event)
	case d.Exhausted && onFailure:
		event.Reason = "out of attempts: " + event.Reason
		m.record(t, event)
	case d.RestartFrom != "":
		t.Failure.Message = steps.JoinParts(t.Failure.Message, "restart_from: no ancestor of this task is of step "+d.RestartFrom)
	}
}

// retryAt is when a task may run again after its nth failure, or zero for at once.
func (m *Machine) retryAt(t *store.Task, backoff steps.Backoff, n int) store.Instant {
	return m.after(policy.Delay(backoff, m.run.ID, t.ID, n))
}

// after is the instant that a delay ends, or zero for no delay.
func (m *Machine) after(delay time.Duration) store.Instant {
	if delay <= 0 {
		return 0
	}
	return store.InstantOf(m.now.Add(delay))
}

// failForGood ends a task's own work with the failure that it holds.
func (m *Machine) failForGood(t *store.Task) {
	if t.Tree != nil {
		// The tree is its own, so its work goes to a branch for the user to see.
		m.keepTree(t)
	}
	m.releaseSlot(t)
	if t.Tree == nil && t.Loop == nil && t.Closing.Overturned == "" {
		m.dropChanges(t)
	}
	t.Verdict = store.Failed
	m.becomeBlocked(t)
	if !m.aborting(t) {
		if m.redoEnclosingUnit(t) {
			return
		}
		m.countStreak()
		if step := m.failsRun(t); step != nil {
			m.endEarly(store.RunFailed, fmt.Sprintf("task %d (%s) failed, and step %s has on_error: fail_run", t.ID, t.Step, step.Name))
		}
	}
	// The run's end may have skipped its last child, and so ended it already.
	if t.State != store.Ended {
		m.conclude(t, store.Failed)
	}
}
