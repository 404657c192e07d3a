package policy

import (
	"testing"

	"github.com/barnum/barnum/steps"
	"github.com/barnum/barnum/store"
)

func TestDecisions(t *testing.T) {
	w, err := steps.Load(`
agents:
  a: {kind: Command, script: x}
  b: {kind: Command, script: x}
steps:
- {name: Ladder, action: {kind: Pool, instructions: x}, on_failure: {retry: 4, strategy: [same, {escalate: a}, {escalate: b}]}}
- {name: Guarded, action: {kind: Pool, instructions: x}, on_failure: {gate_fail: {retry: 1}, guard_fail: {retry: 2}}}
- {name: Strict, action: {kind: Pool, instructions: x}, options: {max_retries: 2, retry_on_invalid_response: false, circuit_breaker: {limit: 1}}}
- {name: Lenient, action: {kind: Pool, instructions: x}, options: {max_retries: 2}}
`)
	if err != nil {
		t.Fatal(err)
	}
	transient, final := steps.Failure{Class: steps.Transient}, steps.Failure{Class: steps.Deterministic}
	invalid := steps.Failure{Class: steps.ContractFailure, Cause: steps.InvalidAnswer}
	again := func(agent string, backoff int, b store.Budget) Decision {
		return Decision{Action: TryAgain, Agent: agent, Backoff: backoff, Budget: b}
	}
	for name, c := range map[string]struct {
		step    string
		state   RetryState
		failure steps.Failure
		want    Decision
	}{
		"a cancel is never retried":        {"Ladder", RetryState{}, steps.Failure{Class: steps.Canceled}, Decision{}},
		"skipping ahead passes this agent": {"Ladder", RetryState{Agent: "a"}, final, again("b", 0, store.Budget{Main: 1, Skipped: 2})},
		"no agent can fill in a template":  {"Ladder", RetryState{}, steps.Failure{Class: steps.Deterministic, Cause: Unfilled}, Decision{}},
		"a fallback keeps the task":        {"Ladder", RetryState{Agent: "f", Budget: store.Budget{FellBack: true}}, transient, again("f", 1, store.Budget{Main: 1, FellBack: true})},
		"until an escalation is due":       {"Ladder", RetryState{Agent: "f", Budget: store.Budget{Main: 1, FellBack: true}}, transient, again("a", 2, store.Budget{Main: 2, FellBack: true})},
		"and again past the last entry":    {"Ladder", RetryState{Agent: "f", Budget: store.Budget{Main: 3, FellBack: true}}, transient, again("f", 4, store.Budget{Main: 4, FellBack: true})},
		"a guard has its own budget":       {"Guarded", RetryState{Budget: store.Budget{Main: 1}}, steps.Failure{Class: steps.BudgetExhausted, Cause: steps.GuardTripped}, again("", 2, store.Budget{Main: 1, Guard: 1})},
		"which other failures cannot use":  {"Guarded", RetryState{Budget: store.Budget{Main: 1}}, transient, Decision{Exhausted: true}},
		"the breaker trips on its classes": {"Strict", RetryState{}, invalid, Decision{Tripped: true}},
		"and on no other":                  {"Strict", RetryState{}, transient, again("", 1, store.Budget{Main: 1})},
		"an invalid answer is tried again": {"Lenient", RetryState{}, invalid, again("", 1, store.Budget{Main: 1})},
	} {
		if got := c.state.Decide(w.Step(c.step), &c.failure); got != c.want {
			t.Errorf("%s: got %+v, want %+v", name, got, c.want)
		}
	}
	strict := &w.Step("Strict").Policy
	if !FinallyRetried(strict, 2, &transient) || FinallyRetried(strict, 3, &transient) || FinallyRetried(strict, 1, &final) || FinallyRetried(strict, 1, &invalid) {
		t.Error("a finally must be retried as its step's action would be")
	}
}
