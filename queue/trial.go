package queue

import (
	"context"
	"time"

	"github.com/barnum/barnum/queue/internal/notify"
	"github.com/barnum/barnum/queue/internal/replay"
	"github.com/barnum/barnum/steps"
	"github.com/barnum/barnum/store"
)

type (
	// TrialRequest asks for one hook to be run alone: on a made-up task, or on
	// the input that the hook of a past one got.
	TrialRequest replay.TrialRequest
	// Trial is a hook that is ready to be run.
	Trial replay.Trial
	// TrialResult is what a hook printed, and what a run would do about it.
	TrialResult replay.TrialResult
)

// NewTrial works out a hook's input. Neither it nor the trial changes any run.
func (s *Service) NewTrial(ctx context.Context, q TrialRequest) (*Trial, error) {
	trial, err := s.trial(ctx, replay.TrialRequest(q))
	return (*Trial)(trial), err
}

// Run runs the hook.
func (t *Trial) Run(ctx context.Context) (*TrialResult, error) {
	result, err := (*replay.Trial)(t).Run(ctx)
	return (*TrialResult)(result), err
}

func (s *Service) trial(ctx context.Context, q replay.TrialRequest) (*replay.Trial, error) {
	if q.Hook == replay.Notify {
		return s.notifyTrial(ctx, q)
	}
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

func (s *Service) notifyTrial(ctx context.Context, q replay.TrialRequest) (trial *replay.Trial, err error) {
	status := &Status{Summary: Summary{ID: replay.NoRun, Status: store.RunCompleted, Started: time.Now()}, Steps: []StepStatus{}}
	if q.Event == notify.Stopped {
		status.Status, status.StopReason = store.RunStopped, store.StopAgentUnavailable
	}
	if q.Run != "" {
		if status, err = s.Status(ctx, q.Run); err == nil && q.Workflow == nil {
			q.Workflow, err = s.Workflow(ctx, q.Run)
		}
		if err != nil {
			return nil, err
		}
	}
	return replay.NewNotify(q, notify.Hook{RunID: status.ID, Workdir: status.Workdir, StateDir: s.StateDir()}, status)
}
