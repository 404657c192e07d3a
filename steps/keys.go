package steps

import (
	"errors"
	"math"
	"slices"
	"strings"
	"sync"

	"github.com/barnum/barnum/steps/internal/shape"
	"github.com/barnum/barnum/steps/internal/tree"
)

// ConfigSchema describes every config key in JSON Schema, for editors. It is
// written from the tables that Load checks a config against.
func ConfigSchema() []byte { return configShape().JSONSchema("Barnum workflow") }

var configShape = sync.OnceValue(func() *shape.Shape {
	top := object(
		key("$schema", anyText(), "Ignored. Points an editor at this schema."),
		key("entrypoint", anyText(), "The step of the first task. Without it, a run needs --initial-state."),
		key("options", topOptionsShape(), "Settings for the run, and defaults for every step."),
		key("agents", eachMember(agentShape()), "Launched agents, by name."),
		required("steps", list(stepShape()), "The list of steps."),
	)
	top.Example = `an object with "steps"`
	top.Synonyms = map[string]string{"runtime": "options"}
	return misplace(top, "under options", top.Keys[2].Shape.Keys)
})

func stepShape() *shape.Shape {
	step := object(
		required("name", someText(), "The step's name, which tasks give as their kind."),
		key("title", someText(), "Names a task in lists and in its commit. Takes templates such as ${{ value.file }}."),
		key("env", eachMember(word()), "More environment variables for the step's scripts and agents. Values take templates."),
		key("value_schema", either(&shape.Shape{Kind: tree.Object}, boolean()),
			`A JSON Schema for this step's values, or {"link": FILE}.`),
		key("pre", orScript(hookShape(key("once", boolean(), "Keep what this hook printed for later attempts."))),
			"Runs before the action. Reads the value, and prints the new value."),
		required("action", actionShape(), "The work to do: kind Pool, Command, Jq or Each."),
		key("post", orScript(hookShape()), "Runs after each attempt. Reads the outcome, and prints it, perhaps changed."),
		key("finally", orScript(finallyShape()), "Runs once, after the task and all its descendants. May print tasks."),
		key("next", list(anyText()), "The steps whose tasks an answer may hold."),
		key("options", misplace(misplace(object(sharedOptions()...), "in the top options", runOptions()),
			"on the step itself, beside options", policyKeys()), "Overrides the top options for this step."),
		key("gates", gatesShape(), "Checks that an answer must pass, in order."),
		key("guard", guardShape(), "Limits on what the action may spend and change."),
		key("on_failure", onFailureShape("gate_fail", "guard_fail", "review_fail"), "What changes on the next attempt."),
		key("group", groupShape(), "Makes a task and its descendants one unit, with gates and retries of its own."),
		key("loop", loopShape(), "Repeats the task. Its answers are text."),
		key("worktree", either(boolean(), worktreeShape()), "Gives the task and its descendants a git worktree of their own."),
		key("cache", either(boolean(), cacheShape()), "Reuses the result of an earlier run that did the same task."),
		key("worker", checkedText(checkLabel), "The label of the remote workers that may run this step."),
	)
	step.Keys = append(step.Keys, policyKeys()...)
	step.Synonyms = map[string]string{"id": "name", "kind": "action", "impl": "action", "runtime": "options"}
	misplace(step, "under loop", loopShape().Keys)
	misplace(step, "under worktree", worktreeShape().Keys)
	misplace(step, "under guard", guardShape().Keys)
	misplace(step, "under action", append(askKeys(), shape.Key{Name: "script"}, shape.Key{Name: "answer"}, shape.Key{Name: "session"}))
	step.Misplaced["max_consecutive_failures"] = "under loop, or in the top options to stop the whole run"
	return misplace(step, "under the step's options", sharedOptions())
}

func topOptionsShape() *shape.Shape {
	return object(slices.Concat(sharedOptions(), runOptions(), policyKeys())...)
}

