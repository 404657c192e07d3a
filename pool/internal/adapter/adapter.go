// Package adapter knows how to start each agent CLI and how to read what it
// prints. It starts no process itself.
package adapter

import (
	"slices"
	"strings"
	"time"

	"github.com/tidwall/gjson"

	"github.com/barnum/barnum/steps"
)

// Adapter is one call to one CLI.
type Adapter interface {
	Traits() Traits
	// Command gives the arguments that follow the program's name, and the
	// variables to add to its environment.
	Command(job Job) (args, env []string)
	Own(job Job) Own
	// event takes one JSON line of stdout, and diagnostic one line of stderr.
	event(s *Stream, event gjson.Result)
	diagnostic(s *Stream, line string)
}

// Traits is what can be said of a CLI before it runs.
type Traits struct {
	Program string
	// Package is what to install from npm.
	Package string
	// ReportsCost is needed for any budget.
	ReportsCost bool
	// CountsTurns is false where max_turns can only count tool calls.
	CountsTurns bool
	// CostOnInterrupt says that the CLI reports its cost when SIGINT ends it,
	// and not when SIGTERM does.
	CostOnInterrupt bool
	// DropsOutput says that the CLI exits without waiting for a full pipe to
	// drain, so that its stdout must be a file.
	DropsOutput bool
	// judgeExit, when set, corrects a failure by the exit status.
	judgeExit func(problem Problem, exit int) Problem
	// lostSession is what it says of a conversation that it cannot find.
	lostSession string
}

// New returns an adapter for one call, or nil if the kind is not a built-in one.
func New(kind steps.AgentKind) Adapter {
	switch kind {
	case steps.Claude:
		return &claude{}
	case steps.Codex:
		return &codex{}
	case steps.Gemini:
		return &gemini{}
	case steps.OpenCode:
		return &openCode{}
	default:
		return nil
	}
}

// Job is what a CLI is asked to do, apart from its prompt.
type Job struct {
	Agent *steps.Agent
	Guard steps.Guard
	// Resume is the conversation to continue, and Prior what it has used so far.
	Resume string
	Prior  Usage
	// Superuser says that the CLI will run as root.
	Superuser bool
	// Confined says that the CLI will run in our sandbox.
	Confined bool
	// Getenv reads the environment that the CLI would get.
	Getenv func(name string) string
	// MaxOutput bounds the answer, in bytes.
	MaxOutput int64
	// Timeout and Stall are the call's limits, which the caller enforces.
	Timeout, Stall time.Duration
	Waits          Waits
	// FailFast asks the CLI to give up on a failed request soon, and so to say what went wrong.
	FailFast bool
	// Mask hides secrets in text that is about to be shortened.
	Mask func(text string) string
}

// Usage is what a CLI reported having used.
type Usage struct {
	Turns        int
	InputTokens  int64
	OutputTokens int64
	CostUSD      float64
	CostKnown    bool
}

// Prompt keeps a prompt from being taken for one of the CLI's own commands.
func Prompt(text string) string {
	if start := strings.TrimSpace(text); start == "" || strings.ContainsAny(start[:1], "/!") {
		return "Task: " + text
	}
	return text
}

func (j Job) permissions() steps.Permissions {
	switch {
	case j.Guard.NoWrite:
		return steps.Read
	case j.Agent.Permissions == "":
		return steps.Edit
	default:
		return j.Agent.Permissions
	}
}

// model is the flag that all four CLIs share.
func (j Job) model() []string {
	if j.Agent.Model == "" {
		return nil
	}
	return []string{"--model", j.Agent.Model}
}

// withUserArgs puts the user's args after our permission flags. A user who names
// one of the mode flags has it their way, except where nothing may be written:
// there those flags, and the ones that grant more, are left out.
func (j Job) withUserArgs(ours, modes []string, grants ...string) []string {
	if j.Guard.NoWrite {
		return append(ours, without(j.Agent.Args, slices.Concat(modes, grants))...)
	}
	if len(without(j.Agent.Args, modes)) < len(j.Agent.Args) {
		return j.Agent.Args
	}
	return append(ours, j.Agent.Args...)
}

// without drops these flags and their values.
func without(args, flags []string) []string {
	var kept []string
	dropping := false
	for _, arg := range args {
		if strings.HasPrefix(arg, "-") {
			name, _, _ := strings.Cut(arg, "=")
			dropping = slices.Contains(flags, name)
		}
		if !dropping {
			kept = append(kept, arg)
		}
	}
	return kept
}

// subject picks out what a tool call is about.
func subject(input gjson.Result) string {
	for _, key := range []string{"command", "file_path", "filePath", "notebook_path", "pattern", "path", "dir_path", "url", "query", "description"} {
		if value := input.Get(key); value.Type == gjson.String {
			return value.Str
		}
	}
	return input.Raw
}

// count reads a figure that cannot be negative, or so large that sums overflow.
func count(value gjson.Result) int64 { return int64(amount(value)) }

func amount(value gjson.Result) float64 {
	if value.Type != gjson.Number || value.Num < 0 || value.Num > 1e12 {
		return 0
	}
	return value.Num
}

// since is the part of a running total that is new. A total that fell was restarted.
func since[N int64 | float64](total, prior N) N {
	if total < prior {
		return total
	}
	return total - prior
}
