// Package worker is the remote end of remote work: it runs whole attempts for any run on a NATS server.
package worker

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"sync/atomic"
	"time"

	"github.com/tidwall/gjson"
	"github.com/tidwall/sjson"

	"github.com/barnum/barnum/pool/remote"
	"github.com/barnum/barnum/queue/internal/errs"
	"github.com/barnum/barnum/queue/internal/machine"
	"github.com/barnum/barnum/queue/internal/payload"
	"github.com/barnum/barnum/queue/internal/phase"
	"github.com/barnum/barnum/steps"
	"github.com/barnum/barnum/store"
)

// WorkOptions describes a remote worker.
type WorkOptions struct {
	// NATS is the server's URL, which may hold credentials.
	NATS   string
	Labels []string
	// Name is by default the host's, with the process id.
	Name string
	// Concurrency is how many attempts run at once, by default one.
	Concurrency int
	// Workdir is where scripts and agents run, by default the current folder.
	Workdir string
	// Root is where this machine's attached agents wait.
	Root string
	// AckWait is how long a silent worker keeps an attempt, by default 10 s.
	AckWait time.Duration

	// Drain, once closed, lets the attempts in hand finish and takes no more.
	Drain <-chan struct{}
	// Force, once closed, kills the phases in flight without a grace period.
	Force <-chan struct{}
	// OnAttempt gets a line as each attempt starts and ends, and OnNotice all
	// else that the user should know, from any goroutine.
	OnAttempt, OnNotice func(string)
}

const (
	defaultAckWait  = 10 * time.Second
	shortestAckWait = time.Second
	longestName     = 200
)

// Serve runs attempts until the worker is drained or ctx ends.
func Serve(ctx context.Context, stateDir string, o WorkOptions) error {
	host, _ := os.Hostname() // the process id alone still makes a name
	if err := o.complete(host); err != nil {
		return errs.Invalid("%w", err)
	}
	w := &worker{WorkOptions: o, place: host + ":" + o.Workdir}
	w.envs = &runEnvs{options: &w.WorkOptions, stateDir: stateDir, open: map[string]*runEnv{}}
	defer w.envs.close()
	return remote.Serve(ctx, remote.WorkerOptions{
		URL: o.NATS, Name: o.Name, Labels: o.Labels, Slots: o.Concurrency, AckWait: o.AckWait,
		Drain: o.Drain, Handle: w.handle, Notify: o.OnNotice,
	})
}

func (o *WorkOptions) complete(host string) (err error) {
	o.Name = cmp.Or(o.Name, fmt.Sprintf("%s-%d", host, os.Getpid()))
	o.Concurrency, o.AckWait = cmp.Or(o.Concurrency, 1), cmp.Or(o.AckWait, defaultAckWait)
	o.Labels = slices.Compact(slices.Sorted(slices.Values(o.Labels)))
	for _, listener := range []*func(string){&o.OnAttempt, &o.OnNotice} {
		if *listener == nil {
			*listener = func(string) {}
		}
	}
	if _, err := remote.Address(o.NATS); err != nil {
		return err
	}
	for _, label := range o.Labels {
		if err := remote.CheckLabel(label); err != nil {
			return err
		}
	}
	if o.Workdir, err = filepath.Abs(o.Workdir); err != nil {
		return err
	}
	switch info, err := os.Stat(o.Workdir); {
	case err != nil || !info.IsDir():
		return fmt.Errorf("the working folder %s is not there: make it, or name another with --workdir", o.Workdir)
	case len(o.Labels) == 0:
		return errors.New("a worker needs a label: the one that its steps name as their worker")
	case o.Concurrency < 0:
		return errors.New("the concurrency must be at least 1")
	case o.AckWait < shortestAckWait:
		return fmt.Errorf("the ack wait must be at least %s", shortestAckWait)
	case len(o.Name) > longestName:
		return fmt.Errorf("a worker's name may have at most %d bytes", longestName)
	}
	return nil
}

type worker struct {
	WorkOptions
	envs *runEnvs
	// place is where an agent's conversation is kept: this host and folder.
	place string
	// phases gives each phase a number of its own, so that ending one never ends another's processes.
	phases atomic.Uint64
}

