package machine

import (
	"slices"

	"github.com/barnum/barnum/steps"
	"github.com/barnum/barnum/store"
)

// Rejoin follows Resume for an attempt that a worker has begun or finished. It
// is out already, so no limit or pause holds it back.
type Rejoin struct {
	Task store.TaskID
	Job  uint64
}

func (e Rejoin) apply(m *Machine) {
	if t := m.interrupted(e.Task, e.Job); t != nil && m.remote(t, m.step(t)) {
		m.slots.take(t)
		m.launch(t, m.step(t))
		if held := m.slots.held[t.ID]; held != nil {
			// Its worker may not speak again until the limit lifts.
			for _, name := range m.reviewers(t, m.step(t)) {
				if held.probes(name) {
					held.waitingFor = name
				}
				if m.isDown(name) && m.slots.probing[name] > 1 {
					m.slots.releaseProbe(held, name)
				}
			}
		}
		m.abort([]*store.Task{t})
	}
}

// Collected follows Resume with what came of an attempt on a worker, for a task
// whose attempts no longer go there.
type Collected Finished

func (e Collected) apply(m *Machine) {
	if t := m.interrupted(e.Task, e.Job); t != nil {
		m.slots.take(t)
		t.Interrupted = false
		m.becomeActive(t)
		m.returned(t, m.step(t), e.Results)
	}
}

// interrupted returns the task if it waits to start that job again.
func (m *Machine) interrupted(id store.TaskID, job uint64) *store.Task {
	if t := m.records.Task(id); t.Job == job && t.State == store.Queued {
		return t
	}
	return nil
}

// Waiting tells that a review on a worker has met its agent's limit or fault. The
// worker waits and asks again by itself: always for a limit, which makes its attempt
// a probe, and for a fault if the effects say Excused.
type Waiting struct {
	Task   store.TaskID
	Job    uint64
	Result Result
}

func (e Waiting) apply(m *Machine) {
	if !m.slots.launched(e.Task) {
		return
	}
	t, held, name := m.records.Task(e.Task), m.slots.held[e.Task], e.Result.Log.Agent
	switch {
	case t.Job != e.Job:
	case e.Result.AgentFault != "":
		m.out.Excused = m.reviewFaulted(t, &e.Result)
	case m.noteCall(t, &e.Result):
		m.slots.takeProbe(held, name)
		held.waitingFor = name
	}
}

// reviewFaulted counts a reviewer's fault while the worker still has the attempt.
// An attempt that waits is no probe, since its task may be the cause.
func (m *Machine) reviewFaulted(t *store.Task, r *Result) (excused bool) {
	held, name := m.slots.held[t.ID], r.Log.Agent
	if held.waitingFor == name {
		m.noteAskedAgain(t, name)
	}
	held.waitingFor = ""
	if excused = m.noteCall(t, r); excused {
		held.waitingFor = name
	}
	// Its next call may begin before the agent is back, and fail after that.
	held.duringDown = excused && m.isDown(name)
	m.slots.releaseProbe(held, name)
	m.save(t)
	return excused
}

// noteAskedAgain counts a waiting review's call as the probe, if one is due. As in
// a local run, an outage ends when only the tasks of its streak are left to probe with.
func (m *Machine) noteAskedAgain(t *store.Task, name string) {
	switch pause, held := m.run.Pauses[name], m.slots.held[t.ID]; {
	case !m.isDown(name) || m.needsUser(name) || pause.Until > m.instant():
	case pause.Down != store.Outage || !slices.Contains(m.run.Faults[name].Tasks, t.ID):
		m.slots.takeProbe(held, name)
	case !m.isWanted(name) && !m.reviewsOutsideStreak(name):
		m.liftPause(name)
		held.duringDown = false
	case m.now.Sub(pause.Since.Time()) >= m.Agents.Named(name).MaxWait:
		m.slots.takeProbe(held, name)
	}
}

// reviewsOutsideStreak reports a remote attempt that needs a reviewer, and is not in that agent's streak.
func (m *Machine) reviewsOutsideStreak(name string) bool {
	for id := range m.slots.held {
		t := m.records.Task(id)
		if slices.Contains(m.reviewers(t, m.step(t)), name) && !slices.Contains(m.run.Faults[name].Tasks, id) {
			return true
		}
	}
	return false
}

// suspendWaiting lets a run stop once all that it has out is waiting for a
// reviewer, which may take hours. The workers keep those attempts for the resume.
func (m *Machine) suspendWaiting() {
	var jobs []uint64
	var reviewers []string
	for _, held := range m.slots.held {
		if held.waitingFor == "" {
			return
		}
		jobs, reviewers = append(jobs, held.job), append(reviewers, held.waitingFor)
	}
	mayAnswer := func(name string) bool { return !m.needsUser(name) || m.Agents.UsableFallback(name, m.usable) != "" }
	if len(jobs) > 0 && m.out.Wake.IsZero() && !slices.ContainsFunc(reviewers, mayAnswer) {
		m.stopAsUnavailable(slices.Min(reviewers))
	}
	if m.stopping != "" {
		slices.Sort(jobs)
		m.out.Suspend = jobs
	}
}