// sharedOptions may stand in the top options or a step's.
func sharedOptions() []shape.Key {
	return []shape.Key{
		key("timeout", duration(), "The longest that each phase may take. Default: no limit."),
		key("max_retries", atLeast(0), "Attempts after the first. Default 0."),
		key("max_concurrency", atLeast(1), "Tasks at once: in the run (default 20), or of this step."),
		key("retry_on_timeout", boolean(), "False makes a timeout final. Default true."),
		key("retry_on_invalid_response", boolean(), "False makes an invalid answer final. Default true."),
		key("max_output", atLeast(1), "The most bytes that a phase may print on stdout. Default 128 MiB."),
		key("max_visits", atLeast(1), "A task fails if its ancestry already holds this many tasks of its step."),
		key("stall_timeout", duration(), "A phase that prints nothing for this long times out."),
		key("circuit_breaker", either(breakerShape(), boolean()), "Ends a task that keeps failing in the same way."),
	}
}

// runOptions stand only in the top options.
func runOptions() []shape.Key {
	return []shape.Key{
		key("agent", someText(), "The agent for Pool actions that name none. --agent overrides it."),
		key("shell", someText(), "The shell that runs scripts. Default: bash, else sh."),
		key("max_consecutive_failures", atLeast(1), "Stop the run, resumably, when this many tasks fail in a row."),
		key("max_budget", dollars(), "Stop the run, resumably, when agents have cost this many US dollars."),
		key("notify", commandShape(), "Runs when the run ends, stops, loses an agent or waits for a person."),
		key("secrets", texts(checkedText(checkVariableName)), "Names of more environment variables whose values are masked in output."),
	}
}

func timeoutKey() shape.Key {
	return key("timeout", duration(), "Overrides the step's timeout for this phase.")
}

func commandVariant(doc string) shape.Variant {
	return shape.Variant{Name: "Command", Doc: doc, Keys: []shape.Key{
		required("script", checkedText(checkArgument), "The shell script to run."),
	}}
}

func jqVariant() shape.Variant {
	return shape.Variant{Name: "Jq", Doc: "Runs a jq filter, in process.", Keys: []shape.Key{
		required("filter", someText(), "A jq filter that gives exactly one value."),
	}}
}

func instructionsShape() *shape.Shape {
	source := object(
		key("inline", anyText(), "The instructions themselves."),
		key("link", someText(), "A file that holds them, from the config's folder."),
	)
	source.Example = `{"inline": TEXT} or {"link": FILE}`
	return either(anyText(), source)
}

func askKeys() []shape.Key {
	return []shape.Key{
		required("instructions", instructionsShape(), `What the agent should do: text, or {"link": FILE}.`),
		key("agent", someText(), "An entry of agents, or one of "+strings.Join(BuiltInAgents(), ", ")+", perhaps with :MODEL."),
	}
}

const commandExample = `an object such as {"kind": "Command", "script": "./run.sh"}`

func hookShape(more ...shape.Key) *shape.Shape {
	hook := object(append(more, timeoutKey())...)
	hook.Example = commandExample
	hook.Variants = []shape.Variant{commandVariant("Runs a shell script."), jqVariant()}
	return misplace(hook, "on a pre hook", []shape.Key{{Name: "once"}})
}

// orScript also takes a plain string, which is short for a Command.
func orScript(s *shape.Shape) *shape.Shape {
	both := either(checkedText(checkArgument), s)
	both.Example = "a script, or " + commandExample
	return both
}

func commandShape() *shape.Shape {
	command := object(key("timeout", duration(), "The longest that the script may take."))
	command.Variants = []shape.Variant{commandVariant("Runs a shell script.")}
	return orScript(command)
}

func finallyShape() *shape.Shape {
	hook := hookShape()
	hook.Variants = append(hook.Variants, shape.Variant{
		Name: "Gather", Doc: "Queues one task that holds the results of all descendants.",
		Keys: []shape.Key{required("next", anyText(), "The step of that task.")},
	})
	return hook
}

