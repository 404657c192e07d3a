package pool

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/barnum/barnum/hooks"
	"github.com/barnum/barnum/steps"
)

const (
	claudeWorks  = `echo '{"type":"assistant","session_id":"s1","message":{"id":"m1","content":[{"type":"text","text":"thinking aloud"}],"usage":{"input_tokens":7}}}'` + "\n"
	claudeAnswer = `echo '{"type":"result","subtype":"success","session_id":"s1","result":"[]","total_cost_usd":0.5}'` + "\n"
)

func awaitPID(t *testing.T, path string) (pid int) {
	t.Helper()
	until(t, "a process has started", func() bool {
		text, _ := os.ReadFile(path)
		pid, _ = strconv.Atoi(strings.TrimSpace(string(text)))
		return pid > 0
	})
	return pid
}

// awaitDeath counts a zombie as dead, since nothing may reap it in a container.
func awaitDeath(t *testing.T, pid int) {
	t.Helper()
	until(t, "the process is gone", func() bool {
		if stat, err := os.ReadFile("/proc/" + strconv.Itoa(pid) + "/stat"); err == nil {
			return strings.Contains(string(stat), ") Z ")
		}
		return exec.Command("sh", "-c", "kill -0 "+strconv.Itoa(pid)).Run() != nil
	})
}

func shorten(t *testing.T, wait *time.Duration, to time.Duration) {
	was := *wait
	*wait = to
	t.Cleanup(func() { *wait = was })
}

func TestAnAgentThatAnswersAndStaysIsEnded(t *testing.T) {
	shorten(t, &waits.Linger, 10*time.Millisecond)
	complains := `trap 'echo "{\"type\":\"result\",\"is_error\":true}"; exit 1' TERM` + "\n"
	r := standIn(t, steps.Claude, complains+"sleep 600 & echo $! > pid\n"+claudeAnswer+"wait")
	reply := launcher(t).Ask(t.Context(), r)
	wantAnswer(t, reply, "[]")
	contains(t, reply.Log, "did not exit")
	awaitDeath(t, awaitPID(t, filepath.Join(r.Call.Dir, "pid")))
}

func TestAnAnswerOutlivesABadExitAndACancel(t *testing.T) {
	shorten(t, &waits.Linger, time.Hour)
	p := launcher(t)
	reply := p.Ask(t.Context(), standIn(t, steps.Claude, claudeAnswer+"exit 3"))
	wantAnswer(t, reply, "[]")
	contains(t, strings.Join(reply.Warnings, ""), "status 3")

	r := standIn(t, steps.Claude, claudeAnswer+"echo $$ > pid; exec sleep 600")
	ctx, cancel := context.WithCancel(t.Context())
	replies := begin(ctx, p, r)
	awaitPID(t, filepath.Join(r.Call.Dir, "pid"))
	cancel()
	wantAnswer(t, receive(t, replies), "[]")
}

func TestExitZeroIsNoAnswer(t *testing.T) {
	p := launcher(t)
	for _, kind := range builtIn {
		wantFailure(t, p.Ask(t.Context(), standIn(t, kind, "echo '{}'; echo strange >&2")), steps.Transient, "", "no answer", "strange")
		wantFailure(t, p.Ask(t.Context(), standIn(t, kind, "echo 'Invalid API key' >&2; exit 1")), steps.Deterministic, "")
	}
}

