package machine

import (
	"fmt"
	"slices"

	"github.com/barnum/barnum/store"
)

// moves lists the states that a task may enter from each state. Only an open
// task can end, and an ended one is reopened as blocked before anything else.
var moves = map[store.State][]store.State{
	store.Queued:  {store.Queued, store.Active, store.Delayed, store.Blocked, store.Held},
	store.Active:  {store.Queued, store.Active, store.Delayed, store.Blocked, store.Held},
	store.Delayed: {store.Queued, store.Blocked},
	store.Held:    {store.Queued, store.Blocked},
	store.Blocked: {store.Queued, store.Delayed, store.Blocked, store.Ended},
	store.Ended:   {store.Blocked},
}

// move is the only place where a task's state changes. An illegal move is a bug:
// the panic rolls the transaction back, and the run stops with its file intact.
func (m *Machine) move(t *store.Task, to store.State, hold store.Hold) {
	switch hasSlot := m.slots.held[t.ID] != nil; {
	case !slices.Contains(moves[t.State], to):
		panic(fmt.Sprintf("task %d cannot go from state %d to %d", t.ID, t.State, to))
	case hasSlot != (to == store.Active):
		panic(fmt.Sprintf("task %d cannot enter state %d: holding a slot is %t", t.ID, to, hasSlot))
	case to == store.Ended && (t.Open > 0 || t.Verdict == ""):
		panic(fmt.Sprintf("task %d cannot end with %d open children and the verdict %q", t.ID, t.Open, t.Verdict))
	}
	t.State, t.Hold = to, hold
	m.save(t)
}

// becomeQueued makes a task wait for a slot, and first for the time due if that is still to come.
func (m *Machine) becomeQueued(t *store.Task, due store.Instant) {
	if t.Due = due; due > m.instant() {
		m.move(t, store.Delayed, "")
		return
	}
	t.Due = 0
	m.move(t, store.Queued, "")
}

// becomeActive marks a task that has taken a slot.
func (m *Machine) becomeActive(t *store.Task) {
	t.Changed = m.instant()
	m.move(t, store.Active, "")
}

// becomeBlocked makes a task wait for its children, if it has any open.
func (m *Machine) becomeBlocked(t *store.Task) { m.move(t, store.Blocked, "") }

// becomeHeld sets a task aside, at its present phase, until something outside the run releases it.
func (m *Machine) becomeHeld(t *store.Task, hold store.Hold, until store.Instant) {
	m.slots.release(t.ID)
	t.Due, t.Changed = until, m.instant()
	m.move(t, store.Held, hold)
}

// becomeEnded gives a blocked task its last status.
func (m *Machine) becomeEnded(t *store.Task) {
	t.Due, t.Changed = 0, m.instant()
	m.move(t, store.Ended, "")
}

// save stores a task with the status that its state amounts to.
func (m *Machine) save(t *store.Task) {
	t.Status = t.DerivedStatus()
	m.records.Put(t)
}
