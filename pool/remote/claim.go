package remote

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/barnum/barnum/steps"
)

// Why an attempt is ended early.
var (
	errCanceled = errors.New("the run canceled the attempt")
	errLost     = errors.New("the attempt is no longer this worker's")
	errCutOff   = errors.New("the worker was out of touch with the server for longer than the ack wait")
)

// claim is a worker's hold on an attempt.
type claim struct {
	worker *worker
	msg    jetstream.Msg
	ticket ticket
	token  string
	// record is as this worker last saw it.
	record record
	// renewed is a time by which the server had not yet heard the last sign of life.
	renewed time.Time
	rest    time.Duration
}

// take sees one ticket through. Acknowledgements may be lost, like the ticket
// itself: it is then delivered again, and its record says what to do.
func (w *worker) take(ctx, taking context.Context, msg jetstream.Msg) {
	t, err := parseTicket(msg.Data())
	if err != nil {
		w.notify("an attempt on the server cannot be read: " + err.Error())
		if errors.Is(err, errProtocol) {
			_ = msg.NakWithDelay(w.AckWait)
		} else {
			_ = msg.Term()
		}
		return
	}
	c := &claim{worker: w, msg: msg, ticket: t, token: rand.Text(), record: t.Record}
	held, err := c.acquire(ctx, taking)
	if err != nil {
		_ = msg.NakWithDelay(retryStep)
		return
	}
	if held {
		c.work(ctx)
	}
	if !c.record.open() {
		_ = msg.Ack()
	}
	if c.rest > 0 {
		pause(taking, c.rest)
	}
}

func (c *claim) held() bool { return c.record.State == claimed && c.record.Claim == c.token }

func (c *claim) refresh(ctx context.Context) error {
	rec, err := c.worker.read(ctx, c.ticket.Run, c.ticket.Job)
	if unless(err, jetstream.ErrStreamNotFound) != nil {
		return err
	}
	if c.record = rec; rec.Offer != c.ticket.Record.Offer {
		c.record = record{}
	}
	return nil
}

// write returns errConflict once it has read the record that won.
func (c *claim) write(ctx context.Context, rec record) error {
	began := time.Now()
	rec, err := c.worker.write(ctx, c.ticket.Run, c.ticket.Job, rec)
	if err == nil {
		c.record, c.renewed = rec, began
		return nil
	}
	if errors.Is(err, errConflict) || errors.Is(err, jetstream.ErrNoStreamResponse) {
		before := c.record.revision
		if err := c.refresh(ctx); err != nil {
			return err
		}
		if c.record.revision != before {
			return errConflict
		}
	}
	return err
}

// acquire returns false for an attempt that is over, or with a worker that lives.
func (c *claim) acquire(ctx, taking context.Context) (bool, error) {
	// A ticket that replaces a lost one may tell of a claim that has moved on.
	if c.record.State != offered {
		if err := c.refresh(ctx); err != nil {
			return false, err
		}
	}
	for c.record.open() {
		rec := c.record
		if rec.State == claimed {
			_ = c.msg.InProgress()
			if !pause(taking, rec.Lease.grace()) {
				return false, taking.Err()
			}
			if err := c.refresh(ctx); err != nil || c.record.revision != rec.revision {
				return false, err
			}
			_ = c.msg.InProgress()
		}
		rec.State, rec.Worker, rec.Claim, rec.Lease = claimed, c.worker.Name, c.token, lease(c.worker.AckWait)
		if rec.Canceled {
			rec.State = withdrawn
		}
		if err := c.write(ctx, rec); !errors.Is(err, errConflict) {
			return c.held(), err
		}
	}
	return false, nil
}

func (c *claim) work(ctx context.Context) {
	w := c.worker
	attempt, end := context.WithCancelCause(ctx)
	defer end(nil)
	// The claim outlasts the attempt, so that its cleanup and its report are not cut off.
	reporting, giveUp := context.WithCancel(context.WithoutCancel(ctx))
	defer giveUp()
	finished, kept := make(chan struct{}), make(chan struct{})
	go func() {
		defer close(kept)
		if c.keep(reporting, finished, end); !c.held() {
			giveUp()
		}
	}()

	outcome, fault := c.run(attempt)
	defer context.AfterFunc(ctx, func() { time.AfterFunc(requestWait, giveUp) })()
	large := len(outcome) > w.inlineLimit()
	var err error
	if large {
		err = c.persist(reporting, "store an outcome", func() error { return w.putObject(reporting, c.ticket.Run, c.token, outcome) })
		outcome = nil
	}
	close(finished)
	<-kept
	if err == nil && (fault == nil || attempt.Err() == nil) {
		err = c.persist(reporting, "report an outcome", func() error { return c.report(reporting, outcome, large, fault) })
	}
	if c.record.State != done || c.record.Claim != c.token {
		w.notify("an outcome was dropped, since its attempt has ended or goes to another worker")
		if large && err == nil {
			_ = w.deleteObject(ctx, c.ticket.Run, c.token) // or else it goes when the run ends
		}
	}
}

