// Package dispatch is the run's end of remote work: it sends attempts to workers
// through a NATS server, and checks what comes back.
package dispatch

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"os"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"github.com/barnum/barnum/hooks"
	"github.com/barnum/barnum/pool"
	"github.com/barnum/barnum/pool/remote"
	"github.com/barnum/barnum/queue/internal/errs"
	"github.com/barnum/barnum/queue/internal/machine"
	"github.com/barnum/barnum/queue/internal/payload"
	"github.com/barnum/barnum/queue/internal/phase"
	"github.com/barnum/barnum/steps"
	"github.com/barnum/barnum/store"
)

const (
	// natsOff, in place of a URL, makes a run forget its server.
	natsOff = "off"
	// patienceVariable overrides how long a run waits for a server that has stopped working.
	patienceVariable = "BARNUM_NATS_WAIT"
	defaultPatience  = 5 * time.Minute
)

// Address returns the server that a run stores, without credentials, given the one that it had.
func Address(given, stored string) (string, error) {
	switch given {
	case "":
		return stored, nil
	case natsOff:
		return "", nil
	}
	address, err := remote.Address(given)
	if err != nil {
		return "", errs.Invalid("%w", err)
	}
	return address, nil
}

// Options describes the run whose attempts are dispatched.
type Options struct {
	// Run has the new settings, and Former is the server in the stored ones.
	Run      *store.Run
	Former   string
	Workflow *steps.Workflow
	Mock     *pool.Mock
	// URL is the server with any credentials, if the user has just given it.
	URL string
	// Ending reports that the run is being given up, which must work without the server.
	Ending bool
	// Unfinished holds the jobs that workers may still have.
	Unfinished map[uint64]machine.Job
	Notify     func(text string)
	// Tell has the run apply an event, and returns the effects. It gives up once ctx has ended.
	Tell func(ctx context.Context, event machine.Event) machine.Effects
}

// Dispatcher sends attempts to remote workers. It is safe for concurrent use.
// Without a server its methods do nothing.
type Dispatcher struct {
	// Rejoined and Collected are events for the run's first commit.
	Rejoined, Collected []machine.Event

	options Options
	secrets *hooks.Secrets
	// refused is set once a worker has refused the config, which may be too new for it.
	refused atomic.Bool
	server  *remote.Run
	// former is the server that the run is leaving, until that commit.
	former *remote.Run
	lost   atomic.Pointer[error]
}

// Open connects to the run's server, if it has one, and takes over what an earlier process left there.
func Open(ctx context.Context, o Options) (*Dispatcher, error) {
	d, address := &Dispatcher{options: o, secrets: hooks.SecretsOf(o.Workflow)}, o.Run.Settings.NATS
	if address == "" {
		return d, d.visitFormerServer(ctx)
	}
	options, err := d.serverOptions(cmp.Or(o.URL, address))
	if err != nil {
		return nil, err
	}
	switch d.server, err = remote.Open(ctx, options); {
	case err == nil:
	case o.Ending:
		d.warnOfLeftovers(options.Name, err)
		return d, nil
	case o.Run.Status.Finished():
		return nil, fmt.Errorf("%w\nNothing was retried", err)
	default:
		return nil, errs.New(errs.ErrStopped, "%w\n%s", err, d.resumeAdvice())
	}
	d.takeOver(d.server)
	if !o.Ending {
		d.warnOfUnusedSettings()
	}
	return d, nil
}

func (d *Dispatcher) warnOfUnusedSettings() {
	labelled := false
	for _, step := range d.options.Workflow.Steps {
		labelled = labelled || step.Worker != ""
		if step.Worker != "" && step.Cache != nil {
			d.options.Notify(fmt.Sprintf("warning: step %s is not cached, because its files are on the workers", step.Name))
		}
	}
	if !labelled {
		d.options.Notify("warning: no step has a worker label, so --nats sends nothing to workers")
	}
}

func (d *Dispatcher) resumeAdvice() string {
	run := d.options.Run
	return fmt.Sprintf("Nothing is lost. Once that is fixed: barnum resume %s --nats %s (or --nats %s, to run every step here)", run.ID, run.Settings.NATS, natsOff)
}

func (d *Dispatcher) serverOptions(url string) (o remote.RunOptions, err error) {
	run := d.options.Run
	o = remote.RunOptions{
		URL: url, Patience: defaultPatience, Notify: d.options.Notify,
		// An id is unique only within its state folder.
		Name:   run.ID + "-" + strconv.FormatInt(int64(run.Started), 36),
		Wanted: func(job uint64) bool { return d.options.Unfinished[job].ID != 0 },
	}
	if text := os.Getenv(patienceVariable); text != "" {
		if o.Patience, err = time.ParseDuration(text); err != nil || o.Patience <= 0 {
			return o, errs.Invalid("%s is %q, but must be a time such as 90s or 2h", patienceVariable, text)
		}
	}
	o.Setup, err = payload.EncodeSetup(run, d.options.Workflow, d.options.Mock)
	return o, err
}

