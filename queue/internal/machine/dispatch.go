package machine

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/barnum/barnum/steps"
	"github.com/barnum/barnum/store"
)

// batchLimit bounds the tasks that one Step handles without running them, so
// that canceling a million takes many small commits and not one huge one.
const batchLimit = 5000

func (m *Machine) releaseDue() {
	for range batchLimit {
		ids := m.records.Delayed(1)
		if len(ids) == 0 {
			return
		}
		t := m.records.Task(ids[0])
		if t.Due > m.instant() {
			return
		}
		if t.Hold == store.ForApproval {
			m.decide(t, store.Decision{TimedOut: true})
		} else {
			m.becomeQueued(t, 0)
		}
	}
}

func (m *Machine) dispatch() {
	if m.halted {
		return
	}
	moves := 0
	for moves < batchLimit && (m.continueParked() || m.startQueued()) {
		moves++
	}
	if moves == batchLimit {
		m.wakeBy(m.now)
	}
	if ids := m.records.Delayed(1); len(ids) > 0 {
		m.wakeBy(m.records.Task(ids[0]).Due.Time())
	}
}

// continueParked moves one task on that holds a slot between two phases.
func (m *Machine) continueParked() bool {
	for _, id := range slices.Clone(m.slots.parked) {
		t := m.records.Task(id)
		step := m.step(t)
		agent, held := m.neededAgent(t, step), m.slots.held[id]
		switch {
		case held.agent == agent && (held.probes(agent) || m.run.Pauses[agent] == nil):
		case held.agent == "" && !m.isDown(agent) && m.agentFree(agent):
		case held.agent != "" || m.isDown(agent) || !m.usable(agent) || m.run.Pauses[agent] != nil && m.stopping != "":
			// Its agent was paused meanwhile, which may last for hours.
			m.requeue(t)
			return true
		default:
			continue
		}
		m.slots.unpark(id)
		m.launch(t, step)
		return true
	}
	return false
}

// startQueued starts, or otherwise moves on, the first queued task that can move.
func (m *Machine) startQueued() bool {
	full := len(m.slots.held) >= m.MaxConcurrency
	if full && m.run.Ending == "" {
		return false
	}
	treesWait := false
	for _, id := range m.records.Heads() {
		t := m.records.Task(id)
		if m.aborting(t) && m.cancelPhase(t) {
			return true
		}
		step := m.step(t)
		if m.syncTree(t, step) || m.holdForOutage(t, step) {
			return true
		}
		if full || !m.hasTurn(t) || m.outsideSample(t) {
			continue
		}
		isNewTree := t.Tree != nil && t.Tree.Head == "" && t.Phase == ""
		agent := m.neededAgent(t, step)
		substitute := m.substitute(t, step, agent)
		if !m.mayStart(t, step, cmp.Or(substitute.Agent, agent)) {
			treesWait = treesWait || t.TreeOwner() != 0 && !isNewTree
			continue
		}
		// While work in open trees is held up, more trees would only pile up on disk.
		if isNewTree && treesWait && m.run.Folders >= m.MaxConcurrency {
			continue
		}
		if m.lookUpAgain(t, step) || m.pickSample(t) || t.Phase == "" && !m.beginAttempt(t, step) {
			return true
		}
		if substitute.Agent != "" {
			m.switchAgent(t, agent, substitute)
		}
		m.slots.take(t)
		m.takeTurn(t)
		m.launch(t, step)
		return true
	}
	return false
}

func (m *Machine) mayStart(t *store.Task, step *steps.Step, agent string) bool {
	// A stopping run still cleans up after the tasks that it let finish.
	return (m.stopping == "" || isCleanup(t)) &&
		(step.MaxConcurrency == 0 || m.slots.byStep[t.Step] < step.MaxConcurrency) &&
		m.agentFree(agent) && !slices.ContainsFunc(m.reviewers(t, step), m.heldByPause)
}

// beginAttempt returns false if the task has failed without running.
func (m *Machine) beginAttempt(t *store.Task, step *steps.Step) bool {
	if refusal := m.refuse(t, step); refusal != "" {
		t.Failure = StoreFailure(&steps.Failure{Class: steps.Deterministic, Message: refusal})
		m.failForGood(t)
		return false
	}
	if t.Started == 0 {
		t.Started = m.instant()
	}
	if loop := step.Loop; loop != nil {
		t.Loop = cmp.Or(t.Loop, &store.Loop{})
		t.Loop.MaxRuns, t.Loop.Continue, t.Loop.MaxStreak = loop.MaxRuns, loop.Continue, loop.MaxConsecutiveFailures
	}
	m.inheritBudget(t, step)
	t.Attempt++
	t.Failure, t.FaultOf = nil, ""
	t.HasInput = t.HasInput && step.Pre != nil && step.Pre.Once
	t.Phase = store.Action
	if step.Pre == nil {
		t.Prepared = true
	} else if !t.HasInput {
		t.Phase = store.Pre
	}
	return true
}

