// Package machine decides what happens next in a run. It has no I/O, clock,
// randomness or goroutine: events go in, and record changes and effects come out.
package machine

import (
	"time"

	"github.com/barnum/barnum/queue/internal/policy"
	"github.com/barnum/barnum/steps"
	"github.com/barnum/barnum/store"
)

// Records is the run as the machine sees it. Changes are staged here, and the
// caller commits them before it acts on any effect.
type Records interface {
	Run() *store.Run
	ResetStats()
	Task(store.TaskID) *store.Task
	Put(*store.Task)
	Add(t *store.Task, value []byte)
	Scan(after store.TaskID, status store.Status, step string, visit func(*store.Task) bool)
	Blob(store.TaskID, store.Blob) []byte
	SetBlob(store.TaskID, store.Blob, []byte)
	Journal(owner store.TaskID) []store.TreeChange
	SetJournal(owner store.TaskID, changes []store.TreeChange)
	Heads() []store.TaskID
	Delayed(limit int) []store.TaskID
	Active() []store.TaskID
	Held(hold store.Hold, limit int) []store.TaskID
	TreeOwners() []store.TaskID
	Unclosed(limit int) []store.TaskID
	Causes(visit func(store.Cause) bool)
	TasksOfCause(id string, limit int) []store.TaskID
	Append(*store.Event)
	AddLog(*store.Log)
}

// Event is something that happened to a run.
type Event interface{ apply(*Machine) }

// Effects is what the caller must do once the changes are committed.
type Effects struct {
	Start []Job
	// Kill lists jobs to end. Each still reports a result.
	Kill []uint64
	// Recall lists remote attempts to take back unless a worker has them.
	Recall []uint64
	// Suspend lists remote attempts to leave with their workers. Each still reports, with no results.
	Suspend []uint64
	// Acked lists jobs whose results are stored, so that what was kept for them can go.
	Acked []uint64
	// Evict lists results to take out of the cache, before any job starts.
	Evict []store.CacheRef
	// Stopping asks that work which nobody has taken yet be withdrawn.
	Stopping bool
	// Wake is when to call Step again if nothing happens first; zero is never.
	Wake time.Time
	// Waiting reports tasks that wait for a person, so that an idle run is not stuck.
	Waiting bool
	// Done reports that the run has finished or stopped.
	Done bool
	// Ledger holds the new events, for those who watch the run.
	Ledger []store.Event
	// Excused answers a Waiting event: the reviewer's fault is not the task's, so the worker is to wait.
	Excused bool
	// Retried answers a Retry event.
	Retried *Retried
	// Refused is why an order of the user's was not carried out. It has changed nothing.
	Refused error
}

// Config is what stays the same while one process holds a run.
type Config struct {
	Workflow       *steps.Workflow
	Agents         policy.Agents
	MaxConcurrency int
	MaxBudget      float64
	// Remote sends the attempts of steps with a worker label away.
	Remote bool
	// Mocked numbers the calls to agents, so that scripted replies go in order.
	Mocked bool
}

// Machine holds only the work in flight. After a failed commit it must be
// thrown away, as a crash would.
type Machine struct {
	Config
	slots slots
	// stopping lets the tasks in flight finish; halted starts nothing more at all.
	stopping store.StopReason
	halted   bool
	// seenDownTo holds the breaker's counts over a task and its ancestors, and
	// redoneFrom the nearest redone group at or around a group.
	seenDownTo memo[map[string]int]
	redoneFrom memo[store.TaskID]

	// These hold for the length of one Step.
	records Records
	run     *store.Run
	now     time.Time
	out     Effects
	// unmerged holds changes that a rewind left out, until the event that reported them has been applied.
	unmerged []Unmerged
}

// New returns a machine with nothing in flight. Its first event is Resume.
func New(c Config) *Machine { return &Machine{Config: c, slots: newSlots()} }

// Step applies events in order, then starts whatever can start.
func (m *Machine) Step(records Records, now time.Time, events ...Event) Effects {
	m.records, m.run, m.now, m.out = records, records.Run(), now, Effects{}
	for _, event := range events {
		event.apply(m)
		m.failUnmerged()
	}
	if !m.run.Status.Finished() {
		m.checkBudget()
		m.releaseDue()
		m.dispatch()
		for m.endUnprobedOutage() {
			m.dispatch()
		}
		m.suspendWaiting()
		m.endIfIdle()
	}
	out := m.out
	out.Waiting = len(m.slots.held) == 0 && len(records.Held(store.ForApproval, 1)) > 0
	out.Stopping = m.stopping != ""
	out.Done = m.run.Status != store.RunRunning
	m.records, m.run, m.out = nil, nil, Effects{}
	return out
}

// step returns a task's step, or an empty one if a changed config no longer has it.
func (m *Machine) step(t *store.Task) *steps.Step {
	if step := m.Workflow.Step(t.Step); step != nil {
		return step
	}
	return &steps.Step{Name: t.Step}
}

func (m *Machine) parent(t *store.Task) *store.Task {
	if t.Parent == 0 {
		return nil
	}
	return m.records.Task(t.Parent)
}

func (m *Machine) instant() store.Instant { return store.Instant(m.now.UnixMilli()) }

func (m *Machine) wakeBy(at time.Time) {
	if m.out.Wake.IsZero() || at.Before(m.out.Wake) {
		m.out.Wake = at
	}
}
