// Package policy holds the rules for failures and limits, as pure functions of
// plain data. The state machine, remote workers and hook replay all ask it.
package policy

import (
	"fmt"
	"hash/fnv"
	"math"
	"slices"
	"time"

	"github.com/barnum/barnum/steps"
	"github.com/barnum/barnum/store"
)

// RetryState is all that a policy needs to know about a task. It travels to
// remote workers, so its fields keep their names.
type RetryState struct {
	Budget store.Budget
	// Agent has the present attempt, and Fallback is its fallback.
	Agent, Fallback string
	// Seen counts failures by fingerprint, over the task and its ancestors.
	Seen map[string]int
	// Ancestors lists those of the policy's restart_from steps that the task is under.
	Ancestors []string
	// Doomed reports that the task is being aborted, so that nothing is retried.
	Doomed bool
}

// Unfilled is the cause of a failure whose task's value lacks a path that a template names, or names files that have gone.
const Unfilled steps.Cause = "template"

// Action is what follows a failed attempt.
type Action int

const (
	// GiveUp lets the failure stand.
	GiveUp Action = iota
	// TryAgain makes another attempt at the same task.
	TryAgain
	// Restart goes back to an ancestor.
	Restart
)

// Decision is what a policy makes of one failure.
type Decision struct {
	Action Action
	// Budget is the task's once the retry is paid for.
	Budget store.Budget
	// Agent takes the next attempt; empty is the step's own.
	Agent       string
	FellBack    bool
	RestartFrom string
	// Backoff is the failure's number in the delay sequence, or zero for no delay.
	Backoff int
	// Tripped and Exhausted say why the policy gave up, if for one of those reasons.
	Tripped, Exhausted bool
}

// WillRetry reports whether a failure leads to another attempt or a restart.
func (s *RetryState) WillRetry(step *steps.Step, f *steps.Failure) bool {
	return s != nil && f != nil && s.Decide(step, f).Action != GiveUp
}

// Decide says what follows an attempt that failed with f.
func (s *RetryState) Decide(step *steps.Step, f *steps.Failure) Decision {
	policy := &step.Policy
	switch {
	case s.Doomed || f.Class == steps.Canceled:
		return Decision{}
	case s.Trips(step, f):
		return Decision{Tripped: true}
	case forbidden(policy, f):
		return Decision{}
	case NonRetryable(f) && (f.Cause != steps.GuardTripped || !policy.OnFailure):
		return s.changeAgent(&policy.Plan, f)
	}
	d := Spend(policy, s.Budget, f)
	switch {
	case d.Action == Restart && !slices.Contains(s.Ancestors, d.RestartFrom):
		return Decision{RestartFrom: d.RestartFrom}
	case d.Action == TryAgain && s.Budget.FellBack && (d.Agent == "" || d.Backoff+s.Budget.Skipped > len(policy.Plan.Strategy)):
		// Do not go back to the agent that could not do the task.
		d.Agent = s.Agent
	}
	return d
}

// Trips reports whether one more failure like f trips the step's circuit breaker.
func (s *RetryState) Trips(step *steps.Step, f *steps.Failure) bool {
	breaker := step.Policy.Breaker
	return breaker != nil && slices.Contains(breaker.Classes, f.Class) && s.Seen[Fingerprint(step.Name, f)]+1 >= breaker.Limit
}

func forbidden(policy *steps.Policy, f *steps.Failure) bool {
	return policy.TimeoutIsFinal && f.Cause == steps.TimedOut || policy.InvalidIsFinal && f.Cause == steps.InvalidAnswer
}

// NonRetryable reports a failure that the same agent or script would meet again.
func NonRetryable(f *steps.Failure) bool {
	return f.Class == steps.Deterministic || f.Class == steps.BudgetExhausted
}

// changeAgent skips ahead to the next escalation, else takes the fallback.
func (s *RetryState) changeAgent(plan *steps.Plan, f *steps.Failure) Decision {
	// Another author would not help where pre, a template or the reviewer has failed.
	if f.InPre || f.Cause == steps.ReviewerFailed || f.Cause == Unfilled {
		return Decision{}
	}
	budget := s.Budget
	if budget.Main < plan.Retries {
		budget.Main++
		for entry := s.Budget.Main + s.Budget.Skipped; entry < len(plan.Strategy); entry++ {
			if agent := plan.Strategy[entry]; agent != "" && agent != s.Agent {
				budget.Skipped = entry - s.Budget.Main
				return Decision{Action: TryAgain, Budget: budget, Agent: agent}
			}
		}
	}
	if s.Fallback == "" || budget.FellBack {
		return Decision{}
	}
	budget.FellBack = true
	return Decision{Action: TryAgain, Budget: budget, Agent: s.Fallback, FellBack: true}
}

// Spend uses one retry of the plan that covers the failure, if it has one left.
func Spend(policy *steps.Policy, budget store.Budget, f *steps.Failure) Decision {
	plan, used, skipped := &policy.Plan, &budget.Main, budget.Skipped
	if f.Cause == steps.GuardTripped && policy.GuardPlan != nil {
		plan, used, skipped = policy.GuardPlan, &budget.Guard, 0
	} else if f.Cause == steps.ReviewRefused && policy.ReviewPlan != nil {
		plan, used, skipped = policy.ReviewPlan, &budget.Review, 0
	}
	if *used >= plan.Retries {
		return Decision{Exhausted: true}
	}
	agent, restart := plan.Entry(*used + skipped)
	*used++
	d := Decision{Action: TryAgain, Budget: budget, Agent: agent, Backoff: Spent(budget), RestartFrom: plan.RestartFrom}
	if restart {
		d.Action = Restart
	}
	return d
}

// Spent is the number of retries used under all plans.
func Spent(b store.Budget) int { return b.Main + b.Guard + b.Review }

// FinallyRetried reports whether a finally hook runs again after that many failures, the last being f.
func FinallyRetried(policy *steps.Policy, failures int, f *steps.Failure) bool {
	return failures <= policy.Plan.Retries && !NonRetryable(f) && !forbidden(policy, f)
}

// RestartSteps lists the steps that a policy can restart from.
func RestartSteps(policy *steps.Policy) (names []string) {
	for _, plan := range []*steps.Plan{&policy.Plan, policy.GuardPlan, policy.ReviewPlan} {
		if plan != nil && plan.RestartFrom != "" {
			names = append(names, plan.RestartFrom)
		}
	}
	return names
}

// Delay is the wait after a task's nth failure. Its jitter comes from a hash, so
// that a run decides the same way after a crash.
func Delay(backoff steps.Backoff, run string, task store.TaskID, n int) time.Duration {
	if n == 0 {
		return 0
	}
	hash := fnv.New64a()
	_, _ = fmt.Fprint(hash, task, n, run)
	return backoff.Delay(n, float64(hash.Sum64()*0x9e3779b97f4a7c15)/math.MaxUint64*2-1)
}
