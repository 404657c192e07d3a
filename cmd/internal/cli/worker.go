package cli

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/barnum/barnum/cmd/internal/human"
	"github.com/barnum/barnum/queue"
)

func workerCommand() *cli.Command {
	return &cli.Command{
		Name:  "worker",
		Usage: "run attempts for runs on other machines, through a NATS server",
		Description: "Whoever can publish to that server can run commands here, as this user.\n\n" +
			"SIGTERM or Ctrl-C lets the attempts in hand finish, and then exits. A second one ends " +
			"them, runs their post hooks and hands them back; a third kills at once.\n\n" +
			"Credentials come from the URL, NATS_USER and NATS_PASSWORD, NATS_TOKEN, NATS_CREDS or " +
			"NATS_NKEY; TLS files from NATS_CA, NATS_CERT and NATS_KEY.\n\n" +
			"Examples:\n  barnum worker --nats nats://queue:4222 --label linux --concurrency 4",
		Flags: []cli.Flag{
			&cli.StringFlag{Name: "nats", Usage: "the server's `URL` (else $NATS_URL)"},
			&cli.StringSliceFlag{Name: "label", Required: true, Usage: "take the steps with worker: `LABEL`; may be repeated"},
			&cli.IntFlag{Name: "concurrency", Value: 1, Usage: "run up to `N` attempts at once"},
			&cli.StringFlag{Name: "workdir", Usage: "run scripts and agents in `DIR` (else the current folder)"},
			&cli.StringFlag{Name: "name", Usage: "appear as `NAME` in status and logs (else the host's name and the process id)"},
			&cli.DurationFlag{Name: "ack-wait", Value: 10 * time.Second, Usage: "give an attempt up after this `TIME` out of touch with the server"},
		},
		Action: serveAsWorker,
	}
}

func serveAsWorker(c *cli.Context) error {
	if err := atMostArguments(c, 0); err != nil {
		return err
	}
	o := queue.WorkOptions{
		NATS: cmp.Or(c.String("nats"), os.Getenv("NATS_URL")), Labels: c.StringSlice("label"), Name: c.String("name"),
		Concurrency: c.Int("concurrency"), Workdir: c.String("workdir"), Root: c.String("root"), AckWait: c.Duration("ack-wait"),
		OnAttempt: func(text string) { slog.Info(stamped(text)) }, OnNotice: func(text string) { slog.Warn(stamped(text)) },
	}
	switch {
	case o.NATS == "":
		return usageError("--nats is required")
	case o.Concurrency < 1:
		return usageError("--concurrency must be at least 1")
	case o.AckWait <= 0:
		return usageError("--ack-wait must be at least 1s")
	}
	s, err := service(c)
	if err != nil {
		return err
	}
	ctx, abort := context.WithCancelCause(c.Context)
	defer abort(nil)
	drain, force, signals := make(chan struct{}), make(chan struct{}), make(chan os.Signal, 3)
	o.Drain, o.Force = drain, force
	pauseOnCtrlZ(c)
	signal.Notify(signals, syscall.SIGINT, syscall.SIGTERM)
	go func() {
		<-signals
		close(drain)
		o.OnNotice("draining: the attempts in hand will finish; signal again to end them")
		abort(workerInterrupted{(<-signals).(syscall.Signal)})
		<-signals
		close(force)
	}()

	err = s.Work(ctx, o)
	if interrupted, ok := errors.AsType[workerInterrupted](context.Cause(ctx)); ok {
		return exitWith(exitSignal + int(interrupted.signal))
	}
	if errors.Is(err, queue.ErrInvalid) {
		return usageError("%w", err)
	}
	return err
}

func stamped(text string) string { return time.Now().Format(time.DateTime) + " " + human.Line(text) }

type workerInterrupted struct{ signal syscall.Signal }

func (workerInterrupted) Error() string { return "the worker was told to stop" }