func TestACanceledAgentReportsItsCostAndLeavesNothingRunning(t *testing.T) {
	// As in barnum itself, catching the signal keeps children from ignoring it when we are started with &.
	_, stop := signal.NotifyContext(t.Context(), os.Interrupt)
	defer stop()
	onInterrupt := `trap 'echo "{\"type\":\"result\",\"subtype\":\"error_during_execution\",\"total_cost_usd\":0.25}"; exit 0' INT` + "\n"
	r := standIn(t, steps.Claude, onInterrupt+"sleep 600 >/dev/null 2>&1 & echo $! > pid\n"+claudeWorks+"wait")
	live := &transcript{}
	r.Call.Stderr = live
	shorten(t, &interruptGrace, patience)
	ctx, cancel := context.WithCancel(t.Context())
	replies := begin(ctx, launcher(t), r)
	live.await(t, "thinking aloud")
	cancel()
	reply := receive(t, replies)
	wantFailure(t, reply, steps.Canceled, "")
	if reply.Usage.CostUSD != 0.25 || reply.Session.ID != "s1" {
		t.Errorf("usage %+v, session %+v", reply.Usage, reply.Session)
	}
	awaitDeath(t, awaitPID(t, filepath.Join(r.Call.Dir, "pid")))
}

func TestTimeoutAndStall(t *testing.T) {
	p := launcher(t)
	r := standIn(t, steps.Codex, "while :; do echo busy >&2; sleep 0.01; done")
	r.Call.Timeout = 100 * time.Millisecond
	wantFailure(t, p.Ask(t.Context(), r), steps.Transient, steps.TimedOut, "timed out after 100ms")
	r = standIn(t, steps.Claude, "exec sleep 600")
	r.Call.Stall = 100 * time.Millisecond
	wantFailure(t, p.Ask(t.Context(), r), steps.Transient, steps.TimedOut, "stalled")
}

const codexSpeaks = `echo '{"type":"item.completed","item":{"type":"agent_message","text":"so far"}}'` + "\n"

func codexRetries(cause string) string {
	return `echo '{"type":"error","message":"Reconnecting... 1/5 (` + cause + `)"}'` + "\n"
}

func TestALimitBeforeAnyWorkIsLeftToTheQueue(t *testing.T) {
	shorten(t, &waits.Limit, 10*time.Millisecond)
	reply := launcher(t).Ask(t.Context(), standIn(t, steps.Codex, codexRetries("last status: 429")+"exec sleep 600"))
	wantLimit(t, steps.Codex, reply)
}

func TestACLIWithWorkInHandIsLeftToRecover(t *testing.T) {
	for _, wait := range []*time.Duration{&waits.Linger, &waits.Blip, &waits.Limit, &waits.FirstRequest} {
		shorten(t, wait, time.Millisecond)
	}
	p := launcher(t)
	script := codexSpeaks + strings.Repeat(codexRetries("last status: 429")+"sleep 0.02\n", 5) + `echo '{"type":"turn.completed"}'`
	wantAnswer(t, p.Ask(t.Context(), standIn(t, steps.Codex, script)), "so far")

	subagent := `echo '{"type":"system","subtype":"task_started","task_id":"t","task_type":"local_agent"}'` + "\n"
	script = subagent + strings.Replace(claudeAnswer, "[]", "waiting", 1) + "sleep 0.1\n" + claudeWorks + claudeAnswer
	wantAnswer(t, p.Ask(t.Context(), standIn(t, steps.Claude, script)), "[]")
}

// timeOutAfter starts a CLI that prints these events and then stalls.
func timeOutAfter(t *testing.T, kind steps.AgentKind, script string) <-chan Reply {
	r := standIn(t, kind, script+"exec sleep 600")
	// This also bounds the wait for the first event, which a busy machine can delay by seconds.
	r.Call.Stall = 8 * time.Second
	return begin(t.Context(), launcher(t), r)
}