func eachVariant() shape.Variant {
	return shape.Variant{Name: "Each", Doc: "Queues a task of the step's only next for each item of a list.", Keys: []shape.Key{
		key("glob", texts(checkedText(checkGlob)), "The items are the files that match, less those that git ignores. Takes templates."),
		key("file", someText(), "A file that lists the items: lines, NDJSON, a JSON or YAML array, CSV or TSV. Takes templates."),
		key("script", someText(), "A shell script that prints such a list."),
		key("items", list(&shape.Shape{}), "The items themselves."),
		key("as", someText(), `Wraps each item in an object: "file" gives {"file": ITEM}.`),
	}}
}

func worktreeShape() *shape.Shape {
	return object(
		key("copy", globs(), "Files, folders or globs to copy from your checkout. They are never committed."),
		key("link", globs(), "Paths that become symlinks to those in your checkout. They are never committed."),
		key("setup", commandShape(), "A script that runs once in each worktree folder, such as npm ci."),
		key("setup_when", globs(), "Setup runs again when one of these files changes. Default: the usual lock files."),
		key("sandbox", boolean(), "Has the kernel confine the writes of actions, gates and reviewers to the worktree."),
		key("writable", texts(someText()), "More paths that may be written in the sandbox."),
	)
}

func cacheShape() *shape.Shape {
	return object(key("files", globs(), "Globs of the files that the result depends on. They take templates."))
}

func globs() *shape.Shape { return texts(checkedText(checkLocalGlob)) }

func actionShape() *shape.Shape {
	action := object(timeoutKey(),
		key("answer", oneOf("tasks", "text"), "With text, whatever the action prints is its result. Default tasks."))
	session := key("session", oneOf("fresh", "reuse-on-retry"), "Whether a retry continues the conversation. Default fresh.")
	action.Example = commandExample
	action.Variants = []shape.Variant{
		{Name: "Pool", Doc: "Asks an agent.", Keys: append(askKeys(), session)},
		commandVariant("Runs a shell script."),
		jqVariant(),
		eachVariant(),
	}
	return action
}

// word is an argument or a variable's value, which needs no quotes.
func word() *shape.Shape {
	s := either(checkedText(checkArgument), between(-math.MaxFloat64, math.MaxFloat64), boolean())
	s.Example = "a string"
	return s
}

func agentShape() *shape.Shape {
	agent := object(
		key("env", eachMember(word()), "More environment variables for the agent."),
		key("max_concurrency", atLeast(1), "Tasks at once. Default 4, or no limit for kind Command."),
		key("fallback", someText(), "The agent that takes a task which this one cannot do."),
		key("max_wait", duration(), "The longest pause for a rate or usage limit. Default 6h."),
	)
	agent.Example = `an object such as {"kind": "Claude", "model": "haiku"}`
	for _, kind := range builtInKinds {
		doc := "Launches the " + strings.ToLower(string(kind)) + " CLI."
		agent.Variants = append(agent.Variants, shape.Variant{Name: string(kind), Doc: doc, Keys: []shape.Key{
			key("model", someText(), "The model. Default: the CLI's own choice."),
			key("permissions", oneOf(Read, Edit, Full), "What the agent may do. Default edit."),
			key("args", list(word()), "More arguments for the CLI."),
		}})
	}
	agent.Variants = append(agent.Variants, commandVariant("Runs a script that reads the prompt and prints a reply."))
	return agent
}

// checkArgument refuses text that no process could be given.
func checkArgument(s string) error {
	if strings.ContainsRune(s, 0) {
		return errors.New(`it holds a NUL character; to pass on a backslash, write \\`)
	}
	return nil
}

func checkVariableName(name string) error {
	if name == "" || strings.ContainsAny(name, "=\x00") {
		return errors.New("not a name that an environment variable can have")
	}
	return nil
}

func checkLabel(s string) error {
	const allowed = "abcdefghijklmnopqrstuvwxyz0123456789_-"
	if s == "" || strings.ContainsFunc(s, func(c rune) bool { return !strings.ContainsRune(allowed+strings.ToUpper(allowed), c) }) {
		return errors.New("a worker label may hold only letters, digits, _ and -")
	}
	return nil
}
