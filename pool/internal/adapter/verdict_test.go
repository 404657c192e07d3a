package adapter

import (
	"cmp"
	"encoding/json"
	"fmt"
	"os"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/barnum/barnum/steps"
)

// verdict names a problem in one word.
func verdict(p *Problem) string {
	switch {
	case p.Limited && p.Class == steps.Transient && p.Fault == "":
		return "limit"
	case p.Limited, p.Fault != "" && (p.Fault == Account) != (p.Class == steps.Deterministic):
		return fmt.Sprintf("inconsistent: %+v", p)
	}
	return cmp.Or(string(p.Fault), map[steps.Class]string{steps.Deterministic: "refused", steps.BudgetExhausted: "budget", steps.Transient: "unknown"}[p.Class])
}

// Each message is judged as a Command agent's stderr, with colours, and as its own CLI's failure.
func TestRealMessages(t *testing.T) {
	table, err := os.ReadFile("testdata/messages.txt")
	if err != nil {
		t.Fatal(err)
	}
	failures := map[string]string{
		"claude":   `{"type":"result","is_error":true,"result":%s}`,
		"codex":    `{"type":"turn.failed","error":{"message":%s}}`,
		"gemini":   `{"type":"result","status":"error","error":{"message":%s}}`,
		"opencode": `{"type":"error","error":{"name":"APIError","data":{"message":%s}}}`,
	}
	row := regexp.MustCompile(`^(\w+)(?::(\w+))? (\w+) (?:package|manual|public) +(.+)`)
	for line := range strings.Lines(string(table)) {
		if line == "\n" || line[0] == '#' {
			continue
		}
		m := row.FindStringSubmatch(line)
		if m == nil {
			t.Fatalf("cannot read the row %q", line)
		}
		want, wait, cli, text := m[1], m[2], m[3], m[4]
		got := Classify("\x1b[31m"+strings.ReplaceAll(text, " ", "\x1b[0m \x1b[1m"), noon)
		var reset time.Time
		if after, err := time.ParseDuration(wait); err == nil {
			reset = noon.Add(after)
		}
		if verdict(&got) != want || !got.ResetAt.Equal(reset) {
			t.Errorf("%q is %s until %v, want %s until %v", text, verdict(&got), got.ResetAt, want, reset)
		}
		if wait != "" {
			continue // a stream goes by the real clock
		}
		quoted, _ := json.Marshal(text)
		if got := follow(jobFor(steps.Agent{Kind: kindOf(cli)}), fmt.Appendf(nil, failures[cli], quoted)).Result(1); verdict(got.Problem) != want {
			t.Errorf("%q from %s is %s, want %s", text, cli, verdict(got.Problem), want)
		}
	}
}

func kindOf(program string) steps.AgentKind {
	for _, kind := range kinds {
		if New(kind).Traits().Program == program {
			return kind
		}
	}
	return ""
}

const (
	claudeSpeaks   = `{"type":"assistant","message":{"id":"a","content":[{"type":"text","text":"so far"}]}}` + "\n"
	claudeResult   = `{"type":"result","subtype":"success","result":"first"}` + "\n"
	claudeLast     = `{"type":"assistant","message":{"id":"z"}}` + "\n" + `{"type":"result","subtype":"success","result":"last"}` + "\n"
	claudeSubagent = `{"type":"system","subtype":"task_started","task_id":"t","task_type":"local_agent","is_backgrounded":true}` + "\n"
	claudeCommand  = `{"type":"system","subtype":"background_tasks_changed","tasks":[{"task_id":"t","task_type":"local_bash"}]}` + "\n"
	claudeTaskDone = `{"type":"system","subtype":"task_notification","task_id":"t","status":"completed"}` + "\n"
	claudeStopped  = `{"type":"system","subtype":"task_notification","task_id":"t","status":"stopped"}` + "\n"
	claudeRetries  = `{"type":"system","subtype":"api_retry","max_retries":10,"retry_delay_ms":500,"error_status":529,"error":"server_error"}` + "\n"
	codexSpeaks    = `{"type":"item.completed","item":{"type":"agent_message","text":"last"}}` + "\n"
	geminiSpeaks   = `{"type":"message","role":"assistant","content":"last"}` + "\n"
	geminiTool     = `{"type":"tool_use","tool_id":"1"}` + "\n" + `{"type":"tool_result","tool_id":"1"}` + "\n"
	geminiSuccess  = `{"type":"result","status":"success"}` + "\n"
	openCodeStep   = `{"type":"step_start","sessionID":"main"}` + "\n" + `{"type":"text","part":{"text":"last"}}` + "\n"
	openCodeTool   = `{"type":"tool_use","part":{"tool":"read"}}` + "\n"
	openCodeStop   = `{"type":"step_finish","part":{"reason":"stop"}}` + "\n"
)

func claudeFails(kind, fields string) string {
	return fmt.Sprintf(`{"type":"assistant","error":%q}`+"\n"+`{"type":"result","is_error":true,%s}`, kind, fields)
}