func (w *worker) handle(ctx context.Context, d remote.Delivery) (outcome []byte, err error) {
	defer func() {
		if err != nil {
			w.OnNotice("an attempt could not be run: " + err.Error())
		}
	}()
	var job machine.Job
	if err := payload.Decode(d.Payload, &job); err != nil {
		return nil, fmt.Errorf("it cannot be read: %w", err)
	}
	executor, release, err := w.envs.take(ctx, d)
	if err != nil {
		return nil, err
	}
	defer release()
	step := executor.Workflow.Step(job.Step)
	if step == nil || job.Tree != nil || job.Phase != store.Action && (job.Phase != store.Pre || step.Pre == nil) {
		return nil, fmt.Errorf("the run's config has no step %q that begins with %s", job.Step, job.Phase)
	}
	title, began := fmt.Sprintf("run %s, %s, attempt %d: ", executor.RunID, job.Title(), job.Attempt), time.Now()
	w.OnAttempt(title + "started")
	results := w.attempt(ctx, executor, step, job, d)
	w.OnAttempt(fmt.Sprintf("%s%s after %s", title, ending(ctx, results), time.Since(began).Round(time.Millisecond)))
	if metLimit(results) {
		d.Rest(recallWait)
	}
	return payload.Encode(results)
}

// attempt runs the phases in the order that the state machine would.
func (w *worker) attempt(ctx context.Context, e *phase.Executor, step *steps.Step, job machine.Job, d remote.Delivery) (results []machine.Result) {
	if job.Session != nil && gjson.GetBytes(job.Session.State, sessionPlace).Str != w.place {
		job.Session = nil
	}
	waiter := reviewWaiter{worker: w, delivery: d, agents: e.Agents, pauses: map[string]*store.Pause{}}
	for more := true; more; {
		r := w.phase(ctx, e, job, d.Live)
		if !r.Limited {
			r.HandOver = e.Agents.NextReviewer(machine.GateOf(step, job.Phase, job.Gate), job.Reviewer, r.Failure)
		}
		switch {
		case r.Interrupted || r.HandOver != "":
		case r.Phase != store.Gate:
			r.Limited = r.Limited || r.AgentFault != "" && slices.Contains(job.Down, r.Log.Agent)
		case r.AgentFault != "":
			waiter.waitIfDown(ctx, job, &r)
		case r.Limited:
			waiter.wait(ctx, job, &r)
		}
		results = append(results, r)
		if r.CutShort() {
			if post, owed := job.Canceled(step); owed && !closed(w.Force) {
				results = append(results, w.phase(context.WithoutCancel(ctx), e, post, d.Live))
			}
			break
		}
		job, more = job.After(step, &r)
	}
	return results
}

// sessionPlace is the key that a worker adds to a session, which no other machine could continue.
const sessionPlace = "worker_place"

func (w *worker) phase(ctx context.Context, e *phase.Executor, job machine.Job, live io.Writer) machine.Result {
	job.ID = w.phases.Add(1)
	r := e.Run(ctx, job, live)
	e.Pool.Settle(phase.Key(e.RunID, job.ID))
	r.Log.Worker = w.Name
	if r.Session != nil {
		r.Session.State, _ = sjson.SetBytes(r.Session.State, sessionPlace, w.place) // a fixed path into an object
	}
	if r.Phase == store.Action && r.Answer != nil {
		// The run splits it again, which spares the wire a second copy.
		r.Answer = &steps.Answer{Raw: r.Answer.Raw}
	}
	return r
}

func ending(ctx context.Context, results []machine.Result) string {
	last := results[len(results)-1]
	switch {
	case metLimit(results) && slices.ContainsFunc(results, func(r machine.Result) bool { return r.AgentFault != "" }):
		return "found its agent down"
	case metLimit(results):
		return "met its agent's limit"
	case slices.ContainsFunc(results, func(r machine.Result) bool { return r.Interrupted }):
		return fmt.Sprintf("was ended (%v)", cmp.Or(context.Cause(ctx), context.Canceled))
	case last.Failure != nil && !last.Recovered && (last.Phase != store.Until || last.Failure.Class == steps.Deterministic):
		return fmt.Sprintf("failed (%s)", last.Failure.Class)
	}
	return "succeeded"
}

func closed(c <-chan struct{}) bool {
	select {
	case <-c:
		return true
	default:
		return false
	}
}
