package machine

import (
	"cmp"
	"fmt"
	"maps"
	"slices"

	"github.com/barnum/barnum/queue/internal/policy"
	"github.com/barnum/barnum/steps"
	"github.com/barnum/barnum/store"
)

func (m *Machine) isDown(name string) bool {
	pause := m.run.Pauses[name]
	return pause != nil && pause.Down != ""
}

// needsUser reports an agent that is down, and that nothing will ask again before a resume.
func (m *Machine) needsUser(name string) bool {
	pause := m.run.Pauses[name]
	return pause != nil && pause.Down == store.Account && pause.Until == 0
}

// noteCall learns from a finished phase how its agent is doing. It reports whether
// the phase is excused: it must run again later, and costs the task nothing.
func (m *Machine) noteCall(t *store.Task, r *Result) (excused bool) {
	name, held := r.Log.Agent, m.slots.held[t.ID]
	switch {
	case r.Interrupted || m.Agents.Named(name) == nil:
		return false
	case r.Limited && r.AgentFault == "":
		// A limit that outlasts max_wait is a fault of the account.
		return r.Wait != GaveUp && m.pause(t, name, held.probes(name), r) || m.agentFaulted(t, store.Account, r)
	case held.probes(name) && !m.isDown(name):
		m.unpause(name)
	}
	switch {
	case r.AgentFault != "":
		return m.agentFaulted(t, r.AgentFault, r)
	case r.Failure == nil || r.Failure.Class != steps.Transient:
		m.agentAnswered(name, r.Log.Worker, held)
	case held.probes(name):
		// A timeout or an unknown error is the task's own, and says nothing of the agent.
		m.unpause(name)
	}
	return false
}

// agentFaulted counts a fault against an agent, and reports whether the task is excused.
func (m *Machine) agentFaulted(t *store.Task, fault store.Fault, r *Result) (excused bool) {
	name, held := r.Log.Agent, m.slots.held[t.ID]
	if !held.probes(name) && (held.duringDown || m.isDown(name)) {
		return true
	}
	if m.run.Faults == nil {
		m.run.Faults = map[string]*store.FaultStreak{}
	}
	streak := cmp.Or(m.run.Faults[name], &store.FaultStreak{})
	m.run.Faults[name] = streak
	if streak.Worker = nil; fault == store.Account {
		streak.Worker = new(r.Log.Worker)
	}
	wasDown := m.isDown(name)
	down := policy.JoinStreak(streak, t.ID, fault) || wasDown
	for _, other := range m.slots.held {
		if other != held && other.calls(name) {
			other.duringFault, other.duringDown = true, other.duringDown || down
		}
	}
	if down {
		streak.WasDown = true
		message := r.Failure.Message
		if fault == store.Account && r.Log.Worker != "" {
			message = "on worker " + r.Log.Worker + ": " + message
		}
		m.takeDown(t, name, fault, message)
	}
	// With an outage the third task fails like the first two, in case the tasks are the cause.
	if excused = wasDown || down && fault == store.Account; !excused {
		t.FaultOf = name
	}
	return excused
}

func (m *Machine) takeDown(t *store.Task, name string, fault store.Fault, message string) {
	if !m.isDown(name) {
		m.setPause(name, &store.Pause{Since: m.instant()})
	}
	pause := m.run.Pauses[name]
	was := pause.Down
	policy.ExtendDown(pause, m.Agents.Named(name), m.now, fault, message)
	m.recall(name, t.ID)
	event := store.Event{Type: AgentPaused, Agent: name, Status: string(pause.Down), Until: pause.Until, Reason: pause.Message}
	if was == "" || pause.Down == store.Account {
		event.Type = AgentDown
	}
	m.record(t, event)
	if pause.Down == store.Account {
		m.releaseStreak(name)
	}
}

