package policy

import (
	"testing"
	"time"

	"github.com/barnum/barnum/steps"
)

// agentsOf loads a config in which a falls back to b, and b to c.
func agentsOf(t *testing.T, defaultAgent, config string) Agents {
	t.Helper()
	w, err := steps.Load(`
agents:
  a: {kind: Command, script: x, fallback: b}
  b: {kind: Command, script: x, fallback: c}
  c: {kind: Command, script: x}
  other: {kind: Command, script: x}
` + config)
	if err != nil {
		t.Fatal(err)
	}
	agent, err := w.DefaultAgent(defaultAgent)
	if err != nil {
		t.Fatal(err)
	}
	return Agents{Workflow: w, Default: agent}
}

func TestWhichAgentsAreInUse(t *testing.T) {
	const unnamed, named = "steps: [{name: A, action: {kind: Pool, instructions: x}}]", "steps: [{name: A, action: {kind: Pool, instructions: x, agent: other}}]"
	for _, c := range []struct {
		defaultAgent, config, agent string
		want                        bool
	}{
		{"a", unnamed, "a", true}, {"a", unnamed, "c", true}, {"b", unnamed, "a", false},
		{"a", named, "a", false}, {"a", named, "other", true},
	} {
		if got := agentsOf(t, c.defaultAgent, c.config).InUse(c.agent); got != c.want {
			t.Errorf("%+v: got %t", c, got)
		}
	}
}

func TestOnlyAReviewerThatCannotWorkHandsOverAndOnlyOnce(t *testing.T) {
	agents := agentsOf(t, "a", "steps: [{name: A, action: {kind: Jq, filter: '[]'}, gates: [{kind: Pool, instructions: x}]}]")
	for _, c := range []struct {
		current string
		failure steps.Failure
		want    string
	}{
		{"", steps.Failure{Class: steps.Deterministic, Cause: steps.ReviewerFailed}, "b"},
		{"b", steps.Failure{Class: steps.Deterministic, Cause: steps.ReviewerFailed}, ""},
		{"", steps.Failure{Class: steps.Transient, Cause: steps.ReviewerFailed}, ""},
		{"", steps.Failure{Class: steps.Deterministic}, ""},
	} {
		if got := agents.NextReviewer(&agents.Workflow.Step("A").Gates[0], c.current, &c.failure); got != c.want {
			t.Errorf("%+v: got %q", c, got)
		}
	}
}

func TestAPreviewFollowsTheEarlierAttempts(t *testing.T) {
	agents := agentsOf(t, "a", `steps:
- name: A
  action: {kind: Pool, instructions: x}
  retry: {max_attempts: 3, backoff: linear, base_delay: 1}
  options: {circuit_breaker: {limit: 2}}`)
	step := agents.Workflow.Step("A")
	final, flaky := &steps.Failure{Class: steps.Deterministic}, &steps.Failure{Class: steps.Transient}
	red := &steps.Failure{Class: steps.TestFailure, Message: "red"}
	after := func(earlier ...*steps.Failure) *RetryState { return agents.StateAfter(step, earlier, nil) }

	if p := after().Preview(step, final); p.Agent != "b" || !p.FellBack || !p.NonRetryable {
		t.Errorf("a first final failure gives %+v", p)
	}
	if s := after(final); s.Agent != "b" || s.Preview(step, final).Action != GiveUp {
		t.Errorf("after the fallback the state is %+v", s)
	}
	if p := after(red).Preview(step, flaky); p.Action != TryAgain || p.Delay != 2*time.Second {
		t.Errorf("a second failure gives %+v", p)
	}
	if p := after(red).Preview(step, red); !p.Tripped {
		t.Errorf("the same failure again gives %+v", p)
	}
	if again, last := PreviewFinally(step, 2, flaky), PreviewFinally(step, 3, flaky); again.Delay != 2*time.Second || last.Action != GiveUp {
		t.Errorf("finally's failures give %+v, then %+v", again, last)
	}
}
