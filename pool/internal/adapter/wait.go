package adapter

import (
	"cmp"
	"time"

	"github.com/barnum/barnum/steps"
)

// Waits are the times that a CLI is given. Only Linger and Retrying
// can end one that has done any work.
type Waits struct {
	// Linger is how long it has to exit after its last word.
	Linger time.Duration
	// Retrying is how long it may retry one request.
	Retrying time.Duration
	// Blip is how long its first request may keep failing in a way that the queue handles better.
	Blip time.Duration
	// Limit is how long its first request may sit out a limit whose end is not stated.
	Limit time.Duration
	// FirstRequest bounds the other waits before its first response.
	FirstRequest time.Duration
}

// DefaultWaits returns the times that the manual gives.
func DefaultWaits() Waits {
	return Waits{
		Linger: 3 * time.Second, Retrying: 30 * time.Minute,
		Blip: 3 * time.Second, Limit: 15 * time.Second, FirstRequest: 2 * time.Minute,
	}
}

// Phase is what a CLI is doing, given all that it has printed.
type Phase int

const (
	// Working needs nothing.
	Working Phase = iota
	// Retrying is trying to get past a failed request.
	Retrying
	// Finished has said its last word, and should exit.
	Finished
	// Halted must be ended now.
	Halted
)

// State is a CLI's phase, and how long that may last. Two states are equal only
// if the model has not responded in between, so a clock restarts when they differ.
type State struct {
	Phase Phase
	// Limit is zero for a phase that may last for ever.
	Limit     time.Duration
	responses int
}

// pending is what a CLI still waits for after what would otherwise be its last word.
type pending int

const (
	nothing pending = iota
	// command is one that runs in the background. It may be a server, which never ends.
	command
	// response is one of the model's, or a subagent's.
	response
)

// retry is a failed request that the CLI will try again.
type retry struct {
	problem Problem
	// grace and silence apply only before any work is done, when nothing is lost by
	// leaving the wait to the queue. The CLI is ended when it reports a failure after
	// grace, or says nothing for silence. Zero leaves it to the CLI's own bounds.
	grace, silence time.Duration
	// ifSilent, when set, is what a long silence shows the problem to be.
	ifSilent *Problem
	// vague says that the CLI gives the provider's message only once it gives up.
	vague bool
}

// State says what to do about the CLI now.
func (s *Stream) State() State {
	state, waits := State{responses: s.responses}, s.job.Waits
	switch {
	case s.halt != nil:
		state.Phase = Halted
	case s.finished && s.pending == nothing:
		state.Phase, state.Limit = Finished, waits.Linger
	case s.retry != nil && !s.worked && s.retry.silence > 0:
		state.Phase, state.Limit = Retrying, s.retry.silence
	case s.retry != nil:
		state.Phase, state.Limit = Retrying, max(waits.Retrying, s.job.Stall)
	}
	return state
}

// Reported says that the CLI has given its last word, and with it its figures.
func (s *Stream) Reported() bool { return s.finished && s.pending == nothing }

// GiveUp ends a CLI that has been Retrying for as long as it may.
func (s *Stream) GiveUp() {
	if s.State().Phase == Retrying {
		s.vague = s.retry.vague && !s.worked
		s.stop(*cmp.Or(s.retry.ifSilent, &s.retry.problem))
	}
}

// CutShort notes that a timeout or a cancel is ending the call. It reports
// whether the CLI's last word stands, and the failed request that it was
// retrying, if any. Only a timeout settles for an answer that waits for a
// background command, since a canceled call is made again.
func (s *Stream) CutShort(by steps.Class) (settled bool, retrying *Problem) {
	if s.Reported() || s.finished && s.pending == command && by != steps.Canceled {
		return true, nil
	}
	s.cut = true
	if s.retry == nil || by == steps.Canceled {
		return false, nil
	}
	problem := s.retry.problem
	problem.Message = s.clip(problem.Message)
	return false, &problem
}

// limitRetry is the retry of a request that met a limit, which the whole queue
// can wait out without spending an attempt.
func (s *Stream) limitRetry(problem Problem) retry {
	r := retry{problem: problem, grace: s.job.Waits.Blip, silence: s.job.Waits.FirstRequest}
	if problem.ResetAt.IsZero() {
		r.silence = s.job.Waits.Limit
	}
	return r
}

// retrying notes a failed request. The CLI is asleep at this moment, so ending
// it now abandons no response.
func (s *Stream) retrying(r retry) {
	if s.retry == nil {
		s.failingSince = time.Now()
	}
	s.retry = &r
	wait := time.Until(r.problem.ResetAt)
	// A wait that the stall timeout or the timeout would end is not worth starting.
	outlasts := s.job.Stall > 0 && wait > s.job.Stall || s.job.Timeout > 0 && wait > s.job.Timeout
	yields := !s.worked && r.grace > 0 && (time.Since(s.failingSince) >= r.grace || wait > s.job.Waits.Limit)
	if outlasts || yields {
		s.vague = r.vague && !s.worked
		s.stop(r.problem)
	}
}