// agentAnswered ends an agent's streak, unless the call was made before its latest fault.
func (m *Machine) agentAnswered(name, worker string, held *slot) {
	switch streak := m.run.Faults[name]; {
	case streak == nil:
	case streak.Worker != nil && *streak.Worker != worker && (!m.isDown(name) || !held.probes(name)):
		// Each machine has a login of its own, and one that is logged out would fail task after task.
	case m.isDown(name) && !held.probes(name):
		m.run.Pauses[name].Until = m.instant()
	case held.duringFault && !m.isDown(name):
		streak.InARow = 0
	default:
		m.endStreak(name)
	}
}

// endStreak forgets an agent's faults. If it was down, the tasks that they failed are revived.
func (m *Machine) endStreak(name string) {
	if m.isDown(name) {
		m.unpause(name)
	}
	if streak := m.run.Faults[name]; streak.WasDown {
		for _, id := range streak.Tasks {
			m.revive(m.records.Task(id), name)
		}
	}
	delete(m.run.Faults, name)
}

// endUnusedStreaks revives the tasks that were failed by an agent which the run no longer uses.
func (m *Machine) endUnusedStreaks() {
	for _, name := range slices.Sorted(maps.Keys(m.run.Faults)) {
		if !m.Agents.InUse(name) {
			m.endStreak(name)
		}
	}
}

// revive queues a task again as a retry would, once at most, if an agent's fault failed it for
// good. The last fault may be that of a fallback, which nothing will ask again once this agent works.
func (m *Machine) revive(t *store.Task, agent string) {
	if t.Verdict != store.Failed && !ranOutFailing(t) || t.FaultOf == "" || t.Revived || m.aborting(t) || m.checkFit([]store.TaskID{t.ID}) != nil {
		return
	}
	for child, up := t, m.parent(t); up != nil; child, up = up, m.parent(up) {
		if m.hasCleanedUp(up, child) {
			return
		}
	}
	// Going on with a loop or a closing needs what its finally or its worktree's commit is about to leave.
	if t.Reviving = t.Phase.Closing() && (t.Closing.Overturned != "" || loopUnfinished(t)); t.Reviving {
		m.save(t)
		return
	}
	t.Revived = true
	m.refreshAncestors([]store.TaskID{t.ID})
	m.record(t, store.Event{Type: TaskReopened, Agent: agent})
	m.runAgain(t, false, 0)
}

// failedByAgent reports a failure that was an agent's fault. It says nothing of
// the work around the task, so no restart or new round may throw that away.
func failedByAgent(t *store.Task) bool {
	f := LoadFailure(t.Failure)
	inAction := !t.Verdict.Answered() && t.Closing.Overturned == "" && (f.Class == steps.Transient || f.Class == steps.Deterministic)
	return t.FaultOf != "" && (inAction || f.Cause == steps.ReviewerFailed)
}

// ranOutFailing reports a loop that went on past failures, and ended on one.
func ranOutFailing(t *store.Task) bool {
	return t.Loop != nil && t.Loop.StopReason == LoopMaxRuns && t.Loop.Streak > 0 && t.Verdict != ""
}

// hasCleanedUp reports that a task has begun to remove what its child may need.
func (m *Machine) hasCleanedUp(t, child *store.Task) bool {
	step := m.step(t)
	finally := t.Closing.FinallyDone || t.Phase == store.Finally && t.Job != 0
	return step.Finally != nil && finally && !emittedByFinally(t, child.ID) || step.Pre != nil && t.Tree != nil && t.Tree.Left
}

// stopForAgent stops a run in which nothing can happen until the user has seen to an agent.
func (m *Machine) stopForAgent() {
	for _, name := range slices.Sorted(maps.Keys(m.run.Pauses)) {
		if m.needsUser(name) && m.isWanted(name) {
			m.stopAsUnavailable(name)
		}
	}
}

func (m *Machine) stopAsUnavailable(name string) {
	m.stop(store.StopAgentUnavailable, fmt.Sprintf("agent %s is down: %s", name, m.run.Pauses[name].Message))
}
