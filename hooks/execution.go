package hooks

import (
	"context"
	"errors"
	"math"
	"runtime/debug"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/barnum/barnum/hooks/internal/procs"
	"github.com/barnum/barnum/steps"
)

// manyCalls is the number of calls in flight, each holding a thread or two, at which
// the runtime's fatal limit of 10,000 threads is lifted.
const manyCalls = 2000

var errNoMain = errors.New("this program does not call hooks.Main")

// execution tracks the process of one call. It either exits by itself or is
// ended by us, and whichever comes first decides the outcome.
type execution struct {
	began time.Time
	// lastOutput is when it last printed, as a time since began.
	lastOutput atomic.Int64
	force      chan struct{}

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
	e.failure, e.gone = why, make(chan struct{})
	if e.footprint.Session != 0 {
		go e.reap()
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

// rush leaves no time between TERM and KILL.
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

// watchSilence ends the call once it has printed nothing for the limit.
func (e *execution) watchSilence(limit time.Duration) *time.Timer {
	var timer *time.Timer
	e.mu.Lock()
	defer e.mu.Unlock()
	timer = time.AfterFunc(limit-time.Since(e.began), func() {
		left := limit - (time.Since(e.began) - time.Duration(e.lastOutput.Load()))
		if left <= 0 {
			e.end(stalled(limit))
			return
		}
		e.mu.Lock()
		defer e.mu.Unlock()
		if !e.exited {
			timer.Reset(left)
		}
	})
	return timer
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
	e := &execution{began: time.Now().Add(-c.spent), force: make(chan struct{})}
	if ctx.Err() != nil || !r.register(e, c) {
		return unstarted(canceled()), nil
	}
	defer r.unregister(e)
	if !mainCalled.Load() {
		return Output{}, errNoMain
	}
	if err := r.guardian.Ensure(); err != nil {
		return unstarted(&steps.Failure{Class: steps.Transient,
			Message: "cannot start the process that ends scripts if barnum dies: " + err.Error()}), nil
	}
	p, err := newProcess(&c.Call)
	if err != nil {
		return Output{}, err
	}
	defer p.close()
	footprint := procs.Footprint{Tag: r.tag(c.Mark), Pipe: procs.PipeID(p.fds[stdoutFD]), Began: procs.Clock()}
	slot, err := r.registry.Add(footprint)
	if err != nil {
		return Output{}, err
	}
	defer r.registry.Remove(slot)
	if err := p.start(path, argv, r.env.marked(&c.Call, footprint.Tag)); err != nil {
		return Output{}, err
	}
	footprint.Session, footprint.Began = p.pid, procs.Clock()
	// The tag is on the registry already, should this write fail.
	_ = r.registry.Update(slot, footprint)
	e.launched(footprint)

	defer context.AfterFunc(ctx, func() { e.end(canceled()) })()
	if limit := c.Timeout; limit > 0 {
		defer time.AfterFunc(limit-c.spent, func() { e.end(timedOut(limit)) }).Stop()
	}
	if c.Stall > 0 {
		defer e.watchSilence(c.Stall).Stop()
	}
	exit, signal := p.follow(e)
	return conclude(p.output(exit), signal, e.failure), nil
}

func conclude(out Output, signal syscall.Signal, failure *steps.Failure) Output {
	switch {
	case failure != nil:
		out.Failure = failure
	case out.Failure == nil && out.Exit != 0:
		out.Failure = exitFailure(out, signal)
	}
	return out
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
