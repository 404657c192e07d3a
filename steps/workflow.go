// Package steps says what a workflow is. It reads, checks and resolves a
// config, reads answers, and writes prompts, docs and graphs.
package steps

import (
	"encoding/json"
	"time"

	"github.com/barnum/barnum/steps/internal/schema"
	"github.com/barnum/barnum/steps/internal/tree"
)

// Task asks for one step to be done on one value.
type Task struct {
	Kind  string          `json:"kind"`
	Value json.RawMessage `json:"value"`
}

// Workflow is a checked config with every default and shorthand resolved.
// It is read-only, and safe for concurrent use.
type Workflow struct {
	// Path is the absolute path of the config, or empty for inline text.
	Path string
	// Dir is the absolute folder that links resolve from.
	Dir        string
	Entrypoint string
	Steps      []*Step
	// Agents holds the entries under the config's agents key.
	Agents map[string]*Agent
	// Agent is options.agent.
	Agent string
	// Shell is options.shell; empty means bash, else sh.
	Shell          string
	MaxConcurrency int
	// MaxConsecutiveFailures and MaxBudget (USD) are off at zero.
	MaxConsecutiveFailures int
	MaxBudget              float64
	// Notify is options.notify, or nil.
	Notify *Script
	// Secrets names more variables whose values are masked in output.
	Secrets []string

	byName map[string]*Step
	source *bundle
	// workdir is where scripts run, if that is not Dir.
	workdir string
	// warnings holds those that came up while resolving.
	warnings []tree.Problem
	// scripts is each shell script, and where it was written.
	scripts []*tree.Node
}

// Step returns the step of that name, or nil.
func (w *Workflow) Step(name string) *Step { return w.byName[name] }

// In gives the same workflow, looking for its script files from workdir
// instead of the config's folder. That matters to Warnings, ScriptFiles and Programs.
func (w *Workflow) In(workdir string) *Workflow {
	moved := *w
	moved.workdir = workdir
	return &moved
}

// Step is one kind of task. Limits at zero are off.
type Step struct {
	Name               string
	Pre, Post, Finally *Script
	Action             Action
	Gates              []Gate
	Guard              Guard
	Next               []string
	Policy             Policy
	Group              *Group
	Loop               *Loop
	Worktree           bool
	// Tree is what the object form of worktree sets.
	Tree TreeOptions
	// Paths is guard.paths as it was written. Fill gives the globs for a value.
	Paths []string
	// Cache is nil for a step whose results are not reused.
	Cache *Cache
	// Worker is the label of the remote workers that may run this step.
	Worker string

	MaxConcurrency int
	MaxVisits      int
	Timeout        time.Duration
	StallTimeout   time.Duration
	MaxOutput      int64

	// ValueSchema is the schema as it was written, or nil for any value.
	ValueSchema json.RawMessage
	schema      *schema.Schema
	node        *tree.Node
	// fillsContext has {error} and the like filled in the instructions.
	fillsContext bool
	title        string
	// isNext holds the names in Next.
	isNext map[string]bool
	env    []variable
}

// variable is one member of a step's env. Its value may hold templates.
type variable struct{ name, value string }

// TreeOptions says how a step's worktree is prepared and confined.
type TreeOptions struct {
	// Copy and Link are paths or globs in the user's checkout, from the working folder.
	Copy, Link []string
	// Setup runs once in each folder. It has only its own timeout.
	Setup *Script
	// SetupWhen is the globs of the files whose change runs Setup again. Nil
	// stands for the usual lock files.
	SetupWhen []string
	// Sandbox confines writes to the tree, the usual caches and Writable.
	Sandbox  bool
	Writable []string
}

// Cache lets a task reuse the result of an earlier run.
type Cache struct {
	// Files is cache.files as it was written. Fill gives the globs for a value.
	Files []string
}

// Each is an action that queues a task for each item of a list. The list comes
// from Globs, File or Items, or else from the output of its Script's Command.
type Each struct {
	Globs []string
	File  string
	Items []json.RawMessage
	// As, when it is set, is the key that each item is wrapped in.
	As string
}

// Script is a shell script, a jq filter, or one of the built-in Each and Gather.
type Script struct {
	Command string
	Filter  string
	// Each is set for an action of that kind.
	Each *Each
	// Gather is the step that a finally of that kind queues a task of.
	Gather string
	// Timeout is the script's own, else its step's.
	Timeout time.Duration
	// Once keeps what a pre hook printed for later attempts.
	Once bool
	// Step and Key say where the script stands, for messages. Key is "pre",
	// "action", "post", "finally", "until", "setup" or "notify", and empty for a gate or an agent.
	Step, Key string
}

// Ask is work for an agent.
type Ask struct {
	// Agent is empty when the run's default agent takes the work.
	Agent        string
	Instructions string
	// ReuseSession continues the previous attempt's conversation on a retry.
	ReuseSession bool
	// Timeout is its own, else its step's.
	Timeout time.Duration
}

// Action is the work of a step. Exactly one of Script and Ask is set.
type Action struct {
	Script *Script
	Ask    *Ask
	// Text makes whatever the action prints its result. Loops imply it.
	Text bool
}

// Gate checks an answer: by a script's exit status, an agent's review or a
// person's approval. Exactly one of Script, Ask and Human is set.
type Gate struct {
	// Name is the one in the config, else the gate's position from 1.
	Name   string
	Script *Script
	Ask    *Ask
	Human  *Human
}

// Human is a gate that waits for a person.
type Human struct {
	// Instructions may hold templates: see Expand.
	Instructions string
	// Timeout is the gate's own, never its step's. Zero waits for ever.
	Timeout time.Duration
}

// Guard bounds an action. Limits at zero are off.
type Guard struct {
	MaxTurns  int
	MaxBudget float64
	NoWrite   bool
	// MustChange fails an attempt that changes no file in its worktree.
	MustChange bool
}

// Group makes a task and its descendants one unit.
type Group struct {
	Gates []Gate
	// Policy has no retries when the group has no on_failure.
	Policy Policy
}

// Loop repeats a task.
type Loop struct {
	// MaxRuns at zero leaves the end to StopSignal and Until.
	MaxRuns    int
	StopSignal string
	// Until reads each iteration's Success outcome, and ends the loop by exiting 0.
	Until *Script
	Delay time.Duration
	// Continue is on_failure: continue.
	Continue               bool
	MaxConsecutiveFailures int
}

// AgentKind names the program behind a launched agent.
type AgentKind string

// The kinds of launched agent.
const (
	Claude       AgentKind = "Claude"
	Codex        AgentKind = "Codex"
	Gemini       AgentKind = "Gemini"
	OpenCode     AgentKind = "OpenCode"
	CommandAgent AgentKind = "Command"
)

// Permissions says what a built-in agent may do.
type Permissions string

// The permission levels, weakest first.
const (
	Read Permissions = "read"
	Edit Permissions = "edit"
	Full Permissions = "full"
)

// Agent is a program that is launched once for each attempt.
type Agent struct {
	Name        string
	Kind        AgentKind
	Model       string
	Script      *Script
	Permissions Permissions
	Args        []string
	Env         map[string]string
	// MaxConcurrency at zero is no limit.
	MaxConcurrency int
	Fallback       string
	// MaxWait bounds the pause for a rate or usage limit.
	MaxWait time.Duration
}
