//go:build agentcli

package pool

import (
	"flag"
	"fmt"
	"os/exec"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/tidwall/gjson"

	"github.com/barnum/barnum/pool/internal/fakemodel"
)

var nightTasks = flag.Int("tasks", 64, "how many tasks TestRealNight runs")

func buildBarnum(t *testing.T) string {
	barnum := filepath.Join(t.TempDir(), "barnum")
	if out, err := exec.Command("go", "build", "-o", barnum, "../cmd/barnum").CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, out)
	}
	return barnum
}

const nightConfig = `
entrypoint: List
steps:
  - {name: List, action: {kind: Command, script: cat first.json}, finally: {kind: Command, script: cat second.json}, next: [Claude, Codex]}
  - {name: Claude, action: {kind: Pool, agent: claude, instructions: Go.}}
  - {name: Codex, action: {kind: Pool, agent: codex, instructions: Go.}}
`

// The server drops out until both agents count as down, and later rejects the
// key until a resume. The tasks have no retries, so none may be charged for either.
func TestRealNight(t *testing.T) {
	barnum, each := buildBarnum(t), *nightTasks/2
	var dropsOut, rejects atomic.Bool
	answered := map[bool]int{}
	var g *rig
	var phase atomic.Int32
	g = newRig(t, func(_ int, body string) fakemodel.Turn {
		if rejects.Load() {
			return fakemodel.Turn{Status: 401}
		}
		isCodex := gjson.Get(body, "input").Exists()
		answered[isCodex]++
		// The quicker agent sets the pace, so that both still have tasks at each turn of events.
		switch {
		case answered[isCodex] >= each/8 && phase.CompareAndSwap(0, 1):
			g.model.SetAway(true)
			dropsOut.Store(true)
		case answered[isCodex] >= each*5/8 && phase.CompareAndSwap(2, 3):
			rejects.Store(true)
		}
		return fakemodel.Turn{Text: "[]"}
	})
	var tasks []string
	for i := range each {
		tasks = append(tasks, fmt.Sprintf(`{"kind":"Claude","value":%d},{"kind":"Codex","value":%[1]d}`, i))
	}
	// A task is queued again once at most, so the two faults must meet different tasks.
	write(t, filepath.Join(g.work, "first.json"), "["+strings.Join(tasks[:each/2], ",")+"]")
	write(t, filepath.Join(g.work, "second.json"), "["+strings.Join(tasks[each/2:], ",")+"]")
	write(t, filepath.Join(g.work, "barnum.yaml"), nightConfig)
	progress := &transcript{}
	defer func() { t.Log(progress) }()
	command := func(args ...string) *exec.Cmd {
		command := exec.CommandContext(t.Context(), barnum, args...)
		command.Dir, command.Env = g.work, append([]string{"AGENT_POOL_ROOT=" + filepath.Join(g.home, "pool")}, g.env...)
		return command
	}
	status := func() gjson.Result { return gjson.ParseBytes(must(command("status", "--json").Output())(t)) }

	run := command("run", "--config", "barnum.yaml")
	run.Stderr = progress
	check(t, run.Start())
	until(t, "the server drops out", dropsOut.Load)
	earliest := time.Now().Add(*away)
	until(t, "both agents are down", func() bool {
		time.Sleep(time.Second)
		return len(status().Get(`agents.#(down=="offline")#`).Array()) == 2
	})
	time.Sleep(time.Until(earliest))
	phase.Store(2)
	g.model.SetAway(false)
	_ = run.Wait() // judged by its exit status
	if stopped := status(); run.ProcessState.ExitCode() != 3 || stopped.Get("stop_reason").Str != "agent_unavailable" {
		t.Fatalf("it exited with %d, and status is %s", run.ProcessState.ExitCode(), stopped)
	}
	contains(t, progress.String(), "Invalid API key", "Incorrect API key")

	rejects.Store(false)
	resume := command("resume")
	resume.Stderr = progress
	check(t, resume.Run())
	if end := status(); end.Get("status").Str != "completed" || end.Get("counts.succeeded").Int() != int64(2*each+1) {
		t.Errorf("status is %s", end)
	}
	g.model.Close()
	if answered[true] != each || answered[false] != each {
		t.Errorf("for %d tasks each, the model answered claude %d times and codex %d", each, answered[false], answered[true])
	}
}
