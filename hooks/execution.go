package hooks

import (
	"context"
	"errors"
	"fmt"
	"math"
	"runtime/debug"
	"slices"
	"sync"

	"github.com/barnum/barnum/hooks/internal/procs"
	"github.com/barnum/barnum/hooks/internal/sandbox"
	"github.com/barnum/barnum/steps"
)

// manyCalls is the number of calls in flight, each holding a thread or two, at which
// the runtime's fatal limit of 10,000 threads is lifted.
const manyCalls = 2000

var errNoMain = errors.New("this program does not call hooks.Main")

// execution tracks the process of one call. It either exits by itself or is
// ended by us, and whichever comes first decides the outcome.
type execution struct {
	// cancel ends a wait for room to start the process.
	cancel context.CancelFunc
	force  chan struct{}

	mu        sync.Mutex
	footprint procs.Footprint
	exited    bool
	forced    bool
	failure   *steps.Failure
	// gone is made when the call is cut short, and closed once its processes are gone.
	gone chan struct{}
}

// end cuts the call short, unless it has already exited or been ended.
func (e *execution) end(why *steps.Failure) {
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.exited || e.failure != nil {
		return
	}
	started := e.footprint.Session != 0
	// The process may have exited in time, while we were too busy to notice.
	if started && why.Cause == steps.TimedOut && procs.Exited(e.footprint.Session) {
		return
	}
	e.failure, e.gone = why, make(chan struct{})
	if started {
		go e.reap()
	} else {
		e.cancel()
	}
}

// launched records the process, and ends it if the call was cut short meanwhile.
func (e *execution) launched(footprint procs.Footprint) {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.footprint = footprint
	if e.failure != nil {
		go e.reap()
	}
}

func (e *execution) reap() {
	if err := procs.End(context.Background(), []procs.Footprint{e.footprint}, e.force); err != nil {
		e.failure.Message += "; " + err.Error()
	}
	close(e.gone)
}

// skipGrace leaves no time between TERM and KILL.
func (e *execution) skipGrace() {
	e.mu.Lock()
	defer e.mu.Unlock()
	if !e.forced {
		e.forced = true
		close(e.force)
	}
}

// over reports whether the call has nothing more to wait for.
func (e *execution) over(exited bool) bool {
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.failure == nil {
		e.exited = exited
		return exited
	}
	select {
	case <-e.gone:
		return true
	default:
		return false
	}
}

// execute runs a program to its end.
func (r *Runner) execute(ctx context.Context, path string, argv []string, c *request) Output {
	out, err := r.try(ctx, path, argv, c)
	if err != nil {
		return refused(argv[0], c.Dir, err)
	}
	return out
}

// try runs a program to its end. An error means that it never started.
func (r *Runner) try(ctx context.Context, path string, argv []string, c *request) (Output, error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	e := &execution{cancel: cancel, force: make(chan struct{})}
	if ctx.Err() != nil || !r.register(e, c) {
		return unstarted(canceled()), nil
	}
	defer r.unregister(e)
	if !mainCalled.Load() {
		return Output{}, errNoMain
	}
	slot := slotOf(ctx)
	if slot == nil {
		if slot = limiter().Take(ctx, nil, true, r.notify); slot == nil {
			return unstarted(canceled()), nil
		}
		defer slot.Release()
	}
	call := c.Call
	if call.Writable != nil {
		var temp string
		if err := slot.Retry(ctx, func() (err error) { temp, err = r.tempDirs.Make(); return err }); err != nil {
			return notStarted(ctx, fmt.Errorf("cannot make the sandbox's TMPDIR: %w", err)), nil
		}
		defer sandbox.Remove(temp)
		call.Writable = append(slices.Clip(call.Writable), temp)
		call.Env = append(slices.Clip(call.Env), "TMPDIR="+temp, "TMP="+temp, "TEMP="+temp)
	}
	if err := slot.Retry(ctx, r.guardian.Ensure); err != nil {
		return notStarted(ctx, fmt.Errorf("cannot start the process that ends scripts if barnum dies: %w", err)), nil
	}
	var p *process
	var entry int
	if err := slot.Retry(ctx, func() (err error) { p, entry, err = r.launch(e, path, argv, &call); return err }); err != nil {
		if ctx.Err() != nil {
			return unstarted(canceled()), nil
		}
		return Output{}, err
	}
	defer p.close()
	defer r.registry.Remove(entry)
	return e.watch(ctx, p, c), nil
}

func notStarted(ctx context.Context, err error) Output {
	if ctx.Err() != nil {
		return unstarted(canceled())
	}
	return unstarted(&steps.Failure{Class: steps.Transient, Message: err.Error()})
}

// launch starts the process, and returns it with its entry in the registry. It
// leaves nothing open if it fails.
func (r *Runner) launch(e *execution, path string, argv []string, c *Call) (p *process, entry int, err error) {
	starting.RLock()
	defer starting.RUnlock()
	if p, err = newProcess(c); err != nil {
		return nil, 0, err
	}
	footprint := procs.Footprint{Tag: r.tag(c.Mark), Pipe: procs.PipeID(p.fds[stdoutFD]), Began: procs.Clock()}
	tags := footprint.Tag
	for _, group := range c.Groups {
		tags += " " + r.groupTag(group)
	}
	if entry, err = r.registry.Add(footprint); err == nil {
		if err = p.start(path, argv, r.env.marked(c, tags)); err != nil {
			r.registry.Remove(entry)
		}
	}
	if err != nil {
		p.close()
		return nil, 0, err
	}
	footprint.Session, footprint.Began = p.pid, procs.Clock()
	// The tag is in the registry already, should this write fail.
	_ = r.registry.Update(entry, footprint)
	e.launched(footprint)
	return p, entry, nil
}

// watch serves a started process under the call's time limits.
func (e *execution) watch(ctx context.Context, p *process, c *request) Output {
	defer context.AfterFunc(ctx, func() { e.end(canceled()) })()
	if limit := c.Timeout; limit > 0 {
		defer afterFunc(limit-c.spent, func() { e.end(timedOut(limit)) }).Stop()
	}
	onOutput := func() {}
	if limit := c.Stall; limit > 0 {
		silence := afterFunc(limit-c.spent, func() { e.end(stalled(limit)) })
		defer silence.Stop()
		onOutput = func() { silence.Reset(limit) }
	}
	exit, signal := p.follow(e, onOutput)
	return p.conclude(exit, signal, e.failure)
}

func (r *Runner) register(e *execution, c *request) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.closed.Load() || r.aborts.Load() != c.aborts {
		return false
	}
	r.running[e] = struct{}{}
	r.finished.Add(1)
	if len(r.running) == manyCalls {
		debug.SetMaxThreads(math.MaxInt32)
	}
	return true
}

func (r *Runner) unregister(e *execution) {
	r.mu.Lock()
	delete(r.running, e)
	r.mu.Unlock()
	r.finished.Done()
}
