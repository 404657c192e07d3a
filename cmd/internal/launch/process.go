package launch

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/barnum/barnum/queue"
)

const (
	startPatience = 2 * time.Minute
	pollStep      = 10 * time.Millisecond
	mostOutput    = 64 << 10
	mostWarnings  = 20
)

// command is barnum resume, retry or cancel.
type command struct {
	name  string
	flags []string
	stdin string
}

func (c *command) set(flag, value string) {
	if value != "" {
		c.flags = append(c.flags, "--"+flag+"="+value)
	}
}

// handOver starts the command on a run, and returns once it holds the run or has ended.
func (l *Launcher) handOver(ctx context.Context, id string, c command) (*Reply, error) {
	if _, busy := l.starting.LoadOrStore(id, true); busy {
		return nil, refused("run %s is just being started by another request; try again", id)
	}
	defer l.starting.Delete(id)
	// A caller that hangs up must not leave a new run without its process.
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), startPatience)
	defer cancel()

	mark, err := l.lastEvent(ctx, id)
	if err != nil {
		return nil, err
	}
	p, err := l.spawn(id, c)
	if err != nil {
		return nil, err
	}
	if err := l.awaitHold(ctx, id, p, mark); err != nil {
		return nil, err
	}
	reply := Reply{Warnings: p.warnings()}
	if c.name == "retry" {
		if reply.Retried, err = l.countReopened(ctx, id, mark); err != nil {
			return nil, err
		}
	}
	return l.reply(ctx, id, reply)
}

func (l *Launcher) awaitHold(ctx context.Context, id string, p *process, mark uint64) error {
	for {
		select {
		case <-p.ended:
			return l.checkExit(ctx, id, p, mark)
		case <-ctx.Done():
			return fmt.Errorf("process %d has not taken the run after %s; its output is in %s", p.cmd.Process.Pid, startPatience, p.file)
		case <-time.After(pollStep):
		}
		if held, err := l.service.HeldBy(ctx, id, p.cmd.Process.Pid); held || err != nil && ctx.Err() == nil {
			return err
		}
	}
}

// checkExit finds out why the process has already exited. A short run and a refused
// command may both exit 1, but only a run adds to the ledger.
func (l *Launcher) checkExit(ctx context.Context, id string, p *process, mark uint64) error {
	last, err := l.lastEvent(ctx, id)
	if err != nil {
		return err
	}
	run, err := l.service.Summary(ctx, id)
	if err != nil || last > mark && run.PID == 0 {
		return err
	}
	output := p.output()
	if _, reason, found := strings.Cut("\n"+output, "\nbarnum: "); found {
		return refused("%s", strings.TrimSpace(reason))
	}
	// With nothing to do, a command exits as the run did.
	if exit := p.cmd.ProcessState.ExitCode(); exit == 0 || exit == 1 {
		return nil
	}
	return errors.New(strings.TrimSpace(fmt.Sprintf("the run's process ended early (%s)\n%s", p.cmd.ProcessState, output)))
}

func (l *Launcher) lastEvent(ctx context.Context, id string) (uint64, error) {
	page, err := l.service.Events(ctx, id, queue.EventQuery{Tail: 1})
	if err != nil || len(page.Events) == 0 {
		return 0, err
	}
	return page.Events[0].Seq, nil
}

func (l *Launcher) countReopened(ctx context.Context, id string, after uint64) (*int, error) {
	count := 0
	return &count, l.service.EachEvent(ctx, id, queue.EventQuery{After: after}, false, func(events []queue.Event) error {
		for _, event := range events {
			if event.Type == "task_reopened" {
				count++
			}
		}
		return nil
	})
}

// process is a barnum that we have started, and will reap.
type process struct {
	cmd   *exec.Cmd
	ended chan struct{}
	// Its output is in file, from offset on.
	file   string
	offset int64
}

func (l *Launcher) spawn(id string, c command) (*process, error) {
	p := &process{ended: make(chan struct{}), file: l.service.OutputFile(id)}
	// A pipe would end the run, by SIGPIPE, once the server had gone.
	output, err := os.OpenFile(p.file, os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
	if err != nil {
		return nil, err
	}
	defer output.Close()
	if p.offset, err = output.Seek(0, io.SeekEnd); err != nil {
		return nil, err
	}
	p.cmd = exec.Command(l.program, append([]string{"--state-dir", l.service.StateDir(), c.name, id}, c.flags...)...)
	p.cmd.Env = slices.DeleteFunc(os.Environ(), func(entry string) bool { return strings.HasPrefix(entry, TokenVar+"=") })
	p.cmd.Stdout, p.cmd.Stderr = output, output
	if c.stdin != "" {
		p.cmd.Stdin = strings.NewReader(c.stdin)
	}
	p.cmd.SysProcAttr = &syscall.SysProcAttr{Setsid: true}
	if err := p.cmd.Start(); errors.Is(err, syscall.E2BIG) || errors.Is(err, syscall.EINVAL) {
		return nil, Invalid("a setting is too long for a command line, or holds a NUL character")
	} else if err != nil {
		return nil, fmt.Errorf("barnum could not start itself: %w", err)
	}
	go func() {
		// How it ended is read from ProcessState.
		_ = p.cmd.Wait()
		close(p.ended)
	}()
	return p, nil
}

// output is the start of what the process has printed, or as much as can be read.
func (p *process) output() string {
	file, err := os.Open(p.file)
	if err != nil {
		return ""
	}
	defer file.Close()
	text, _ := io.ReadAll(io.NewSectionReader(file, p.offset, mostOutput))
	return string(text)
}

func (p *process) warnings() (warnings []string) {
	for line := range strings.Lines(p.output()) {
		if warning, found := strings.CutPrefix(line, "warning: "); found && len(warnings) < mostWarnings {
			warnings = append(warnings, strings.TrimSpace(warning))
		}
	}
	return warnings
}
