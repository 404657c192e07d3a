// Package bench_test times the real binary, with other tools beside it.
package bench_test

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/barnum/barnum/cmd/internal/testbin"
)

func TestMain(m *testing.M) { os.Exit(testbin.Main(m)) }

const emptyTask = "cat >/dev/null; echo []"

// place is a folder with a config, in which commands run.
type place struct {
	b   *testing.B
	dir string
}

func newPlace(b *testing.B, config string) place {
	p := place{b, b.TempDir()}
	p.write("barnum.yaml", config)
	return p
}

func (p place) write(name, content string) {
	if err := os.WriteFile(filepath.Join(p.dir, name), []byte(content), 0o600); err != nil {
		p.b.Fatal(err)
	}
}

// fanOut is a run whose first task queues n tasks of the step Leaf at once.
func fanOut(b *testing.B, n int, options, leaf string) place {
	p := newPlace(b, fmt.Sprintf(`
entrypoint: Root
options: {%s}
steps:
- {name: Root, next: [Leaf], action: {kind: Command, script: cat tasks.json}}
- {name: Leaf, %s}
`, options, leaf))
	tasks := make([]string, n)
	for i := range tasks {
		tasks[i] = fmt.Sprintf(`{"kind":"Leaf","value":{"i":%d}}`, i)
	}
	p.write("tasks.json", "["+strings.Join(tasks, ",")+"]")
	return p
}

// run returns the command's peak resident memory in MB, and what it printed.
func (p place) run(wantExit int, argv ...string) (peak float64, output []byte) {
	cmd := exec.Command(argv[0], argv[1:]...)
	cmd.Dir = p.dir
	cmd.Env = []string{"PATH=/usr/local/bin:/usr/bin:/bin", "HOME=" + p.dir, "LANG=C.UTF-8", "BARNUM_STATE_DIR=" + filepath.Join(p.dir, "state")}
	output, err := cmd.CombinedOutput()
	if cmd.ProcessState.ExitCode() != wantExit {
		p.b.Fatalf("%v: %v\n%s", argv, err, output)
	}
	peak = float64(cmd.ProcessState.SysUsage().(*syscall.Rusage).Maxrss) / 1024
	if runtime.GOOS == "darwin" {
		peak /= 1024
	}
	return peak, output
}

func (p place) time(tasks int, argv ...string) (peak float64) {
	for p.b.Loop() {
		peak, _ = p.run(0, argv...)
	}
	p.b.ReportMetric(float64(p.b.Elapsed().Microseconds())/float64(p.b.N*tasks), "µs/task")
	return peak
}

func (p place) timeRun(tasks int, flags ...string) {
	peak := p.time(tasks, append([]string{testbin.Path, "run", "--config", "barnum.yaml"}, flags...)...)
	p.b.ReportMetric(peak, "peak-MB")
}

// beside times a tool that runs script n times, 8 at a time.
func beside(b *testing.B, tool, arguments string, n int, script string) {
	if _, err := exec.LookPath(tool); err != nil {
		b.Skip(err)
	}
	newPlace(b, "").time(n, "env", "SCRIPT="+script, "sh", "-c", fmt.Sprintf("seq %d | %s %s", n, tool, arguments))
}

const xargsArguments = `-P8 -n1 sh -c "$SCRIPT"`

func BenchmarkSpawn(b *testing.B) {
	const n = 2000
	b.Run("xargs", func(b *testing.B) { beside(b, "xargs", xargsArguments, n, emptyTask) })
	b.Run("parallel", func(b *testing.B) { beside(b, "parallel", `-j8 -N0 "$SCRIPT"`, n, emptyTask) })
	for _, shell := range []string{"sh", "bash"} {
		b.Run("barnum-"+shell, func(b *testing.B) {
			fanOut(b, n, "max_concurrency: 8, shell: "+shell, "action: {kind: Command, script: '"+emptyTask+"'}").timeRun(n)
		})
	}
}

