package landing

import (
	"fmt"
	"slices"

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

// RejectCopies stores as rejected the results whose work was turned down elsewhere, so that a retry finds them.
func RejectCopies(tx *store.Tx, c cache.Cache) {
	var update Update
	eachState(tx, c, func(r *Record, state store.ResultState) {
		if state != r.state() {
			update.Changes = append(update.Changes, Change{Task: r.Task, Of: r.Branch.Tip, State: state, Reason: reasonEvicted})
		}
	})
	Write(tx, update)
}

// rejectedHere is false for a result that only shares its work with a rejected one.
func (r *Record) rejectedHere() bool {
	return r.Review.State == store.ResultRejected && r.Review.Reason != reasonEvicted
}

// evictDeleted does for the results whose branches were deleted what reject would have done.
func (s *session) evictDeleted(changes []Change) error {
	deleted := map[store.TaskID]bool{}
	for _, c := range changes {
		deleted[c.Task] = c.Reason == reasonDeleted
	}
	for _, r := range s.Results {
		if !deleted[r.Task] {
			continue
		}
		for _, ref := range r.Cached {
			if err := s.Home.Cache().Evict(ref); err != nil {
				return fmt.Errorf("the result of task %d cannot be taken out of the cache: %w", r.Task, err)
			}
		}
	}
	return nil
}
