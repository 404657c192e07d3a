package adapter

import (
	"cmp"
	"net/http"
	"strings"
	"time"

	"github.com/tidwall/gjson"

	"github.com/barnum/barnum/steps"
)

type gemini struct {
	// responding is false between a tool's result and the model's next response.
	responding bool
	// unsaid is the start of a line that is still coming in pieces.
	unsaid strings.Builder
	// calls names the tool calls that have no result yet, by id.
	calls map[string]string
	// trouble is an error event that no response has followed. The result does not
	// repeat it, and may even say success.
	trouble string
}

// geminiNeeds has the tools that it withholds, and the permissions that offer them.
var geminiNeeds = map[string]steps.Permissions{
	"write_file": steps.Edit, "replace": steps.Edit, "web_fetch": steps.Edit, "run_shell_command": steps.Full,
}

var (
	geminiRetry  = pattern(`^Attempt \d+ failed.*Retrying`)
	geminiStatus = pattern(`failed with (?:status )?(\d{3})\b|\\*"code\\*": ?(\d{3})\b`)
)

// The exit statuses of Gemini's own. Other failures exit with their HTTP status, modulo 256.
const (
	geminiExitAuth  = 41
	geminiExitTurns = 53
)

func (*gemini) Traits() Traits {
	return Traits{
		Program: "gemini", Package: "@google/gemini-cli", lostSession: "Error resuming session",
		CountsTurns: true, DropsOutput: true, judgeExit: geminiExit,
	}
}

func (*gemini) Command(job Job) (args, env []string) {
	args = append([]string{"--output-format", "stream-json", "--skip-trust"}, job.model()...)
	if job.Resume != "" {
		args = append(args, "--resume", job.Resume)
	}
	approval := map[steps.Permissions]string{steps.Read: "default", steps.Edit: "auto_edit", steps.Full: "yolo"}
	mode := []string{"--approval-mode", approval[job.permissions()]}
	return append(args, job.withUserArgs(mode, []string{"--approval-mode", "--yolo", "-y"}, "--allowed-tools")...), nil
}

// diagnostic finds retries, for which there is no event. Gemini gives up by
// itself, after general.maxAttempts of its settings.
func (*gemini) diagnostic(s *Stream, line string) {
	if !geminiRetry().MatchString(line) {
		return
	}
	problem := geminiProblem(line)
	if strings.Contains(line, "Retrying after") && !problem.recognised() { // said only of a quota
		problem = Limit(line, time.Now())
	}
	if problem.Limited || problem.Fault == Account {
		s.retrying(s.limitRetry(problem))
	} else {
		s.retrying(retry{problem: problem})
	}
}

func geminiProblem(message string) Problem {
	now := time.Now()
	return Classify(message, now).withStatus(statusIn(message, geminiStatus), now)
}

func geminiExit(problem Problem, exit int) Problem {
	switch exit {
	case geminiExitAuth:
		if problem.Fault != Offline { // a login cannot be refreshed without a network
			return accountProblem(problem.Message, time.Now())
		}
	case geminiExitTurns:
		return tooLong(problem.Message)
	}
	for _, status := range []int{
		http.StatusUnauthorized, http.StatusPaymentRequired, http.StatusForbidden, http.StatusNotFound, http.StatusTooManyRequests,
		http.StatusInternalServerError, http.StatusBadGateway, http.StatusServiceUnavailable, http.StatusGatewayTimeout,
	} {
		if exit == status%256 {
			return problem.withStatus(status, time.Now())
		}
	}
	return problem
}

func (g *gemini) event(s *Stream, event gjson.Result) {
	kind := event.Get("type").Str
	if kind != "message" {
		s.say(g.unsaid.String())
		g.unsaid.Reset()
	}
	switch kind {
	case "init":
		s.session = event.Get("session_id").Str
	case "message":
		if event.Get("role").Str == "assistant" {
			g.respond(s)
			g.text(s, event.Get("content").Str)
		}
	case "tool_use":
		g.respond(s)
		name := event.Get("tool_name").Str
		call := s.tool(name, subject(event.Get("parameters")))
		if g.calls == nil {
			g.calls = map[string]string{}
		}
		g.calls[event.Get("tool_id").Str] = call
		if name == "write_file" || name == "replace" {
			s.wrote(call)
		}
	case "tool_result":
		g.toolResult(s, event)
	case "error":
		message := event.Get("message").Str
		s.keep(message)
		if event.Get("severity").Str != "warning" || strings.HasPrefix(message, "Loop detected") || strings.HasPrefix(message, "Agent execution blocked") {
			g.trouble = message
		}
	case "result":
		g.result(s, event)
	}
}

func (g *gemini) respond(s *Stream) {
	if !g.responding {
		g.responding = true
		s.beginTurn()
	}
	g.trouble = ""
	s.progress()
}

func (g *gemini) text(s *Stream, piece string) {
	s.appendText(piece)
	whole := strings.LastIndexByte(piece, '\n') + 1
	if whole > 0 {
		s.say(g.unsaid.String() + piece[:whole])
		g.unsaid.Reset()
	}
	g.unsaid.WriteString(piece[whole:])
}

func (g *gemini) toolResult(s *Stream, event gjson.Result) {
	id := event.Get("tool_id").Str
	call := g.calls[id]
	delete(g.calls, id)
	name, _, _ := strings.Cut(call, " ")
	needs, withheld := geminiNeeds[name]
	switch kind := event.Get("error.type").Str; {
	case kind == "tool_not_registered" && withheld, kind == "policy_violation":
		s.denied(call, cmp.Or(needs, steps.Full))
	case event.Get("status").Str == "error":
		s.toolFailed(event.Get("error.message").Str)
	}
	g.responding = false
	s.answer.Reset()
	s.needTurn(s.usage.Turns + 1)
}

func (g *gemini) result(s *Stream, event gjson.Result) {
	s.usage.InputTokens, s.usage.OutputTokens = count(event.Get("stats.input_tokens")), count(event.Get("stats.output_tokens"))
	switch reason := cmp.Or(event.Get("error.message").Str, g.trouble); {
	case event.Get("error.type").Str == "FatalTurnLimitedError", strings.HasPrefix(reason, "Maximum session turns"):
		s.fail(s.exhausted("max_turns", 0))
	case reason != "" || event.Get("status").Str != "success":
		s.fail(geminiProblem(cmp.Or(reason, "it failed, and gave no reason")))
	case s.answer.Len() == 0:
		// It does not send a request that would overflow, and prints no event about that.
		s.fail(tooLong("it reported success with no reply from the model, as it does when the context window would overflow; make the task smaller"))
	default:
		s.succeed()
	}
}
