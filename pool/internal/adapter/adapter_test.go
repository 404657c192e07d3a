package adapter

import (
	"bytes"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/barnum/barnum/steps"
)

var kinds = []steps.AgentKind{steps.Claude, steps.Codex, steps.Gemini, steps.OpenCode}

func jobFor(agent steps.Agent) Job {
	return Job{
		Agent: &agent, MaxOutput: 1 << 10, Stall: 30 * time.Minute, Waits: DefaultWaits(), Mask: func(text string) string { return text },
		Getenv: func(name string) string { return agent.Env[name] },
	}
}

func TestPermissions(t *testing.T) {
	for _, c := range []struct {
		agent              steps.Agent
		noWrite, superuser bool
		has, lacks         string
	}{
		{agent: steps.Agent{Kind: steps.Claude}, has: "acceptEdits", lacks: "Bash"},
		{agent: steps.Agent{Kind: steps.Claude, Permissions: steps.Full}, has: "bypassPermissions", lacks: "acceptEdits"},
		{agent: steps.Agent{Kind: steps.Claude, Permissions: steps.Full}, superuser: true, has: "--allowedTools Bash,", lacks: "bypass"},
		{agent: steps.Agent{Kind: steps.Claude, Args: []string{"--allowedTools", "Bash"}}, has: "acceptEdits --allowedTools Bash", lacks: "dontAsk"},
		{agent: steps.Agent{Kind: steps.Claude, Args: []string{"--permission-mode=auto"}}, has: "--permission-mode=auto", lacks: "acceptEdits"},
		{agent: steps.Agent{Kind: steps.Claude, Args: []string{"--allowedTools", "Read", "Bash", "--bare"}}, noWrite: true, has: "dontAsk --bare", lacks: "Bash"},
		{agent: steps.Agent{Kind: steps.Claude, Env: map[string]string{"CLAUDE_CODE_MAX_RETRIES": "9"}}, has: "-p", lacks: "MAX_RETRIES"},
		{agent: steps.Agent{Kind: steps.Codex, Args: []string{"--sandbox", "read-only"}}, has: "--sandbox read-only -", lacks: "workspace-write"},
		{agent: steps.Agent{Kind: steps.Codex, Args: []string{"-s", "danger-full-access"}}, noWrite: true, has: "-s read-only", lacks: "danger"},
		{agent: steps.Agent{Kind: steps.Gemini, Args: []string{"--yolo"}}, noWrite: true, has: "--approval-mode default", lacks: "yolo"},
		{agent: steps.Agent{Kind: steps.OpenCode, Env: map[string]string{"OPENCODE_PERMISSION": "{}"}}, has: "run", lacks: "deny"},
		{agent: steps.Agent{Kind: steps.OpenCode, Permissions: steps.Full, Env: map[string]string{"OPENCODE_PERMISSION": "{}"}}, noWrite: true, has: `"edit":"deny"`, lacks: "--auto"},
	} {
		job := jobFor(c.agent)
		job.Guard.NoWrite, job.Superuser = c.noWrite, c.superuser
		args, env := New(c.agent.Kind).Command(job)
		if line := strings.Join(append(args, env...), " "); !strings.Contains(line, c.has) || strings.Contains(line, c.lacks) {
			t.Errorf("want %q and no %q in %s", c.has, c.lacks, line)
		}
	}
}

// follow reads a recording: lines of stdout (1), and of stderr (2).
func follow(job Job, recording []byte) *Stream {
	stream := NewStream(New(job.Agent.Kind), job, func(string) {})
	for line := range bytes.Lines(recording) {
		if text, ok := bytes.CutPrefix(line, []byte("2 ")); ok {
			stream.Stderr(text)
		} else {
			stream.Stdout(bytes.TrimPrefix(line, []byte("1 ")))
		}
	}
	return stream
}

func TestClaudeBlocksAndSubagentsAreNotTurns(t *testing.T) {
	job := jobFor(steps.Agent{Kind: steps.Claude})
	job.Guard.MaxTurns = 1
	events := `{"type":"assistant","message":{"id":"a","usage":{"input_tokens":5,"cache_read_input_tokens":2}}}
{"type":"assistant","message":{"id":"a","usage":{"input_tokens":5,"cache_read_input_tokens":2}}}
{"type":"assistant","parent_tool_use_id":"t","message":{"id":"b"}}
`
	stream := follow(job, []byte(events))
	if usage := stream.Result(0).Usage; stream.State().Phase != Working || usage != (Usage{Turns: 1, InputTokens: 7}) {
		t.Errorf("phase %v, usage %+v", stream.State().Phase, usage)
	}
	if stream.Stdout([]byte(`{"type":"assistant","message":{"id":"c"}}`)); stream.State().Phase != Halted {
		t.Error("a second turn was let through")
	}
}

