package policy

import (
	"slices"
	"time"

	"github.com/barnum/barnum/steps"
)

// Preview is what a step's policy would make of a failure.
type Preview struct {
	Decision
	// Delay has no jitter.
	Delay time.Duration
	// NonRetryable and Forbidden report a failure that is final whatever attempts are left.
	NonRetryable, Forbidden bool
}

// StateAfter is the retry state of a task whose earlier attempts met those
// failures, under ancestors of those steps.
func (a Agents) StateAfter(step *steps.Step, earlier []*steps.Failure, ancestors []string) *RetryState {
	s := &RetryState{Ancestors: slices.Clone(ancestors), Seen: map[string]int{}}
	assign := func(name string) {
		if step.Action.Ask != nil {
			s.Agent = a.For(step.Action.Ask, name)
		}
		s.Fallback = a.Fallback(s.Agent)
	}
	assign("")
	for _, f := range earlier {
		if d := s.Decide(step, f); d.Action != GiveUp {
			s.Budget = d.Budget
			assign(d.Agent)
		}
		s.Seen[Fingerprint(step.Name, f)]++
	}
	return s
}

// Preview decides on a failed attempt, and changes nothing.
func (s *RetryState) Preview(step *steps.Step, f *steps.Failure) Preview {
	return preview(step, s.Decide(step, f), f)
}

// PreviewFinally decides on the nth failure of a finally hook.
func PreviewFinally(step *steps.Step, n int, f *steps.Failure) Preview {
	if FinallyRetried(&step.Policy, n, f) {
		return preview(step, Decision{Action: TryAgain, Backoff: n}, f)
	}
	return preview(step, Decision{}, f)
}

func preview(step *steps.Step, d Decision, f *steps.Failure) Preview {
	p := Preview{Decision: d, NonRetryable: NonRetryable(f), Forbidden: forbidden(&step.Policy, f)}
	if d.Backoff > 0 {
		p.Delay = step.Policy.Backoff.Delay(d.Backoff, 0)
	}
	return p
}
