package workertest

import (
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"github.com/barnum/barnum/queue"
	"github.com/barnum/barnum/store"
)

const wholeAttempt = `
entrypoint: Work
steps:
  - name: Work
    worker: w
    pre: sh(note pre $WHO; echo made > from-pre; cat)
    action: sh(note action $WHO $(cat from-pre) ${PWD#$SITE} ${BARNUM_CONFIG_DIR#$SITE}; echo [])
    gates:
      - sh(note gate $WHO)
    post: sh(note post $WHO; cat)
    finally: sh(note finally $WHO)
`

func TestOneWorkerRunsTheWholeAttempt(t *testing.T) {
	s := newSite(t, wholeAttempt)
	s.worker("a")
	s.run().exits(0)
	s.wantJournal("pre a", "action a made /a /a", "gate a", "post a", "finally run")
	s.wantDone(1)
	var phases []string
	for _, p := range s.logs(1).Phases {
		phases = append(phases, fmt.Sprint(p.Phase, "@", p.Worker))
	}
	if want := []string{"pre@a", "action@a", "gate@a", "post@a", "finally@"}; !slices.Equal(phases, want) {
		t.Errorf("the log has %q, want %q", phases, want)
	}
}

func TestWithoutNATSLabelledStepsRunLocally(t *testing.T) {
	s := newSite(t, wholeAttempt)
	s.barnumWith([]string{"WHO=run", "NATS_URL=" + s.url}, "run", "--config", "config.yaml").exits(0)
	s.wantJournal("pre run", "action run made", "gate run", "post run", "finally run")
	if got := s.server.holdings(); len(got) > 0 {
		t.Errorf("the server holds %q", got)
	}
}

func TestLargeValuesCrossUnchanged(t *testing.T) {
	for name, c := range map[string]struct {
		limit string
		bytes int
	}{"default limit": {"", 1_500_000}, "small limit": {"max_payload: 16KB", 100_000}} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := newSiteWith(t, withJetStream+c.limit, `
entrypoint: Work
steps:
  - name: Work
    worker: w
    next: [After]
    pre: sh(tee given)
    action: sh(printf '[{"kind":"After","value":%s}]' "$(cat given)")
  - name: After
    pre: sh(tee returned)
    action: sh(echo [])
`)
			value := `{"z":1.10,"a":12345678901234567890123,"html":"<&>\u00e9","big":"` + strings.Repeat("0123456789", c.bytes/10) + `"}`
			s.write("value.json", value)
			s.worker("a")
			s.run("--entrypoint-value", "value.json").exits(0)
			for _, name := range []string{"a/given", "returned"} {
				if got := strings.TrimSpace(string(must(os.ReadFile(s.path(name))))); got != value {
					t.Errorf("%s has %d bytes that begin %.80s, want the %d that were given", name, len(got), got, len(value))
				}
			}
			s.wantDone(2)
		})
	}
}

func TestTimeoutsAndRetriesCrossTheWire(t *testing.T) {
	s := newSite(t, `
entrypoint: Work
steps:
  - name: Work
    worker: w
    options: {timeout: 100ms, max_retries: 1}
    action: sh(hold never)
    post: {kind: Command, timeout: 90, script: 'echo "after $BARNUM_ATTEMPT" >&2; cat'}
`)
	s.worker("a")
	s.run().exits(1)
	if task := s.tasks()[0]; task.Status != store.Failed || task.Attempts != 2 || !strings.Contains(string(task.Error), "timed out") {
		t.Errorf("the task is %s after %d attempts: %s", task.Status, task.Attempts, task.Error)
	}
	if got := s.logs(1).Phases[3].Stderr; !strings.Contains(got, "after 2") {
		t.Errorf("the second attempt's stderr is %q", got)
	}
	s.wantCleanServer()
}

func TestStatusAndLogsShowWorkInFlight(t *testing.T) {
	s := newSite(t, `
entrypoint: Work
steps:
  - name: Work
    worker: w
    action: sh(echo half way >&2; hold a; echo [])
`)
	s.worker("a", "--concurrency", "3", "--label", "gpu")
	run := s.run()
	eventually(t, "live output", func() bool {
		live := s.logs(1).Live
		return live != nil && strings.Contains(live.Text, "half way")
	})
	eventually(t, "the worker in the status", func() bool {
		status := s.status()
		return len(status.Running) == 1 && status.Running[0].Holder == "a" &&
			slices.ContainsFunc(status.Workers, func(w queue.Worker) bool {
				return w.Name == "a" && w.Busy == 1 && w.Slots == 3 && slices.Equal(w.Labels, []string{"gpu", "w"})
			})
	})
	s.open("a")
	run.exits(0)
}

