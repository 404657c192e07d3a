// Package cli is barnum's command line.
package cli

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"slices"
	"syscall"

	"github.com/urfave/cli/v2"

	"github.com/barnum/barnum/cmd/internal/launch"
	"github.com/barnum/barnum/hooks"
	"github.com/barnum/barnum/queue"
)

// Main runs the program, and returns its exit status.
func Main(args []string) int {
	if exit, handled := hooks.Main(args); handled {
		return exit
	}
	// A write to a closed pipe must fail, not kill a run. Unlike ignoring the
	// signal, catching it is not passed on to scripts.
	signal.Notify(make(chan os.Signal, 1), syscall.SIGPIPE)
	log, ctx := newLogging()
	defer log.flush()
	ctx = context.WithValue(ctx, tokenKey{}, launch.TakeToken())

	app := newApp(log)
	if len(args) > 1 && args[1] == completeCommand {
		return exitStatusOf(printCompletions(ctx, app, args[2:]))
	}
	call, err := parse(app, args[1:])
	switch {
	case len(args) == 1:
		_ = writeText(log.screen, help(call))
		return exitUsage
	case err != nil:
	case call.help:
		err = printText(help(call))
	default:
		err = app.RunContext(ctx, call.arguments())
	}
	if errors.As(err, new(wrongUsage)) {
		log.fail(fmt.Sprintf("%v\nSee %s --help.", err, call.name()))
	} else if err != nil && err.Error() != "" {
		log.fail(err.Error())
	}
	return exitStatusOf(err)
}

func newApp(log *logging) *cli.App {
	app := &cli.App{
		Name:  "barnum",
		Usage: "run long, many-step jobs for AI coding agents and shell commands",
		Description: `Every run is saved as it goes, so finished work is never lost or repeated. RUN is a run's id, or the start of one. Left out, it is $BARNUM_RUN_ID, else the latest run started from this folder.

Examples:
  barnum init && barnum run
  barnum run --config refactor.yaml --agent claude
  barnum each 'src/**/*.js' --prompt 'Add JSDoc to {}' --agent claude --sample 5
  barnum status
  barnum land --check 'npm test'
  barnum help retry`,
		Flags: []cli.Flag{
			&cli.StringFlag{Name: "state-dir", Usage: "keep runs in `DIR` (else $BARNUM_STATE_DIR, $XDG_STATE_HOME/barnum or ~/.local/state/barnum)"},
			&cli.StringFlag{Name: "root", Usage: "attached agents wait in `DIR` (else $AGENT_POOL_ROOT)"},
			&cli.StringFlag{Name: "log-level", Aliases: []string{"l"}, Value: "info", Usage: "`LEVEL` of messages: off, error, warn, info, debug or trace"},
			&cli.StringFlag{Name: "log-file", Usage: "also append the messages to `FILE`"},
		},
		Commands: slices.Concat([]*cli.Command{
			initCommand(), runCommand(), eachItemCommand(), resumeCommand(), retryCommand(), stopCommand(), cancelCommand(),
			runsCommand(), statusCommand(), tasksCommand(), logsCommand(), eventsCommand(),
		}, reviewCommands(), []*cli.Command{
			gcCommand(),
			configCommand(), hookCommand(), getTaskCommand(), protocolCommand(), workerCommand(), serveCommand(), mcpCommand(),
			completionCommand(), manCommand(), versionCommand(),
		}),
		Before:                    log.configure,
		DisableSliceFlagSeparator: true,
		// Main gives help and reports errors. The library would use stdout for both, and exit.
		HideHelp:       true,
		ExitErrHandler: func(*cli.Context, error) {},
	}
	eachCommand(app.Commands, func(command *cli.Command) {
		command.HideHelp = true
		command.OnUsageError = func(_ *cli.Context, err error, _ bool) error { return usageError("%w", err) }
	})
	return app
}

func eachCommand(commands []*cli.Command, visit func(*cli.Command)) {
	for _, command := range commands {
		visit(command)
		eachCommand(command.Subcommands, visit)
	}
}

func service(c *cli.Context) (*queue.Service, error) { return queue.NewService(c.String("state-dir")) }

// namedRun finds the run that the command's one optional argument stands for.
func namedRun(c *cli.Context) (*queue.Service, string, error) {
	if err := atMostArguments(c, 1); err != nil {
		return nil, "", err
	}
	// An unset shell variable must not stand for the latest run.
	if c.NArg() == 1 && c.Args().First() == "" {
		return nil, "", usageError("the run's id is empty")
	}
	s, err := service(c)
	if err != nil {
		return nil, "", err
	}
	id, err := s.Resolve(c.Context, c.Args().First())
	return s, id, err
}

// onRun makes the action of a command whose argument is a run.
func onRun(act func(c *cli.Context, s *queue.Service, id string) error) cli.ActionFunc {
	return func(c *cli.Context) error {
		s, id, err := namedRun(c)
		if err != nil {
			return err
		}
		return withFullCommands(c, id, act(c, s, id))
	}
}

func atMostArguments(c *cli.Context, most int) error {
	if c.NArg() > most {
		return usageError("unexpected argument %q", c.Args().Get(most))
	}
	return nil
}
