package machine_test

import (
	"fmt"
	"strings"

	"pgregory.net/rapid"
)

// drawConfig writes a workflow of steps S0, S1, ... Each may lead to all later
// ones, and back to S0 if that has max_visits, so every policy in it is bounded.
func drawConfig(t *rapid.T, timingMatters bool) string {
	var text strings.Builder
	line := func(format string, args ...any) { fmt.Fprintf(&text, format+"\n", args...) }
	number := func(low, high int) int { return rapid.IntRange(low, high).Draw(t, "number") }
	oneIn := func(n int) bool { return number(1, n) == n }
	pick := func(choices ...string) string { return rapid.SampledFrom(choices).Draw(t, "choice") }
	const script, review = "{kind: Command, script: x}", "{kind: Pool, agent: judge, instructions: x}"
	const person = "{kind: Human, instructions: x}"

	slots := number(1, 5)
	line("options:\n  max_concurrency: %d", slots)
	if oneIn(4) {
		line("  circuit_breaker: {limit: %d}", number(2, 3))
	}
	line("agents:")
	line("  small: {kind: Command, script: x, max_concurrency: %d, fallback: large, max_wait: 20}", number(1, 3))
	line("  large: {kind: Command, script: x, max_wait: 20}")
	if timingMatters {
		line("  judge: {kind: Command, script: x, max_concurrency: 1, fallback: small, max_wait: 20}")
	} else {
		line("  judge: {kind: Command, script: x, fallback: large}")
	}
	line("steps:")
	count, cyclic, remote := number(2, 4), oneIn(5), oneIn(4)
	for i := range count {
		line("- name: S%d", i)
		var next []string
		for later := i + 1; later < count; later++ {
			next = append(next, fmt.Sprintf("S%d", later))
		}
		if cyclic && i == count-1 {
			next = append(next, "S0")
		}
		asks, loops := oneIn(2), oneIn(6)
		if loops {
			line("  loop: {max_runs: %d, on_failure: %s, delay_seconds: %d%s}", number(1, 3), pick("abort", "continue"), number(0, 1), pick("", ", until: x"))
			line("  post: %s", script)
		} else {
			line("  next: [%s]", strings.Join(next, ", "))
		}
		escalate := "same"
		if asks {
			escalate = "{escalate: large}"
			line("  action: {kind: Pool, agent: small, instructions: x}")
		} else {
			line("  action: %s", script)
		}
		if oneIn(2) {
			line("  pre: {kind: Command, script: x, once: %t}", oneIn(3))
		}
		if !loops && oneIn(2) {
			line("  post: %s", script)
		}
		if oneIn(2) {
			line("  finally: %s", script)
		}
		gates := []string{script, review, script + ", " + review}
		// Workers go with neither worktrees nor people.
		if remote {
			line("  worker: %s", pick("w", "null"))
		} else if gates = append(gates, person, person+", "+script); oneIn(4) {
			line("  worktree: true")
		}
		if oneIn(3) {
			line("  gates: [%s]", pick(gates...))
		}
		// Beside other tasks, a crash may turn a lookup into a miss, or change which task first gets an agent.
		if (timingMatters || slots == 1) && oneIn(3) {
			line("  cache: {files: [x]}")
		}
		if cyclic && i == 0 {
			line("  options: {max_visits: 2}")
		} else if oneIn(5) {
			line("  options: {max_concurrency: 1}")
		}
		if oneIn(12) {
			line("  on_error: fail_run")
		}
		switch policy := number(0, 4); {
		case policy == 1:
			line("  retry: {max_attempts: %d}", number(2, 3))
		case policy == 2:
			line("  on_failure: {strategy: [same, %s]}", escalate)
		case policy == 3 && i > 0:
			line("  on_failure: {retry: %d, restart_from: S%d}", number(1, 2), number(0, i-1))
		case policy == 4 && i > 0:
			line("  on_failure: {gate_fail: {strategy: [%s], restart_from: S%d}, review_fail: {restart_from: S%d}}", escalate, number(0, i-1), number(0, i-1))
		}
		if !loops && oneIn(4) {
			from := ""
			if i+1 < count && oneIn(2) {
				from = fmt.Sprintf(", restart_from: S%d", number(i+1, count-1))
			}
			line("  group: {gates: [%s], on_failure: {retry: %d%s}}", pick(gates...), number(1, 2), from)
		}
	}
	return text.String()
}