// reviewers lists the launched agents that a remote attempt needs after its action.
func (m *Machine) reviewers(t *store.Task, step *steps.Step) (names []string) {
	if !m.remote(t, step) {
		return nil
	}
	for _, gate := range step.Gates {
		if gate.Ask != nil {
			names = append(names, m.Agents.For(gate.Ask, m.standInReviewer(gate)))
		}
	}
	return names
}

// noteRemote notes what a remote attempt needs, and makes it the probe of its paused reviewers.
func (m *Machine) noteRemote(t *store.Task, step *steps.Step, held *slot) {
	reviewers := m.reviewers(t, step)
	for _, name := range reviewers {
		if m.run.Pauses[name] != nil {
			m.slots.takeProbe(held, name)
		}
	}
	held.job, held.needs = t.Job, append([]string{held.agent}, reviewers...)
	// Work that was found in the cache before the run had workers is done afresh.
	t.Cache = nil
}

// recall asks for the other tasks' attempts that need an agent, if no worker has them yet.
func (m *Machine) recall(name string, except store.TaskID) {
	for id, held := range m.slots.held {
		if id != except && held.launched && slices.Contains(held.needs, name) {
			m.out.Recall = append(m.out.Recall, held.job)
			held.needs = nil
		}
	}
	slices.Sort(m.out.Recall)
}

// returned applies the phases that a worker ran, as if they had run here.
func (m *Machine) returned(t *store.Task, step *steps.Step, results []Result) {
	whole := len(results) > 0
	for i := range results {
		m.recordPhase(t, &results[i])
		whole = whole && !results[i].CutShort()
	}
	excused := m.noteRemoteCalls(t, results)
	if m.slots.held[t.ID].launched = false; !whole || excused {
		m.returnedEarly(t, step, results, excused)
		return
	}
	for i := range results {
		r := &results[i]
		if t.State != store.Active || t.Phase != r.Phase || t.Gate != r.Gate {
			return
		}
		if key := m.mockKey(t, step); m.Mocked && t.Phase == store.Gate && key != "" {
			m.run.MockTurns = addCounts(m.run.MockTurns, map[string]int{key: 1})
		}
		if r.Wait != AskedAgain {
			m.keepOutput(t, r)
			// The worker has run post already, so the attempt cannot be cut short.
			m.nextPhase(t, step, r)
		}
	}
}

// noteRemoteCalls learns from an attempt how its agents are doing, and reports whether it is excused.
func (m *Machine) noteRemoteCalls(t *store.Task, results []Result) (excused bool) {
	for i := range results {
		r := &results[i]
		name := r.Log.Agent
		excused = excused || r.stoppedWaiting()
		if m.isOldNews(r, results[i:]) {
			continue
		}
		if i > 0 && results[i-1].Wait == AskedAgain && m.isDown(name) {
			m.slots.takeProbe(m.slots.held[t.ID], name)
		}
		// A review that the worker handed to a fallback needs no excuse.
		excused = m.noteCall(t, r) && r.HandOver == "" || excused
	}
	return excused
}

// stoppedWaiting reports a reviewer's fault that was excused, and that the worker has then handed back.
func (r *Result) stoppedWaiting() bool {
	return r.Phase == store.Gate && r.AgentFault != "" && r.CutShort()
}

// isOldNews reports a call that tells the run nothing about its agent. Rest holds the results from r on.
func (m *Machine) isOldNews(r *Result, rest []Result) bool {
	name := r.Log.Agent
	// While a fallback takes the reviews, a far reset is no fault of the account.
	if r.HandOver != "" && (r.ResetAt.After(m.now) || m.needsUser(name)) {
		return true
	}
	// The run has heard of this call already, or of a later one to the same agent.
	return slices.ContainsFunc(rest, func(later Result) bool {
		return later.Log.Agent == name && (later.Wait == AskedAgain || later.Wait == NotExcused || later.stoppedWaiting())
	})
}

// returnedEarly queues the whole attempt again: what pre made is on that worker.
func (m *Machine) returnedEarly(t *store.Task, step *steps.Step, results []Result, excused bool) {
	for i := range results {
		r := &results[i]
		if r.Phase == store.Pre && r.Failure == nil {
			t.Prepared = true
			m.records.SetBlob(t.ID, store.Input, r.Value)
		}
		if r.CutShort() && !r.Interrupted && !excused && !m.aborting(t) {
			m.attemptEnded(t, step, r)
			return
		}
	}
	if m.aborting(t) {
		// The worker has run the post that was owed.
		t.Failure = StoreFailure(canceled())
		m.skip(t)
		return
	}
	if len(results) > 0 {
		m.ackJob(t)
	}
	m.requeue(t)
}
