package procs

import (
	"errors"
	"os"
	"os/signal"
	"syscall"

	"golang.org/x/sys/unix"
)

var forwarded = []os.Signal{
	syscall.SIGHUP, syscall.SIGINT, syscall.SIGQUIT, syscall.SIGTERM, syscall.SIGUSR1, syscall.SIGUSR2, syscall.SIGTSTP, syscall.SIGCONT,
}

// Init does the duty of PID 1. It runs the program as its one child, passes signals
// on to it, collects every orphan, and returns the child's exit status. The work
// is left to a child because a wait for any process would take the statuses that
// the program's own waits need.
func Init(program string, args []string) (exit int, err error) {
	signals := make(chan os.Signal, len(forwarded))
	for _, s := range forwarded {
		if !signal.Ignored(s) {
			signal.Notify(signals, s)
		}
	}
	// The two must not share a process group, or a Ctrl-C would reach the child twice.
	leader := unix.Getpgrp() == os.Getpid()
	attr := &syscall.SysProcAttr{Setpgid: leader}
	if terminal, err := os.Open("/dev/tty"); err == nil {
		defer terminal.Close()
		owner, _ := unix.IoctlGetInt(int(terminal.Fd()), unix.TIOCGPGRP)
		attr.Foreground, attr.Ctty = leader && owner == os.Getpid(), int(terminal.Fd())
	}
	child, err := syscall.ForkExec(program, args, &syscall.ProcAttr{Env: os.Environ(), Files: []uintptr{0, 1, 2}, Sys: attr})
	if err != nil {
		signal.Stop(signals)
		return 0, err
	}
	if !leader {
		_ = unix.Setpgid(0, 0)
	}
	go func() {
		for s := range signals {
			_ = syscall.Kill(child, s.(syscall.Signal))
		}
	}()
	for {
		var status syscall.WaitStatus
		switch pid, err := syscall.Wait4(-1, &status, syscall.WUNTRACED, nil); {
		case err != nil && !errors.Is(err, syscall.EINTR):
			return 1, nil
		case pid != child:
		case status.Exited():
			return status.ExitStatus(), nil
		case status.Signaled():
			return 128 + int(status.Signal()), nil
		case attr.Foreground:
			// The terminal has no shell that could continue it after a Ctrl-Z.
			_ = syscall.Kill(child, syscall.SIGCONT)
		}
	}
}