func codexRetries(text string) string {
	return fmt.Sprintf(`{"type":"error","message":"Reconnecting... %s"}`+"\n", text)
}

func openCodeLogs(session, text string) string {
	return fmt.Sprintf(`2 level=ERROR message="stream error" session.id=%s small=false agent=x error.error=%q`+"\n", session, text)
}

func TestStreams(t *testing.T) {
	const finished, working, retrying, halted = "finished", "working", "retrying", "halted"
	inAnHour := fmt.Sprintf(`{"type":"rate_limit_event","rate_limit_info":{"status":"rejected","resetsAt":%d}}`+"\n", time.Now().Add(time.Hour).Unix())
	for _, c := range []struct {
		name, cli, events, state string
		exit                     int
		// want is a verdict, or = and the answer.
		want string
	}{
		{"the kind outweighs the text", "claude", claudeFails("oauth_org_not_allowed", `"result":"Try later: rate limit"`), finished, 1, "account"},
		{"the status outweighs the text", "claude", claudeFails("unknown", `"api_error_status":503,"result":"no api key service; context window"`), finished, 1, "outage"},
		{"a limit that mentions the context", "claude", claudeFails("rate_limit", `"api_error_status":429,"result":"shorten the context length"`), finished, 1, "limit"},
		{"a spend cap sent as a limit", "claude", claudeFails("rate_limit", `"api_error_status":429,"result":"You've hit your monthly spend limit"`), finished, 1, "account"},
		{"a spend cap with a reset", "claude", inAnHour + claudeFails("rate_limit", `"result":"You've hit your monthly spend limit"`), finished, 1, "limit"},
		{"a bad request", "claude", claudeFails("invalid_request", `"api_error_status":400,"result":"fetch failed for the image"`), finished, 1, "unknown"},
		{"a large request", "claude", claudeFails("invalid_request", `"api_error_status":413,"result":"No"`), finished, 1, "budget"},
		{"no network", "claude", claudeFails("server_error", `"api_error":"connection_failed","result":"No"`), finished, 1, "offline"},
		{"a refusal", "claude", claudeFails("invalid_request", `"stop_reason":"refusal","result":"No"`), finished, 1, "refused"},
		{"a cut-off success", "claude", `{"type":"result","stop_reason":"max_tokens","result":"[]"}`, finished, 0, "budget"},
		{"a reply in two pieces", "claude", claudeSpeaks + `{"type":"user","isSynthetic":true,"message":{"content":[{"text":"Output token limit hit. Resume"}]}}
{"type":"assistant","message":{"id":"b","content":[{"type":"text","text":", so good"}]}}
{"type":"result","result":", so good"}`, finished, 0, "=so far, so good"},
		{"a subagent at work", "claude", claudeSubagent + claudeResult, working, 143, "unknown"},
		{"a subagent known only by its call", "claude", `{"type":"assistant","message":{"content":[{"type":"tool_use","name":"Agent","input":{"run_in_background":true}}]}}` + "\n" + claudeResult, working, 143, "unknown"},
		{"a subagent that has reported", "claude", claudeSubagent + claudeResult + claudeTaskDone, working, 143, "unknown"},
		{"the result after a subagent", "claude", claudeSubagent + claudeResult + claudeTaskDone + claudeLast, finished, 0, "=last"},
		{"a subagent that it gave up on", "claude", claudeSpeaks + claudeSubagent + claudeStopped + claudeResult, finished, 0, "unknown"},
		{"a subagent that the model stopped", "claude", claudeSubagent + claudeStopped + claudeLast, finished, 0, "=last"},
		{"a command left running", "claude", claudeCommand + claudeResult, working, 143, "=first"},
		{"a command that has ended", "claude", claudeCommand + claudeResult + claudeTaskDone, working, 143, "unknown"},
		{"retries before any work", "claude", claudeRetries, halted, 143, "outage"},
		{"the user's own retries", "claude", strings.Replace(claudeRetries, "10", "7", 1), retrying, 143, "unknown"},
		{"retries with work in hand", "claude", claudeSpeaks + strings.Repeat(claudeRetries, 10), retrying, 143, "unknown"},

		{"counted reconnects", "codex", strings.Repeat(codexRetries("2/5 (request timed out)"), 9), retrying, 143, "offline"},
		{"a limit on the WebSocket", "codex", codexRetries("2/5 (unexpected status 429, url: ws://x)") + codexSpeaks + `{"type":"turn.completed"}`, finished, 0, "=last"},
		{"a limit before any work", "codex", codexRetries("1/5 (last status: 429)"), halted, 143, "limit"},
		{"a limit under the user's own retries", "codex", codexRetries("1/50 (last status: 429)"), retrying, 143, "limit"},
		{"a short limit with work in hand", "codex", codexSpeaks + codexRetries("1/5 (rate limit; try again in 10m)"), retrying, 143, "limit"},
		{"a limit that outlasts the stall timeout", "codex", codexSpeaks + codexRetries("1/5 (rate limit; try again in 2h)"), halted, 143, "limit"},
		{"a crash after an error that it got past", "codex", codexRetries("1/5 (unexpected status 401)") + codexSpeaks, working, 139, "unknown"},
		{"a status with no known words", "codex", `{"type":"turn.failed","error":{"message":"unexpected status 403 Forbidden: no"}}`, finished, 1, "account"},
		{"escape codes around events", "codex", "\x1b[?25l\x1b]0;title\a" + strings.Replace(codexSpeaks, "last", `\u001b[1m`, 1) + "\x1b[2K\r" + `{"type":"turn.completed"}` + "\x1b[0m", finished, 0, "=\x1b[1m"},

		{"an empty success", "gemini", geminiSuccess, finished, 0, "budget"},
		{"an empty success after a tool", "gemini", geminiSpeaks + geminiTool + geminiSuccess, finished, 0, "budget"},
		{"a loop", "gemini", geminiSpeaks + `{"type":"error","severity":"warning","message":"Loop detected, stopping execution"}` + "\n" + geminiSuccess, finished, 0, "unknown"},
		{"its own turn limit", "gemini", geminiSpeaks + `{"type":"error","severity":"error","message":"Maximum session turns exceeded"}` + "\n" + geminiSuccess, finished, 0, "budget"},
		{"an error that it got past", "gemini", `{"type":"error","severity":"error","message":"Odd"}` + "\n" + geminiSpeaks + geminiSuccess, finished, 0, "=last"},
		{"its own retries", "gemini", strings.Repeat("2 Attempt 1 failed with status 503. Retrying with backoff...\n", 9), retrying, 143, "outage"},
		{"a spend cap that it retries", "gemini", "2 Attempt 1 failed: It exceeded its monthly spending cap. Retrying after 5000ms...", halted, 143, "account"},
		{"a login's exit status", "gemini", "2 No.", working, 41, "account"},
		{"a server's exit status", "gemini", `{"type":"result","status":"error"}`, finished, 503 % 256, "outage"},

		{"stop after a tool", "opencode", openCodeStep + openCodeTool + openCodeStop, working, 143, "unknown"},
		{"stop after a tool, and the next step", "opencode", openCodeStep + openCodeTool + openCodeStop + openCodeStep + openCodeStop, finished, 0, "=last"},
		{"a summary is no answer", "opencode", `{"type":"error","error":{"name":"ContextOverflowError"}}` + "\n" + openCodeStep + openCodeStop, working, 1, "budget"},
		{"an answer after a summary", "opencode", `{"type":"error","error":{"name":"ContextOverflowError"}}` + "\n" + strings.Repeat(openCodeStep+openCodeStop, 2), finished, 0, "=last"},
		{"a subagent's limit", "opencode", openCodeStep + openCodeLogs("child", "rate limit; resets in 5 hours") + openCodeTool, working, 143, "unknown"},
		{"a limit before any work", "opencode", openCodeLogs("main", "rate limit"), halted, 143, "limit"},
		{"a code in the body", "opencode", `{"type":"error","error":{"name":"APIError","data":{"statusCode":429,"responseBody":"{\"error\":{\"code\":\"insufficient_quota\"}}"}}}`, finished, 1, "account"},
		{"a refusal sent as 403", "opencode", `{"type":"error","error":{"name":"APIError","data":{"statusCode":403,"message":"Your input was flagged"}}}`, finished, 1, "refused"},
		{"a cut-off reply", "opencode", `{"type":"error","error":{"name":"MessageOutputLengthError"}}`, finished, 1, "budget"},
	} {
		job := jobFor(steps.Agent{Kind: kindOf(c.cli)})
		job.Waits.Blip = time.Nanosecond
		stream := follow(job, []byte(c.events))
		state := []string{Working: working, Retrying: retrying, Finished: finished, Halted: halted}[stream.State().Phase]
		result := stream.Result(c.exit)
		got := "=" + result.Text
		if result.Problem != nil {
			got = verdict(result.Problem)
		}
		if state != c.state || got != c.want {
			t.Errorf("%s, %s: it is %s with %q, want %s with %q", c.cli, c.name, state, got, c.state, c.want)
		}
	}
}

func TestEscapeCodes(t *testing.T) {
	for text, want := range map[string]string{
		"\x1b[1m[]\x1b[0m\n":                        "[]\n",
		"\x1b]8;;http://x\x1b\\[1]\x1b(B\x1b[m":     "[1]",
		"[\x1b[32m\"é\\\"\\\\\"\x1b[0m,\t1]":        "[\"é\\\"\\\\\",\t1]",
		"[\"\x1b[31mred\", \"\\u001b[0m\"]":         `["\u001b[31mred", "\u001b[0m"]`,
		"a 5\" disk\n\x1b]0;never closed\n[]\n\x1b": "a 5\" disk\n\n[]\n",
	} {
		if got := PlainJSON(text); got != want {
			t.Errorf("%q gives %q, want %q", text, got, want)
		}
	}
	if got := PlainText("\"\x1b[1mDONE\x1b[0m\""); got != `"DONE"` {
		t.Errorf("got %q", got)
	}
}
