package cli

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"

	"github.com/urfave/cli/v2"

	"github.com/barnum/barnum/pool"
	"github.com/barnum/barnum/queue"
	"github.com/barnum/barnum/steps"
)

func runCommand() *cli.Command {
	return &cli.Command{
		Name: "run", Usage: "start a run of a workflow", ArgsUsage: "[CONFIG]",
		Description: `Progress goes to stderr. Ctrl-C stops the run, and barnum resume continues it. Exit status: 0 completed; 1 errors, failed, canceled or bad input; 2 wrong usage; 3, 130 or 143 stopped, and can be resumed.

Examples:
  barnum run --config refactor.yaml --agent claude
  barnum run --config refactor.yaml --entrypoint-value '{"file": "main.go"}'
  barnum run --config refactor.yaml --sample 10
  barnum run --config refactor.yaml --mock replies.yaml --json`,
		Flags: slices.Concat([]cli.Flag{
			configFlag(),
			textFlag("entrypoint-value", "the first task's `VALUE`: JSON, a JSON or YAML file, or - for stdin (default {})"),
			textFlag("initial-state", "the first `TASKS`, in place of the entrypoint: a JSON array, or a JSON, NDJSON or YAML file, or -"),
			textFlag("resume-from", "continue the run that the Barnum 0.2 state log in `FILE` belongs to"),
		}, driveFlags()),
		Action: startRun,
	}
}

// driveFlags are those that run, each, resume and retry share.
func driveFlags() []cli.Flag {
	return []cli.Flag{
		textFlag("agent", "the `AGENT` for Pool actions that name none: claude, codex:MODEL, a name in the config, or a command line"),
		textFlag("mock", "replace every agent with the scripted replies in `FILE`"),
		&cli.StringFlag{Name: "pool", Usage: "the `NAME` of the pool in which attached agents wait"},
		textFlag("workdir", "run scripts in `DIR`, not in the config's folder"),
		&cli.IntFlag{Name: "max-concurrency", Usage: "run at most `N` tasks at once", Action: positive[int]("max-concurrency")},
		&cli.Float64Flag{Name: "max-budget", Usage: "stop, resumably, once agents have reported a cost of `USD`", Action: positive[float64]("max-budget")},
		textFlag("nats", "send steps that name a worker through the NATS server at `URL`"),
		textFlag("state-log", "also write Barnum 0.2's state log to `FILE`"),
		&cli.IntFlag{Name: "sample", Usage: "run only `N` tasks of the first step that has more, then stop with a forecast for the rest", Action: positive[int]("sample")},
		&cli.BoolFlag{Name: "no-cache", Usage: "do every task afresh, whatever earlier runs have done"},
		&cli.StringFlag{Name: "wake", Usage: "run `SCRIPT` once, before any task starts"},
		textFlag("notify", "tell `SCRIPT` when the run ends or stops, an agent is down, or tasks wait for you"),
		jsonFlag("print the final status as JSON"),
	}
}

func flagChoices(c *cli.Context) queue.Choices {
	return queue.Choices{
		Agent: c.String("agent"), Pool: c.String("pool"), Root: c.String("root"), Workdir: c.String("workdir"),
		MaxConcurrency: c.Int("max-concurrency"), MaxBudget: c.Float64("max-budget"),
		StateLog: c.String("state-log"), NATS: c.String("nats"), Notify: c.String("notify"), NoCache: c.Bool("no-cache"),
	}
}

// driveOptions adds the flags that a run does not remember.
func driveOptions(c *cli.Context, choices queue.Choices) queue.DriveOptions {
	return queue.DriveOptions{Choices: choices, Sample: c.Int("sample"), Reclaim: c.Bool("reclaim"), Wake: c.String("wake")}
}

func mockOf(c *cli.Context, w *steps.Workflow) (*pool.Mock, error) {
	if !c.IsSet("mock") {
		return nil, nil
	}
	return pool.LoadMock(c.String("mock"), w)
}

func startRun(c *cli.Context) error {
	err := errors.Join(notTogether(c, "entrypoint-value", "initial-state"), notTogether(c, "resume-from", "entrypoint-value", "initial-state"))
	if err != nil {
		return err
	}
	if c.IsSet("resume-from") {
		return resumeFromLog(c)
	}
	w, err := givenConfig(c)
	if err != nil {
		return err
	}
	tasks, err := firstTasks(c, w)
	if err != nil {
		return err
	}
	return runWorkflow(c, w, tasks)
}

// runWorkflow creates a run under the command's driveFlags, and drives it.
func runWorkflow(c *cli.Context, w *steps.Workflow, tasks []steps.Task) error {
	s, err := service(c)
	if err != nil {
		return err
	}
	choices := flagChoices(c)
	choices.Workflow = w
	if choices.Mock, err = mockOf(c, w); err != nil {
		return err
	}
	id, err := s.Create(c.Context, choices, tasks)
	if err != nil {
		return err
	}
	d := newDriver(c, s, id)
	d.fresh = true
	warnOfConfig(c, choices.Workflow)
	return withFullCommands(c, id, d.finish(driveOptions(c, queue.Choices{NATS: choices.NATS})))
}

// warnOfConfig prints a config's first warnings.
func warnOfConfig(c *cli.Context, w *steps.Workflow) {
	const most = 5
	warnings := w.In(c.String("workdir")).Warnings()
	for _, warning := range warnings[:min(len(warnings), most)] {
		if c.Command.Name == "each" {
			warn(faultOfFlag(warning))
		} else {
			warn(warning)
		}
	}
	if len(warnings) > most {
		warn(fmt.Sprintf("and %d more, which barnum config validate lists", len(warnings)-most))
	}
}

func firstTasks(c *cli.Context, w *steps.Workflow) ([]steps.Task, error) {
	value, err := valueOfFlag(c, "entrypoint-value", steps.ReadValue)
	if err != nil {
		return nil, err
	}
	tasks, err := valueOfFlag(c, "initial-state", steps.ReadInitialState)
	if err != nil {
		return nil, err
	}
	return queue.FirstTasks(w, value, tasks)
}

// valueOfFlag is nil if the flag was not given.
func valueOfFlag(c *cli.Context, name string, read func(string, io.Reader) (json.RawMessage, error)) (json.RawMessage, error) {
	if !c.IsSet(name) {
		return nil, nil
	}
	value, err := read(c.String(name), os.Stdin)
	if err != nil {
		return nil, fmt.Errorf("--%s: %w", name, err)
	}
	return value, nil
}

func resumeFromLog(c *cli.Context) error {
	s, err := service(c)
	if err != nil {
		return err
	}
	choices := flagChoices(c)
	if c.IsSet("config") || c.NArg() > 0 {
		if choices.Workflow, err = givenConfig(c); err != nil {
			return err
		}
	}
	id, warnings, err := s.FromStateLog(c.Context, c.String("resume-from"), choices)
	if err != nil {
		return err
	}
	for _, warning := range warnings {
		warn(warning)
	}
	if err := addMock(c, s, id, &choices); err != nil {
		return err
	}
	return withFullCommands(c, id, newDriver(c, s, id).finish(driveOptions(c, choices)))
}

// addMock checks any --mock against the config that a stored run will go on with.
func addMock(c *cli.Context, s *queue.Service, id string, choices *queue.Choices) (err error) {
	w := choices.Workflow
	if w == nil && c.IsSet("mock") {
		if w, err = s.Workflow(c.Context, id); err != nil {
			return err
		}
	}
	choices.Mock, err = mockOf(c, w)
	return err
}
