package adapter

import (
	"cmp"
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/tidwall/gjson"

	"github.com/barnum/barnum/steps"
)

type claude struct {
	// message is the response being read. Each of its blocks is an event of its own.
	message string
	// calls names the tool calls that have no result yet, by id.
	calls map[string]string
	// errorKind is the class that the last assistant event gave its error.
	errorKind string
	resetAt   time.Time
	// reported sums the results so far; a call with background work has several.
	reported   Usage
	background background
	// text is what the current response has said, and earlier what came before it
	// in responses that were cut off at the output maximum.
	text, earlier string
	continuing    bool
}

var claudeWriters = []string{"Edit", "Write", "NotebookEdit", "MultiEdit"}

func (*claude) Traits() Traits {
	return Traits{
		Program: "claude", Package: "@anthropic-ai/claude-code", lostSession: "No conversation found",
		ReportsCost: true, CountsTurns: true, CostOnInterrupt: true,
	}
}

func (*claude) Command(job Job) (args, env []string) {
	args = append([]string{"-p", "--output-format", "stream-json", "--verbose"}, job.model()...)
	if job.Resume != "" {
		args = append(args, "--resume", job.Resume)
	}
	if job.Guard.MaxTurns > 0 {
		args = append(args, "--max-turns", strconv.Itoa(job.Guard.MaxTurns))
	}
	if job.Guard.MaxBudget > 0 {
		args = append(args, "--max-budget-usd", strconv.FormatFloat(job.Guard.MaxBudget, 'f', -1, 64))
	}
	mode := []string{"--permission-mode", "acceptEdits"}
	switch level := job.permissions(); {
	case level == steps.Read:
		// Naming the tools outweighs what the user's settings allow.
		mode = []string{"--disallowedTools", "Edit,Write,NotebookEdit", "--permission-mode", "dontAsk"}
	case level == steps.Full && job.Superuser:
		// It refuses bypassPermissions to root.
		mode = append([]string{"--allowedTools", "Bash,Read,Edit,Write,NotebookEdit,Glob,Grep,WebFetch,WebSearch"}, mode...)
	case level == steps.Full:
		mode = []string{"--permission-mode", "bypassPermissions"}
	}
	if job.FailFast {
		env = []string{"CLAUDE_CODE_MAX_RETRIES=1"}
	}
	modes := []string{"--permission-mode", "--dangerously-skip-permissions"}
	return append(args, job.withUserArgs(mode, modes, "--allowedTools", "--allowed-tools")...), env
}

func (*claude) diagnostic(*Stream, string) {}

func (c *claude) event(s *Stream, event gjson.Result) {
	s.session = cmp.Or(event.Get("session_id").Str, s.session)
	switch event.Get("type").Str {
	case "assistant":
		c.assistant(s, event)
	case "user":
		c.toolResults(s, event)
		if event.Get("isSynthetic").Bool() && !bySubagent(event) && strings.HasPrefix(event.Get("message.content.0.text").Str, "Output token limit hit") {
			c.continuing = true
		}
	case "system":
		switch event.Get("subtype").Str {
		case "permission_denied":
			c.deny(s, event)
		case "api_retry":
			c.retrying(s, event)
		}
		c.background.event(s, event)
	case "rate_limit_event":
		if info := event.Get("rate_limit_info"); info.Get("status").Str == "rejected" {
			c.resetAt = time.Unix(count(info.Get("resetsAt")), 0)
		}
	case "result":
		c.count(s, event)
		c.result(s, event)
		c.background.result(s, event)
	}
}

func bySubagent(event gjson.Result) bool { return event.Get("parent_tool_use_id").Str != "" }

// claudeDefaultRetries take three minutes, even for a bad key.
const claudeDefaultRetries = 10

