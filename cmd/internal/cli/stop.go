package cli

import (
	"errors"
	"os"

	"github.com/urfave/cli/v2"

	"github.com/barnum/barnum/queue"
)

func stopCommand() *cli.Command {
	return &cli.Command{
		Name: "stop", Usage: "let the tasks in flight finish, then stop a run", ArgsUsage: "[RUN]",
		Description: `No new task starts, and barnum resume continues the run later.

Examples:
  barnum stop
  barnum stop k3f --wait && barnum resume k3f --config fixed.yaml`,
		Flags:  []cli.Flag{&cli.BoolFlag{Name: "wait", Usage: "return only once the run has stopped"}},
		Action: onRun(stopRun),
	}
}

// calledFrom reports that one of the run's own scripts started this process. Waiting for the run would then deadlock.
func calledFrom(id string) bool { return os.Getenv("BARNUM_RUN_ID") == id }

func stopRun(c *cli.Context, s *queue.Service, id string) error {
	resume := viewOn(c, os.Stderr).Command("resume", id)
	switch err := s.Stop(c.Context, id); {
	case errors.Is(err, queue.ErrNotLive):
	case err != nil:
		return err
	default:
		say("Run %s stops once the tasks in flight have finished. To go on later: %s", id, resume)
		if c.Bool("wait") && !calledFrom(id) {
			return s.Wait(c.Context, id)
		}
		return nil
	}
	run, err := s.Summary(c.Context, id)
	switch {
	case err != nil:
		return err
	case run.Status.Finished():
		say("Run %s has already finished (%s), so there is nothing to stop.", id, run.Status)
	default:
		say("Run %s is already stopped. To go on: %s", id, resume)
	}
	return nil
}

func cancelCommand() *cli.Command {
	return &cli.Command{
		Name: "cancel", Usage: "give a run up, live or not, and clean up after it", ArgsUsage: "[RUN]",
		Description: `Ends the phases in flight, runs every post and finally hook that is owed, and queues nothing that they emit. It returns once that is done.

Examples:
  barnum cancel
  barnum cancel k3f`,
		Flags: []cli.Flag{jsonFlag("print the final status as JSON")},
		Action: onRun(func(c *cli.Context, s *queue.Service, id string) error {
			d := newDriver(c, s, id)
			return d.liveOrHere(d.cancelLive, d.cancelHere)
		}),
	}
}

func (d *driver) cancelLive() error {
	s, id := d.reporter.Service, d.reporter.Run
	if err := s.Cancel(d.ctx, id); err != nil {
		return err
	}
	say("Canceling run %s, once its hooks have cleaned up.", id)
	if calledFrom(id) {
		return d.printLiveStatus()
	}
	if err := s.Wait(d.ctx, id); err != nil {
		return err
	}
	status, err := s.Status(d.ctx, id)
	switch {
	case err != nil:
		return err
	case !status.Status.Finished():
		// The run's process ended before its cleanup was done, so this one must finish it.
		return queue.ErrNotLive
	}
	d.reporter.Summarize(status)
	d.printStatus(status)
	return nil
}

func (d *driver) cancelHere() error {
	run, err := d.reporter.Service.Summary(d.ctx, d.reporter.Run)
	if err != nil {
		return err
	}
	if run.Status.Finished() {
		say("Run %s has already finished (%s), so there is nothing to cancel.", run.ID, run.Status)
		return d.printLiveStatus()
	}
	status, err := d.drive(queue.DriveOptions{Cancel: true})
	if err != nil || status.Status.Finished() {
		return err
	}
	return d.stopped()
}
