package adapter

import (
	"cmp"
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/tidwall/gjson"

	"github.com/barnum/barnum/steps"
)

const (
	maxWarnings  = 10
	lineLimit    = 200
	messageLimit = 4000
	// keptLines is how much unstructured output is kept to explain a failure.
	keptLines = 20
)

// Result is what a call came to. Problem is nil when Text is its answer.
type Result struct {
	Text    string
	Problem *Problem
	// Decided says that the CLI's output settles the call, however it then ended.
	Decided bool
	// SessionLost says that the conversation to continue no longer exists.
	SessionLost bool
	// Vague says that the CLI was ended, before any work, while it retried an error whose text it had not given.
	Vague    bool
	Session  string
	Usage    Usage
	Warnings []string
}

// Stream follows one call's output, line by line. It is not safe for concurrent use.
type Stream struct {
	cli Adapter
	job Job
	say func(line string)

	session  string
	usage    Usage
	answer   strings.Builder
	finished bool
	pending  pending
	// cut says that a timeout or a cancel ended the CLI before it had finished.
	cut bool
	// problem is the CLI's own verdict, and halt is ours.
	problem, halt *Problem
	retry         *retry
	failingSince  time.Time
	vague         bool
	// worked says that the model has responded, and responses counts the signs of that.
	worked             bool
	responses          int
	warnings, unparsed []string
	// sinceResponse counts the unparsed lines after the last response. Errors before it were got past.
	sinceResponse int
}

// NewStream follows a call, and tells say what the agent is doing.
func NewStream(cli Adapter, job Job, say func(line string)) *Stream {
	return &Stream{cli: cli, job: job, say: say}
}

// Stdout takes one line of stdout. What is not an event counts as stderr.
func (s *Stream) Stdout(line []byte) {
	// gjson validates nothing, and json.Valid also bounds the depth.
	text, valid := line, json.Valid(line)
	if !valid {
		text = []byte(PlainJSON(string(line)))
		valid = json.Valid(text)
	}
	if event := gjson.ParseBytes(text); valid && event.IsObject() {
		s.cli.event(s, event)
	} else {
		s.Stderr(line)
	}
}

// Stderr takes one line of stderr.
func (s *Stream) Stderr(line []byte) {
	text := strings.TrimSpace(PlainText(string(line)))
	if strings.HasPrefix(text, "at ") && line[0] == ' ' { // a stack trace would push out its message
		s.say(s.clip(string(line)))
		return
	}
	s.keep(text)
	s.cli.diagnostic(s, text)
}

// clip hides secrets first, since half of one could not be recognised later.
func (s *Stream) clip(text string) string { return steps.Clip(s.job.Mask(text), messageLimit) }

// keep shows a line, and remembers it in case it explains a failure.
func (s *Stream) keep(line string) {
	if strings.TrimSpace(line) != "" {
		s.say(s.clip(line))
		s.sinceResponse++
		s.unparsed = append(s.unparsed[max(0, len(s.unparsed)-keptLines+1):], s.clip(line))
	}
}

var sessionID = pattern(`^\w[\w.-]{0,200}$`)

// Result judges the call once the CLI has gone.
func (s *Stream) Result(exit int) Result {
	traits := s.cli.Traits()
	// A CLI that exits cleanly by itself has nothing more to say, whatever it seemed to wait for.
	finished := s.finished && (s.pending == nothing || !s.cut && (s.pending == command || exit == 0))
	result := Result{Usage: s.usage, Warnings: s.warnings, Problem: cmp.Or(s.halt, s.problem), Decided: s.halt != nil || finished, Vague: s.vague}
	if sessionID().MatchString(s.session) { // it will be an argument
		result.Session = s.session
	}
	if result.Problem == nil && finished {
		result.Text = s.answer.String()
		if s.pending == command && exit != 0 {
			result.Warnings = append(result.Warnings, fmt.Sprintf("agent %s answered while a command that it had started in the background was still running; that command was ended", s.job.Agent.Name))
		}
		return result
	}
	unparsed := strings.Join(s.unparsed, "\n")
	var problem Problem
	if result.Problem != nil {
		problem = *result.Problem
	} else {
		problem = Classify(strings.Join(s.unparsed[max(0, len(s.unparsed)-s.sinceResponse):], "\n"), time.Now())
		problem.Message = strings.TrimSuffix(fmt.Sprintf("ended with exit status %d and no answer: %s", exit, unparsed), ": ")
	}
	if traits.judgeExit != nil && s.halt == nil {
		problem = traits.judgeExit(problem, exit)
	}
	result.SessionLost = s.job.Resume != "" && !s.worked && strings.Contains(problem.Message+unparsed, traits.lostSession)
	problem.Message = traits.Program + ": " + s.clip(problem.Message)
	result.Problem = &problem
	return result
}

