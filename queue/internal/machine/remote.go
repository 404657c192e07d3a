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
			held.waiting = slices.ContainsFunc(m.reviewers(t, m.step(t)), held.probes)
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

// Waiting tells that a review has met its agent's limit, and that the worker
// will ask again by itself. That makes its attempt a probe.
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
	if t.Job == e.Job && m.noteCall(t, &e.Result) {
		m.slots.takeProbe(held, name)
		held.waiting = true
	}
}

// suspendWaiting lets a run stop once all that it has out is waiting for a limit
// to lift, which may take hours. The workers keep those attempts for the resume.
func (m *Machine) suspendWaiting() {
	if m.stopping == "" {
		return
	}
	var jobs []uint64
	for _, held := range m.slots.held {
		if !held.waiting {
			return
		}
		jobs = append(jobs, held.job)
	}
	slices.Sort(jobs)
	m.out.Suspend = jobs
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
	whole, excused := len(results) > 0, false
	for i := range results {
		r := &results[i]
		m.recordPhase(t, r)
		whole = whole && !r.CutShort()
		// The run has already heard of a limit that the worker waited out, and a review
		// that the worker handed to a fallback needs no excuse.
		if r.Wait == 0 || r.Wait == GaveUp && r.HandOver == "" {
			excused = m.noteCall(t, r) && r.HandOver == "" || excused
		}
	}
	if !whole || excused {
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
