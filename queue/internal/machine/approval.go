package machine

import (
	"cmp"
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/barnum/barnum/steps"
	"github.com/barnum/barnum/store"
)

// Decide is a person's answer at the Human gates where some tasks wait.
type Decide struct {
	Tasks []store.TaskID
	Pass  bool
	Note  string
	// Asked, if set, says since when each task waited as the answer was given. A later wait is for other work.
	Asked map[store.TaskID]store.Instant
}

// TakesAnswer reports a task that waits at a Human gate, or holds an answer that can still
// be changed because the gate has not taken it in, as in a stopped run.
func TakesAnswer(t *store.Task) bool {
	return t.Hold == store.ForApproval || t.Decision != nil && !t.Decision.TimedOut
}

func (e Decide) apply(m *Machine) {
	for _, id := range e.Tasks {
		if id == 0 || id > m.run.LastTask || !TakesAnswer(m.records.Task(id)) {
			m.out.Refused = fmt.Errorf("task %d is not waiting for approval; barnum status lists those that are", id)
			return
		}
		if asked, known := e.Asked[id]; known && asked != m.records.Task(id).Changed {
			m.out.Refused = fmt.Errorf("task %d has just asked about other work, so nothing was decided; look at it again", id)
			return
		}
	}
	event := store.Event{Type: Rejected, Reason: e.Note}
	if e.Pass {
		event.Type = Approved
	}
	for _, id := range slices.Compact(slices.Sorted(slices.Values(e.Tasks))) {
		t := m.records.Task(id)
		m.record(t, event)
		m.decide(t, store.Decision{Pass: e.Pass, Note: e.Note})
	}
}

// Record stores the answer in a run that no process holds. It takes effect at the resume.
func (e Decide) Record(records Records, now time.Time) (refused error) {
	m := &Machine{records: records, run: records.Run(), now: now}
	e.apply(m)
	return m.out.Refused
}

func (m *Machine) decide(t *store.Task, d store.Decision) {
	if t.Decision != nil {
		d.Asked, t.Decision = t.Decision.Asked, &d
		m.save(t)
		return
	}
	d.Asked, t.Decision = t.Changed, &d
	m.becomeQueued(t, 0)
}

// humanGate returns the Human gate that a task is at, or nil.
func humanGate(t *store.Task, step *steps.Step) *steps.Gate {
	if gate := GateOf(step, t.Phase, t.Gate); gate != nil && gate.Human != nil {
		return gate
	}
	return nil
}

// holdForApproval makes a task wait for a person, once the job of its gate has let go of what it can.
func (m *Machine) holdForApproval(t *store.Task, r *Result) {
	gate := humanGate(t, m.step(t))
	m.ackJob(t)
	t.AddsSecret = r.Log.AddsSecret
	m.becomeHeld(t, store.ForApproval, m.after(gate.Human.Timeout))
	if m.aborting(t) {
		m.cancelPhase(t)
		return
	}
	// An empty diff is recorded too, or an earlier one would pass for the work.
	if t.TreeOwner() != 0 {
		r.Log.Gate, r.Log.Waiting = gate.Name, true
		m.recordPhase(t, r)
		files, _ := json.Marshal(r.Log.Files) // texts and numbers cannot fail
		m.records.SetBlob(t.ID, store.GateFiles, files)
		m.records.SetBlob(t.ID, store.Diff, []byte(steps.Clip(r.Log.Diff, steps.ContextDiffLimit)))
	}
	m.record(t, store.Event{Type: ApprovalRequested, Title: m.title(t), Attempts: t.Attempt, Reason: gate.Name, Until: t.Due})
}

// takeDecision turns the answer that a task holds into the result of its gate, if it holds one.
func (m *Machine) takeDecision(t *store.Task, step *steps.Step) *Result {
	d, gate := t.Decision, humanGate(t, step)
	if t.Decision = nil; d == nil || gate == nil {
		return nil
	}
	r := &Result{Phase: t.Phase, Gate: t.Gate, Log: store.Log{
		Gate: gate.Name, Started: d.Asked, Micros: m.now.Sub(d.Asked.Time()).Microseconds(), Stdout: []byte(d.Note),
		Input: []byte(steps.Expand(gate.Human.Instructions, Input(m.records, t))),
	}}
	switch {
	case d.TimedOut:
		r.Failure = &steps.Failure{Class: steps.Transient, Cause: steps.TimedOut,
			Message: fmt.Sprintf("gate %s: nobody approved or rejected the work within %v", gate.Name, gate.Human.Timeout)}
	case !d.Pass:
		r.Failure = &steps.Failure{Class: steps.TestFailure, Cause: steps.ReviewRefused,
			Message: cmp.Or(strings.TrimSpace(d.Note), fmt.Sprintf("the work was rejected at gate %s, with no note", gate.Name))}
	}
	m.recordPhase(t, r)
	// No job has looked at the worktree, so its diff is still the one that the person was shown.
	r.Log.Diff = string(m.records.Blob(t.ID, store.Diff))
	return r
}

// recheckApprovals sends a task back to its first gate if a changed config has moved or removed the one that it waits at.
func (m *Machine) recheckApprovals() {
	for _, id := range m.records.Held(store.ForApproval, store.All) {
		if t := m.records.Task(id); humanGate(t, m.step(t)) == nil {
			m.enqueue(t, t.Phase, 0)
		}
	}
}