func (c *claim) run(ctx context.Context) ([]byte, error) {
	w, t := c.worker, c.ticket
	fetch := func(name string) (data []byte, err error) {
		unfinished := c.persist(ctx, "fetch an attempt", func() error {
			if data, err = w.getObject(ctx, t.Run, name); lostObject(err) {
				err = fmt.Errorf("the server has lost part of the attempt: %w", err)
				return nil
			}
			return err
		})
		if unfinished != nil {
			return nil, unfinished
		}
		return data, err
	}
	live := newOutput(w.link, t.Run.output().of(t.Job))
	defer live.flush()
	ctx, unsubscribe := context.WithCancel(ctx)
	defer unsubscribe()
	d := Delivery{
		Payload: t.payload, Live: live, Ask: c.ask,
		Resumed: sync.OnceValue(func() <-chan struct{} { return c.watchResumes(ctx) }),
		Rest:    func(d time.Duration) { c.rest = d },
		Tell:    func(note []byte) { _ = w.conn.Publish(t.Run.notes().of(t.Job), note) },
		SetupID: t.Record.Setup, Setup: func() ([]byte, error) { return fetch(t.Record.Setup) },
	}
	if t.Large {
		var err error
		if d.Payload, err = fetch(t.Record.Offer); err != nil {
			return nil, err
		}
	}
	return w.Handle(ctx, d)
}

func (c *claim) ask(ctx context.Context, question []byte) (reply []byte) {
	w := c.worker
	// Whatever goes wrong, there is no reply.
	_ = w.request(ctx, func(ctx context.Context) error {
		answers, err := w.conn.SubscribeSync(answerPrefix + rand.Text())
		if err != nil {
			return err
		}
		defer func() { _ = answers.Unsubscribe() }()
		if err := w.conn.PublishRequest(c.ticket.Run.questions().of(c.ticket.Job), answers.Subject, question); err != nil {
			return err
		}
		msg, err := answers.NextMsgWithContext(ctx)
		if err == nil {
			reply = msg.Data
		}
		return err
	})
	return reply
}

// watchResumes listens until ctx ends. If it cannot, the channel stays silent.
func (c *claim) watchResumes(ctx context.Context) <-chan struct{} {
	resumed := make(chan struct{}, 1)
	if sub, err := c.worker.conn.Subscribe(c.ticket.Run.resumes().of(c.ticket.Job), func(*nats.Msg) { nudge(resumed) }); err == nil {
		context.AfterFunc(ctx, func() { _ = sub.Unsubscribe() })
	}
	return resumed
}

// keep gives signs of life until the work is finished or the claim is lost, and
// ends the attempt as soon as another worker might be given it.
func (c *claim) keep(ctx context.Context, finished <-chan struct{}, end context.CancelCauseFunc) {
	w := c.worker
	urgent := make(chan struct{}, 1)
	sub, err := w.conn.Subscribe(c.ticket.Run.news().of(c.ticket.Job), func(msg *nats.Msg) {
		if rec := parseRecord(msg.Data, 0); rec.State != claimed || rec.Claim != c.token || rec.Canceled {
			nudge(urgent)
		}
	})
	// If subscribing failed, the next renewal still finds any change.
	if err == nil {
		defer func() { _ = sub.Unsubscribe() }()
	}
	fence := time.AfterFunc(time.Until(c.renewed.Add(w.AckWait)), func() { end(errCutOff) })
	defer fence.Stop()
	renewal := lease(w.AckWait).renewal()
	for wait, news := renewal, urgent; ; {
		select {
		case <-finished:
			return
		case <-news:
		case <-time.After(wait):
		}
		err := c.write(ctx, c.record)
		switch {
		case !c.held():
			end(errLost)
			return
		case c.record.Canceled:
			end(errCanceled)
			// Each renewal would now come back as urgent news.
			news = nil
		}
		if wait = min(retryStep, renewal); err == nil {
			_ = c.msg.InProgress()
			fence.Reset(time.Until(c.renewed.Add(w.AckWait)))
			wait = renewal
		}
	}
}

// report does nothing if the claim is gone: the outcome is late.
func (c *claim) report(ctx context.Context, outcome []byte, large bool, fault error) error {
	for c.held() {
		rec := c.record
		rec.State, rec.outcome, rec.LargeOutcome = done, outcome, large
		if fault != nil {
			rec.Fault = steps.Clip(fault.Error(), faultLimit)
		}
		if err := c.write(ctx, rec); !errors.Is(err, errConflict) {
			return err
		}
	}
	return nil
}

// faultLimit keeps a record within one message.
const faultLimit = 1000

// persist tries until it succeeds or ctx ends.
func (c *claim) persist(ctx context.Context, what string, try func() error) error {
	for said := false; ; said = true {
		err := try()
		if err == nil {
			return nil
		}
		trouble := fmt.Sprintf("still trying to %s: %v", what, c.worker.explain(err))
		if !said && ctx.Err() == nil {
			c.worker.notify(trouble)
		}
		// A full server is not sent the same large object four times a second.
		wait := retryStep
		if _, refused := errors.AsType[*jetstream.APIError](err); refused {
			wait = lease(c.worker.AckWait).renewal()
			_ = c.worker.conn.Publish(c.ticket.Run.trouble().of(c.ticket.Job), []byte(trouble)) // the next try says it again
		}
		if !pause(ctx, wait) {
			return err
		}
	}
}
