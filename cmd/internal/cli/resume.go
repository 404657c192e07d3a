package cli

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/urfave/cli/v2"

	"github.com/barnum/barnum/queue"
	"github.com/barnum/barnum/steps"
	"github.com/barnum/barnum/store"
)

func resumeCommand() *cli.Command {
	return &cli.Command{
		Name: "resume", Usage: "continue a run that was stopped or has crashed", ArgsUsage: "[RUN]",
		Description: `Only the phases that were in flight run again. The run keeps its config and settings, except those that are given here. On a finished run it does nothing, and exits as that run did.

Examples:
  barnum resume
  barnum resume k3f --config fixed.yaml
  barnum resume --sample 20
  barnum resume --max-budget 50`,
		Flags: resumeFlags(),
		Action: onRun(func(c *cli.Context, s *queue.Service, id string) error {
			options, err := resumeOptions(c, s, id)
			if err != nil {
				return err
			}
			return newDriver(c, s, id).finish(options)
		}),
	}
}

func resumeFlags() []cli.Flag {
	return slices.Concat([]cli.Flag{
		textFlag("config", "go on under this fixed `CONFIG`: a file, or its text"),
		&cli.BoolFlag{Name: "reclaim", Usage: "take back the tasks that attached agents hold"},
	}, driveFlags())
}

func resumeOptions(c *cli.Context, s *queue.Service, id string) (o queue.DriveOptions, err error) {
	o = driveOptions(c, flagChoices(c))
	if c.IsSet("config") {
		if o.Workflow, err = steps.Load(c.String("config")); err != nil {
			return o, err
		}
		warnOfConfig(c, o.Workflow)
	}
	err = addMock(c, s, id, &o.Choices)
	return o, err
}

func retryCommand() *cli.Command {
	return &cli.Command{
		Name: "retry", Usage: "run failed and skipped tasks again", ArgsUsage: "[RUN]",
		Description: `The tasks get fresh attempts, and their ancestors' finally hooks run again afterwards. A run that is not live is resumed with them. In a live run they are queued, and the command returns at once.

Examples:
  barnum retry
  barnum retry --config fixed.yaml --step Build
  barnum retry k3f --task 12 --note 'keep the old name too'
  barnum retry --unlanded`,
		Flags: append([]cli.Flag{
			taskFlag("task", "only the task with this `ID`, however it ended"),
			textFlag("step", "only the tasks of this `STEP`"),
			textFlag("cause", "only the tasks that failed with this `CAUSE`, as barnum status names it"),
			&cli.BoolFlag{Name: "unlanded", Usage: "redo the results that were rejected, conflict or broke the check, on top of what has landed"},
			textFlag("note", "tell the agents why, in this `TEXT`"),
		}, resumeFlags()...),
		Before: func(c *cli.Context) error {
			return cmp.Or(notTogether(c, "task", "step", "cause"), notTogether(c, "unlanded", "task", "cause"))
		},
		Action: onRun(retryTasks),
	}
}

// settingFlags only take effect when a process starts driving the run, so a live run refuses them.
var settingFlags = []string{
	"config", "agent", "mock", "pool", "workdir", "max-concurrency", "max-budget", "state-log", "wake", "notify", "reclaim", "sample", "no-cache",
}

func retryTasks(c *cli.Context, s *queue.Service, id string) error {
	options, err := resumeOptions(c, s, id)
	if err != nil {
		return err
	}
	options.Retry = &queue.Selection{
		Task: store.TaskID(c.Uint64("task")), Step: c.String("step"), Cause: c.String("cause"), Unlanded: c.Bool("unlanded"), Note: c.String("note"),
	}
	if err := checkCause(c, s, id); err != nil {
		return err
	}
	d := newDriver(c, s, id)
	if i := slices.IndexFunc(settingFlags, c.IsSet); i >= 0 {
		if err = d.finish(options); errors.Is(err, queue.ErrLive) {
			return fmt.Errorf("run %s is live, so --%s cannot take effect. Stop the run first (barnum stop %[1]s), or retry without it", id, settingFlags[i])
		}
		return err
	}
	return d.liveOrHere(func() error { return d.retryLive(*options.Retry) }, func() error { return d.finish(options) })
}

// checkCause keeps a mistyped --cause from resuming a run with nothing retried.
func checkCause(c *cli.Context, s *queue.Service, id string) error {
	if !c.IsSet("cause") {
		return nil
	}
	page, err := s.Tasks(c.Context, id, queue.TaskQuery{Cause: c.String("cause"), Limit: 1, MaxValue: 1})
	if err == nil && len(page.Tasks) == 0 {
		return fmt.Errorf("no task has the cause %q; barnum status %s lists the causes", c.String("cause"), id)
	}
	return err
}

func (d *driver) retryLive(which queue.Selection) error {
	s, id := d.reporter.Service, d.reporter.Run
	retried, err := s.Retry(d.ctx, id, which)
	if err != nil {
		return err
	}
	if retried.Count == 0 {
		say("Nothing to retry: run %s has no %s.", id, selected(which))
	} else {
		d.announceRetry(retried)
	}
	say("The run is live in another process. To watch it: %s", d.reporter.View().Command("status", id))
	return d.printLiveStatus()
}

func (d *driver) printLiveStatus() error {
	if !d.c.Bool("json") {
		return nil
	}
	status, err := d.reporter.Service.Status(d.ctx, d.reporter.Run)
	if err == nil {
		d.printStatus(status)
	}
	return err
}

// liveOrHere asks the process that holds the run, or else does the work itself.
// Another process may take the run in between, and is then asked in turn.
func (d *driver) liveOrHere(live, here func() error) (err error) {
	for range 3 {
		if err = live(); errors.Is(err, queue.ErrNotLive) {
			err = here()
		} else if err != nil && d.ctx.Err() != nil {
			return d.stopped()
		}
		if !errors.Is(err, queue.ErrLive) {
			break
		}
	}
	return err
}