// prior is what had been reported of this conversation before the call.
func (s *Stream) prior() Usage {
	if s.session != s.job.Resume {
		return Usage{}
	}
	return s.job.Prior
}

// progress notes that the model is responding. A CLI may go on after what
// looked like its last word.
func (s *Stream) progress() {
	s.responded()
	s.finished, s.pending, s.problem = false, nothing, nil
}

// responded notes that a request got through, the agent's own or a subagent's.
func (s *Stream) responded() {
	s.worked, s.retry, s.sinceResponse = true, nil, 0
	s.responses++
}

// beginTurn notes a new response from the model.
func (s *Stream) beginTurn() {
	s.progress()
	s.needTurn(s.usage.Turns + 1)
	s.usage.Turns++
	s.answer.Reset()
}

// needTurn trips max_turns if the work cannot end before turn n.
func (s *Stream) needTurn(n int) {
	if limit := s.job.Guard.MaxTurns; limit > 0 && n > limit {
		s.stop(s.outOfTurns())
	}
}

func (s *Stream) outOfTurns() Problem { return s.exhausted("max_turns", float64(s.job.Guard.MaxTurns)) }

func (s *Stream) outOfBudget() Problem { return s.exhausted("max_budget", s.job.Guard.MaxBudget) }

func (s *Stream) exhausted(guard string, limit float64) Problem {
	if limit == 0 {
		return Problem{Class: steps.BudgetExhausted, Message: fmt.Sprintf("it reached the %s that its own arguments or settings give", guard)}
	}
	return Problem{Class: steps.BudgetExhausted, Guard: true, Message: fmt.Sprintf("the guard %s (%g) tripped before the work was done; raise it, or make the task smaller", guard, limit)}
}

// appendText adds to what may be the answer.
func (s *Stream) appendText(text string) {
	if int64(s.answer.Len()+len(text)) > s.job.MaxOutput {
		s.stop(Problem{Class: steps.ContractFailure, Message: fmt.Sprintf("its reply is longer than %d bytes; ask for less, or raise options.max_output", s.job.MaxOutput)})
		return
	}
	s.answer.WriteString(text)
}

func (s *Stream) setText(text string) {
	s.answer.Reset()
	s.appendText(text)
}

// tool notes a tool call, and returns how to name it.
func (s *Stream) tool(name, about string) string {
	call := s.brief(name + " " + about)
	s.say("> " + call)
	return call
}

// wrote notes a call of a tool that changes files, whether or not it was let through.
func (s *Stream) wrote(call string) {
	if s.job.Guard.NoWrite {
		s.stop(Problem{Class: steps.ContractFailure, Guard: true, Message: fmt.Sprintf("the guard no_write tripped on %q; this work may read files, but not change them", call)})
	}
}

func (s *Stream) toolFailed(message string) { s.say("! " + s.brief(message)) }

// denied warns of a tool call that the CLI refused, and that needs those permissions.
func (s *Stream) denied(call string, needs steps.Permissions) {
	remedy := fmt.Sprintf("permissions: %s would allow it", needs)
	switch granted := s.job.permissions(); {
	case s.job.Guard.NoWrite:
		remedy = "a review, or a step with no_write, runs with permissions: read"
	case granted == steps.Full:
		remedy = fmt.Sprintf("it has permissions: full, so allow that tool in its args or in %s's own settings", s.cli.Traits().Program)
	case granted == needs:
		remedy = "permissions: full would allow it"
	}
	warning := fmt.Sprintf("agent %s was denied %q; %s", s.job.Agent.Name, call, remedy)
	s.warn(warning)
}

func (s *Stream) warn(warning string) {
	if len(s.warnings) < maxWarnings && !slices.Contains(s.warnings, warning) {
		s.warnings = append(s.warnings, warning)
		s.say("! " + warning)
	}
}

func (s *Stream) succeed() { s.finished, s.pending, s.problem, s.retry = true, nothing, nil, nil }

func (s *Stream) fail(problem Problem) {
	s.finished, s.pending, s.problem, s.retry = true, nothing, &problem, nil
	s.say("! " + problem.Message)
}

func (s *Stream) stop(problem Problem) {
	if s.halt == nil {
		s.halt = &problem
		s.say("! ending the agent: " + problem.Message)
	}
}

// brief makes one short line, with secrets hidden before it is cut.
func (s *Stream) brief(text string) string {
	text = s.job.Mask(text)
	text = strings.Join(strings.Fields(text[:min(len(text), 4*lineLimit)]), " ")
	if letters := []rune(text); len(letters) > lineLimit {
		return string(letters[:lineLimit]) + "…"
	}
	return strings.ToValidUTF8(text, "")
}
