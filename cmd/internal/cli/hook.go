package cli

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"

	"github.com/urfave/cli/v2"
	"golang.org/x/term"

	"github.com/barnum/barnum/cmd/internal/human"
	"github.com/barnum/barnum/queue"
	"github.com/barnum/barnum/steps"
	"github.com/barnum/barnum/store"
)

func hookCommand() *cli.Command {
	outcomeFlag := &cli.StringFlag{Name: "outcome", Usage: "how the attempt went, as `KIND`: Success (the default), Timeout, Error or PreHookError"}
	return &cli.Command{
		Name:  "hook",
		Usage: "try one hook alone, on a made-up task or on what a past one got",
		Description: `Stdout is the hook's output. Stderr shows its input, and what a run would do next. No run is changed, but what the hook does to files is done for real.

Example:
  barnum hook post --config barnum.yaml --step Build --error 'disk full'`,
		Subcommands: []*cli.Command{
			hookSubcommand(store.Pre, `--config barnum.yaml --step Build --value '{"file": "a.go"}'`),
			hookSubcommand(store.Post, "--config barnum.yaml --step Build --outcome Timeout", outcomeFlag,
				&cli.StringFlag{Name: "answer", Usage: "the action's `ANSWER`: JSON, a file or - (default []); where answers are text, that text"},
				&cli.StringFlag{Name: "error", Usage: "the failure's `TEXT`; alone, it implies --outcome Error"},
				&cli.StringFlag{Name: "class", Usage: "the failure's `CLASS` (default transient)"}),
			hookSubcommand(store.Finally, `--config barnum.yaml --step Build --value '{"dir": "/tmp/build"}'`, outcomeFlag),
			notifyHookCommand(),
		},
	}
}

func hookSubcommand(hook store.Phase, example string, more ...cli.Flag) *cli.Command {
	return &cli.Command{
		Name:  string(hook),
		Usage: fmt.Sprintf("try a step's %s hook", hook),
		Description: fmt.Sprintf(`Exits 1 if the hook fails or its output is invalid.

Examples:
  barnum hook %s %s
  barnum hook %[1]s --task 7`, hook, example),
		Flags: slices.Concat([]cli.Flag{
			textFlag("config", "the workflow's `CONFIG` (default "+usualConfig+"; with --task, the run's file as it is now)"),
			textFlag("step", "the `STEP` whose hook it is"),
			textFlag("value", "the `VALUE` as this hook gets it: JSON, a file or - (default {})"),
		}, more, []cli.Flag{
			textFlag("run", "the `RUN` of --task (default the latest from this folder)"),
			taskFlag("task", "give the hook the exact input that it got in task `ID`"),
			&cli.IntFlag{Name: "attempt", DefaultText: "1, or with --task the last", Usage: "the attempt's number `N`", Action: positive[int]("attempt")},
			&cli.IntFlag{Name: "iteration", DefaultText: "the last", Usage: "with --task, iteration `N` of a loop", Action: positive[int]("iteration")},
			textFlag("workdir", "run the hook in `DIR`"),
		}),
		Action: func(c *cli.Context) error { return tryHook(c, hook) },
	}
}

var notifyEvents = []string{"ended", "stopped", "agent_down", "approval"}

func notifyHookCommand() *cli.Command {
	return &cli.Command{
		Name: "notify", Usage: "try the notify hook",
		Description: `The hook really runs, so its message is really sent. Exits 1 if it fails.

Examples:
  barnum hook notify --config barnum.yaml
  barnum hook notify --notify ./chat.sh --event agent_down
  barnum hook notify --run k3f`,
		Flags: []cli.Flag{
			textFlag("config", "the `CONFIG` whose options.notify it is (default "+usualConfig+"; with --run, the run's)"),
			textFlag("notify", "try `SCRIPT`, in place of the config's hook"),
			&cli.StringFlag{
				Name: "event", Value: notifyEvents[0], Usage: "the `EVENT`: " + strings.Join(notifyEvents, ", "),
				Action: func(_ *cli.Context, event string) error { return oneOf("--event", event, notifyEvents) },
			},
			textFlag("run", "give the hook the status of this `RUN`, in place of a made-up one"),
			textFlag("workdir", "run the hook in `DIR`"),
		},
		Before: func(c *cli.Context) error { return atMostArguments(c, 0) },
		Action: tryNotify,
	}
}

func tryNotify(c *cli.Context) error {
	s, err := service(c)
	if err != nil {
		return err
	}
	q := queue.TrialRequest{Hook: "notify", Event: c.String("event"), Script: c.String("notify"), Workdir: c.String("workdir")}
	if c.IsSet("run") {
		if q.Run, err = s.Resolve(c.Context, c.String("run")); err != nil {
			return err
		}
	}
	if c.IsSet("config") || q.Run == "" && q.Script == "" {
		if q.Workflow, err = givenConfig(c); err != nil {
			return err
		}
	}
	return runTrial(c, s, q)
}

func tryHook(c *cli.Context, hook store.Phase) error {
	if err := checkHookFlags(c); err != nil {
		return err
	}
	s, err := service(c)
	if err != nil {
		return err
	}
	request, err := trialRequest(c, s, hook)
	if err != nil {
		return err
	}
	return runTrial(c, s, request)
}

