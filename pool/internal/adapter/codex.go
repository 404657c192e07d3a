package adapter

import (
	"cmp"
	"slices"
	"strings"
	"time"

	"github.com/tidwall/gjson"

	"github.com/barnum/barnum/steps"
)

type codex struct {
	// open holds the tool calls that have started and not ended.
	open  map[string]bool
	calls int
}

func (*codex) Traits() Traits {
	return Traits{Program: "codex", Package: "@openai/codex", lostSession: "no rollout found"}
}

func (*codex) Command(job Job) (args, env []string) {
	args = []string{"exec", "--json", "--skip-git-repo-check", "-c", "approval_policy=never"}
	sandbox := map[steps.Permissions]string{steps.Read: "read-only", steps.Edit: "workspace-write", steps.Full: "danger-full-access"}
	modes := []string{"-s", "--sandbox", "--dangerously-bypass-approvals-and-sandbox", "--yolo", "--approve-for-me"}
	args = append(args, job.model()...)
	given := job.withUserArgs([]string{"-s", sandbox[job.permissions()]}, modes)
	if job.Confined {
		// Its own sandbox mounts file systems, which nothing inside ours may do. Every
		// edit and command would fail, so ours takes its place; see Own.
		given = append([]string{"-s", sandbox[steps.Full]}, without(given, modes)...)
	}
	args = append(args, without(given, []string{"--json", "--skip-git-repo-check"})...)
	if job.Resume != "" {
		args = append(args, "resume", job.Resume)
	}
	return append(args, "-"), nil
}

// codexReadsOnly reports whether Codex is meant to write nothing.
func codexReadsOnly(job Job) bool {
	return job.permissions() == steps.Read || slices.ContainsFunc(job.Agent.Args, func(arg string) bool {
		return arg == "read-only" || strings.HasSuffix(arg, "=read-only")
	})
}

// diagnostic finds refused patches, for which there is no event.
func (*codex) diagnostic(s *Stream, line string) {
	if strings.Contains(line, "patch rejected") {
		s.wrote("apply_patch")
		s.denied("apply_patch", steps.Edit)
	}
}

func (c *codex) event(s *Stream, event gjson.Result) {
	switch kind := event.Get("type").Str; kind {
	case "thread.started":
		s.session = event.Get("thread_id").Str
	case "item.started", "item.completed":
		c.item(s, event.Get("item"), kind == "item.completed")
	case "error":
		// Runs that succeed have these too.
		message := event.Get("message").Str
		s.keep(message)
		if strings.HasPrefix(message, "Reconnecting") {
			c.reconnecting(s, message)
		}
	case "turn.completed":
		prior := s.prior()
		s.usage.InputTokens = since(count(event.Get("usage.input_tokens")), prior.InputTokens)
		s.usage.OutputTokens = since(count(event.Get("usage.output_tokens")), prior.OutputTokens)
		s.succeed()
	case "turn.failed":
		s.fail(codexProblem(cmp.Or(event.Get("error.message").Str, "the turn failed")))
	}
}

// reconnecting notes a retry. Codex counts most of them, and gives up by itself.
func (*codex) reconnecting(s *Stream, message string) {
	count, cause, _ := strings.Cut(message, "(")
	problem := codexProblem(cmp.Or(strings.TrimSuffix(cause, ")"), message))
	switch {
	case strings.Contains(strings.ToLower(cause), "websocket"), strings.Contains(cause, "url: ws"):
		// It will fall back to HTTPS, so this says nothing of the service.
	case strings.Contains(count, "waiting for network"):
		s.retrying(retry{problem: problem, grace: s.job.Waits.FirstRequest})
	case problem.Limited && strings.HasSuffix(count, codexDefaultCount):
		s.retrying(s.limitRetry(problem))
	default:
		s.retrying(retry{problem: problem})
	}
}

// codexDefaultCount ends the count of retries, unless the user has set their own number.
const codexDefaultCount = "/5 "

var codexStatus = pattern(`(?:unexpected status|last status:) (\d{3})\b`)

func codexProblem(message string) Problem {
	now := time.Now()
	return Classify(message, now).withStatus(statusIn(message, codexStatus), now)
}

func (c *codex) item(s *Stream, item gjson.Result, ended bool) {
	switch kind := item.Get("type").Str; kind {
	case "error":
		s.keep(item.Get("message").Str)
	case "agent_message":
		s.progress()
		if ended {
			s.setText(item.Get("text").Str)
			s.say(item.Get("text").Str)
		}
	case "command_execution":
		call := c.call(s, item, ended, "shell", item.Get("command").Str)
		output := item.Get("aggregated_output").Str
		switch status := item.Get("status").Str; {
		case status == "declined", status == "failed" && s.job.permissions() != steps.Full && !s.job.Confined && sandboxed(output):
			s.denied(call, steps.Full)
		case status == "failed":
			s.toolFailed("exit status " + item.Get("exit_code").String() + ": " + output)
		}
	case "file_change":
		var paths []string
		for _, path := range item.Get("changes.#.path").Array() {
			paths = append(paths, path.Str)
		}
		call := c.call(s, item, ended, "apply_patch", strings.Join(paths, " "))
		s.wrote(call)
		// A sandbox that cannot start also shows as a failed patch.
		switch {
		case item.Get("status").Str != "failed":
		case s.job.Confined && !codexReadsOnly(s.job):
			s.toolFailed("the patch was not applied")
		default:
			s.denied(call, steps.Edit)
		}
	case "mcp_tool_call", "web_search":
		c.call(s, item, ended, cmp.Or(item.Get("tool").Str, kind), item.Get("query").Str)
	default:
		s.progress()
	}
}

// call notes a tool call once, and counts it against max_turns: codex does not
// say where one response of the model ends.
func (c *codex) call(s *Stream, item gjson.Result, ended bool, name, about string) string {
	s.progress()
	id := item.Get("id").Str
	if !c.open[id] {
		s.tool(name, about)
		c.calls++
		s.needTurn(c.calls)
	}
	if c.open == nil {
		c.open = map[string]bool{}
	}
	if c.open[id] = true; ended {
		delete(c.open, id)
	}
	return s.brief(name + " " + about)
}

func sandboxed(output string) bool {
	return strings.Contains(output, "Read-only file system") || strings.Contains(output, "Operation not permitted") || strings.HasPrefix(output, "bwrap:")
}
