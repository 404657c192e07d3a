package procs

import (
	"context"
	"io"
	"os"
	"os/exec"
	"os/signal"
	"strconv"
	"sync"
	"syscall"
	"time"
)

// GuardianArg is the first argument of a guardian process.
const GuardianArg = "__guardian"

// Guardian keeps a process alive that ends the registry's phases if we die.
//
// That process waits for the end of a pipe that we hold. A child that we were
// starting holds the pipe too until it execs, so by the time the pipe ends,
// every phase on the registry can be found by its tag.
type Guardian struct {
	program  string
	registry *Registry
	since    int64

	mu      sync.Mutex
	process *os.Process
	gone    chan struct{}
	closed  bool
}

// NewGuardian starts nothing yet. The program must call Guard when it is given
// GuardianArg.
func NewGuardian(program string, registry *Registry) *Guardian {
	return &Guardian{program: program, registry: registry, since: Clock()}
}

// Ensure starts the process unless it is running.
func (g *Guardian) Ensure() error {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.process != nil || g.closed {
		return nil
	}
	stdin, lifeline, err := os.Pipe()
	if err != nil {
		return err
	}
	defer stdin.Close()
	cmd := &exec.Cmd{
		Path: g.program, Args: []string{"barnum", GuardianArg, strconv.FormatInt(g.since, 10)}, Dir: "/",
		Stdin: stdin, ExtraFiles: []*os.File{g.registry.file}, SysProcAttr: &syscall.SysProcAttr{Setsid: true},
	}
	if err := cmd.Start(); err != nil {
		lifeline.Close()
		return err
	}
	g.process, g.gone = cmd.Process, make(chan struct{})
	go g.watch(cmd, lifeline, g.gone)
	return nil
}

// watch replaces a guardian that was killed, but never in a tight loop.
func (g *Guardian) watch(cmd *exec.Cmd, lifeline *os.File, gone chan struct{}) {
	_ = cmd.Wait()
	lifeline.Close()
	g.mu.Lock()
	g.process = nil
	g.mu.Unlock()
	close(gone)
	time.AfterFunc(500*time.Millisecond, func() { _ = g.Ensure() })
}

// Close ends the process. No phase may be in flight.
func (g *Guardian) Close() {
	g.mu.Lock()
	g.closed = true
	process, gone := g.process, g.gone
	g.mu.Unlock()
	if process != nil {
		_ = process.Kill()
		<-gone
	}
}

// Guard is the guardian's main function; args follow GuardianArg.
func Guard(args []string) int {
	if len(args) != 1 {
		return 2
	}
	since, err := strconv.ParseInt(args[0], 10, 64)
	if err != nil {
		return 2
	}
	// A signal sent to everything named barnum must leave us to do our work.
	signal.Ignore(syscall.SIGHUP, syscall.SIGINT, syscall.SIGTERM, syscall.SIGQUIT)
	_, _ = io.Copy(io.Discard, os.Stdin)

	registry := newRegistry(os.NewFile(3, "registry"))
	if registry.load() != nil {
		return 1
	}
	var fresh, old []Footprint
	for _, t := range registry.left {
		if t.Began >= since {
			fresh = append(fresh, t)
		} else {
			old = append(old, t)
		}
	}
	Verify(old)
	if registry.end(context.Background(), append(fresh, old...)) != nil {
		return 1
	}
	return 0
}
