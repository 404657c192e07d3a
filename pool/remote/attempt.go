package remote

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/barnum/barnum/hooks"
	"github.com/barnum/barnum/pool"
)

// Attempt is work for one worker.
type Attempt struct {
	// Job is not zero. An attempt with a number seen before, even by an earlier
	// process, is the same attempt.
	Job     uint64
	Label   string
	Payload []byte
	// Title names the attempt in notices.
	Title string
	// Live gets what the attempt prints, as far as that arrives.
	Live io.Writer
	// Hear gets the worker's notes, as far as they arrive.
	Hear func(note []byte)
	// Answer replies to the worker's questions.
	Answer func(question []byte) []byte
	// SameVersion keeps the attempt from workers of an older version.
	SameVersion bool
	// Withdraw, once closed, takes the attempt back unless a worker has it.
	Withdraw <-chan struct{}
}

// Outcome is what a worker made of an attempt.
type Outcome struct {
	Worker  string
	Payload []byte
	// Fault is why there is no payload.
	Fault string
	// OtherSetup reports an attempt that was offered under an earlier setup.
	OtherSetup bool
}

const (
	// tick is how often a waiting attempt looks at its clocks.
	tick = 500 * time.Millisecond
	// recordCheck and ticketCheck are how long lost news, and a lost ticket, can go unnoticed.
	recordCheck, ticketCheck = 5 * time.Second, 30 * time.Second
	// noWorkerAfter is how long an attempt waits before it says that it has no worker.
	noWorkerAfter = 2 * time.Second
	// flushWait bounds the last requests to the server, and cleanupWait a canceled attempt's cleanup.
	flushWait, cleanupWait = 3 * time.Second, 2 * time.Minute
)

// Attempt returns a worker's outcome, which stays on the server until Settle.
//
// If ctx ends with the cause pool.ErrSuspended, the attempt is taken back unless
// a worker has it; any other cause also cancels it on its worker. The outcome is
// nil for an attempt that was taken back or left running. An error means that
// the server has not worked for as long as the run's patience.
func (r *Run) Attempt(ctx context.Context, a Attempt) (*Outcome, error) {
	p := &reconciler{job: r.track(a.Job), Attempt: a, began: time.Now()}
	p.watch(&a)
	defer p.watch(nil)
	if p.current().State == claimed {
		_ = r.conn.Publish(r.space.resumes().of(a.Job), nil) // or else the worker keeps to its own times
	}
	outcome, err := p.follow(ctx)
	switch {
	case outcome != nil || ctx.Err() == nil:
		return outcome, err
	case errors.Is(context.Cause(ctx), pool.ErrSuspended):
		parting, cancel := context.WithTimeout(context.WithoutCancel(ctx), requestWait)
		defer cancel()
		p.goal, p.unsure = toSuspend, true
		return p.follow(parting)
	}
	return p.cancel()
}

// goal is what the run wants of an attempt.
type goal int

const (
	toFinish goal = iota
	// toStop waits for an attempt that a worker has, and takes back any other.
	toStop
	// toSuspend does not wait.
	toSuspend
	// toCancel has the worker end the attempt, and waits for its report.
	toCancel
)

// reconciler moves an attempt's record towards a goal.
type reconciler struct {
	*job
	Attempt
	goal  goal
	began time.Time
	// unsure asks for the record to be read before anything is decided.
	unsure bool
	// recordSeen and ticketSeen are when the server last confirmed that they exist.
	recordSeen, ticketSeen time.Time
	// holder and troubleTold are what the user has been told.
	holder      record
	troubleTold bool
}

func (p *reconciler) cancel() (*Outcome, error) {
	// Even an interrupted run takes the moment that it needs to tell the worker.
	ctx, cancel := context.WithTimeout(context.Background(), cleanupWait)
	defer cancel()
	defer context.AfterFunc(p.run.interrupt, func() { time.AfterFunc(time.Second, cancel) })()
	p.goal, p.unsure = toCancel, true
	return p.follow(ctx)
}

func (p *reconciler) follow(ctx context.Context) (*Outcome, error) {
	var failingSince time.Time
	// patience runs while the server fails, but not while this process is suspended.
	patience := hooks.NewTimer(p.run.options.Patience)
	defer patience.Stop()
	for ctx.Err() == nil {
		session := p.run.currentSession()
		withdraw := p.watchWithdraw()
		outcome, over, err := p.step(ctx)
		switch {
		case err == nil && over:
			return outcome, nil
		case err == nil:
			failingSince = time.Time{}
			p.wait(ctx, session, withdraw)
			continue
		case errors.Is(err, errConflict):
			p.unsure = true
			continue
		case failingSince.IsZero():
			failingSince = time.Now()
			patience.Reset(p.run.options.Patience)
		}
		giveUp := p.run.conn.IsClosed()
		select {
		case <-patience.C:
			giveUp = true
		default:
		}
		switch {
		case ctx.Err() != nil, p.goal == toSuspend, p.goal != toFinish && (giveUp || time.Since(failingSince) > flushWait):
			return nil, nil
		case giveUp:
			return nil, p.run.explain(err)
		}
		pause(ctx, retryStep)
		p.run.repair(ctx)
		p.doubt()
	}
	return nil, nil
}

// watchWithdraw returns the channel while it is still to be watched.
func (p *reconciler) watchWithdraw() <-chan struct{} {
	select {
	case <-p.Withdraw:
		p.goal = max(p.goal, toStop)
		return nil
	default:
		return p.Withdraw
	}
}

