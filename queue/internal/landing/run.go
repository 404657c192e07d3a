package landing

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"github.com/barnum/barnum/hooks"
	"github.com/barnum/barnum/pool/worktree"
	"github.com/barnum/barnum/queue/internal/errs"
	"github.com/barnum/barnum/queue/internal/home"
	"github.com/barnum/barnum/steps"
	"github.com/barnum/barnum/store"
)

// A Run is the way to one run's results.
type Run struct {
	ID   string
	Home home.Home
	// Read and Write reach the run's records, whether it is live or not. Write returns once they are synced.
	Read  func(context.Context, Query) (*Records, error)
	Write func(context.Context, Update) error
}

// A session is a run's records at one moment, with its repository.
type session struct {
	Run
	*Records
	workflow *steps.Workflow
	trees    *worktree.Trees // nil if the run has no repository
}

func (r Run) open(ctx context.Context, tasks []store.TaskID) (*session, error) {
	records, err := r.Read(ctx, Query{Tasks: slices.Compact(slices.Sorted(slices.Values(tasks)))})
	if err != nil {
		return nil, err
	}
	s := &session{Run: r, Records: records}
	if records.Repo != nil {
		s.trees = worktree.Open(worktree.Origin(*records.Repo), r.Home.Run(r.ID).Trees(), r.ID)
	}
	s.workflow, err = steps.FromBundle(records.Config)
	return s, err
}

func (s *session) stories(ctx context.Context, tasks []store.TaskID, gates bool) (map[store.TaskID]Story, error) {
	if len(tasks) == 0 {
		return nil, nil
	}
	records, err := s.Read(ctx, Query{Stories: tasks, Gates: gates})
	if err != nil {
		return nil, err
	}
	return records.Stories, nil
}

// An item is a result together with what git says of it.
type item struct {
	Record
	work worktree.Work
	// now is the state once git has been heard, and why explains one that the store does not have.
	now    store.ResultState
	why    string
	secret bool
}

func (it *item) reason() string {
	if it.now == store.ResultFailed {
		return it.Failure
	}
	return cmp.Or(it.why, it.Review.Reason)
}

// sharesRejected reports a result that counts as rejected only because the same work was rejected elsewhere.
func (it *item) sharesRejected() bool {
	return it.now == store.ResultRejected && it.reason() == reasonEvicted && !it.work.Gone
}

// recoverMoves finds out whether the landings that a crash left pending had moved their branch.
func (s *session) recoverMoves(ctx context.Context) (changes []Change, err error) {
	reached := map[string]bool{}
	for i := range s.Results {
		r := &s.Results[i]
		pending := r.Review.Pending
		if pending.Head == "" || pending.Remote != "" {
			continue
		}
		if _, asked := reached[pending.Head]; !asked {
			if reached[pending.Head], err = s.trees.Reached(ctx, pending.Branch, pending.Head); err != nil {
				return nil, err
			}
		}
		changes = append(changes, r.resolve(pending, reached[pending.Head]))
	}
	return changes, nil
}

// resolve ends a pending delivery in the record, and returns the change that does so in the store.
func (r *Record) resolve(d store.Delivery, done bool) Change {
	c := Change{Task: r.Task, Of: r.Branch.Tip}
	if done {
		c.State, c.Landed = store.ResultLanded, d
	}
	r.Review = c.appliedTo(r.Review)
	return c
}

// inspect reads the results' branches, and compares them with the target commit if there is one.
func (s *session) inspect(ctx context.Context, target string) ([]*item, error) {
	sources := make([]worktree.Source, len(s.Results))
	for i, r := range s.Results {
		sources[i] = worktree.Source{
			Branch: r.Branch.Name, Base: worktree.Snapshot(r.Base), Kept: worktree.Snapshot(r.Branch.Tip),
			Since: r.Review.Landed.Tip, SinceMerged: r.Review.Landed.Merged, Edited: r.Branch.Mended,
		}
	}
	works, err := s.trees.Works(ctx, target, sources)
	if err != nil {
		return nil, err
	}
	items := make([]*item, len(works))
	for i, work := range works {
		it := &item{Record: s.Results[i], work: work}
		it.hearGit(target != "")
		switch state, reason := it.stateOfCopy(it.now, s.Home.Cache()); {
		case reason == reasonEvicted:
			it.now, it.why = state, reason
		case reason != "" && work.Tip == it.keptCommit() && !it.Branch.Mended: // else the user may have fixed it
			it.now, it.Review.Reason = state, reason
		}
		items[i] = it
	}
	return items, nil
}

// hearGit takes in what the user has done with git since the record was written.
func (it *item) hearGit(hasTarget bool) {
	landed, work := it.Review.Landed, it.work
	if it.Review.State == store.ResultLanded && !work.Gone && !work.Merged {
		// The branch has gained commits, or an apply was undone.
		if work.Tip != landed.Tip || landed.Merged && hasTarget {
			it.Review.State = ""
		}
	}
	switch it.now = it.state(); {
	case it.now == store.ResultLanded:
	case work.Merged && work.Tip != "":
		it.now = store.ResultLanded
	case it.now == store.ResultRejected:
	case work.Gone:
		it.now, it.why = store.ResultRejected, reasonDeleted
	case it.Review.Tried != "" && it.Review.Tried != work.Tip:
		it.Review.State, it.Review.Reason = "", ""
		if it.Review.Approved {
			it.Review.State = store.ResultApproved
		}
		it.now = it.state()
	}
}

// span is the change to show. For a landed result, it is one that git gc leaves alone if possible.
func (it *item) span() worktree.Span {
	if it.Review.State != store.ResultLanded {
		return it.work.Span
	}
	return deliveredSpan(it.Review.Landed)
}

func deliveredSpan(d store.Delivery) worktree.Span {
	if d.After != d.Before {
		return worktree.Span{From: d.Before, Tip: d.After}
	}
	return worktree.Span{From: d.From, Tip: d.Tip}
}

// findSecrets adds to what the run found, with the variables of this process.
func (s *session) findSecrets(ctx context.Context, items []*item) error {
	secrets := hooks.SecretsOf(s.workflow)
	var spans []worktree.Span
	var owners []*item
	for _, it := range items {
		// The run's finding stands even if the user has committed since, as the history may still hold the value.
		if it.secret = it.Branch.Secret; it.secret || secrets.Empty() {
			continue
		}
		it.secret = secrets.AddedBy(it.work.MessagePatch()) != ""
		own := it.work.Spans()
		if it.now == store.ResultLanded {
			own = []worktree.Span{it.span()}
		}
		for _, span := range own {
			spans, owners = append(spans, span), append(owners, it)
		}
	}
	found, err := s.trees.Adding(ctx, spans, func(patch string) bool { return secrets.AddedBy(patch) != "" })
	for i, adds := range found {
		owners[i].secret = owners[i].secret || adds
	}
	return err
}

// asRefusal gives the errors that the user must make way for their kind.
func asRefusal(err error) error {
	if _, conflict := errors.AsType[*worktree.Conflict](err); conflict || errors.Is(err, worktree.ErrRefused) {
		return errs.Invalid("%w", err)
	}
	return err
}