func runTrial(c *cli.Context, s *queue.Service, request queue.TrialRequest) error {
	trial, err := s.NewTrial(c.Context, request)
	if err != nil {
		return err
	}
	for _, note := range trial.Notes {
		fmt.Fprintln(os.Stderr, "note:", human.Text(note))
	}
	fmt.Fprintf(os.Stderr, "Input: %s\n", human.Line(string(trial.Input)))

	ctx, _ := interruptible(c, func() {})
	result, err := trial.Run(ctx)
	if ctx.Err() != nil {
		return context.Cause(ctx)
	}
	if err != nil {
		return err
	}
	return showTrial(result)
}

func showTrial(result *queue.TrialResult) error {
	if len(result.Stderr) > 0 {
		fmt.Fprintln(os.Stderr, "Stderr:", strings.TrimRight(human.Text(string(result.Stderr)), "\n"))
	}
	output := string(result.Stdout)
	if output != "" && term.IsTerminal(int(os.Stdout.Fd())) {
		output = strings.TrimRight(human.Text(output), "\n") + "\n"
	}
	if _, err := io.WriteString(os.Stdout, output); err != nil {
		return err
	}
	fmt.Fprintln(os.Stderr, human.Text(result.Next))
	if result.Faulty {
		return exitWith(exitFailure)
	}
	return nil
}

func checkHookFlags(c *cli.Context) error {
	madeUp := slices.DeleteFunc([]string{"value", "outcome", "answer", "error", "class"}, func(name string) bool { return !c.IsSet(name) })
	switch past := c.IsSet("task"); {
	case past && len(madeUp) > 0:
		return usageError("--task gives the hook its whole input, so leave --%s out", madeUp[0])
	case !past && (c.IsSet("run") || c.IsSet("iteration")):
		return usageError("--run and --iteration need --task; barnum tasks lists the tasks")
	case !past && !c.IsSet("step"):
		return usageError("give a --step, or the --task of a past run")
	case c.String("value") == "-" && c.String("answer") == "-":
		return usageError("only one of --value and --answer can be read from stdin")
	}
	return atMostArguments(c, 0)
}

func trialRequest(c *cli.Context, s *queue.Service, hook store.Phase) (q queue.TrialRequest, err error) {
	q = queue.TrialRequest{
		Hook: hook, Step: c.String("step"), Workdir: c.String("workdir"),
		Task: store.TaskID(c.Uint64("task")), Attempt: c.Int("attempt"), Iteration: c.Int("iteration"),
	}
	if q.Failure, err = madeUpFailure(c); err != nil {
		return q, err
	}
	if c.IsSet("config") || q.Task == 0 {
		if q.Workflow, err = givenConfig(c); err != nil {
			return q, err
		}
	}
	if q.Task != 0 {
		q.Run, err = s.Resolve(c.Context, c.String("run"))
		return q, err
	}
	if c.IsSet("value") {
		if q.Value, err = steps.ReadValue(c.String("value"), os.Stdin); err != nil {
			return q, fmt.Errorf("--value: %w", err)
		}
	}
	if step := q.Workflow.Step(q.Step); step != nil && c.IsSet("answer") {
		if q.Answer, err = madeUpAnswer(c.String("answer"), step); err != nil {
			return q, fmt.Errorf("--answer: %w", err)
		}
	}
	return q, nil
}

func madeUpAnswer(source string, step *steps.Step) ([]byte, error) {
	switch {
	case !step.Action.Text:
		return steps.ReadValue(source, os.Stdin)
	case source == "-":
		return io.ReadAll(io.LimitReader(os.Stdin, step.MaxOutput))
	}
	return []byte(source), nil
}

// madeUpFailure is nil for a Success.
func madeUpFailure(c *cli.Context) (*steps.Failure, error) {
	kind, described := c.String("outcome"), c.IsSet("error") || c.IsSet("class")
	f := &steps.Failure{Class: steps.Class(cmp.Or(c.String("class"), string(steps.Transient))), Message: cmp.Or(c.String("error"), "exit status 1")}
	switch strings.ToLower(kind) {
	case "", "success":
		if !described {
			return nil, nil
		}
		if kind != "" {
			return nil, usageError("a Success has no --error or --class")
		}
	case "timeout":
		f.Cause, f.Message = steps.TimedOut, cmp.Or(c.String("error"), "timed out")
	case "prehookerror":
		f.InPre = true
	case "error":
	default:
		return nil, usageError("--outcome is Success, Timeout, Error or PreHookError, not %q", kind)
	}
	if c.IsSet("answer") {
		return nil, usageError("only a Success has an --answer")
	}
	classes := []steps.Class{steps.Transient, steps.Deterministic, steps.BudgetExhausted, steps.ContractFailure, steps.TestFailure, steps.Canceled}
	if !slices.Contains(classes, f.Class) {
		return nil, usageError("--class is one of %v, not %q", classes, f.Class)
	}
	if f.Class == steps.ContractFailure && f.Cause == "" {
		f.Cause = steps.InvalidAnswer
	}
	return f, nil
}
