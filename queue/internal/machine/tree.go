package machine

import (
	"slices"

	"github.com/barnum/barnum/steps"
	"github.com/barnum/barnum/store"
)

// TreeJob says in which worktree a phase runs, and from what state.
type TreeJob struct {
	Owner store.TaskID
	// OwnerStep is the step of that task, whose worktree keys hold for the tree.
	OwnerStep string
	store.TreeStart
	// Reset asks that the folder be put back to that state, and not taken as it is.
	Reset bool
	// Begins reports the first phase of a turn, and Aborting one that only cleans up.
	Begins, Aborting bool
	// Since is where the diff starts; empty is the start of this phase.
	Since string

	// Keep asks Leave to put any work on a branch. Outdated lets it delete Branch,
	// which an earlier round left, if there is nothing to put there.
	Keep, Outdated bool
	Branch         store.Branch
	// Incoming is the work that Merge brings in.
	Incoming store.TreeChange
	// Commit and Parts say how Leave or Merge commits the work.
	Commit Commit
	Parts  []Part
}

// TreeResult is what a phase did to its worktree.
type TreeResult struct {
	// Before is the state that the job asked for, and After what the phase left.
	Before, After string
	// UserTip is the tip of the job's Rebuild, or with Redone of its Redo, if the
	// user's commits there were taken in.
	UserTip string
	Redone  bool
	// Unmerged lists the changes of Replay that had to be left out.
	Unmerged []Unmerged
	// Branch is the task's branch after Leave, or after a Merge that failed.
	Branch store.Branch
	// Conflict reports that Leave or Merge failed on the work itself.
	Conflict bool
	// Unchanged is set by a Leave that found no work.
	Unchanged *store.Unchanged
}

// Unmerged is a change that conflicts once the work that it built on is undone.
type Unmerged struct {
	store.TreeChange
	Branch, Message string
}

func (m *Machine) treeOwner(t *store.Task) *store.Task {
	if id := t.TreeOwner(); id != 0 {
		return m.records.Task(id)
	}
	return nil
}

// syncTree follows a changed config that gives or denies a task its own
// worktree, and reports whether that changed anything.
func (m *Machine) syncTree(t *store.Task, step *steps.Step) bool {
	switch {
	case t.Phase != "" && t.Phase != store.Pre && t.Phase != store.Action:
		return false
	case step.Worktree && t.Tree == nil && t.Open == 0:
		if t.Phase != "" {
			// The interrupted attempt begins again, pre and all, in the new tree.
			t.Attempt--
			m.releaseSlot(t)
		}
		t.Tree, t.HasInput = &store.Tree{}, false
	case !step.Worktree && t.Tree != nil && t.Tree.Head == "" && t.Phase == "":
		t.Tree = nil
	default:
		return false
	}
	m.save(t)
	return true
}

func (m *Machine) hasTurn(t *store.Task) bool {
	owner := m.treeOwner(t)
	return owner == nil || owner.Tree.Holder == 0 || owner.Tree.Holder == t.ID
}

func (m *Machine) takeTurn(t *store.Task) {
	// The start is fixed now, so that an interrupted phase begins again from it.
	if owner := m.treeOwner(t); owner != nil && t.Start == nil {
		owner.Tree.Holder, t.Start = t.ID, m.locate(owner)
		t.Start.Turn, t.Start.Undone, owner.Tree.Undone = m.run.LastJob+1, owner.Tree.Undone, nil
		m.records.Put(owner)
	}
}

// endTurn leaves the folder stale unless all that the turn did was kept.
func (m *Machine) endTurn(t *store.Task) {
	if owner := m.treeOwner(t); owner != nil && owner.Tree.Holder == t.ID {
		owner.Tree.Holder = 0
		owner.Tree.Stale = t.Snapshot != owner.Tree.Head || t.Phase == store.Merge || t.Interrupted || t.Void
		if t.Phase != store.Leave && t.Phase != store.Merge {
			m.undoTurn(owner, t)
		}
		m.records.Put(owner)
	}
	t.Start, t.Snapshot = nil, ""
}

func (m *Machine) treeJob(t *store.Task) *TreeJob {
	owner := m.treeOwner(t)
	if owner == nil {
		return nil
	}
	tree := owner.Tree
	job := &TreeJob{Owner: owner.ID, OwnerStep: owner.Step, TreeStart: store.TreeStart{At: t.Snapshot}, Since: tree.Head, Reset: t.Interrupted}
	if t.Snapshot == "" {
		job.TreeStart, job.Since = *t.Start, ""
		job.Reset = t.Interrupted || tree.Stale || t.Start.Drops > tree.Rewound || tree.Rebuild
	}
	if job.Begins, job.Aborting = t.Snapshot == "", m.aborting(t); t.Start != nil {
		job.Turn = t.Start.Turn
	}
	switch t.Phase {
	case store.GroupGate:
		job.Since = m.unitBase(t, owner)
	case store.Leave:
		if tree.Head != "" {
			job.Since = tree.Base
		}
		job.Keep, job.Outdated, job.Branch = !t.Replaced && !merges(t), t.Verdict.Answered() && !t.Replaced, tree.Branch
		if job.Commit = m.commitOf(t); job.Keep {
			job.Parts = m.parts(t)
		}
	case store.Merge:
		job.Branch, job.Commit = t.Tree.Branch, m.commitOf(t)
		job.Incoming = store.TreeChange{Task: t.ID, From: t.Tree.Base, To: t.Tree.Head}
	}
	return job
}

