package pool

import (
	"cmp"
	"context"
	"crypto/rand"
	"fmt"
	"io"
	"slices"
	"strconv"
	"sync"
	"syscall"
	"time"

	"github.com/barnum/barnum/hooks"
	"github.com/barnum/barnum/pool/internal/adapter"
	"github.com/barnum/barnum/steps"
)

// Tests change these.
var (
	waits = adapter.DefaultWaits()
	// interruptGrace is how long an interrupted CLI has to report its cost.
	interruptGrace = time.Second
)

const (
	// lineSlack is room in one event for all but the answer, such as a file that was read.
	lineSlack = 16 << 20
	// announcePID makes a shell print the id that the CLI will have.
	announcePID = `echo $$ && exec "$@"`
)

// launched is one running CLI, and the reader of its output.
type launched struct {
	// heard holds at most one note that there was output.
	heard chan struct{}

	mu     sync.Mutex
	stream *adapter.Stream
	// pid is known only for a CLI that is to be interrupted.
	pid      int
	wantsPID bool
	// deaf is set once a CLI that had finished is being ended, as it may then
	// report that as a failure.
	deaf bool
}

// launch runs a CLI once. The reply is a failure if time ran out, or the call
// was canceled or could not be made, before the CLI's output had settled it.
func (p *Pool) launch(ctx context.Context, cli adapter.Adapter, job adapter.Job, call hooks.Call, log io.Writer) (adapter.Result, Reply) {
	args, env := cli.Command(job)
	argv := append([]string{cli.Traits().Program}, args...)
	l := &launched{heard: make(chan struct{}, 1), stream: adapter.NewStream(cli, job, func(line string) { say(log, line) }), wantsPID: cli.Traits().CostOnInterrupt}
	if l.wantsPID {
		argv = append([]string{"/bin/sh", "-c", announcePID, "sh"}, argv...)
	}
	// Escapes make an answer longer, and some CLIs print it twice.
	longest := lineSlack + 4*min(job.MaxOutput, defaultMaxOutput)
	stdout := &lineWriter{take: l.stdout, wrote: l.hear, limit: longest}
	stderr := &lineWriter{take: l.stderr, wrote: l.hear, limit: lineSlack}
	// The clocks are ours, since the runner would end the CLI without interrupting it first.
	call.Timeout, call.Stall, call.Mark = 0, 0, cmp.Or(call.Mark, rand.Text())
	call.Env, call.Stdout, call.Stderr, call.DiscardStdout = slices.Concat(call.Env, env), stdout, stderr, true

	running, end := context.WithCancel(context.WithoutCancel(ctx))
	defer end()
	var out hooks.Output
	exited := make(chan struct{})
	go func() {
		defer close(exited)
		if cli.Traits().DropsOutput {
			out = p.execThroughFile(running, argv, call)
		} else {
			out = p.options.Runner.Exec(running, argv, call)
		}
		stdout.flush()
		stderr.flush()
	}()
	cutShort := l.supervise(ctx, exited, job.Timeout, job.Stall)
	ended := !closed(exited)
	interrupted := l.interrupt(exited)
	end()
	<-exited
	// To the runner, a CLI that obeyed the interrupt has exited, and what it left may live on.
	if interrupted {
		if err := p.options.Runner.EndStrays(context.WithoutCancel(ctx), []string{call.Mark}); err != nil {
			say(log, err.Error())
		}
	}

	result := l.stream.Result(out.Exit)
	if cutShort.Failure == nil && !ended && out.Failure != nil && !exitedBadly(out) && (!result.Decided || out.Failure.Class == steps.Canceled) {
		cutShort.Failure, cutShort.Fault = out.Failure, faultOf(out)
	}
	switch {
	case result.Problem == nil && ended:
		say(log, "the agent had answered but did not exit, so it was ended")
	case result.Problem == nil && exitedBadly(out):
		result.Warnings = append(result.Warnings, fmt.Sprintf("agent %s answered, then exited with status %d; its answer was kept", job.Agent.Name, out.Exit))
	}
	return result, cutShort
}

