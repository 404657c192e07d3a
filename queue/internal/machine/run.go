package machine

import (
	"fmt"
	"slices"

	"github.com/barnum/barnum/steps"
	"github.com/barnum/barnum/store"
)

// Seed writes the first tasks of a new run. It starts nothing: a run begins
// the way it resumes.
func (m *Machine) Seed(records Records, tasks []steps.Task) {
	m.records, m.run = records, records.Run()
	m.now = m.run.Started.Time()
	m.run.Status = store.RunRunning
	m.record(nil, store.Event{Type: RunStarted})
	m.spawn(nil, tasks, false)
}

// Resume is a process taking hold of the run. Whatever was in flight is queued again.
type Resume struct {
	// KeepSample holds a run that has stopped after its sample to that sample.
	KeepSample bool
}

func (e Resume) apply(m *Machine) {
	if m.run.Status.Finished() {
		return
	}
	if m.run.LastJob > 0 || m.run.Status == store.RunStopped {
		m.record(nil, store.Event{Type: RunResumed})
	}
	if m.run.StopReason == store.StopConsecutiveFailures {
		m.run.Streak = 0
	}
	if m.run.StopReason == store.StopSample && !e.KeepSample {
		m.endSample()
	}
	m.refreshPauses()
	m.run.Status, m.run.StopReason, m.run.Ended = store.RunRunning, "", 0
	for _, id := range m.records.Active() {
		if t := m.records.Task(id); t.Void {
			m.releaseSlot(t)
			m.proceed(t)
		} else {
			m.requeue(t)
		}
	}
	m.endUnusedStreaks()
	m.recheckApprovals()
}

// Stop lets the tasks in flight finish, and then stops the run.
type Stop struct {
	// Fault is set when nobody asked for the stop, but the run cannot go on.
	Fault string
}

func (e Stop) apply(m *Machine) {
	if e.Fault != "" {
		m.stop(store.StopCrash, e.Fault)
		return
	}
	m.stop(store.StopRequested, "")
}

// Interrupt stops the run as soon as the jobs that are out have been ended.
type Interrupt struct {
	// Fault tells of a cause other than a signal.
	Fault bool
}

func (e Interrupt) apply(m *Machine) {
	if m.stopping, m.halted = store.StopSignal, true; e.Fault {
		m.stopping = store.StopCrash
	}
}

// Cancel gives the run up, after the cleanup that is owed.
type Cancel struct{}

func (Cancel) apply(m *Machine) {
	if !m.run.Status.Finished() {
		m.endEarly(store.RunCanceled, "")
	}
}

func (m *Machine) stop(reason store.StopReason, detail string) {
	if m.stopping == "" && m.run.Ending == "" && !m.run.Status.Finished() {
		m.stopping = reason
		m.record(nil, store.Event{Type: RunStopping, Status: string(reason), Reason: detail})
	}
}

func (m *Machine) checkBudget() {
	// Sums of cents are not exact in binary.
	const rounding = 1e-9
	if m.MaxBudget > 0 && m.run.Usage.CostUSD >= m.MaxBudget-rounding {
		m.stop(store.StopMaxBudget, fmt.Sprintf("$%.2f spent of $%.2f", m.run.Usage.CostUSD, m.MaxBudget))
	}
}

func (m *Machine) countStreak() {
	m.run.Streak++
	if limit := m.Workflow.MaxConsecutiveFailures; limit > 0 && m.run.Streak >= limit {
		m.stop(store.StopConsecutiveFailures, fmt.Sprintf("%d tasks failed in a row", m.run.Streak))
	}
}

// endEarly aborts every task. Queued ones are skipped as the scheduler meets them.
func (m *Machine) endEarly(status store.RunStatus, reason string) {
	if m.run.Ending != "" {
		return
	}
	m.run.Ending = status
	if !m.halted {
		m.stopping = ""
	}
	m.record(nil, store.Event{Type: RunEnding, Status: string(status), Reason: reason})
	var tasks []*store.Task
	for _, id := range slices.Concat(m.records.Active(), m.records.Delayed(store.All), m.records.Held("", store.All)) {
		tasks = append(tasks, m.records.Task(id))
	}
	m.abort(tasks)
}

func (m *Machine) endIfIdle() {
	if m.halted {
		for len(m.slots.parked) > 0 {
			m.requeue(m.records.Task(m.slots.parked[0]))
		}
	}
	if len(m.slots.held) > 0 {
		return
	}
	total := m.run.Total()
	if total.Open() > 0 && m.out.Wake.IsZero() {
		m.stopForAgent()
		if m.run.Sample.Step != "" && len(m.records.Held(store.ForApproval, 1)) == 0 {
			m.stop(store.StopSample, "")
		}
	}
	switch {
	case total.Open() == 0:
		m.run.Status, m.run.Ending = m.lastStatus(total), ""
		m.endSample()
	case m.stopping != "":
		m.run.Status, m.run.StopReason = store.RunStopped, m.stopping
	default:
		return
	}
	m.run.Ended = m.instant()
	m.record(nil, store.Event{Type: RunEnded, Status: string(m.run.Status), Reason: string(m.run.StopReason)})
}

func (m *Machine) lastStatus(total store.Counts) store.RunStatus {
	if m.run.Ending != "" {
		return m.run.Ending
	}
	clean := total.Failed+total.Skipped+len(m.records.Unclosed(1)) == 0
	m.records.Causes(func(cause store.Cause) bool {
		clean = clean && cause.Status == store.Recovered
		return clean
	})
	if clean {
		return store.RunCompleted
	}
	return store.RunCompletedWithErrors
}