func (m *Machine) refuse(t *store.Task, step *steps.Step) string {
	if m.Workflow.Step(t.Step) == nil {
		return fmt.Sprintf("the config no longer has a step %q", t.Step)
	}
	if step.MaxVisits > 0 && m.visit(t) > step.MaxVisits {
		return fmt.Sprintf("max_visits: this task's ancestry already holds %d tasks of step %s", t.Visit-1, t.Step)
	}
	return ""
}

// visit counts the tasks of t's step in its ancestry, itself included.
func (m *Machine) visit(t *store.Task) int {
	t.Visit = 1
	for up := m.nearest(t, t.Step); up != nil; up = m.nearest(up, t.Step) {
		if up.Visit > 0 {
			t.Visit += up.Visit
			break
		}
		t.Visit++
	}
	return t.Visit
}

// launch starts the phase of a task that holds a slot.
func (m *Machine) launch(t *store.Task, step *steps.Step) {
	m.becomeActive(t)
	held := m.slots.held[t.ID]
	if r := cmp.Or(m.takeDecision(t, step), m.skippedPhase(t, step)); r != nil {
		m.advance(t, r)
		return
	}
	if agent := m.neededAgent(t, step); held.agent == "" {
		m.slots.takeAgent(held, agent, m.run.Pauses[agent] != nil)
	}
	repeated := t.Job != 0
	if !repeated {
		m.run.LastJob++
		t.Job = m.run.LastJob
	}
	job := m.job(t, step)
	if job.Worker != "" {
		m.noteRemote(t, step, held)
	}
	if key := m.mockKey(t, step); m.Mocked && key != "" {
		if repeated {
			job.MockTurn = max(job.MockTurn-1, 0)
		} else {
			m.run.MockTurns = addCounts(m.run.MockTurns, map[string]int{key: 1})
		}
	}
	m.out.Start = append(m.out.Start, job)
	held.launched, t.Interrupted = true, false
	m.save(t)
}

func isCommandGate(step *steps.Step, index int) bool {
	return index < len(step.Gates) && step.Gates[index].Script != nil
}

// skippedPhase gives the result of a phase that need not run: one that a changed config
// no longer has, or the review of reused work, which has passed it before.
func (m *Machine) skippedPhase(t *store.Task, step *steps.Step) *Result {
	switch {
	case t.Phase == store.Pre && step.Pre == nil:
		return &Result{Phase: t.Phase, Value: m.records.Blob(t.ID, store.Value)}
	case t.Phase == store.Post && step.Post == nil:
		return &Result{Phase: t.Phase, Failure: LoadFailure(t.Failure)}
	case t.Phase == store.CacheLookup && !m.readsCache(t, step), t.Phase == store.CacheStore && !m.caches(step),
		t.Phase == store.Gate && t.CachedFrom() != "" && !isCommandGate(step, t.Gate),
		t.Phase == store.Finally && step.Finally == nil, t.Phase == store.Until && !hasUntil(step),
		(t.Phase == store.Gate || t.Phase == store.GroupGate) && GateOf(step, t.Phase, t.Gate) == nil:
		// The worktree's diff stays as the phase before left it.
		return &Result{Phase: t.Phase, Log: store.Log{Diff: string(m.records.Blob(t.ID, store.Diff))}}
	}
	return nil
}

// requeue frees the slot of a task whose phase must start again. It keeps its
// turn in a worktree, and spends no attempt.
func (m *Machine) requeue(t *store.Task) {
	m.slots.release(t.ID)
	t.Interrupted = true
	m.becomeQueued(t, 0)
}

// continueWith readies the next phase of the same attempt, in the same slot if there is one.
func (m *Machine) continueWith(t *store.Task, phase store.Phase, gate int) {
	t.Phase, t.Gate = phase, gate
	if held := m.slots.held[t.ID]; held != nil {
		if phase != store.Action {
			m.slots.releaseAgent(held)
		}
		m.slots.park(t.ID)
	}
	m.save(t)
}

// enqueue makes a task wait for a slot, and first for a delay if there is one.
func (m *Machine) enqueue(t *store.Task, phase store.Phase, due store.Instant) {
	t.Phase, t.Gate = phase, 0
	m.becomeQueued(t, due)
}

// releaseSlot gives up a task's slot, agent, job and turn in a worktree.
func (m *Machine) releaseSlot(t *store.Task) {
	m.slots.release(t.ID)
	m.endTurn(t)
	m.ackJob(t)
	t.Phase, t.Gate, t.Reviewer, t.Decision, t.Interrupted, t.Void = "", 0, "", nil, false, false
}

func (m *Machine) ackJob(t *store.Task) {
	if t.Job != 0 {
		m.out.Acked = append(m.out.Acked, t.Job)
		t.Job = 0
	}
}
