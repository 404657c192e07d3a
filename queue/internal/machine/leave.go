package machine

import (
	"strings"

	"github.com/barnum/barnum/steps"
	"github.com/barnum/barnum/store"
)

// merges reports that the task has ended well, in a tree within another.
func merges(t *store.Task) bool {
	return t.Within != 0 && t.Verdict.Answered() && !t.Replaced && t.FailedBelow == 0 && t.Closing.Overturned == ""
}

// keptOn makes an error name the branch that has its task's work.
func keptOn(message, branch string) string {
	if note := "its work is kept on branch " + branch; !strings.HasSuffix(message, note) {
		return steps.JoinParts(message, note)
	}
	return message
}

func (m *Machine) left(t *store.Task, r *Result) {
	if r.Failure != nil && !r.Tree.Conflict {
		t.Closing.TreeDone = true
		m.overturn(t, r.Failure)
		return
	}
	t.Tree.Left, t.Tree.Unchanged, t.Tree.Undone = true, r.Tree.Unchanged, nil
	m.noteBranch(t, r.Tree.Branch)
	if r.Failure != nil {
		// The work is unfinished, so repeating only the closing would not do.
		t.Closing.TreeDone = true
		m.conflicted(t, m.step(t), r.Failure)
		return
	}
	m.releaseSlot(t)
	m.proceed(t)
}

func (m *Machine) noteBranch(t *store.Task, branch store.Branch) {
	if branch.Name != "" && branch.Tip != t.Tree.Branch.Tip {
		m.record(t, store.Event{Type: BranchKept, Reason: branch.Name})
	}
	earlier := t.Tree.Branch
	branch.Mended = branch.Name != "" && earlier.Mended && (earlier.Conflicting == "" || branch.Name == earlier.Name)
	t.Tree.Branch = branch
}

func (m *Machine) merged(t *store.Task, step *steps.Step, r *Result) {
	if r.Failure == nil {
		m.keepTree(t)
		m.releaseSlot(t)
		t.Tree.Merged = true
		m.proceed(t)
		return
	}
	t.Closing.TreeDone = true
	if r.Tree.Branch.Name != "" {
		m.noteBranch(t, r.Tree.Branch)
	}
	if r.Tree.Conflict {
		m.conflicted(t, step, r.Failure)
	} else {
		m.overturn(t, r.Failure)
	}
}

// conflicted fails the attempt of a task that has already closed.
func (m *Machine) conflicted(t *store.Task, step *steps.Step, f *steps.Failure) {
	d := m.retryState(t, step).Decide(step, f)
	t.Failure, t.Closing.Overturned, t.Closing.In = StoreFailure(f), "", ""
	m.countFailure(t, step)
	m.attemptFailed(t, step, d)
}

// failUnmerged treats finished work that a rewind had to leave out as a merge
// conflict, so that it is redone or reported, and never silently missing.
func (m *Machine) failUnmerged() {
	for ; len(m.unmerged) > 0; m.unmerged = m.unmerged[1:] {
		u := m.unmerged[0]
		t := m.records.Task(u.Task)
		if !t.Verdict.Answered() || t.Replaced || t.Restarting || m.slots.launched(t.ID) {
			continue
		}
		m.reopen(t)
		m.abandonClosing(t)
		if t.Tree != nil {
			t.Tree.Merged, t.Closing.TreeDone = false, true
		}
		m.conflicted(t, m.step(t), &steps.Failure{Class: steps.TestFailure, Message: keptOn(u.Message, u.Branch)})
	}
}

// resetTree takes a task's own tree back to how it began, or to a new base once it has been left.
func (m *Machine) resetTree(t *store.Task) {
	if t.Tree == nil {
		return
	}
	first := t.Tree.First
	if t.Tree.Left {
		first = ""
	}
	t.Tree = &store.Tree{Base: t.Tree.Base, First: first, Head: first, Branch: t.Tree.Branch, Stale: true, Undone: &store.Undone{All: true}}
	m.records.SetJournal(t.ID, nil)
}

// reopenTree brings a task's own tree back, with its work, for more tasks to
// use. If that was merged it is taken out again, to be merged anew.
func (m *Machine) reopenTree(t *store.Task) {
	t.Closing.TreeDone = false
	if t.Tree == nil || !t.Tree.Left {
		return
	}
	if t.Tree.Merged {
		m.dropChanges(t)
	}
	t.Tree.Left, t.Tree.Merged, t.Tree.Rebuild = false, false, t.Tree.Branch.Name != ""
	t.Tree.Unchanged = nil
}
