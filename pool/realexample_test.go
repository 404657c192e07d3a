//go:build agentcli

package pool

import (
	"context"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/tidwall/gjson"

	"github.com/barnum/barnum/pool/internal/fakemodel"
	"github.com/barnum/barnum/steps"
)

var exampleCopy = regexp.MustCompile(`self-healing/(tmp\.\w+)`)

// careless is a model that renames a function but not its caller, and fixes the
// caller only when it is shown the compiler's complaint.
func careless(t *testing.T) fakemodel.Script {
	renamed := map[string]string{}
	for _, file := range []string{"cart.go", "receipt.go"} {
		source := must(os.ReadFile("../configs/self-healing/pricing/" + file))(t)
		renamed[file] = strings.ReplaceAll(string(source), "Total", "Subtotal")
	}
	return func(n int, request string) fakemodel.Turn {
		dir, file := exampleCopy.FindStringSubmatch(request), "cart.go"
		if dir == nil {
			return fakemodel.Turn{Text: "The task names no folder."}
		}
		if strings.Contains(request, "undefined: Total") {
			file = "receipt.go"
		}
		path := dir[1] + "/" + file
		return []fakemodel.Turn{{Shell: "rm " + path}, {Write: path, Content: renamed[file]}, {Text: "Done.\n\n```json\n[]\n```"}}[n%3]
	}
}

func TestRealSelfHealingExample(t *testing.T) {
	barnum := buildBarnum(t)
	goRoot, goCache, _ := strings.Cut(strings.TrimSpace(string(must(exec.Command("go", "env", "GOROOT", "GOCACHE").Output())(t))), "\n")
	for agent, cost := range map[string]float64{"claude": 6 * turnCost[steps.Claude], "codex": 0} {
		t.Run(agent, func(t *testing.T) {
			g := newRig(t, careless(t))
			example := filepath.Join(g.work, "configs", "self-healing")
			check(t, os.CopyFS(example, os.DirFS("../configs/self-healing")))
			before := len(files(t, example))
			write(t, filepath.Join(g.home, ".config", "go", "telemetry", "mode"), "off")
			run := func(args ...string) string {
				ctx, cancel := context.WithTimeout(t.Context(), 2*patience)
				defer cancel()
				progress := &transcript{}
				command := exec.CommandContext(ctx, barnum, args...)
				command.Dir, command.Stderr = g.work, progress
				command.Env = append([]string{"GOCACHE=" + goCache, "AGENT_POOL_ROOT=" + filepath.Join(g.home, "pool")}, g.env...)
				command.Env = append(command.Env, "PATH="+pinned(t)+":"+filepath.Join(goRoot, "bin")+":/usr/bin:/bin")
				out, err := command.Output()
				if err != nil {
					t.Fatalf("barnum %q: %v\n%s", args, err, progress)
				}
				return string(out)
			}
			status := run("run", "--config", "configs/self-healing/barnum.yaml", "--agent", agent, "--json")
			if spent := gjson.Get(status, "cost_usd").Num; gjson.Get(status, "status").Str != "completed" || spent < cost-1e-9 || spent > cost+1e-9 {
				t.Errorf("status is %s", status)
			}
			tasks := run("tasks", "--json")
			if got := gjson.Get(tasks, "..#.step|@ugly").Raw; got != `["Refactor","FixBuild"]` {
				t.Fatalf("tasks are %s", tasks)
			}
			contains(t, gjson.Get(tasks, "..0.result").String(), "go build fails", "undefined: Total")
			contains(t, gjson.Get(tasks, "..1.result").String(), "go build passes")
			contains(t, run("logs", "--task", gjson.Get(tasks, "..1.id").Raw), "rm tmp.", "receipt.go")
			if after := files(t, example); len(after) != before {
				t.Errorf("left behind: %q", after)
			}
		})
	}
}