// locate finds the work kept so far in a tree. A new one starts from the tree around it.
func (m *Machine) locate(owner *store.Task) *store.TreeStart {
	start := &store.TreeStart{Drops: owner.Tree.Drops}
	if owner.Tree.Head == "" {
		start.Redo = owner.Tree.Branch
	}
	for owner.Tree.Head == "" && owner.Within != 0 {
		owner = m.records.Task(owner.Within)
	}
	tree := owner.Tree
	if start.At = tree.Head; tree.Rebuild {
		start.Rebuild = tree.Branch
	}
	if tree.Drops == tree.Rewound {
		return start
	}
	// Go back to before the first dropped change, then redo what others did since.
	journal := m.records.Journal(owner.ID)
	if first := slices.IndexFunc(journal, dropped); first >= 0 {
		start.At, start.Rewinds = journal[first].From, true
		start.Replay = slices.DeleteFunc(journal[first:], dropped)
	}
	return start
}

func dropped(c store.TreeChange) bool { return c.Dropped }

func (m *Machine) madeUnder(change store.TreeChange, root *store.Task) bool {
	return !change.Dropped && change.Task >= root.ID && m.under(m.records.Task(change.Task), root)
}

func (m *Machine) unitBase(group, owner *store.Task) string {
	if group == owner {
		return owner.Tree.Base
	}
	for _, change := range m.records.Journal(owner.ID) {
		if m.madeUnder(change, group) {
			return change.From
		}
	}
	return ""
}

// noteTree records where a phase left its worktree.
func (m *Machine) noteTree(t *store.Task, r *Result) {
	owner := m.treeOwner(t)
	if owner == nil {
		return
	}
	if t.Snapshot == "" && r.Tree.Before != "" {
		m.noteStart(owner, t.Start, r.Tree)
	}
	if r.Tree.After != "" {
		t.Snapshot = r.Tree.After
	}
	m.records.SetBlob(t.ID, store.Diff, []byte(steps.Clip(r.Log.Diff, steps.ContextDiffLimit)))
}

// noteStart records the state that git worked out for a turn to start from.
func (m *Machine) noteStart(owner *store.Task, start *store.TreeStart, found TreeResult) {
	tree := owner.Tree
	userCommitted := found.UserTip != "" && (tree.Rebuild || found.Redone)
	switch {
	case tree.Head == "":
		if tree.First = found.Before; !userCommitted {
			tree.Base = found.Before
		}
	case userCommitted || len(found.Unmerged) > 0:
		journal := m.records.Journal(owner.ID)
		if userCommitted {
			journal = append(journal, store.TreeChange{From: tree.Branch.Tip, To: found.UserTip})
		}
		for _, u := range found.Unmerged {
			if i := slices.Index(journal, u.TreeChange); i >= 0 {
				// What the user or the owner's finally did later gets only the warning.
				if journal[i].Dropped = true; u.Task > owner.ID {
					m.unmerged = append(m.unmerged, u)
				}
			}
		}
		m.records.SetJournal(owner.ID, journal)
	}
	if userCommitted {
		tree.Branch.Tip, tree.Branch.Mended, tree.Branch.Conflicting = found.UserTip, true, ""
	}
	tree.Head, tree.Rewound, tree.Rebuild = found.Before, start.Drops, false
	m.records.Put(owner)
}

// keepUnfinished lets the post of a canceled attempt see what the attempt left.
func (m *Machine) keepUnfinished(t *store.Task, r *Result) {
	if r.Tree.After != "" && !isCleanup(t) {
		m.noteTree(t, r)
	}
}

// keepTree makes the work of the present turn part of the tree.
func (m *Machine) keepTree(t *store.Task) {
	owner := m.treeOwner(t)
	// After a once-only pre the turn goes on, and the rest of it may yet be undone.
	if t.Start != nil && (t.Phase != store.Pre || t.Failure != nil) {
		t.Start.Turn = 0
	}
	if owner == nil || t.Snapshot == "" || t.Snapshot == owner.Tree.Head {
		return
	}
	change := store.TreeChange{Task: t.ID, From: owner.Tree.Head, To: t.Snapshot}
	m.records.SetJournal(owner.ID, append(m.records.Journal(owner.ID), change))
	owner.Tree.Head = t.Snapshot
	m.records.Put(owner)
}

// dropChanges takes all that a task and its descendants did out of the tree
// that it shares. What other tasks did there stays.
func (m *Machine) dropChanges(root *store.Task) {
	if root.Within == 0 {
		return
	}
	owner := m.records.Task(root.Within)
	m.undoTasks(owner, root)
	journal, found := m.records.Journal(owner.ID), false
	for i, change := range journal {
		if m.madeUnder(change, root) {
			journal[i].Dropped, found = true, true
		}
	}
	if found {
		m.records.SetJournal(owner.ID, journal)
		owner.Tree.Drops++
		m.records.Put(owner)
	}
}
