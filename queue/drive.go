package queue

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"os"

	"github.com/barnum/barnum/queue/internal/machine"
	"github.com/barnum/barnum/queue/internal/notify"
	"github.com/barnum/barnum/queue/internal/runner"
	"github.com/barnum/barnum/queue/internal/socket"
	"github.com/barnum/barnum/steps"
	"github.com/barnum/barnum/store"
)

// DriveOptions says what to change about a run before it goes on, and who watches.
type DriveOptions struct {
	Choices
	// Retry first queues those tasks again, and Cancel gives the run up.
	Retry  *Selection
	Cancel bool
	// Sample, if set, runs only that many tasks of the first step that has more,
	// with their descendants, and then stops the run.
	Sample int
	// Reclaim takes back the tasks that attached agents hold.
	Reclaim bool
	// Wake is a script to run once, before any task starts.
	Wake string
	// Force, once closed, kills the phases in flight without a grace period.
	Force <-chan struct{}

	// OnStart is called once the run has been accepted and its first commit
	// made. Retried is nil unless there was a Retry.
	OnStart func(*Retried)
	// OnEvents gets the new events after each commit. The run waits for it.
	OnEvents func([]Event)
	// OnNotice gets warnings and advice for the user, from any goroutine.
	OnNotice func(string)
	// OnAnswer gets all that an agent has replied, from any goroutine.
	OnAnswer func(task store.TaskID, step, answer string)
}

// Drive takes hold of a run, new or not, and works on it until it finishes or
// stops. Ending ctx stops it as a signal would. If there is nothing to do (the
// run is finished, and no task is retried), nothing is changed and OnStart is
// not called.
func (s *Service) Drive(ctx context.Context, id string, o DriveOptions) (*Status, error) {
	if o.Retry != nil {
		o.Retry = new(*o.Retry)
		o.Retry.Note = s.masked(ctx, id, o.Retry.Note)
	}
	status, notifier, err := s.drive(ctx, id, o)
	// The last call comes once the run is free, so that the hook can act on it.
	switch {
	case err == nil:
		notifier.Close(status.Status, status.StopReason, nil)
	case errors.Is(err, ErrStopped):
		notifier.Close("", "", err)
	default:
		notifier.Close("", "", nil)
	}
	return status, err
}

// drive returns a notifier, even beside an error, if the run was accepted and has a notify hook.
func (s *Service) drive(ctx context.Context, id string, o DriveOptions) (_ *Status, notifier *notify.Notifier, _ error) {
	lock, err := s.lock(id)
	if err != nil {
		return nil, nil, err
	}
	defer lock.Release()
	db, err := store.Open(s.home.Run(id).File(), store.Options{Wait: patience})
	if err != nil {
		return nil, nil, inRun(id, err)
	}
	defer db.Close()
	listener, err := lock.Listen()
	if err != nil {
		return nil, nil, inRun(id, err)
	}
	r := runner.New(s.runnerOptions(id, db, o))
	defer socket.Serve(listener, func(q request) *response { return answer(r, q) })()
	defer r.Close()

	plan, err := o.plan(db)
	if err != nil {
		return nil, nil, err
	}
	r.OnStart = func(retried *machine.Retried) {
		notifier = s.notifier(ctx, plan, o.OnNotice)
		if o.OnStart != nil {
			o.OnStart(retriedOf(id, retried))
		}
	}
	r.OnEvents = func(events []store.Event) {
		notifier.Follow(events)
		if o.OnEvents != nil {
			o.OnEvents(eventsOf(events))
		}
	}
	if err := r.Run(ctx, plan); err != nil {
		return nil, notifier, err
	}
	reply, err := read(s.home, db, nil, request{Status: true})
	return reply.Status, notifier, inRun(id, err)
}

func (s *Service) runnerOptions(id string, db *store.DB, o DriveOptions) runner.Options {
	options := runner.Options{
		Home: s.home, ID: id, DB: db, NATS: o.NATS, Cancel: o.Cancel, Sample: o.Sample, Reclaim: o.Reclaim, Wake: o.Wake, Force: o.Force,
		OnNotice: o.OnNotice, OnAnswer: o.OnAnswer,
		Readable: func(other string) bool {
			_, err := s.Summary(context.Background(), other)
			return err == nil
		},
	}
	if o.Retry != nil {
		options.Retry = new(o.Retry.event())
	}
	return options
}

func (s *Service) notifier(ctx context.Context, p *runner.Plan, warn func(string)) *notify.Notifier {
	hook := notify.Hook{
		Script: notify.ScriptOf(p.Run.Settings.Notify, p.Workflow), Workflow: p.Workflow,
		RunID: p.Run.ID, Workdir: p.Run.Workdir, StateDir: s.StateDir(),
	}
	return notify.New(ctx, hook, func() ([]byte, error) {
		status, err := s.Status(ctx, hook.RunID)
		if err != nil {
			return nil, err
		}
		return json.Marshal(status)
	}, warn)
}

// plan lays the choices over the stored run, and changes nothing yet.
func (o DriveOptions) plan(db *store.DB) (*runner.Plan, error) {
	p := &runner.Plan{Workflow: o.Workflow, Mock: o.Mock, Save: o.storeDocuments}
	return p, db.View(func(tx *store.Tx) (err error) {
		p.Run, p.Before = *tx.Run(), tx.Run().Settings
		if p.Before.Root == "" {
			// It is stored, so that the next resume finds the claims that this one leaves.
			o.Root = cmp.Or(o.Root, os.Getenv("AGENT_POOL_ROOT"))
		}
		if p.Run.Status.Finished() && o.Retry == nil {
			if o.StateLog == "" {
				return nil
			}
			if p.Workflow, err = steps.FromBundle(tx.Document(store.Config)); err != nil {
				return err
			}
			return o.applyTo(&p.Run)
		}
		err = p.Load(tx, o.Agent == "")
		return errors.Join(err, o.applyTo(&p.Run))
	})
}

// answer serves one request from the socket. It gives no reply once the run is
// ending, so that the caller asks again when the process has let go of it.
func answer(r *runner.Runner, q request) *response {
	var reply *response
	var err error
	switch {
	case q.Order == nil:
		reply, err = read(r.Home, r.DB, &r.Live, q)
	case q.Order.Results != nil:
		reply, err = &response{}, r.DB.Update(q.Order.Results.apply)
	case q.Order.Decision != nil:
		reply, err = decideLive(r, q.Order.Decision)
	default:
		var effects machine.Effects
		effects, err = r.Submit(q.Order.event())
		reply = &response{Retried: retriedOf(r.ID, effects.Retried)}
	}
	switch {
	case errors.Is(err, runner.ErrEnding):
		return nil
	case err != nil:
		return failedResponse(err)
	}
	return reply
}

func (o order) event() machine.Event {
	switch {
	case o.Retry != nil:
		return o.Retry.event()
	case o.Cancel:
		return machine.Cancel{}
	}
	return machine.Stop{}
}
