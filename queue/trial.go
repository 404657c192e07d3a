package queue

import (
	"context"

	"github.com/barnum/barnum/queue/internal/replay"
	"github.com/barnum/barnum/steps"
)

type (
	// TrialRequest asks for one hook to be run alone: on a made-up task, or on
	// the input that the hook of a past one got.
	TrialRequest = replay.TrialRequest
	// Trial is a hook that is ready to be run.
	Trial = replay.Trial
	// TrialResult is what a hook printed, and what a run would do about it.
	TrialResult = replay.TrialResult
)

// NewTrial works out a hook's input. Neither it nor the trial changes any run.
func (s *Service) NewTrial(ctx context.Context, q TrialRequest) (*Trial, error) {
	if q.Task == 0 {
		return replay.New(s.StateDir(), q, nil)
	}
	reply, err := s.ask(ctx, q.Run, request{History: q.Task})
	if err != nil {
		return nil, err
	}
	stored := func() (*steps.Workflow, error) { return s.Workflow(ctx, q.Run) }
	return replay.New(s.StateDir(), q, &replay.Past{History: reply.History, StoredConfig: stored})
}
