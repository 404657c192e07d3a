package steps

import (
	"iter"
	"math"
	"time"
)

// Policy is what happens when an attempt fails. Every spelling in a config
// (max_retries, retry, on_error, on_failure) resolves to one of these.
type Policy struct {
	// Plan covers any failure without a branch of its own. Under the
	// conditional form it is gate_fail, and has no retries if that is left out.
	Plan Plan
	// GuardPlan and ReviewPlan are the guard_fail and review_fail branches.
	GuardPlan, ReviewPlan *Plan
	// OnFailure reports that the plans came from an on_failure key.
	OnFailure bool
	Backoff   Backoff
	// TimeoutIsFinal and InvalidIsFinal forbid those retries under any plan.
	TimeoutIsFinal, InvalidIsFinal bool
	// FailRun ends the run when the task fails for good.
	FailRun bool
	Breaker *Breaker
}

// Plan is one budget of retries, and what changes on each.
type Plan struct {
	// Retries is the number of attempts after the first.
	Retries int
	// Strategy names the agent for each retry in turn; "" is the step's own.
	Strategy []string
	// RestartFrom is the step to go back to once Strategy is used up.
	RestartFrom string
}

// Entry says who makes retry n, from 0. An empty agent is the step's own. Past
// the end of Strategy each retry is a restart if there is a RestartFrom, and
// otherwise the last entry repeats.
func (p Plan) Entry(n int) (agent string, restart bool) {
	switch {
	case n < len(p.Strategy):
		return p.Strategy[n], false
	case p.RestartFrom != "" || len(p.Strategy) == 0:
		return "", p.RestartFrom != ""
	}
	return p.Strategy[len(p.Strategy)-1], false
}

// FailsRun gives the step whose on_error ends the run when a task of s has
// failed for good, or nil if the run goes on. Groups is the steps of the groups
// around the task, innermost first.
func (s *Step) FailsRun(groups iter.Seq[*Step]) *Step {
	if s.Policy.FailRun {
		return s
	}
	for group := range groups {
		if group.Policy.FailRun {
			return group
		}
	}
	return nil
}

// Breaker ends a task that keeps failing in the same way.
type Breaker struct {
	Limit   int
	Classes []Class
}

// Backoff spaces attempts out. The zero value never waits.
type Backoff struct {
	Base time.Duration
	// Factor multiplies the delay after each failure; 1 keeps it fixed.
	Factor float64
	// Linear adds Base after each failure instead.
	Linear bool
	// Max at zero is no cap.
	Max time.Duration
	// Jitter is the fraction by which a delay may differ, either way.
	Jitter float64
}

// longestDelay keeps an uncapped backoff from overflowing.
const longestDelay = 365 * 24 * time.Hour

// Delay is the wait after failure n, from 1. Random, in [-1, 1], scales the jitter.
func (b Backoff) Delay(n int, random float64) time.Duration {
	if b.Base == 0 {
		return 0
	}
	growth := math.Pow(max(b.Factor, 1), float64(n-1))
	if b.Linear {
		growth = float64(n)
	}
	limit := float64(longestDelay)
	if b.Max > 0 {
		limit = float64(b.Max)
	}
	delay := min(float64(b.Base)*growth, limit)
	return time.Duration(min(delay*(1+b.Jitter*random), limit))
}
