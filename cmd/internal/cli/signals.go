package cli

import (
	"context"
	"os"
	"os/signal"
	"syscall"

	"github.com/urfave/cli/v2"
)

// interruptible returns a context that the first signal ends, with the exit
// status as its cause, and a channel that the second closes. The signals stay
// caught for the rest of the program, so that a late one cannot cut the summary short.
func interruptible(c *cli.Context, onFirst func()) (context.Context, <-chan struct{}) {
	ctx, cancel := context.WithCancelCause(c.Context)
	signals, force := make(chan os.Signal, 4), make(chan struct{})
	signal.Notify(signals, syscall.SIGINT, syscall.SIGTERM)
	if !signal.Ignored(syscall.SIGHUP) {
		signal.Notify(signals, syscall.SIGHUP)
	}
	go func() {
		first := <-signals
		loggingOf(c).screen.Hurry()
		onFirst()
		cancel(exitWith(exitSignal + int(first.(syscall.Signal))))
		// A terminal that closes may hang up twice, and that does not ask for a forced stop.
		for next := range signals {
			if next != syscall.SIGHUP {
				close(force)
				return
			}
		}
	}()
	return ctx, force
}
