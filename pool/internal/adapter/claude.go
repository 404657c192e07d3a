package adapter

import (
	"cmp"
	"fmt"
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
	reported Usage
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
	if job.Getenv("CLAUDE_CODE_MAX_RETRIES") == "" {
		env = []string{fmt.Sprint("CLAUDE_CODE_MAX_RETRIES=", ownRetries)}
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
	case "system":
		switch event.Get("subtype").Str {
		case "permission_denied":
			c.deny(s, event)
		case "api_retry":
			s.say(fmt.Sprintf("! the request failed (%s %s); claude will try again", event.Get("error_status"), event.Get("error")))
		}
	case "rate_limit_event":
		if info := event.Get("rate_limit_info"); info.Get("status").Str == "rejected" {
			c.resetAt = time.Unix(count(info.Get("resetsAt")), 0)
		}
	case "result":
		c.count(s, event)
		c.result(s, event)
	}
}

func (c *claude) assistant(s *Stream, event gjson.Result) {
	if c.errorKind = event.Get("error").Str; c.errorKind != "" {
		return // not the model speaking, and the result repeats it
	}
	message := event.Get("message")
	bySubagent := event.Get("parent_tool_use_id").Str != ""
	if id := message.Get("id").Str; !bySubagent && (id != c.message || id == "") {
		c.message = id
		s.beginTurn()
		// These stand only if no result follows.
		s.usage.InputTokens += claudeInput(message.Get("usage"))
		s.usage.OutputTokens += count(message.Get("usage.output_tokens"))
	}
	for _, block := range message.Get("content").Array() {
		switch name := block.Get("name").Str; block.Get("type").Str {
		case "text":
			s.say(block.Get("text").Str)
		case "tool_use":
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
	call := cmp.Or(c.calls[id], brief(name+" "+subject(denial.Get("tool_input"))))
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
	default:
		s.setText(cmp.Or(result.Get("structured_output").Raw, result.Get("result").Str))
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
	switch {
	case result.Get("terminal_reason").Str == "prompt_too_long":
		return Problem{Class: steps.BudgetExhausted, Message: problem.Message}
	case c.errorKind == "authentication_failed" || c.errorKind == "billing_error":
		return Problem{Class: steps.Deterministic, Fault: Account, Message: problem.Message}
	case c.errorKind == "rate_limit":
		problem = Limit(problem.Message, now)
	}
	problem = problem.withStatus(int(count(result.Get("api_error_status"))))
	if problem.Limited {
		problem.ResetAt = cmp.Or(ahead(c.resetAt, now), problem.ResetAt)
	}
	return problem
}
