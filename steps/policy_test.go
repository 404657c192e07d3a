package steps

import (
	"testing"
	"time"
)

func TestEverySpellingResolvesToOnePolicy(t *testing.T) {
	const s, ms = time.Second, time.Millisecond
	standard, aggressive := Backoff{Base: s, Factor: 2, Max: 30 * s}, Backoff{Base: 200 * ms, Factor: 2, Max: 30 * s}
	retries := func(n int, b Backoff) Policy { return Policy{Plan: Plan{Retries: n}, Backoff: b} }
	planned := func(n int, from string, strategy ...string) Policy {
		return Policy{Plan: Plan{n, strategy, from}, OnFailure: true}
	}
	for _, c := range []struct {
		top, step string
		want      Policy
	}{
		{"", "", Policy{}},
		{"max_retries: 4", "options: {max_retries: 1}", retries(1, Backoff{})},
		{"max_retries: 9", "retry: {}", retries(2, standard)},
		{"retry: {}", "retry: {policy: 'none'}", Policy{}},
		{"retry: {policy: 'aggressive'}", "", retries(4, aggressive)},
		{"retry: {policy: 'aggressive'}", "options: {max_retries: 1}", retries(1, aggressive)},
		{"", "retry: {policy: 'aggressive'}, options: {max_retries: 1}", retries(1, aggressive)},
		{"", "retry: {policy: 'patient', jitter: 0.5}", retries(2, Backoff{Base: 5 * s, Factor: 3, Max: 90 * s, Jitter: 0.5})},
		{"", "retry: {policy: 'patient', backoff: 'exponential', max_delay: 60}", retries(2, Backoff{Base: 5 * s, Factor: 2, Max: 60 * s})},
		{"", "retry: {max_attempts: 7, backoff: 'fixed', base_delay: '2m'}", retries(6, Backoff{Base: 120 * s, Factor: 1, Max: 120 * s})},
		{"", "retry: {max_delay: 0}", retries(2, Backoff{})},
		{"on_error: 'fail_run'", "on_error: {policy: 'retry', attempts: 4}", retries(3, Backoff{Base: 100 * ms, Factor: 1, Linear: true, Max: 30 * s})},
		{"on_error: {policy: 'retry', backoff: 'exponential', base_ms: 1000}", "", retries(2, standard)},
		{"on_error: {policy: 'fail_run'}", "", Policy{FailRun: true}},
		{"on_error: 'fail_run'", "on_error: 'skip'", Policy{}},
		{"retry_on_timeout: false, retry_on_invalid_response: false", "options: {retry_on_timeout: true}", Policy{InvalidIsFinal: true}},
		{"circuit_breaker: {}", "", Policy{Breaker: &Breaker{3, []Class{Deterministic, ContractFailure, TestFailure}}}},
		{"circuit_breaker: {}", "options: {circuit_breaker: false}", Policy{}},
		{"", "options: {circuit_breaker: {limit: 5, tracked_classes: ['transient']}}", Policy{Breaker: &Breaker{5, []Class{Transient}}}},
		{"max_retries: 1", "on_failure: {strategy: ['same: 2', {escalate: 'b'}], restart_from: 'Top'}", planned(4, "Top", "", "", "b")},
		{"max_retries: 5", "on_failure: {strategy: ['same', 'escalate: claude:opus']}", planned(5, "", "", "claude:opus")},
		{"", "on_failure: {strategy: [{same: 3}]}, options: {max_retries: 1}", planned(1, "", "", "", "")},
		{"max_retries: 5", "on_failure: {retry: 0}", planned(0, "")},
		{"", "on_failure: {retry: 6}, retry: {}", Policy{Plan: Plan{Retries: 6}, OnFailure: true, Backoff: standard}},
		{"max_retries: 2", "on_failure: {guard_fail: {}, review_fail: {retry: 1}}", Policy{GuardPlan: &Plan{Retries: 2}, ReviewPlan: &Plan{Retries: 1}, OnFailure: true}},
	} {
		t.Run(c.top+"/"+c.step, func(t *testing.T) {
			equal(t, load(t, oneStep(c.top, ask+", "+c.step)).Step("A").Policy, c.want)
		})
	}
}