func (c *claude) retrying(s *Stream, event gjson.Result) {
	kind, status, now := event.Get("error").Str, event.Get("error_status"), time.Now()
	problem := Problem{Class: steps.Transient, Fault: Offline, Message: "the API could not be reached"}
	if status.Type == gjson.Number {
		problem = Problem{Class: steps.Transient, Message: fmt.Sprintf("the API answered with status %s (%s)", status.Raw, kind)}
	}
	problem = claudeKind(problem, kind, now).withStatus(int(count(status)), now)
	s.say(fmt.Sprintf("! %s; claude will try again", problem.Message))
	if problem.Limited {
		problem.ResetAt = now.Add(time.Duration(count(event.Get("retry_delay_ms"))) * time.Millisecond)
	}
	r := retry{problem: problem, vague: true}
	if count(event.Get("max_retries")) == claudeDefaultRetries && s.job.Getenv("CLAUDE_CODE_MAX_RETRIES")+s.job.Getenv("CLAUDE_CODE_RETRY_WATCHDOG") == "" {
		r.grace = s.job.Waits.Blip
	}
	s.retrying(r)
}

func (c *claude) assistant(s *Stream, event gjson.Result) {
	kind, message := event.Get("error").Str, event.Get("message")
	if !bySubagent(event) {
		c.errorKind = kind
	}
	if kind != "" {
		return // not the model speaking, and the result repeats it
	}
	if s.responded(); s.finished {
		s.pending = response
	}
	if id := message.Get("id").Str; !bySubagent(event) && (id != c.message || id == "") {
		if c.earlier += c.text; !c.continuing {
			c.earlier = ""
		}
		c.message, c.text, c.continuing, c.background.stopped = id, "", false, ""
		s.beginTurn()
		// These stand only if no result follows.
		s.usage.InputTokens += claudeInput(message.Get("usage"))
		s.usage.OutputTokens += count(message.Get("usage.output_tokens"))
	}
	for _, block := range message.Get("content").Array() {
		switch name := block.Get("name").Str; block.Get("type").Str {
		case "text":
			s.say(block.Get("text").Str)
			if !bySubagent(event) && int64(len(c.earlier)+len(c.text)) <= s.job.MaxOutput {
				c.text += block.Get("text").Str
			}
		case "tool_use":
			c.background.toolCall(block)
			call := s.tool(name, subject(block.Get("input")))
			if c.calls == nil {
				c.calls = map[string]string{}
			}
			c.calls[block.Get("id").Str] = call
			if slices.Contains(claudeWriters, name) {
				s.wrote(call)
			}
		}
	}
}

func claudeInput(usage gjson.Result) int64 {
	return count(usage.Get("input_tokens")) + count(usage.Get("cache_creation_input_tokens")) + count(usage.Get("cache_read_input_tokens"))
}

func (c *claude) toolResults(s *Stream, event gjson.Result) {
	for _, block := range event.Get("message.content").Array() {
		id, text := block.Get("tool_use_id").Str, block.Get("content").String()
		call, open := c.calls[id]
		delete(c.calls, id)
		name, _, _ := strings.Cut(call, " ")
		if block.Get("is_error").Bool() {
			c.background.end(id)
		}
		switch {
		case !open || !block.Get("is_error").Bool():
		case slices.Contains(claudeWriters, name) && strings.Contains(text, "No such tool available"):
			s.denied(call, steps.Edit)
		default:
			s.toolFailed(text)
		}
	}
}

// deny takes a denial as it happens, or as the result lists it again.
func (c *claude) deny(s *Stream, denial gjson.Result) {
	id, name := denial.Get("tool_use_id").Str, denial.Get("tool_name").Str
	call := cmp.Or(c.calls[id], s.brief(name+" "+subject(denial.Get("tool_input"))))
	delete(c.calls, id)
	if slices.Contains(claudeWriters, name) {
		s.denied(call, steps.Edit)
	} else {
		s.denied(call, steps.Full)
	}
}