func (p *reconciler) doubt() {
	p.unsure, p.ticketSeen = true, time.Time{}
	p.extendLease()
}

func (p *reconciler) wait(ctx, session context.Context, withdraw <-chan struct{}) {
	select {
	case <-ctx.Done():
	case <-withdraw:
	case <-p.changed:
	case <-session.Done():
		p.doubt()
	case <-time.After(tick):
		p.unsure = min(p.quietFor(), time.Since(p.recordSeen)) > recordCheck
	}
}

// step does the one thing that the record now calls for.
func (p *reconciler) step(ctx context.Context) (outcome *Outcome, over bool, err error) {
	if p.unsure {
		if err := p.refresh(ctx); err != nil {
			return nil, false, err
		}
		p.unsure, p.recordSeen = false, time.Now()
	}
	rec := p.current()
	p.report(rec)
	switch {
	case rec.State == done:
		outcome, err = p.collect(ctx, rec)
		return outcome, true, err
	case !rec.open() && p.goal == toFinish:
		err = p.offer(ctx, rec.revision)
	case !rec.open():
		return nil, true, p.remove(ctx)
	case p.goal != toFinish && (rec.State == offered || p.silent()):
		rec.State = withdrawn
		err = p.change(ctx, rec)
	case p.goal == toSuspend:
		return nil, true, nil
	case p.goal == toCancel && !rec.Canceled:
		rec.Canceled = true
		err = p.change(ctx, rec)
	case p.goal == toFinish && time.Since(p.ticketSeen) > ticketCheck:
		err = p.restoreTicket(ctx, rec)
	}
	return nil, false, err
}

// report tells the user of a wait that may not end, and of work that is done again.
func (p *reconciler) report(rec record) {
	if rec.Claim != "" && rec.Claim != p.holder.Claim {
		if p.holder.Claim != "" {
			p.run.notify(fmt.Sprintf("worker %s lost %s, which starts again on worker %s", p.holder.Worker, p.Title, rec.Worker))
		}
		p.holder = record{Claim: rec.Claim, Worker: rec.Worker}
	}
	if trouble := p.trouble.Load(); trouble != nil && !p.troubleTold {
		p.troubleTold = true
		p.run.notify(fmt.Sprintf("worker %s, which has %s, is %s", rec.Worker, p.Title, *trouble))
	}
	for _, name := range p.run.registry.newlyOutdated(rec.Label, p.SameVersion) {
		lacks := "masks no secrets and cannot tell that an agent is down"
		if p.SameVersion {
			lacks = "cannot do " + p.Title + "; such attempts wait for another worker"
		}
		p.run.notify(fmt.Sprintf("warning: upgrade worker %s: its older barnum %s", name, lacks))
	}
	waiting := rec.State == offered && min(time.Since(p.began), p.quietFor()) > noWorkerAfter || p.silent()
	if p.goal == toFinish && waiting && p.run.registry.newlyMissing(rec.Label) {
		p.run.notify(fmt.Sprintf("waiting, since no worker has the label %s; start one with: barnum worker --nats %s --label %[1]s", rec.Label, p.run.address))
	}
}

func (p *reconciler) offer(ctx context.Context, after uint64) error {
	rec, err := p.run.write(ctx, p.run.space, p.id, record{
		State: offered, Label: p.Label, Offer: rand.Text(), Setup: p.run.setup,
		LargeOffer: len(p.Payload) > p.run.inlineLimit(), revision: after,
	})
	if err != nil {
		return err
	}
	p.learn(rec)
	return p.sendTicket(ctx, rec)
}

// restoreTicket publishes a ticket that is missing, after a crash or because the server lost it.
func (p *reconciler) restoreTicket(ctx context.Context, rec record) error {
	msg, err := p.run.last(ctx, queueStream, p.run.space.ticket(rec))
	if err != nil {
		return err
	}
	if msg == nil {
		return p.sendTicket(ctx, rec)
	}
	p.ticketSeen = time.Now()
	return nil
}

func (p *reconciler) sendTicket(ctx context.Context, rec record) error {
	r, payload := p.run, p.Payload
	t := ticket{Protocol: firstProtocol, Run: r.space, Job: p.id, Record: rec, Revision: rec.revision, Large: len(payload) > r.inlineLimit()}
	if p.SameVersion {
		t.Protocol = protocol
	}
	if t.Large {
		if err := r.putObject(ctx, r.space, rec.Offer, payload); err != nil {
			return err
		}
		payload = nil
	}
	if _, err := r.publish(ctx, r.space.ticket(rec), frame(t, payload), 0); unless(err, errConflict) != nil {
		return err
	}
	p.ticketSeen = time.Now()
	return nil
}

func (p *reconciler) collect(ctx context.Context, rec record) (outcome *Outcome, err error) {
	outcome = &Outcome{Worker: rec.Worker, Payload: rec.outcome, Fault: rec.Fault, OtherSetup: rec.Setup != "" && rec.Setup != p.run.setup}
	if rec.LargeOutcome {
		outcome.Payload, err = p.run.getObject(ctx, p.run.space, rec.Claim)
	}
	if lostObject(err) {
		outcome.Fault, err = "the server has lost its outcome: "+err.Error(), nil
	}
	return outcome, err
}
