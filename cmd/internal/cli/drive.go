package cli

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"sync/atomic"

	"github.com/urfave/cli/v2"

	"github.com/barnum/barnum/cmd/internal/console"
	"github.com/barnum/barnum/cmd/internal/human"
	"github.com/barnum/barnum/cmd/internal/progress"
	"github.com/barnum/barnum/cmd/internal/view"
	"github.com/barnum/barnum/queue"
	"github.com/barnum/barnum/store"
)

// driver works on a run in this process, and shows how it goes.
type driver struct {
	c        *cli.Context
	ctx      context.Context
	force    <-chan struct{}
	reporter *progress.Reporter
	stdout   *console.Console
	// fresh reports that the run was created just now.
	fresh   bool
	driving atomic.Bool
}

func newDriver(c *cli.Context, s *queue.Service, id string) *driver {
	log := loggingOf(c)
	d := &driver{c: c, stdout: console.New(os.Stdout), reporter: &progress.Reporter{
		Service: s, Run: id, Screen: log.screen, Level: log.level, File: log.file,
		View: func() view.View { return viewOn(c, os.Stderr) },
	}}
	d.ctx, d.force = interruptible(c, func() {
		d.stdout.Hurry()
		if d.driving.Load() {
			slog.Warn("Stopping: the phases in flight are being ended. A second Ctrl-C kills them at once.")
		}
	})
	return d
}

// drive returns once the run has finished or stopped, and its summary is out.
func (d *driver) drive(o queue.DriveOptions) (*queue.Status, error) {
	r, started := d.reporter, false
	o.Force, o.OnEvents = d.force, r.Events
	o.OnNotice = func(text string) { slog.Warn(r.View().Complete(text, r.Run)) }
	if r.Level <= slog.LevelDebug {
		o.OnAnswer = func(task store.TaskID, step, answer string) { slog.Debug(view.Answer(task, step, answer)) }
	}
	o.OnStart = func(retried *queue.Retried) {
		started = true
		d.announce(o, retried)
		r.Start(d.ctx)
	}
	tuneRuntime()
	d.driving.Store(true)
	status, err := r.Service.Drive(d.ctx, r.Run, o)
	d.driving.Store(false)
	r.Stop()

	resume := r.View().Command("resume", r.Run)
	switch {
	case err == nil:
	case d.ctx.Err() != nil && !started:
		slog.Error("Stopped before any task was started. To go on: " + resume)
		return nil, context.Cause(d.ctx)
	case d.fresh && !errors.Is(err, queue.ErrStopped):
		return nil, fmt.Errorf("%w\nThe run is stored. Once that is fixed: barnum resume %s", err, r.Run)
	default:
		return nil, err
	}
	switch {
	case started:
	case o.Retry != nil:
		say("Nothing to retry: run %s has no %s.", r.Run, selected(*o.Retry))
	default:
		say("Run %s has already finished, so there is nothing to do.", r.Run)
	}
	r.Summarize(status)
	d.printStatus(status)
	return status, nil
}

func (d *driver) announce(o queue.DriveOptions, retried *queue.Retried) {
	id := d.reporter.Run
	switch {
	case d.fresh:
		say("Run %s started.", id)
	case o.Cancel:
		say("Canceling run %s.", id)
	case retried == nil:
		say("Run %s resumed.", id)
	case retried.Count == 0:
		say("Run %s resumed. It has no %s to retry.", id, selected(*o.Retry))
	default:
		d.announceRetry(retried)
	}
}

func (d *driver) announceRetry(retried *queue.Retried) {
	say("Retrying %s of run %s.", human.Count(retried.Count, "task"), d.reporter.Run)
	for _, warning := range retried.Warnings {
		warn(d.reporter.View().Complete(warning, d.reporter.Run))
	}
}

func selected(which queue.Selection) string {
	what := "failed or skipped task"
	if which.Unlanded {
		what = "rejected, conflicting or check-breaking result"
	}
	if which.Step != "" || which.Cause != "" {
		return what + " of that selection"
	}
	return what
}

// printStatus prints the status under --json. A failed write does not change the exit status.
func (d *driver) printStatus(status *queue.Status) {
	if !d.c.Bool("json") {
		return
	}
	if console.IsTerminal(os.Stdout) {
		_ = d.reporter.Screen.Flush()
	}
	if err := errors.Join(writeJSON(d.stdout, status), d.stdout.Flush()); err != nil {
		warn(fmt.Errorf("the final status could not be written to stdout: %w", err))
	}
}

// finish drives the run, and turns how it ends into the exit status.
func (d *driver) finish(o queue.DriveOptions) error {
	status, err := d.drive(o)
	switch {
	case err != nil:
		return err
	case status.Status == store.RunCompleted:
		return nil
	case status.Status.Finished():
		return exitWith(exitFailure)
	}
	return d.stopped()
}

func (d *driver) stopped() error {
	if d.ctx.Err() != nil {
		return context.Cause(d.ctx)
	}
	return exitWith(exitStopped)
}
