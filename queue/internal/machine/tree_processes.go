package machine

import (
	"slices"

	"github.com/barnum/barnum/store"
)

// noteUndone adds to the work whose processes a tree's next turn must end.
func (m *Machine) noteUndone(owner *store.Task, more store.Undone) {
	if earlier := owner.Tree.Undone; earlier != nil {
		more.All = more.All || earlier.All
		more.Turns, more.Tasks = slices.Concat(earlier.Turns, more.Turns), slices.Concat(earlier.Tasks, more.Tasks)
	}
	owner.Tree.Undone = &more
	m.records.Put(owner)
}

// undoTurn notes a turn that is ending, unless its work was kept.
func (m *Machine) undoTurn(owner, t *store.Task) {
	if t.Start == nil {
		return
	}
	if t.Snapshot == "" && t.Start.Undone != nil {
		// No phase of this turn is known to have ended them.
		m.noteUndone(owner, *t.Start.Undone)
	}
	if t.Start.Turn != 0 {
		m.noteUndone(owner, store.Undone{Turns: []uint64{t.Start.Turn}})
	}
}

// undoTasks notes a task and its descendants, as far as they worked in the tree of owner.
func (m *Machine) undoTasks(owner, root *store.Task) {
	var tasks []store.TaskID
	visit := func(t *store.Task) bool {
		shares := t.Tree == nil && t.Started != 0
		if shares {
			tasks = append(tasks, t.ID)
		}
		return shares
	}
	if visit(root) {
		m.descend(root.Children, visit)
		m.noteUndone(owner, store.Undone{Tasks: tasks})
	}
}
