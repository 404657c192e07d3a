package bench_test

import (
	"crypto/rand"
	"encoding/base64"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/barnum/barnum/cmd/internal/testbin"
)

// dimension makes a place in which a command handles n units of something.
type dimension struct {
	name  string
	small int
	make  func(b *testing.B, n int) (p place, wantExit int, args []string)
}

func workflow(b *testing.B, wantExit int, format string, args ...any) (place, int, []string) {
	return newPlace(b, fmt.Sprintf(format, args...)), wantExit, []string{"run", "--entrypoint-value", "0"}
}

func manySteps(n int, filter func(i int) string) (lines string, names []string) {
	var text strings.Builder
	for i := range n {
		fmt.Fprintf(&text, "- {name: S%d, next: [S%d], action: {kind: Jq, filter: '%s'}}\n", i, i+1, filter(i))
		names = append(names, fmt.Sprint("S", i))
	}
	fmt.Fprintf(&text, "- {name: S%d, %s}\n", n, jqLeaf)
	return text.String(), names
}

const chain = `
entrypoint: Top
steps:
- {name: Top, next: [Link], action: {kind: Jq, filter: '[{kind: "Link", value: 1}]'}}
- name: Link
  next: [Link]
  action: {kind: Jq, filter: '%s [select(.value < %d) | {kind, value: (.value + 1)}]'}
  %s
`

func ran(b *testing.B, p place, wantExit int) place {
	b.Helper()
	p.run(wantExit, testbin.Path, "run")
	return p
}

var dimensions = []dimension{
	{"steps-in-a-chain", 400, func(b *testing.B, n int) (place, int, []string) {
		lines, _ := manySteps(n, func(i int) string { return fmt.Sprintf(`[{kind: "S%d", value: 0}]`, i+1) })
		return workflow(b, 0, "entrypoint: S0\nsteps:\n%s", lines)
	}},
	{"steps-side-by-side", 400, func(b *testing.B, n int) (place, int, []string) {
		lines, names := manySteps(n, func(int) string { return "[]" })
		return workflow(b, 0, "entrypoint: Top\nsteps:\n- {name: Top, next: [%s], action: {kind: Jq, filter: '[range(%d) | {kind: \"S\\(.)\", value: 0}]'}}\n%s",
			strings.Join(names, ", "), n, lines)
	}},
	{"depth-under-restart_from", 300, func(b *testing.B, n int) (place, int, []string) {
		return workflow(b, 0, chain, "", n, "on_failure: {retry: 1, restart_from: Top}")
	}},
	{"depth-under-a-breaker", 300, func(b *testing.B, n int) (place, int, []string) {
		return workflow(b, 0, chain, `if .context then . else error("again") end |`, n, "options: {max_retries: 1, circuit_breaker: true, max_visits: 9999}")
	}},
	{"depth-of-groups", 300, func(b *testing.B, n int) (place, int, []string) {
		return workflow(b, 0, chain, "", n, "group: {on_failure: {retry: 1}}")
	}},
	{"retries", 300, func(b *testing.B, n int) (place, int, []string) {
		return workflow(b, 1, `{entrypoint: A, steps: [{name: A, options: {max_retries: %d, circuit_breaker: true}, action: {kind: Jq, filter: 'error("no \(.context.attempt)")'}}]}`, n)
	}},
	{"restarts", 300, func(b *testing.B, n int) (place, int, []string) {
		return workflow(b, 1, chain, `error("no") |`, 0, fmt.Sprintf("on_failure: {retry: %d, restart_from: Top}", n))
	}},
	{"loop-iterations", 300, func(b *testing.B, n int) (place, int, []string) {
		return workflow(b, 0, `{entrypoint: A, steps: [{name: A, loop: {max_runs: %d}, %s}]}`, n, jqLeaf)
	}},
	{"loop-iterations-with-tasks", 300, func(b *testing.B, n int) (place, int, []string) {
		return workflow(b, 0, `{entrypoint: A, steps: [{name: A, loop: {max_runs: %d}, %s, post: {kind: Jq, filter: '.next = [{kind: "B", value: 0}]'}}, {name: B, %[2]s}]}`, n, jqLeaf)
	}},
	{"groups", 1000, func(b *testing.B, n int) (place, int, []string) {
		return fanOut(b, n, "", `next: [Leaf], group: {on_failure: {retry: 1}}, action: {kind: Jq, filter: 'if .value.i then [{kind, value: {}}] elif .context then [] else error("no") end'}`), 0, []string{"run"}
	}},
	{"waiting-approvals", 1000, func(b *testing.B, n int) (place, int, []string) {
		// The last task interrupts the run, when all the others wait.
		return workflow(b, 130, `
entrypoint: Top
options: {max_concurrency: 1}
steps:
- {name: Top, next: [Ask, End], action: {kind: Jq, filter: '[range(%d) | {kind: "Ask", value: .}] + [{kind: "End", value: 0}]'}}
- {name: Ask, %s, gates: [{kind: Human, instructions: x}]}
- {name: End, action: {kind: Command, script: 'kill -INT $PPID; sleep 600'}}
`, n, jqLeaf)
	}},
	{"cached-tasks", 1000, func(b *testing.B, n int) (place, int, []string) {
		p := fanOut(b, n, "", jqLeaf+", cache: {files: ['${{ value.i }}']}")
		return ran(b, p, 0), 0, []string{"run"}
	}},
	{"failures-retried", 1000, func(b *testing.B, n int) (place, int, []string) {
		return ran(b, fanOut(b, n, "", `action: {kind: Jq, filter: 'error("no")'}`), 1), 1, []string{"retry"}
	}},
	{"result-branches", 50, func(b *testing.B, n int) (place, int, []string) {
		p := fanOut(b, n, "max_concurrency: 2", `worktree: true, action: {kind: Command, script: 'echo x > f$BARNUM_TASK_ID; echo []'}`)
		p.run(0, "sh", "-c", "echo state > .gitignore && git init -q && git add -A && git -c user.name=t -c user.email=t@example.com commit -qm base")
		return p, 0, []string{"run"}
	}},
	{"runs-listed", 50, func(b *testing.B, n int) (place, int, []string) {
		p := fanOut(b, 1, "", jqLeaf)
		for range n {
			ran(b, p, 0)
		}
		return p, 0, []string{"runs"}
	}},
}

