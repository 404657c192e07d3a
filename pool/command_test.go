package pool

import (
	"context"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/barnum/barnum/steps"
)

func command(t *testing.T, script string) Request {
	r := request("one")
	r.Agent = &steps.Agent{Name: "mine", Kind: steps.CommandAgent, Script: &steps.Script{Command: script}}
	r.Call.Dir = t.TempDir()
	return r
}

func TestACommandAgentGetsThePromptAndTheTask(t *testing.T) {
	p := launcher(t)
	r := command(t, `cat - "$BARNUM_TASK_FILE"; echo " $OURS $THEIRS"; echo working >&2`)
	r.Envelope = []byte(`{"kind":"A","value":1.0}`)
	r.Call.Env, r.Agent.Env = []string{"OURS=run", "THEIRS=run"}, map[string]string{"THEIRS": "agent"}
	live := &transcript{}
	r.Call.Stderr = live
	reply := p.Ask(t.Context(), r)
	wantAnswer(t, reply, `Do one{"kind":"A","value":1.0} run agent`)
	if reply.Log != "working\n" || live.String() != reply.Log || reply.Usage.CostKnown {
		t.Errorf("log %q, live %q, usage %+v", reply.Log, live, reply.Usage)
	}
	if left := files(t, p.options.Dir); len(left) > 0 {
		t.Errorf("left behind: %q", left)
	}
}

func TestCloseRemovesTheTaskFilesOfAKilledRun(t *testing.T) {
	p := launcher(t)
	write(t, filepath.Join(p.scratch(), "task-1.json"), "{}")
	p.Close(false)
	if left := must(os.ReadDir(p.options.Dir))(t); len(left) > 0 {
		t.Errorf("left behind: %v", left)
	}
}

func TestACommandAgentsFailureIsClassified(t *testing.T) {
	p := launcher(t)
	for _, c := range []struct {
		script  string
		class   steps.Class
		limited bool
		fault   Fault
	}{
		{"echo broke >&2; exit 1", steps.Transient, false, ""},
		{"exit 75", steps.Transient, true, ""},
		{"echo 'Invalid API key' >&2; exit 75", steps.Transient, true, ""},
		{"echo 'PROMPT IS TOO LONG' >&2; exit 1", steps.BudgetExhausted, false, ""},
		{"echo >&2; echo 'Invalid API key'; exit 1", steps.Deterministic, false, FaultAccount},
		{"echo 'HTTP 503' >&2; exit 1", steps.Transient, false, FaultOutage},
		{"echo 'curl: (6) Could not resolve host' >&2; exit 6", steps.Transient, false, FaultOffline},
		{`printf 'usage \033[1mlimit' >&2; exit 1`, steps.Transient, true, ""},
		{"exit 126", steps.Deterministic, false, FaultAccount},
		{"echo 'add a rate limit to the API'; echo TypeError >&2; exit 1", steps.Transient, false, ""},
		{"echo 'usage limit reached' >&2; exit 2", steps.Transient, true, ""},
		{"cat >&2; exit 1", steps.Transient, false, ""},
		{"echo 'I added a rate limit'; yes work | head -c 5000; exit 1", steps.Transient, false, ""},
		{"echo 'rate limit' >&2; ./missing", steps.Deterministic, false, FaultAccount},
	} {
		r := command(t, c.script)
		r.Prompt = "The last attempt met a rate limit."
		reply := p.Ask(t.Context(), r)
		if reply.Failure == nil || reply.Failure.Class != c.class || reply.Limited != c.limited || reply.Fault != c.fault {
			t.Errorf("%s: failure %+v, limited %v, fault %q", c.script, reply.Failure, reply.Limited, reply.Fault)
		}
	}
}

func TestOnlyAFailureCanBeALimit(t *testing.T) {
	p := launcher(t)
	wantAnswer(t, p.Ask(t.Context(), command(t, "echo 'rate limit'; echo 'rate limit' >&2")), "rate limit")

	wantFailure(t, p.Ask(t.Context(), command(t, "echo 'met a Rate Limit' >&2; exit 1")), steps.Transient, "", `the agent said "Rate Limit": exit status 1`)

	before := time.Now()
	reply := p.Ask(t.Context(), command(t, "echo 'try again in 2 hours' >&2; exit 75"))
	if wait := reply.ResetAt.Sub(before); wait < 2*time.Hour || wait > 2*time.Hour+patience {
		t.Errorf("it resets in %v", wait)
	}

	r := command(t, "echo 'rate limit' >&2; sleep 600")
	r.Call.Timeout = 50 * time.Millisecond
	if reply = p.Ask(t.Context(), r); reply.Limited {
		t.Error("a timeout paused the agent")
	}
	wantFailure(t, reply, steps.Transient, steps.TimedOut)

	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	wantFailure(t, p.Ask(ctx, r), steps.Canceled, "")
}

func TestEscapeCodesAroundAnAnswerAreIgnored(t *testing.T) {
	const coloured = "\x1b[1m[\"\x1b[31m\"]\x1b[0m"
	p, r := launcher(t), command(t, "cat")
	r.Prompt = coloured
	wantAnswer(t, p.Ask(t.Context(), r), `["\u001b[31m"]`)
	r.Text = true
	wantAnswer(t, p.Ask(t.Context(), r), `[""]`)

	root := newRoot(t)
	p, _ = join(t, Options{Root: root})
	replies := begin(t.Context(), p, request("one"))
	write(t, take(t, root).ResponseFile, coloured)
	wantAnswer(t, receive(t, replies), `["\u001b[31m"]`)
}
