package cli

import (
	"context"
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/urfave/cli/v2"
	"golang.org/x/sys/unix"

	"github.com/barnum/barnum/cmd/internal/console"
	"github.com/barnum/barnum/hooks"
)

// interruptible returns a context that the first signal ends, with the exit
// status as its cause, and a channel that the second closes. The signals stay
// caught for the rest of the program, so that a late one cannot cut the summary short.
func interruptible(c *cli.Context, onFirst func()) (context.Context, <-chan struct{}) {
	pauseOnCtrlZ(c)
	ctx, cancel := context.WithCancelCause(c.Context)
	signals, force := make(chan os.Signal, 4), make(chan struct{})
	signal.Notify(signals, syscall.SIGINT, syscall.SIGTERM)
	if !signal.Ignored(syscall.SIGHUP) {
		signal.Notify(signals, syscall.SIGHUP)
	}
	go func() {
		first := <-signals
		firstAt := time.Now()
		loggingOf(c).screen.Hurry()
		onFirst()
		cancel(exitWith(exitSignal + int(first.(syscall.Signal))))
		// A terminal that closes may hang up twice, and that does not ask for a forced stop.
		for next := range signals {
			if next != syscall.SIGHUP && !repeatedByNpm(firstAt) {
				close(force)
				return
			}
		}
	}()
	return ctx, force
}

// repeatedByNpm reports a signal that is the first one again. npm passes on a
// Ctrl-C that the terminal has sent to us as well.
func repeatedByNpm(firstAt time.Time) bool {
	return os.Getenv("npm_command") != "" && time.Since(firstAt) < 200*time.Millisecond
}

// pauseOnCtrlZ makes Ctrl-Z pause the phases in flight along with barnum, for the
// rest of the program.
func pauseOnCtrlZ(c *cli.Context) {
	if signal.Ignored(syscall.SIGTSTP) || nobodyCouldContinueUs() {
		return
	}
	screen := loggingOf(c).screen
	suspend, proceed := make(chan os.Signal, 1), make(chan os.Signal, 1)
	signal.Notify(suspend, syscall.SIGTSTP)
	signal.Notify(proceed, syscall.SIGCONT)
	go func() {
		for {
			select {
			case <-proceed:
				continue
			case <-suspend:
			}
			resume := hooks.Pause()
			// The panel must be gone before the shell prints its prompt.
			if console.IsTerminal(os.Stderr) {
				screen.SetPanel(nil)
				_ = screen.Flush()
			}
			// A wrapper such as npx stops at once, so the user may have typed fg already.
			if len(proceed) == 0 {
				_ = syscall.Kill(os.Getpid(), syscall.SIGSTOP)
			}
			// The stop may take effect only after Kill has returned.
			<-proceed
			select {
			case <-suspend: // Ctrl-Z was pressed twice.
			default:
			}
			resume()
		}
	}()
}

// nobodyCouldContinueUs reports a terminal with no shell on it, as under `ssh -t`. The
// system ignores Ctrl-Z there. PID 1 cannot stop itself at all.
func nobodyCouldContinueUs() bool {
	if os.Getpid() == 1 {
		return true
	}
	if session, _ := unix.Getsid(0); session != unix.Getpgrp() {
		return false
	}
	terminal, err := os.Open("/dev/tty")
	if err == nil {
		terminal.Close()
	}
	return err == nil
}
