package cli

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"os/signal"
	"strings"
	"syscall"

	"github.com/barnum/barnum/cmd/internal/console"
)

// toPager is toStdout, through git's pager if stdout is a terminal.
func toPager(ctx context.Context, write func(*bufio.Writer) error) error {
	command := gitPager(ctx)
	if command == "" {
		return toStdout(write)
	}
	p := &pager{cmd: exec.CommandContext(ctx, "sh", "-c", command)}
	out := bufio.NewWriterSize(p, 32<<10)
	err := cmp.Or(write(out), out.Flush())
	if errors.Is(err, syscall.EPIPE) { // the reader has seen enough
		err = nil
	}
	return cmp.Or(err, p.close())
}

// gitPager is empty if there is to be none.
func gitPager(ctx context.Context) string {
	if !console.IsTerminal(os.Stdout) {
		return ""
	}
	out, err := exec.CommandContext(ctx, "git", "var", "GIT_PAGER").Output()
	command := strings.TrimSpace(string(out))
	if err != nil || command == "cat" {
		return ""
	}
	if _, err := exec.LookPath(command); err != nil && !strings.ContainsAny(command, " ~$") {
		return ""
	}
	return command
}

// A pager starts at the first write, so that an error is not hidden behind an empty screen.
type pager struct {
	cmd   *exec.Cmd
	input io.WriteCloser
}

func (p *pager) Write(text []byte) (n int, err error) {
	if p.input == nil {
		// Later entries win, so these are only defaults, the same as git's.
		p.cmd.Env = append([]string{"LESS=FRX", "LV=-c"}, os.Environ()...)
		p.cmd.Stdout, p.cmd.Stderr = os.Stdout, os.Stderr
		if p.input, err = p.cmd.StdinPipe(); err != nil {
			return 0, err
		}
		if err := p.cmd.Start(); err != nil {
			return 0, fmt.Errorf("the pager could not be started (%w): set GIT_PAGER=cat", err)
		}
		// Ctrl-C belongs to the pager, which must not be left running behind the shell's prompt.
		signal.Notify(make(chan os.Signal, 1), os.Interrupt)
	}
	return p.input.Write(text)
}

func (p *pager) close() error {
	const notFound = 127
	if p.cmd.Process == nil {
		return nil
	}
	_ = p.input.Close()
	if err := p.cmd.Wait(); err != nil && p.cmd.ProcessState.ExitCode() == notFound {
		return errors.New("git's pager was not found: fix core.pager, or set GIT_PAGER=cat")
	}
	return nil
}
