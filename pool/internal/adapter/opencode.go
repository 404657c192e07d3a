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

type openCode struct {
	// calledTools says that this step has, so another follows whatever reason it ends with.
	calledTools bool
	// compacting says that this step only shortens the conversation, and its text is no answer.
	compacting bool
}

var (
	openCodeWriters = []string{"write", "edit", "multiedit", "patch", "apply_patch"}
	openCodeRetry   = pattern(`message="stream error".* small=false .*error\.error=("(?:[^"\\]|\\.)*")`)
)

func (*openCode) Traits() Traits {
	return Traits{Program: "opencode", Package: "opencode-ai", lostSession: "Session not found", ReportsCost: true, CountsTurns: true, DropsOutput: true}
}

func (*openCode) Command(job Job) (args, env []string) {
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

// diagnostic finds retries, which only its log tells of. OpenCode gives up by
// itself after six tries. A subagent's failure is only a failed tool call.
func (*openCode) diagnostic(s *Stream, line string) {
	match := openCodeRetry().FindStringSubmatch(line)
	if match == nil || s.Reported() || strings.Contains(line, " mode=subagent ") ||
		s.session != "" && strings.Contains(line, " session.id=") && !strings.Contains(line, " session.id="+s.session+" ") {
		return
	}
	message, err := strconv.Unquote(match[1])
	if err != nil {
		message = match[1]
	}
	now := time.Now()
	switch problem := Classify(strings.TrimPrefix(message, "AI_APICallError: "), now); {
	case problem.Limited, problem.Fault == Account:
		s.retrying(s.limitRetry(problem))
	case problem.recognised():
		s.retrying(retry{problem: problem})
	default:
		// The log has no HTTP status. Its own backoff is short, so only a server's
		// Retry-After keeps it quiet for long.
		limit := Limit(problem.Message, now)
		s.retrying(retry{problem: problem, silence: s.job.Waits.FirstRequest, ifSilent: &limit})
	}
}

func (o *openCode) event(s *Stream, event gjson.Result) {
	s.session = cmp.Or(event.Get("sessionID").Str, s.session)
	switch part := event.Get("part"); event.Get("type").Str {
	case "step_start":
		s.beginTurn()
		o.calledTools = false
	case "text":
		s.progress()
		s.setText(part.Get("text").Str)
		s.say(part.Get("text").Str)
	case "tool_use":
		s.progress()
		o.calledTools = o.calledTools || !part.Get("metadata.providerExecuted").Bool()
		o.tool(s, part.Get("tool").Str, part.Get("state"))
	case "step_finish":
		o.finishStep(s, part)
	case "error":
		o.fail(s, event.Get("error"))
	}
}

func (*openCode) tool(s *Stream, name string, state gjson.Result) {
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

func (o *openCode) finishStep(s *Stream, step gjson.Result) {
	tokens, cost := step.Get("tokens"), step.Get("cost")
	s.usage.InputTokens += count(tokens.Get("input")) + count(tokens.Get("cache.read")) + count(tokens.Get("cache.write"))
	s.usage.OutputTokens += count(tokens.Get("output")) + count(tokens.Get("reasoning"))
	s.usage.CostUSD += amount(cost)
	s.usage.CostKnown = s.usage.CostKnown || cost.Type == gjson.Number
	if budget := s.job.Guard.MaxBudget; budget > 0 && s.usage.CostUSD >= budget {
		s.stop(s.outOfBudget())
	}
	goesOn := o.calledTools || o.compacting
	switch reason := step.Get("reason").Str; {
	case reason == "stop" && !goesOn:
		s.succeed()
	case reason == "stop" && !o.compacting:
		// Older versions do exit here.
		s.succeed()
		s.pending = response
		s.needTurn(s.usage.Turns + 1)
	case reason == "length" && !goesOn:
		s.fail(tooLong("the model's reply was cut off at its length limit"))
	case reason == "content-filter" && !goesOn:
		s.fail(refusal("the provider's content filter blocked the response"))
	case o.compacting:
		overflow := tooLong("the context window is full, and it did not go on after shortening the conversation")
		s.problem = &overflow // the next step clears it
		s.needTurn(s.usage.Turns + 1)
	default:
		s.needTurn(s.usage.Turns + 1)
	}
	o.compacting = false
}

func (o *openCode) fail(s *Stream, failure gjson.Result) {
	name, data := failure.Get("name").Str, failure.Get("data")
	message := name
	if status := data.Get("statusCode"); status.Exists() {
		message += " " + status.String()
	}
	if text := data.Get("message").Str; text != "" {
		message += ": " + text
	}
	now := time.Now()
	// Only the body has the provider's own code for the error.
	code := gjson.Get(data.Get("responseBody").Str, "[error.code,error.type]").Raw
	problem := Classify(message+" "+code, now)
	problem.Message = message
	problem = problem.withStatus(int(count(data.Get("statusCode"))), now)
	switch {
	case name == "ContextOverflowError":
		// It may yet shorten the conversation and go on.
		overflow := tooLong(message)
		s.problem, s.retry, o.compacting = &overflow, nil, true
		s.say("! " + message)
		return
	case name == "MessageOutputLengthError":
		problem = tooLong(message)
	case name == "ContentFilterError":
		problem = refusal(message)
	case name == "ProviderAuthError":
		problem = accountProblem(message, now)
	case problem.Limited && problem.ResetAt.IsZero():
		problem.ResetAt = ResetTime("retry-after: "+data.Get("responseHeaders.retry-after").Str, now)
	}
	s.fail(problem)
}
