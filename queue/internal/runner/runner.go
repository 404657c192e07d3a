// Package runner is the loop of a live run: gather what has happened, apply it,
// commit it in one transaction, and only then act on the effects.
package runner

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/barnum/barnum/pool"
	"github.com/barnum/barnum/queue/internal/dispatch"
	"github.com/barnum/barnum/queue/internal/home"
	"github.com/barnum/barnum/queue/internal/machine"
	"github.com/barnum/barnum/queue/internal/phase"
	"github.com/barnum/barnum/store"
)

// Options says which run to work on, and who watches.
type Options struct {
	Home home.Home
	ID   string
	DB   *store.DB
	// NATS is the server with any credentials, if the user has just given it.
	NATS string
	// Retry first queues those tasks again, and Cancel gives the run up.
	Retry  *machine.Retry
	Cancel bool
	// Sample, if set, runs only that many tasks of a step, and then stops.
	Sample int
	// Reclaim takes back the tasks that attached agents hold.
	Reclaim bool
	// Wake is a script to run once, before any task starts.
	Wake string
	// Force, once closed, kills the phases in flight without a grace period.
	Force <-chan struct{}
	// Readable reports whether another run in the state folder can be read.
	Readable func(id string) bool

	OnStart  func(*machine.Retried)
	OnEvents func([]store.Event)
	OnNotice func(string)
	OnAnswer func(task store.TaskID, step, answer string)
}

// Runner drives one run, once.
type Runner struct {
	Options
	Live Live

	machine  *machine.Machine
	executor *phase.Executor
	remote   *dispatch.Dispatcher
	// stateLog is nil unless the run writes one.
	stateLog *stateLog

	goroutines goroutinePool
	jobs       map[uint64]runningJob
	// quick counts the jobs that are out and should take only microseconds.
	quick   int
	results chan machine.Finished
	orders  chan order
	// withdraw is closed when the run is to stop, and closed when the runner is.
	withdraw, closed chan struct{}
	withdrawn        bool
	finished         bool
	// fault is why no phase can work, once one has found that out.
	fault error
}

// New returns a runner that has not started. The caller must close it.
func New(o Options) *Runner {
	return &Runner{
		Options: o, goroutines: make(goroutinePool), jobs: map[uint64]runningJob{},
		results: make(chan machine.Finished, 256), orders: make(chan order),
		withdraw: make(chan struct{}), closed: make(chan struct{}),
	}
}

// Close refuses the orders that still wait for the loop.
func (r *Runner) Close() { close(r.closed) }

// runningJob is a job that is out.
type runningJob struct {
	cancel context.CancelCauseFunc
	// recall, for a remote attempt, takes it back unless a worker has it.
	recall func()
	quick  bool
}

func (r *Runner) notice(text string) {
	if r.OnNotice != nil {
		r.OnNotice(text)
	}
}

var errStuck = errors.New("tasks are open but none can start, so its file is probably damaged")

func (r *Runner) loop(ctx context.Context, effects machine.Effects) error {
	defer close(r.goroutines)
	r.remote.CloseFormerServer(true)
	r.Live.stopping.Store(effects.Stopping)
	r.Live.accepted.Store(true)
	interrupt, halted := ctx.Done(), false
	for {
		r.act(ctx, effects)
		if effects.Done {
			return r.fault
		}
		if len(r.jobs) == 0 && effects.Wake.IsZero() && !effects.Waiting {
			return errStuck
		}
		events, taken := r.gather(interrupt, effects.Wake)
		if !halted && (ctx.Err() != nil || r.fault != nil) {
			interrupt, halted = nil, true
			events = append([]machine.Event{machine.Interrupt{Fault: r.fault != nil}}, events...)
			r.suspend()
		}
		err := r.DB.Update(func(tx *store.Tx) error {
			effects = r.machine.Step(tx, time.Now(), events...)
			return nil
		})
		if err != nil {
			r.suspend()
			for len(r.jobs) > 0 {
				r.receive(<-r.results)
			}
			return fmt.Errorf("its state could not be saved: %w", err)
		}
		// Whoever gave the order may ask for the status next.
		r.Live.stopping.Store(effects.Stopping)
		if taken != nil {
			taken.done <- effects
		}
	}
}

func (r *Runner) receive(result machine.Finished) machine.Event {
	job := r.jobs[result.Job]
	job.cancel(nil)
	if job.quick {
		r.quick--
	}
	if len(result.Results) == 1 && result.Results[0].Fault != "" {
		r.fault = errors.New(result.Results[0].Fault)
	}
	delete(r.jobs, result.Job)
	r.Live.forget(result.Job)
	return result
}

var errKilled = errors.New("the task's work is no longer wanted")

func (r *Runner) act(ctx context.Context, effects machine.Effects) {
	r.stateLog.catchUp()
	for _, ref := range effects.Evict {
		if err := r.executor.Cache.Evict(ref); err != nil {
			r.notice(fmt.Sprintf("warning: replaced work stays in the cache, so give the next run --no-cache: %v", err))
		}
	}
	for _, job := range effects.Start {
		r.start(ctx, job)
	}
	for _, id := range effects.Kill {
		if job, out := r.jobs[id]; out {
			job.cancel(errKilled)
		}
	}
	for _, id := range effects.Recall {
		if job := r.jobs[id]; job.recall != nil {
			job.recall()
		}
	}
	for _, id := range effects.Suspend {
		if job, out := r.jobs[id]; out {
			job.cancel(pool.ErrSuspended)
		}
	}
	for _, id := range effects.Acked {
		r.executor.Pool.Settle(phase.Key(r.ID, id))
		r.remote.Ack(id)
	}
	if effects.Stopping && !r.withdrawn {
		r.withdrawn = true
		close(r.withdraw)
		for _, job := range r.jobs {
			if job.recall != nil {
				job.recall()
			}
		}
	}
	if len(effects.Ledger) > 0 && r.OnEvents != nil {
		r.OnEvents(effects.Ledger)
	}
}

func (r *Runner) start(ctx context.Context, job machine.Job) {
	// Only the loop ends a job, so that it can say why.
	ctx, cancel := context.WithCancelCause(context.WithoutCancel(ctx))
	quick := r.executor.InProcess(job)
	if quick {
		r.quick++
	}
	out := runningJob{cancel: cancel, quick: quick}
	var recalled chan struct{}
	if job.Worker != "" {
		recalled = make(chan struct{})
		if out.recall = sync.OnceFunc(func() { close(recalled) }); r.withdrawn {
			out.recall()
		}
	}
	r.jobs[job.ID] = out
	output := r.Live.watch(job.ID)
	r.goroutines.do(func() {
		finished := machine.Finished{Task: job.Task, Job: job.ID}
		if job.Worker != "" {
			finished.Results = r.remote.Attempt(ctx, job, output, recalled)
		} else {
			finished.Results = []machine.Result{r.executor.Run(ctx, job, output)}
		}
		for _, result := range finished.Results {
			if r.OnAnswer != nil && result.Log.Agent != "" && len(result.Log.Stdout) > 0 {
				r.OnAnswer(job.Task, job.Step, string(result.Log.Stdout))
			}
		}
		r.results <- finished
	})
}

// suspend ends the jobs that are out, but leaves claims open for a resume.
func (r *Runner) suspend() {
	for _, job := range r.jobs {
		job.cancel(pool.ErrSuspended)
	}
}