// count takes this call's share of figures that may cover the whole conversation.
func (c *claude) count(s *Stream, result gjson.Result) {
	if models := result.Get("model_usage_since_last_result"); models.IsObject() {
		for _, model := range models.ForEach {
			c.reported.InputTokens += count(model.Get("inputTokens")) + count(model.Get("cacheReadInputTokens")) + count(model.Get("cacheCreationInputTokens"))
			c.reported.OutputTokens += count(model.Get("outputTokens"))
			c.reported.CostUSD += amount(model.Get("costUSD"))
		}
	} else {
		c.reported.InputTokens += claudeInput(result.Get("usage"))
		c.reported.OutputTokens += count(result.Get("usage.output_tokens"))
	}
	total := result.Get("total_cost_usd")
	s.usage.InputTokens, s.usage.OutputTokens = c.reported.InputTokens, c.reported.OutputTokens
	// The total also holds what an earlier call spent and was killed before reporting.
	s.usage.CostUSD = max(c.reported.CostUSD, since(amount(total), s.prior().CostUSD))
	s.usage.CostKnown = total.Type == gjson.Number
	if !result.Get("is_error").Bool() { // a failure counts the turn that it did not get
		s.usage.Turns = max(s.usage.Turns, int(count(result.Get("num_turns"))))
	}
}

func (c *claude) result(s *Stream, result gjson.Result) {
	for _, denial := range result.Get("permission_denials").Array() {
		c.deny(s, denial)
	}
	switch subtype := result.Get("subtype").Str; {
	case subtype == "error_max_turns":
		s.fail(s.outOfTurns())
	case subtype == "error_max_budget_usd":
		s.fail(s.outOfBudget())
	case result.Get("is_error").Bool() || strings.HasPrefix(subtype, "error"):
		s.fail(c.problem(result))
	case s.job.Guard.MaxBudget > 0 && s.job.Resume == "" && s.usage.CostUSD > s.job.Guard.MaxBudget:
		s.fail(s.outOfBudget()) // the user's args raised its own limit
	case result.Get("stop_reason").Str == "refusal":
		s.fail(refusal("the model refused to go on: " + result.Get("result").Str))
	case result.Get("stop_reason").Str == "max_tokens", result.Get("stop_reason").Str == "model_context_window_exceeded":
		s.fail(tooLong("the model's reply was cut off at its length limit"))
	default:
		text := result.Get("result").Str
		if c.earlier != "" && strings.TrimSpace(text) == strings.TrimSpace(c.text) { // the result has only the last piece
			text = c.earlier + c.text
			s.warn(fmt.Sprintf("the reply of agent %s passed the model's output maximum, and was joined from several responses", s.job.Agent.Name))
		}
		s.setText(cmp.Or(result.Get("structured_output").Raw, text))
		s.succeed()
	}
}

func (c *claude) problem(result gjson.Result) Problem {
	var reasons []string
	for _, reason := range result.Get("errors").Array() {
		reasons = append(reasons, reason.String())
	}
	now := time.Now()
	problem := Classify(cmp.Or(result.Get("result").Str, strings.Join(reasons, "; "), result.Get("subtype").Str), now)
	problem = claudeKind(problem, c.errorKind, now).withStatus(int(count(result.Get("api_error_status"))), now)
	switch reason := result.Get("terminal_reason").Str; {
	case reason == "prompt_too_long", reason == "blocking_limit", reason == "rapid_refill_breaker":
		return tooLong(problem.Message)
	case result.Get("stop_reason").Str == "refusal":
		return refusal(problem.Message)
	case result.Get("api_error").Str == "connection_failed":
		return Problem{Class: steps.Transient, Fault: Offline, Message: problem.Message}
	}
	// A spend cap can come with the time at which the plan's own allowance returns.
	if at := ahead(c.resetAt, now); !at.IsZero() && (problem.Limited || c.errorKind == "rate_limit") {
		return Problem{Class: steps.Transient, Message: problem.Message, Limited: true, ResetAt: at}
	}
	return problem
}

// claudeKind judges by the kind that Claude gave an error.
func claudeKind(problem Problem, kind string, now time.Time) Problem {
	switch kind {
	case "authentication_failed", "billing_error", "oauth_org_not_allowed", "account_on_hold", "cloud_credential_error", "model_not_found":
		return accountProblem(problem.Message, now)
	case "max_output_tokens":
		return tooLong(problem.Message)
	case "rate_limit":
		return problem.withStatus(http.StatusTooManyRequests, now)
	case "server_error", "overloaded":
		if problem.Fault != Offline {
			return Problem{Class: steps.Transient, Fault: Outage, Message: problem.Message}
		}
	}
	return problem
}