// Attempt returns the results of the phases that a worker ran. A job with an ID
// seen before, even by an earlier process, is the same attempt. It returns none
// when it takes the attempt back before any worker has it, or leaves it with one
// for a resume. Closing recalled asks for it back.
func (d *Dispatcher) Attempt(ctx context.Context, job machine.Job, live io.Writer, recalled <-chan struct{}) []machine.Result {
	if d.server == nil {
		return nil
	}
	step := d.options.Workflow.Step(job.Step)
	// A worker has no cache to reuse work from.
	job.Cache = nil
	encoded, err := payload.Encode(job)
	if err == nil {
		err = remote.CheckLabel(job.Worker)
	}
	if err != nil {
		return failedAttempt(step, job, "", "the attempt cannot be sent: "+err.Error())
	}
	masked, sameVersion := d.secrets.Writer(live), d.refused.Load() || hasTemplates(step)
	outcome, err := d.server.Attempt(ctx, remote.Attempt{
		Job: job.ID, Label: job.Worker, Payload: encoded, Title: job.Title(), Live: masked, Withdraw: recalled, SameVersion: sameVersion,
		Hear:   func(note []byte) { d.hear(ctx, job, note) },
		Answer: func(question []byte) []byte { return d.hear(ctx, job, question) },
	})
	_ = masked.Close() // a watcher's trouble is not the attempt's
	if err != nil {
		// The run must be stopping before this returns, or it would send the attempt again.
		d.lost.CompareAndSwap(nil, &err)
		d.options.Tell(ctx, machine.Stop{Fault: err.Error()})
	}
	if outcome == nil {
		return nil
	}
	if !sameVersion && strings.HasPrefix(outcome.Fault, payload.ConfigRefused) {
		d.refused.Store(true)
		return sendAgain(d.read(job, outcome)[:1], "worker "+outcome.Worker+" cannot load the config, so the attempt waits for a newer one")
	}
	return d.read(job, outcome)
}

// hasTemplates reports instructions that an older worker would accept, and send to its agent unfilled.
func hasTemplates(step *steps.Step) bool {
	if _, err := step.Fill(nil); err != nil {
		return true
	}
	// Even null fills a template for the whole value.
	fills := func(ask *steps.Ask) bool {
		return ask != nil && steps.Expand(ask.Instructions, nil) != ask.Instructions
	}
	return fills(step.Action.Ask) || slices.ContainsFunc(step.Gates, func(gate steps.Gate) bool { return fills(gate.Ask) })
}

// read also hides the run's own secrets, which a worker need not know.
func (d *Dispatcher) read(job machine.Job, outcome *remote.Outcome) []machine.Result {
	results := resultsOf(d.options.Workflow, job, outcome)
	for i := range results {
		phase.HideSecrets(d.secrets, &results[i])
		// On the worker, each phase's input could quote what the one before it printed.
		if log := &results[i].Log; i > 0 && len(log.Input) > 0 && !d.secrets.Empty() {
			log.Input = []byte(d.secrets.Mask(string(log.Input)))
		}
	}
	return results
}

// hear passes on news of a reviewer, and returns the run's answer if it gave one.
func (d *Dispatcher) hear(ctx context.Context, job machine.Job, note []byte) (answer []byte) {
	var news payload.LimitNews
	if payload.Decode(note, &news) != nil || !knownFault(news.Fault) {
		return nil
	}
	effects := d.options.Tell(ctx, machine.Waiting{Task: job.Task, Job: job.ID, Result: machine.Result{
		Limited: true, ResetAt: news.ResetAt, AgentFault: news.Fault, Log: store.Log{Agent: news.Agent, Worker: d.Holder(job.ID)},
		Failure: &steps.Failure{Class: steps.Transient, Message: d.secrets.Mask(news.Message)},
	}})
	if ctx.Err() == nil || effects.Excused {
		answer, _ = payload.Encode(effects.Excused) // a bool always encodes
	}
	return answer
}

// Fault is the error of a run that stopped because it lost its server, or nil.
func (d *Dispatcher) Fault() error {
	if lost := d.lost.Load(); lost != nil {
		return errs.New(errs.ErrStopped, "run %s has stopped: %w\n%s", d.options.Run.ID, *lost, d.resumeAdvice())
	}
	return nil
}

// Ack says that a job, remote or not, will never be asked about again.
func (d *Dispatcher) Ack(job uint64) {
	if d.server != nil {
		d.server.Settle(job)
	}
}

// Holder names the worker that has a job, if any does.
func (d *Dispatcher) Holder(job uint64) string {
	if d == nil || d.server == nil {
		return ""
	}
	return d.server.Holder(job)
}

// Workers lists the workers that the run has heard from.
func (d *Dispatcher) Workers() []remote.Presence {
	if d == nil || d.server == nil {
		return nil
	}
	return d.server.Workers()
}

// Close disconnects. Unless the run is finished, its attempts stay on the server.
func (d *Dispatcher) Close(finished bool) {
	d.CloseFormerServer(false)
	d.close(d.server, finished)
}

func (d *Dispatcher) close(server *remote.Run, remove bool) {
	if server == nil {
		return
	}
	if err := server.Close(remove); err != nil {
		d.options.Notify("warning: " + err.Error())
	}
}