// BenchmarkGrowth reports what each unit costs with ten times as many, over what it
// costs with few. About 1 or less is linear, and about 10 is quadratic.
func BenchmarkGrowth(b *testing.B) {
	for _, d := range dimensions {
		b.Run(d.name, func(b *testing.B) {
			perUnit := func(n int) float64 {
				p, wantExit, args := d.make(b, n)
				began := time.Now()
				p.run(wantExit, append([]string{testbin.Path}, args...)...)
				return float64(time.Since(began).Microseconds()) / float64(n)
			}
			for b.Loop() {
				few, many := perUnit(d.small), perUnit(10*d.small)
				b.ReportMetric(many, "µs/unit")
				b.ReportMetric(many/few, "growth")
			}
		})
	}
}

// BenchmarkDisk passes 200 different values of 100 KB through pre, action and post.
func BenchmarkDisk(b *testing.B) {
	const n, size = 200, 100_000
	for b.Loop() {
		p := fanOut(b, 0, "", jqLeaf+", pre: {kind: Jq, filter: .}, post: {kind: Jq, filter: .}")
		tasks, noise := make([]string, n), make([]byte, size*3/4)
		for i := range tasks {
			_, _ = rand.Read(noise)
			tasks[i] = fmt.Sprintf(`{"kind": "Leaf", "value": {"s": %q}}`, base64.StdEncoding.EncodeToString(noise))
		}
		p.write("tasks.json", "["+strings.Join(tasks, ", ")+"]")
		b.ReportMetric(fileSize(b, ran(b, p, 0))/(n*size), "bytes/byte")
	}
}