func BenchmarkJqHooks(b *testing.B) {
	const n = 200
	scripts := []any{"jq '. + {x: 1}'", "jq -c '[]'", "jq ."}
	b.Run("xargs", func(b *testing.B) {
		if _, err := exec.LookPath("jq"); err != nil {
			b.Skip(err)
		}
		beside(b, "xargs", xargsArguments, n, fmt.Sprintf("echo {} | %s; echo {} | %s; echo {} | %s", scripts...))
	})
	b.Run("barnum", func(b *testing.B) {
		leaf := fmt.Sprintf("pre: {kind: Command, script: %q}, action: {kind: Command, script: %q}, post: {kind: Command, script: %q}", scripts...)
		fanOut(b, n, "max_concurrency: 8", leaf).timeRun(n)
	})
}

const jqLeaf = "action: {kind: Jq, filter: '[]'}"

func BenchmarkFanOut(b *testing.B) {
	for _, n := range []int{20_000, 200_000} {
		b.Run(fmt.Sprint(n), func(b *testing.B) { fanOut(b, n, "", jqLeaf).timeRun(n) })
	}
}

func BenchmarkChain(b *testing.B) {
	for _, n := range []int{1000, 10_000} {
		b.Run(fmt.Sprint(n), func(b *testing.B) {
			newPlace(b, `
entrypoint: Link
steps:
- {name: Link, next: [Link], action: {kind: Jq, filter: '[select(.value > 1) | {kind, value: (.value - 1)}]'}}
`).timeRun(n, "--entrypoint-value", fmt.Sprint(n))
		})
	}
}

func BenchmarkVersion(b *testing.B) {
	for p := newPlace(b, ""); b.Loop(); {
		p.run(0, testbin.Path, "version")
	}
}

// Half-way, a stretch of failing tasks stops the run. It is resumed once as far
// as the next failure, which times a resume, and then under a fixed config to its end.
func BenchmarkMillion(b *testing.B) {
	const n, stopped, withErrors = 1_000_000, 3, 1
	const leaf = `action: {kind: Jq, filter: 'if .value.i >= 500000 and .value.i < 500200 then error("stop") else [] end'}`
	for b.Loop() {
		p := fanOut(b, n, "max_consecutive_failures: 1", leaf)
		fixed := filepath.Join(fanOut(b, 0, "", jqLeaf).dir, "barnum.yaml")
		var total time.Duration
		timed := func(wantExit int, args ...string) (milliseconds, peak float64, output []byte) {
			began := time.Now()
			peak, output = p.run(wantExit, append([]string{"env", "GODEBUG=gctrace=1", testbin.Path}, args...)...)
			total += time.Since(began)
			return float64(time.Since(began).Microseconds()) / 1000, peak, output
		}
		_, peak, trace := timed(stopped, "run", "--config", "barnum.yaml")
		status, _, _ := timed(0, "status")
		resume, _, _ := timed(stopped, "resume")
		timed(withErrors, "resume", "--config", fixed)
		heaps := liveHeaps(trace)
		for unit, figure := range map[string]float64{
			"total-s": total.Seconds(), "status-ms": status, "resume-ms": resume, "file-MB": fileSize(b, p) / 1e6,
			"peak-MB": peak, "largest-heap-MB": heaps[len(heaps)-1], "median-heap-MB": heaps[len(heaps)/2],
		} {
			b.ReportMetric(figure, unit)
		}
	}
}

// liveHeaps lists, in order of size, the heap that each collection left.
func liveHeaps(trace []byte) (sizes []float64) {
	for _, found := range regexp.MustCompile(`->(\d+) MB,`).FindAllSubmatch(trace, -1) {
		size, _ := strconv.ParseFloat(string(found[1]), 64)
		sizes = append(sizes, size)
	}
	slices.Sort(sizes)
	return sizes
}

func fileSize(b *testing.B, p place) float64 {
	files, _ := filepath.Glob(filepath.Join(p.dir, "state", "runs", "*", "run.db"))
	info, err := os.Stat(strings.Join(files, ""))
	if err != nil {
		b.Fatal(err)
	}
	return float64(info.Size())
}
