package adapter

import (
	"cmp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/tidwall/gjson"

	"github.com/barnum/barnum/steps"
)

type openCode struct{}

var (
	openCodeWriters = []string{"write", "edit", "multiedit", "patch", "apply_patch"}
	openCodeRetry   = pattern(`message="stream error".* small=false .*error\.error=("(?:[^"\\]|\\.)*")`)
)

func (openCode) Traits() Traits {
	return Traits{Program: "opencode", Package: "opencode-ai", lostSession: "Session not found", ReportsCost: true, CountsTurns: true, DropsOutput: true}
}

func (openCode) Command(job Job) (args, env []string) {
	// A title saves a request to the model. Only the log tells of retries.
	args = append([]string{"run", "--format", "json", "--title", "barnum", "--print-logs", "--log-level", "ERROR"}, job.model()...)
	if job.Resume != "" {
		args = append(args, "--session", job.Resume)
	}
	// A denial lets it go on, where a question that nobody answers would end it.
	var mode []string
	rules := `{"bash":"deny","external_directory":"deny"}`
	switch job.permissions() {
	case steps.Read:
		rules = `{"edit":"deny","bash":"deny","external_directory":"deny"}`
	case steps.Full:
		mode, rules = []string{"--auto"}, ""
	}
	if rules != "" && (job.Guard.NoWrite || job.Getenv("OPENCODE_PERMISSION") == "") {
		env = []string{"OPENCODE_PERMISSION=" + rules}
	}
	return append(args, job.withUserArgs(mode, []string{"--auto"})...), env
}

// diagnostic bounds retries, for which it has no setting.
func (openCode) diagnostic(s *Stream, line string) {
	match := openCodeRetry().FindStringSubmatch(line)
	if match == nil || s.finished {
		return
	}
	message, err := strconv.Unquote(match[1])
	if err != nil {
		message = match[1]
	}
	switch problem := Classify(strings.TrimPrefix(message, "AI_APICallError: "), time.Now()); {
	case problem.Limited:
		s.retrying(problem)
	case problem.Class == steps.Transient:
		// The log has no HTTP status, so let it reach the error event, which has.
		// Only a server's Retry-After keeps it quiet for as long as our patience.
		limit := Limit(problem.Message, time.Now())
		s.retry = &limit
	}
}

func (o openCode) event(s *Stream, event gjson.Result) {
	s.session = cmp.Or(event.Get("sessionID").Str, s.session)
	switch part := event.Get("part"); event.Get("type").Str {
	case "step_start":
		s.beginTurn()
	case "text":
		s.progress()
		s.setText(part.Get("text").Str)
		s.say(part.Get("text").Str)
	case "tool_use":
		s.progress()
		o.tool(s, part.Get("tool").Str, part.Get("state"))
	case "step_finish":
		o.finishStep(s, part)
	case "error":
		o.fail(s, event.Get("error"))
	}
}

func (openCode) tool(s *Stream, name string, state gjson.Result) {
	about, failure := subject(state.Get("input")), state.Get("error").Str
	refused := strings.Contains(failure, "rejected permission") || strings.Contains(failure, "specified a rule")
	if name == "invalid" { // stands in for a tool that was not offered
		name, about, failure = state.Get("input.tool").Str, "", state.Get("input.error").Str
		refused = strings.Contains(failure, "unavailable tool") && (name == "bash" || slices.Contains(openCodeWriters, name))
	}
	call, needs := s.tool(name, about), steps.Full
	if slices.Contains(openCodeWriters, name) {
		needs = steps.Edit
		s.wrote(call)
	}
	if refused {
		s.denied(call, needs)
	} else if failure != "" {
		s.toolFailed(failure)
	}
}

func (openCode) finishStep(s *Stream, step gjson.Result) {
	tokens, cost := step.Get("tokens"), step.Get("cost")
	s.usage.InputTokens += count(tokens.Get("input")) + count(tokens.Get("cache.read")) + count(tokens.Get("cache.write"))
	s.usage.OutputTokens += count(tokens.Get("output")) + count(tokens.Get("reasoning"))
	s.usage.CostUSD += amount(cost)
	s.usage.CostKnown = s.usage.CostKnown || cost.Type == gjson.Number
	if budget := s.job.Guard.MaxBudget; budget > 0 && s.usage.CostUSD >= budget {
		s.stop(s.outOfBudget())
	}
	switch step.Get("reason").Str {
	case "stop":
		s.succeed()
	case "length":
		s.fail(Problem{Class: steps.BudgetExhausted, Message: "the model's reply was cut off at its length limit"})
	default:
		s.needTurn(s.usage.Turns + 1)
	}
}

func (openCode) fail(s *Stream, failure gjson.Result) {
	name, data := failure.Get("name").Str, failure.Get("data")
	message := name
	if status := data.Get("statusCode"); status.Exists() {
		message += " " + status.String()
	}
	if text := data.Get("message").Str; text != "" {
		message += ": " + text
	}
	now := time.Now()
	problem := Classify(message, now).withStatus(int(count(data.Get("statusCode"))))
	switch {
	case name == "ContextOverflowError":
		// It may yet shorten the conversation and go on.
		s.problem = &Problem{Class: steps.BudgetExhausted, Message: message}
		s.say("! " + message)
		return
	case name == "ProviderAuthError" || strings.Contains(message, "Model not found"):
		problem = Problem{Class: steps.Deterministic, Fault: Account, Message: message}
	case problem.Limited && problem.ResetAt.IsZero():
		problem.ResetAt = ResetTime("retry-after: "+data.Get("responseHeaders.retry-after").Str, now)
	}
	s.fail(problem)
}
