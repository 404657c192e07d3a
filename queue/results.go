package queue

import (
	"context"

	"github.com/barnum/barnum/queue/internal/errs"
	"github.com/barnum/barnum/queue/internal/landing"
	"github.com/barnum/barnum/store"
)

type (
	// Result is the work of one outermost worktree.
	Result = landing.Result
	// ResultFile is one file that a result changes.
	ResultFile = landing.File
	// ResultFlag is a reason to look at a result before the others.
	ResultFlag = landing.Flag
	// ResultDetail is a result with its patch, its agent's explanation and its gates' output.
	ResultDetail = landing.Detail
	// ResultGate is what one gate said about a result.
	ResultGate = landing.Gate
)

// Results lists a run's results: the flagged ones first, and otherwise in task order.
func (s *Service) Results(ctx context.Context, id string) ([]Result, error) {
	return s.landing(id).List(ctx)
}

// Result returns one task's result, with at most 1 MiB of its patch. It lacks
// the flags that compare it with the other results.
func (s *Service) Result(ctx context.Context, id string, task store.TaskID) (*ResultDetail, error) {
	return s.landing(id).Detail(ctx, task)
}

// EachResult visits the results of some tasks, or all, in the order of Results.
// With patches, each comes with its whole patch.
func (s *Service) EachResult(ctx context.Context, id string, tasks []store.TaskID, patches bool, visit func(Result, string) error) error {
	return s.landing(id).Diff(ctx, tasks, patches, visit)
}

// Unlanded lists the branches of the results that have neither landed nor been rejected.
func (s *Service) Unlanded(ctx context.Context, id string) ([]string, error) {
	return s.landing(id).Unlanded(ctx)
}

func (s *Service) landing(id string) landing.Run {
	return landing.Run{
		ID: id, Home: s.home,
		Read: func(ctx context.Context, q landing.Query) (*landing.Records, error) {
			reply, err := s.ask(ctx, id, request{Results: &q})
			if err != nil {
				return nil, err
			}
			if reply.Results == nil {
				return nil, errs.Invalid("run %s is held by an older barnum: wait for it to end", id)
			}
			return reply.Results, nil
		},
		Write: func(ctx context.Context, update landing.Update) error {
			u := &resultsUpdate{update}
			_, err := s.change(ctx, id, &order{Results: u}, u.apply)
			return err
		},
	}
}

// These carry questions about results, and changes to them, to a run that may be live.
type (
	resultsQuery  = landing.Query
	resultsReply  = landing.Records
	resultsUpdate struct{ landing.Update }
)

func (r reader) results(q *resultsQuery) (*resultsReply, error) { return landing.Read(r.Tx, *q) }

func (u *resultsUpdate) apply(tx *store.Tx) error {
	landing.Write(tx, u.Update)
	return nil
}