func TestWhatATimeoutInterrupts(t *testing.T) {
	t.Parallel()
	const task = `echo '{"type":"system","subtype":"task_started","task_id":"t","task_type":"%s"}'` + "\n"
	limit := timeOutAfter(t, steps.Codex, codexSpeaks+codexRetries("last status: 429"))
	outage := timeOutAfter(t, steps.Codex, codexSpeaks+codexRetries("unexpected status 503"))
	subagent := timeOutAfter(t, steps.Claude, fmt.Sprintf(task, "local_agent")+claudeAnswer+"trap 'exit 0' INT; sleep 600 & wait\n")
	server := timeOutAfter(t, steps.Claude, fmt.Sprintf(task, "local_bash")+claudeAnswer)
	t.Run("a limit", func(t *testing.T) {
		wantLimit(t, steps.Codex, receive(t, limit))
	})
	t.Run("an outage", func(t *testing.T) {
		reply := receive(t, outage)
		if wantFailure(t, reply, steps.Transient, steps.TimedOut, "503"); reply.Fault != FaultOutage {
			t.Errorf("the fault is %q", reply.Fault)
		}
	})
	t.Run("a subagent", func(t *testing.T) {
		wantFailure(t, receive(t, subagent), steps.Transient, steps.TimedOut)
	})
	t.Run("a server", func(t *testing.T) {
		reply := receive(t, server)
		wantAnswer(t, reply, "[]")
		contains(t, strings.Join(reply.Warnings, ""), "in the background")
	})
}

func TestSecretsAreHiddenBeforeATranscriptIsClipped(t *testing.T) {
	const secret = "s3cr3t-0123456789-abcdefghijklmnop"
	r := standIn(t, steps.Gemini, fmt.Sprintf(`
echo '{"type":"tool_use","tool_name":"sh","parameters":{"command":"%s '$MY_TOKEN'"}}'
echo '{"type":"message","role":"assistant","content":"%s"}'
echo '{"type":"message","role":"assistant","content":"%s"}'
echo "key $MY_TOKEN" >&2
echo '{"type":"result","status":"success"}'`, strings.Repeat("x", 190), secret[:9], secret[9:]))
	live := &transcript{}
	r.Agent.Env["MY_TOKEN"], r.Call.Stderr = secret, live
	reply := launcher(t).Ask(t.Context(), r)
	wantAnswer(t, reply, secret)
	if strings.Contains(reply.Log, secret[:5]) || strings.Count(reply.Log, "***") != 3 || live.String() != reply.Log {
		t.Errorf("the log is %q, and the live one %q", reply.Log, live)
	}
}

func TestAResumedConversationIsCountedOnce(t *testing.T) {
	p := launcher(t)
	codexTotals := `echo '{"type":"thread.started","thread_id":"s1"}'; echo '{"type":"turn.completed","usage":{"input_tokens":300,"output_tokens":30}}'`
	prior := Usage{InputTokens: 100, OutputTokens: 10, CostUSD: 0.125, CostKnown: true}
	for _, c := range []struct {
		name, script string
		kind         steps.AgentKind
		session      Session
		want         Usage
	}{
		{"cost", claudeAnswer, steps.Claude, Session{"s1", steps.Claude, prior}, Usage{CostUSD: 0.375, CostKnown: true}},
		{"tokens", codexTotals, steps.Codex, Session{"s1", steps.Codex, prior}, Usage{InputTokens: 200, OutputTokens: 20}},
		{"silently new", codexTotals, steps.Codex, Session{"other", steps.Codex, prior}, Usage{InputTokens: 300, OutputTokens: 30}},
		{"another CLI's", claudeAnswer, steps.Claude, Session{"s1", steps.Codex, prior}, Usage{CostUSD: 0.5, CostKnown: true}},
		{
			"lost", `case "$*" in *--resume*) echo 'No conversation found' >&2; exit 1; esac` + "\n" + claudeAnswer,
			steps.Claude, Session{"s1", steps.Claude, prior}, Usage{CostUSD: 0.5, CostKnown: true},
		},
	} {
		r := standIn(t, c.kind, c.script)
		r.Session = &c.session
		if reply := p.Ask(t.Context(), r); reply.Failure != nil || reply.Usage != c.want {
			t.Errorf("%s: usage %+v, want %+v; failure %+v", c.name, reply.Usage, c.want, reply.Failure)
		}
	}
}

