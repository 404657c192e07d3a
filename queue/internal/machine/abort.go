package machine

import (
	"github.com/barnum/barnum/store"
)

// aborting reports that a task's work is no longer wanted, and only its cleanup is.
func (m *Machine) aborting(t *store.Task) bool {
	return t.Replaced || t.Restarting || m.run.Ending != ""
}

// abort ends what newly aborted tasks are doing.
func (m *Machine) abort(tasks []*store.Task) {
	for _, t := range tasks {
		switch {
		case t.State == store.Ended || !m.aborting(t):
		case t.State == store.Blocked:
			m.proceed(t)
		case !m.slots.launched(t.ID):
			m.cancelPhase(t)
		case !isCleanup(t) && !t.Void:
			m.out.Kill = append(m.out.Kill, t.Job)
		}
	}
}

// isCleanup reports a phase that is owed even by an aborted task.
func isCleanup(t *store.Task) bool {
	return t.Phase.Closing() && t.Phase != store.GroupGate || cleaningUp(t.Phase, LoadFailure(t.Failure))
}

// cancelPhase turns an aborted task with no job out towards its cleanup. It returns
// false if the task is there already.
func (m *Machine) cancelPhase(t *store.Task) bool {
	step := m.step(t)
	switch {
	case isCleanup(t):
		return false
	case t.Phase == store.GroupGate:
		markUnclosed(t, store.GroupGate)
		m.skip(t)
	case t.Phase == "", t.Phase == store.CacheLookup:
		m.skip(t)
	default:
		// A worker runs the post that it owes itself.
		owed := owesPost(step, t.Phase, LoadFailure(t.Failure)) && !m.remote(t, step)
		t.Failure, t.Reviewer, t.Decision = StoreFailure(canceled()), "", nil
		if !owed {
			m.skip(t)
			break
		}
		m.ackJob(t)
		if t.State == store.Held {
			m.becomeQueued(t, 0)
		}
		m.continueWith(t, store.Post, 0)
	}
	return true
}

// skip ends an aborted task's own work.
func (m *Machine) skip(t *store.Task) {
	if t.Tree != nil && !t.Replaced && !t.Restarting {
		m.keepTree(t)
	}
	m.releaseSlot(t)
	m.conclude(t, store.Skipped)
}
