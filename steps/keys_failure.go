package steps

import (
	"github.com/barnum/barnum/steps/internal/shape"
)

// policyKeys may stand on a step, or in the top options as defaults.
func policyKeys() []shape.Key {
	retry := object(
		key("policy", oneOf("none", "standard", "aggressive", "patient"), "The preset that the other keys override. Default standard."),
		key("max_attempts", atLeast(1), "Attempts in all, the first included."),
		key("backoff", oneOf("exponential", "linear", "fixed"), "How the delay grows after each failure."),
		key("base_delay", duration(), "The delay after the first failure."),
		key("max_delay", duration(), "The longest delay."),
		key("jitter", between(0, 1), "The fraction by which a delay may differ, either way. Default 0."),
	)
	retry.Example = `an object such as {"policy": "standard"} or {"max_attempts": 3}`
	onError := object(
		required("policy", oneOf("skip", "fail_run", "retry"), "One of skip, fail_run, or retry and then skip."),
		key("attempts", wholeBetween(1, 20), "With policy retry: attempts in all. Default 3."),
		key("backoff", oneOf("linear", "exponential"), "With policy retry: how the delay grows. Default linear."),
		key("base_ms", atLeast(0), "With policy retry: the first delay, in milliseconds. Default 100."),
	)
	return []shape.Key{
		key("retry", retry, "How often to try, and how far apart."),
		key("on_error", either(oneOf("skip", "fail_run"), onError), "What happens when attempts are used up. Default skip."),
	}
}

func onFailureShape(branches ...string) *shape.Shape {
	entry := either(
		checkedText(func(s string) error { _, _, err := parseStrategyEntry(s); return err }),
		object(
			key("same", wholeBetween(1, mostSameEntries), "This many retries with the step's own agent."),
			key("escalate", someText(), "One retry with this agent."),
		),
	)
	entry.Example = `"same", {"same": N} or {"escalate": AGENT}`
	plan := []shape.Key{
		key("retry", atLeast(0), "Attempts after the first."),
		key("strategy", list(entry), "Who makes each retry, in turn."),
		key("restart_from", someText(), "The step to go back to once the strategy is used up."),
	}
	docs := map[string]string{
		"gate_fail":   "The plan for a failed gate, and for any failure without a plan of its own.",
		"guard_fail":  "The plan for a tripped guard.",
		"review_fail": "The plan for a refused review.",
	}
	onFailure := object(plan...)
	for _, branch := range branches {
		onFailure.Keys = append(onFailure.Keys, key(branch, object(plan...), docs[branch]))
	}
	onFailure.Example = `an object such as {"retry": 2, "strategy": ["same"]}`
	onFailure.Misplaced["continue"] = `under loop, as in loop: {on_failure: continue}; outside a loop, use on_error: skip`
	onFailure.Misplaced["abort"] = `under loop, as in loop: {on_failure: abort}; outside a loop, use on_error: fail_run`
	return misplace(onFailure, "in a step's own on_failure", []shape.Key{{Name: "guard_fail"}})
}

func gatesShape() *shape.Shape {
	gate := object(key("name", someText(), "The gate's name in logs and mocks. Default: its position, from 1."), timeoutKey())
	gate.Variants = []shape.Variant{
		commandVariant("Passes when the script exits 0. It reads the Success outcome."),
		{Name: "Pool", Doc: "Passes when a reviewing agent says so.", Keys: askKeys()},
		{Name: "Human", Doc: "Waits until a person approves or rejects.", Keys: []shape.Key{
			key("instructions", instructionsShape(), `What the person should judge: text, or {"link": FILE}.`),
		}},
	}
	return list(orScript(gate))
}

func guardShape() *shape.Shape {
	return object(
		key("max_turns", atLeast(1), "The most turns that the agent may take in one attempt."),
		key("max_budget", dollars(), "The most US dollars that one attempt may cost."),
		key("no_write", boolean(), "Fail an attempt that writes files."),
		key("must_change", boolean(), "Fail an attempt that changes no file. Needs a worktree."),
		key("paths", globs(), "Fail an attempt that changes a file that matches none of these globs. Needs a worktree."),
	)
}

func groupShape() *shape.Shape {
	return object(
		key("gates", gatesShape(), "Checks that run after all descendants, before finally."),
		key("on_failure", onFailureShape("gate_fail", "review_fail"), "How the unit restarts when a gate or a descendant fails."),
	)
}

func loopShape() *shape.Shape {
	return object(
		key("max_runs", atLeast(1), "The most iterations."),
		key("stop_signal", someText(), "An answer that holds this text ends the loop."),
		key("until", commandShape(), "Reads each iteration's Success outcome, and ends the loop by exiting 0."),
		key("delay_seconds", duration(), "The wait between iterations. Default 0."),
		key("on_failure", oneOf("abort", "continue"), "Whether a failed iteration ends the loop. Default abort."),
		key("max_consecutive_failures", wholeBetween(1, 100), "With continue: give up after this many failures in a row. Default 3."),
	)
}

func breakerShape() *shape.Shape {
	classes := oneOf(Transient, Deterministic, BudgetExhausted, ContractFailure, TestFailure)
	return object(
		key("limit", atLeast(1), "How many failures with one fingerprint end the task. Default 3."),
		key("tracked_classes", list(classes), "The classes that count. Default: deterministic, contract_failure, test_failure."),
	)
}