func TestThePromptTravelsOnStdinAndArgsStayWhole(t *testing.T) {
	r := standIn(t, steps.Claude, `cat > prompt; printf '%s\n' "$@" "$EXTRA" > args`+"\n"+claudeAnswer)
	r.Prompt = "/cost " + strings.Repeat("x", 1<<20)
	r.Agent.Model, r.Agent.Args, r.Agent.Env["EXTRA"] = "small", []string{"--append-system-prompt", "a b; $(c)"}, "from env"
	wantAnswer(t, launcher(t).Ask(t.Context(), r), "[]")
	if prompt := must(os.ReadFile(filepath.Join(r.Call.Dir, "prompt")))(t); string(prompt) != "Task: "+r.Prompt {
		t.Errorf("the prompt arrived as %.40q", prompt)
	}
	args := strings.Split(string(must(os.ReadFile(filepath.Join(r.Call.Dir, "args")))(t)), "\n")
	for _, want := range []string{"small", "a b; $(c)", "from env"} {
		if !slices.Contains(args, want) {
			t.Errorf("%q is not among %q", want, args)
		}
	}
}

func TestAnswersAreBoundedAndMayEndWithoutANewline(t *testing.T) {
	p := launcher(t)
	r := standIn(t, steps.Claude, `printf '{"type":"result",'; sleep 0.01; printf '"result":"0123456789"}'`)
	wantAnswer(t, p.Ask(t.Context(), r), "0123456789")
	r.Call.MaxOutput = 9
	wantFailure(t, p.Ask(t.Context(), r), steps.ContractFailure, "", "max_output")
}

func TestAMissingCLIOrFolderIsDeterministic(t *testing.T) {
	p := launcher(t)
	r := standIn(t, steps.Claude, claudeAnswer)
	r.Call.Dir = filepath.Join(r.Call.Dir, "gone")
	wantFault(steps.Deterministic, "", "working folder")(t, steps.Claude, p.Ask(t.Context(), r))
	r.Agent.Env["PATH"] = t.TempDir()
	wantFault(steps.Deterministic, FaultAccount, "npm install -g @anthropic-ai/claude-code")(t, steps.Claude, p.Ask(t.Context(), r))
	wantFault(steps.Deterministic, FaultAccount)(t, steps.Codex, p.Ask(t.Context(), standIn(t, steps.Codex, "exec no-such-node")))
}

func TestALongAccountKeepsBothEnds(t *testing.T) {
	live := &transcript{}
	log := newAccount(live)
	say(log, "first")
	for range 5000 {
		say(log, strings.Repeat("é", 500))
	}
	say(log, "last")
	text := log.String()
	if !strings.HasPrefix(text, "first\n") || !strings.HasSuffix(text, "last\n") || len(text) > 2*accountEnd+100 || len(live.String()) < 5e6 {
		t.Errorf("kept %d bytes of %d", len(text), len(live.String()))
	}
	contains(t, text, "bytes left out")
}

func TestASandboxedCLIMayWriteItsOwnFolders(t *testing.T) {
	if err := hooks.CheckSandbox(); err != nil {
		t.Skip(err)
	}
	home := t.TempDir()
	r := standIn(t, steps.Gemini, `touch ~/.gemini/own work ~/other
echo '{"type":"message","role":"assistant","content":"[]"}'; echo '{"type":"result","status":"success"}'`)
	r.Agent.Env["HOME"], r.Agent.Env["GEMINI_CLI_HOME"], r.Call.Writable = home, "", []string{r.Call.Dir}
	reply := launcher(t).Ask(t.Context(), r)
	wantAnswer(t, reply, "[]")
	if !exists(filepath.Join(home, ".gemini", "own")) || !exists(filepath.Join(r.Call.Dir, "work")) || exists(filepath.Join(home, "other")) {
		t.Errorf("the home folder holds %q\n%s", files(t, home), reply.Log)
	}
}