func TestContradictionsAreRefusedByName(t *testing.T) {
	for keys, want := range map[string]string{
		"retry: {max_attempts: 2}, options: {max_retries: 1}":              "max_retries: the number of attempts is named twice: here, and by steps[0].retry.max_attempts",
		"on_failure: {retry: 1}, on_error: {policy: 'retry', attempts: 2}": "on_error.attempts",
		"on_failure: {gate_fail: {retry: 1}}, options: {max_retries: 1}":   "named twice",
		"retry: {}, on_error: {policy: 'retry'}":                           "short for a retry key",
		"on_error: {policy: 'skip', attempts: 2}":                          "goes with policy retry",
		"on_error: {policy: 'retry', attempts: 21}":                        "1 to 20",
		"on_error: 'failrun'":                                              `did you mean "fail_run"`,
		"retry: {policy: 'agressive'}":                                     `did you mean "aggressive"`,
		"retry: {base_delay: 5, max_delay: 1}":                             "less than base_delay",
		"retry: {jitter: 1.5}":                                             "0 to 1",
		"on_failure: {retry: 1, gate_fail: {}}":                            "cannot be mixed",
		"on_failure: {strategy: ['same: 0']}":                              "not a strategy entry",
		"on_failure: {strategy: [{same: 1, escalate: 'b'}]}":               "exactly one",
		"on_failure: {strategy: ['escalate: bb']}":                         `did you mean "b"`,
		"on_failure: {strategy: ['escalate: b']}":                          "action is a script",
		"on_failure: {restart_from: 'Tpo'}":                                `no step "Tpo"`,
		"on_failure: {restart_from: 'A'}":                                  "its own ancestor",
		"on_failure: {restart_from: 'Z'}, next: ['Z']}, {name: 'Z', " + sh: "cannot be an ancestor",
		"group: {on_failure: {restart_from: 'Top'}}":                       "cannot be part of this group",
		"group: {on_failure: {guard_fail: {}}}":                            "a step's own on_failure",
		"options: {circuit_breaker: {tracked_classes: ['test_faliure']}}":  `did you mean "test_failure"`,
		"options: {circuit_breaker: {tracked_classes: []}}":                "never trip",
	} {
		holds(t, faultsOf(t, oneStep("", sh+", "+keys)).Error(), want)
	}
}

func TestHooksCanMakeAnAncestor(t *testing.T) {
	w := load(t, oneStep("", sh+`, on_failure: {restart_from: "Z"}}, {name: "Z", post: {kind: "Command", script: "./route"}, `+sh))
	equal(t, w.Step("A").Policy.Plan, Plan{Retries: 1, RestartFrom: "Z"})
}

func TestGroupsLoopsAndLimits(t *testing.T) {
	w := load(t, "testdata/full.yaml")
	equal(t, *w.Step("Plan").Group, Group{
		Gates:  []Gate{{Name: "suite", Script: &Script{Command: "make check", Timeout: 10 * time.Minute, Step: "Plan"}}},
		Policy: Policy{Plan: Plan{Retries: 2, Strategy: []string{"", "strong"}}, OnFailure: true},
	})
	equal(t, *w.Step("Report").Loop, Loop{MaxRuns: 3, StopSignal: "DONE", Delay: 500 * time.Millisecond, Continue: true, MaxConsecutiveFailures: 3})
	equal(t, w.Step("Report").Action, Action{Script: &Script{Command: "cat", Step: "Report", Key: "action"}, Text: true})

	s := load(t, oneStep("max_retries: 3, max_concurrency: 5, stall_timeout: 7, max_visits: 2, on_error: 'fail_run'", sh+", group: {}")).Step("A")
	equal(t, s.Group.Policy, Policy{FailRun: true})
	equal(t, []any{s.MaxConcurrency, s.StallTimeout, s.MaxVisits}, []any{0, 7 * time.Second, 2})
}
