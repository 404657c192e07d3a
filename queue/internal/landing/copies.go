package landing

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/barnum/barnum/queue/internal/cache"
	"github.com/barnum/barnum/store"
)

// The reasons for which a result counts as rejected though nobody has rejected it.
const (
	reasonDeleted = "its branch has been deleted"
	reasonEvicted = "the same work, shared through the cache, was rejected or redone elsewhere; to take it anyway, approve it or name it with land --task"
)

// rejectedElsewhere reports that a result which could land in that state holds work
// that was turned down elsewhere, and that nobody has approved it here.
func (r *Record) rejectedElsewhere(state store.ResultState, c cache.Cache) bool {
	open := state != store.ResultLanded && state != store.ResultRejected && r.Failure == ""
	return open && !r.Review.Approved && slices.ContainsFunc(r.Cached, c.Evicted)
}

// stateOfCopy returns the state of a result once other runs' verdicts on the same work count, and their reason.
func (r *Record) stateOfCopy(state store.ResultState, c cache.Cache) (_ store.ResultState, reason string) {
	if r.rejectedElsewhere(state, c) {
		return store.ResultRejected, reasonEvicted
	}
	if state == store.ResultReady {
		for _, ref := range r.Cached {
			if why, failed := c.FailedCheck(ref); failed {
				return store.ResultCheckFailed, "the same work, shared through the cache, was left out of " + cmp.Or(why, "a landing")
			}
		}
	}
	return state, ""
}

// RejectCopies stores the verdicts that other runs have given on the results' work, so that a retry finds them.
func RejectCopies(tx *store.Tx, c cache.Cache) {
	var update Update
	eachState(tx, c, func(r *Record, state store.ResultState, reason string) {
		if reason != "" {
			update.Changes = append(update.Changes, Change{Task: r.Task, Of: r.Branch.Tip, State: state, Reason: reason, Tried: r.keptCommit()})
		}
	})
	Write(tx, update)
}

// keptCommit is where barnum left the result's branch.
func (r *Record) keptCommit() string { return commitOf(r.Branch.Tip) }

// baseCommit is where the result's tree began.
func (r *Record) baseCommit() string { return commitOf(r.Base) }

func commitOf(snapshot string) string {
	commit, _, _ := strings.Cut(snapshot, ":")
	return commit
}

// rejectedHere is false for a result that only shares its work with a rejected one.
func (r *Record) rejectedHere() bool {
	return r.Review.State == store.ResultRejected && r.Review.Reason != reasonEvicted
}

// shareVerdicts tells the cache of the results that broke the check, and of those whose branches were deleted.
func (s *session) shareVerdicts(changes []Change) (err error) {
	byTask := map[store.TaskID]Change{}
	for _, c := range changes {
		byTask[c.Task] = c
	}
	for _, r := range s.Results {
		for _, ref := range r.Cached {
			switch c := byTask[r.Task]; {
			case c.Reason == reasonDeleted:
				err = s.Home.Cache().Evict(ref)
			case c.State == store.ResultCheckFailed && c.Tried == r.keptCommit():
				err = s.Home.Cache().FailCheck(ref, "a landing of run "+s.ID+": "+c.Reason)
			}
			if err != nil {
				return fmt.Errorf("the cache cannot be told that the result of task %d was left out: %w", r.Task, err)
			}
		}
	}
	return nil
}