func TestClaudeMayWorkOnAfterAResult(t *testing.T) {
	const result = `{"type":"result","result":%q,"total_cost_usd":%v,"model_usage_since_last_result":{"m":{"inputTokens":10,"costUSD":1}}}`
	stream := follow(jobFor(steps.Agent{Kind: steps.Claude}), fmt.Appendf(nil, result+"\n"+`{"type":"assistant","message":{"id":"b"}}`, "waiting", 1))
	if stream.State().Phase != Working {
		t.Error("it counts as finished")
	}
	stream.Stdout(fmt.Appendf(nil, result, "[]", 2))
	if got := stream.Result(0); got.Text != "[]" || got.Usage.CostUSD != 2 || got.Usage.InputTokens != 20 {
		t.Errorf("got %+v", got)
	}
}

func TestAStatedResetTimeIsKept(t *testing.T) {
	reset := time.Now().Add(time.Hour)
	for kind, events := range map[steps.AgentKind]string{
		steps.Claude: fmt.Sprintf(`{"type":"rate_limit_event","rate_limit_info":{"status":"rejected","resetsAt":%d}}
{"type":"assistant","error":"rate_limit"}
{"type":"result","is_error":true,"result":"No more."}`, reset.Unix()),
		steps.Codex:    `{"type":"turn.failed","error":{"message":"You've hit your usage limit. Try again in 60 minutes."}}`,
		steps.Gemini:   `2 Attempt 1 failed: Slow down. Retrying after 3600000ms...`,
		steps.OpenCode: `{"type":"error","error":{"name":"APIError","data":{"statusCode":429,"responseHeaders":{"retry-after":"3600"}}}}`,
	} {
		if problem := follow(jobFor(steps.Agent{Kind: kind}), []byte(events)).Result(1).Problem; !problem.Limited || problem.ResetAt.Sub(reset).Abs() > 10*time.Minute {
			t.Errorf("%s: %+v", kind, problem)
		}
	}
}

func TestAFailureIsNotReadFromWhatTheModelSaid(t *testing.T) {
	events := `{"type":"item.completed","item":{"type":"agent_message","text":"The rate limit and the invalid API key are fixed."}}`
	if problem := follow(jobFor(steps.Agent{Kind: steps.Codex}), []byte(events)).Result(1).Problem; problem.Limited || problem.Class != steps.Transient {
		t.Errorf("got %+v", problem)
	}
}

func FuzzStream(f *testing.F) {
	for i, kind := range kinds {
		recordings, _ := filepath.Glob(filepath.Join("..", "..", "testdata", "streams", strings.ToLower(string(kind)), "*.txt"))
		if len(recordings) == 0 {
			f.Fatalf("there are no recordings of %s", kind)
		}
		for _, path := range recordings {
			recording, err := os.ReadFile(path)
			if err != nil {
				f.Fatal(err)
			}
			f.Add(uint8(i), recording)
		}
		f.Add(uint8(i), []byte(`{"type":"result","session_id":"--flag","total_cost_usd":1e999,"num_turns":-1}`))
	}
	f.Fuzz(func(t *testing.T, kind uint8, recording []byte) {
		job := jobFor(steps.Agent{Kind: kinds[int(kind)%len(kinds)]})
		job.Guard = steps.Guard{MaxTurns: int(kind) / 64, NoWrite: kind&8 != 0}
		got := follow(job, recording).Result(int(kind))
		usage := got.Usage
		if _, err := json.Marshal(got); err != nil || min(float64(usage.Turns), float64(usage.InputTokens), float64(usage.OutputTokens), usage.CostUSD) < 0 {
			t.Errorf("usage %+v: %v", usage, err)
		}
		if got.Problem != nil && (got.Text != "" || got.Problem.Class == "" || got.Problem.Message == "") {
			t.Errorf("problem %+v, text %q", got.Problem, got.Text)
		}
		if int64(len(got.Text)) > job.MaxOutput || len(got.Warnings) > maxWarnings || strings.HasPrefix(got.Session, "-") {
			t.Errorf("out of bounds: %+v", got)
		}
	})
}