func TestARunSaysWhichLabelHasNoWorker(t *testing.T) {
	s := newSite(t, held)
	s.barnum("worker", "--nats", s.url, "--label", "other").says("is ready")
	run := s.run().says("no worker has the label w; start one with: barnum worker --nats " + s.url + " --label w")
	s.open("a")
	s.worker("a")
	run.exits(0)
	s.wantDone(2)
}

func TestTwoRunsShareAWorker(t *testing.T) {
	const config = `
entrypoint: Work
steps:
  - name: Work
    worker: %s
    action: sh(note %s $WHO; hold %[2]s; echo [])
`
	s := newSite(t, fmt.Sprintf(config, "w", "first"))
	s.worker("a", "--concurrency", "2", "--label", "other")
	first := s.run()
	s.noted("first a")
	s.configure(fmt.Sprintf(config, "other", "second"))
	second := s.runMany(3)
	s.noted("second a")
	s.open("first")
	first.exits(0)
	s.open("second")
	second.exits(0)
	s.wantJournal("first a", "second a", "second a", "second a")
	s.wantDone(3)
}

func TestAnAgentNeedsToBeInstalledOnlyOnTheWorker(t *testing.T) {
	s := newSite(t, "")
	s.configure(`
entrypoint: Work
agents:
  paid: {kind: Claude, env: {PATH: "` + s.folder("bin") + `"}}
steps:
  - name: Work
    worker: w
    action: {kind: Pool, agent: paid, instructions: {inline: Go.}}
`)
	s.barnum("run", "--config", "config.yaml").exits(1).says("needs the program claude")
	run := s.run().says("no worker has the label")
	s.install("bin/claude", `#!/bin/sh
echo '{"type":"result","subtype":"success","is_error":false,"result":"[]","num_turns":2,"total_cost_usd":0.25,"session_id":"s"}'
`)
	s.worker("a")
	run.exits(0)
	if cost := s.status().CostUSD; cost != 0.25 {
		t.Errorf("the run cost %v, want the 0.25 that the agent reported", cost)
	}
}

func TestARateLimitOnAWorkerCostsNoAttempt(t *testing.T) {
	s := newSite(t, `
entrypoint: Work
steps:
  - name: Work
    worker: w
    pre: sh(note pre; cat)
    action: {kind: Pool, instructions: {inline: Go.}}
    post: sh(given=$(cat); case $given in *canceled*) note cleanup $WHO;; *) note post $WHO;; esac; printf %s "$given")
`)
	s.worker("a")
	s.run("--agent", `if [ -e limited ]; then echo []; else : > limited; exit 75; fi`).exits(0)
	s.wantJournal("pre", "cleanup a", "pre", "post a")
	s.wantDone(1)
}

func TestUntilRunsOnTheWorkerAfterARecovery(t *testing.T) {
	s := newSite(t, `
entrypoint: Work
steps:
  - name: Work
    worker: w
    action: sh(exit 1)
    post: {kind: Jq, filter: '{kind: "Success", next: []}'}
    loop:
      max_runs: 1
      until: sh(note until $WHO)
`)
	s.worker("a")
	s.run().exits(0)
	s.wantJournal("until a")
}

func TestMockRepliesGoInOrderOnAWorker(t *testing.T) {
	s := newSite(t, `
entrypoint: Work
steps:
  - name: Work
    worker: w
    options: {max_retries: 5}
    pre: sh(cat)
    action: {kind: Pool, instructions: {inline: Go.}}
    gates:
      - {name: review, kind: Pool, instructions: {inline: Look.}}
`)
	s.write("mock.json", `{"Work": [{"error": "not yet"}, []], "Work/review": [{"pass": false, "comment": "no"}, {"pass": true}]}`)
	s.worker("a")
	s.run("--mock", "mock.json").exits(0)
	if got := s.tasks()[0].Attempts; got != 3 {
		t.Errorf("it took %d attempts, want 3: a failure, a refusal and a pass", got)
	}
}

func TestAttachedAgentsServeAWorker(t *testing.T) {
	s := newSite(t, `
entrypoint: Work
steps:
  - name: Work
    worker: w
    action: {kind: Pool, instructions: {inline: Go.}}
`)
	s.worker("a", "--root", s.path("elsewhere"))
	run := s.run()
	var task struct {
		ResponseFile string `json:"response_file"`
	}
	check(t, json.Unmarshal([]byte(s.barnum("get_task", "--root", s.path("elsewhere")).exits(0).printed()), &task))
	check(t, os.WriteFile(task.ResponseFile, []byte("[]"), 0o600))
	run.exits(0)
	s.wantDone(1)
}

func TestTheServerIsNotLinkedIntoBarnum(t *testing.T) {
	t.Parallel()
	linked := string(must(exec.Command("go", "list", "-deps", "../../barnum").Output()))
	if !strings.Contains(linked, "nats-io/nats.go") || strings.Contains(linked, "nats-io/nats-server") {
		t.Errorf("barnum should link the NATS client and not the server, but links:\n%s", linked)
	}
}