// supervise returns when the CLI has exited or should be ended. Its reply is
// empty, unless a timeout or a cancel has cut the call short.
func (l *launched) supervise(ctx context.Context, exited <-chan struct{}, timeout, stall time.Duration) Reply {
	var deadline, phaseOver <-chan time.Time
	if timeout > 0 {
		timer := hooks.NewTimer(timeout)
		defer timer.Stop()
		deadline = timer.C
	}
	silence, phaseClock := hooks.NewTimer(stall), hooks.NewTimer(stall)
	defer silence.Stop()
	defer phaseClock.Stop()
	for state := (adapter.State{}); ; {
		var cutShort Reply
		lapsed := false
		select {
		case <-exited:
		case <-ctx.Done():
			cutShort = canceled(ctx)
		case <-deadline:
			cutShort = timedOut(fmt.Sprintf("timed out after %v", timeout))
		case <-silence.C:
			cutShort = timedOut(fmt.Sprintf("stalled: printed nothing for %v (stall_timeout)", stall))
			// With the default stall, the time for retrying ends at this very moment.
			lapsed = state.Phase == adapter.Retrying && stall >= state.Limit
		case <-phaseOver:
			lapsed = true
		case <-l.heard:
			silence.Reset(stall)
		}
		if closed(exited) {
			return Reply{}
		}
		now := l.review(state, lapsed)
		switch {
		case now.Phase == adapter.Halted:
			return Reply{}
		case cutShort.Failure != nil:
			return l.cutShort(cutShort)
		case now != state:
			state, phaseOver = now, nil
			if now.Limit > 0 {
				phaseClock.Reset(now.Limit)
				phaseOver = phaseClock.C
			}
		}
	}
}

// review gives the CLI's state, which is Halted once its output has settled the
// call and there is no reason to wait. Lapsed says that the time allowed for the
// earlier state is over.
func (l *launched) review(earlier adapter.State, lapsed bool) adapter.State {
	l.mu.Lock()
	defer l.mu.Unlock()
	now := l.stream.State()
	if !lapsed || now != earlier {
		return now
	}
	l.deaf = now.Phase == adapter.Finished
	l.stream.GiveUp()
	return adapter.State{Phase: adapter.Halted}
}

// cutShort decides what a timeout or a cancel makes of the call. Time that ran
// out during a limit or an outage is not the task's fault.
func (l *launched) cutShort(reply Reply) Reply {
	l.mu.Lock()
	defer l.mu.Unlock()
	settled, retrying := l.stream.CutShort(reply.Failure.Class)
	if l.deaf = settled; settled {
		return Reply{}
	}
	if retrying != nil {
		reply.Failure.Message += ", while retrying after this error: " + retrying.Message
		if retrying.Limited {
			reply.Failure.Cause = ""
		}
		reply.Limited, reply.ResetAt, reply.Fault = retrying.Limited, retrying.ResetAt, Fault(retrying.Fault)
	}
	return reply
}

// interrupt gives a CLI that is to be ended the chance to say what it spent.
func (l *launched) interrupt(exited <-chan struct{}) (sent bool) {
	l.mu.Lock()
	pid, deaf := l.pid, l.deaf
	l.mu.Unlock()
	if pid <= 1 || deaf || closed(exited) || syscall.Kill(pid, syscall.SIGINT) != nil {
		return false
	}
	for grace := time.After(interruptGrace); !l.reported(); {
		select {
		case <-exited:
			return true
		case <-grace:
			return true
		case <-l.heard:
		}
	}
	return true
}

func (l *launched) reported() bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.stream.Reported()
}

func (l *launched) hear() {
	select {
	case l.heard <- struct{}{}:
	default:
	}
}

func (l *launched) stdout(line []byte) {
	l.mu.Lock()
	defer l.mu.Unlock()
	switch {
	case l.wantsPID:
		l.wantsPID = false
		l.pid, _ = strconv.Atoi(string(line))
	case !l.deaf:
		l.stream.Stdout(line)
	}
}

func (l *launched) stderr(line []byte) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.stream.Stderr(line)
}
