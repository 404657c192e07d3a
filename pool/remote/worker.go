package remote

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"strings"
	"sync"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
)

// WorkerOptions describes a worker.
type WorkerOptions struct {
	// URL may hold credentials.
	URL, Name string
	Labels    []string
	// Slots is how many attempts run at once.
	Slots int
	// AckWait is how long a claim lasts without a sign of life.
	AckWait time.Duration
	// Drain, once closed, lets the attempts in hand finish and takes no more.
	Drain <-chan struct{}
	// Handle runs an attempt and returns its outcome, even if ctx ends it early.
	// An error reaches the run as the outcome's Fault.
	Handle func(context.Context, Delivery) ([]byte, error)
	// Notify gets notices for the user, from any goroutine.
	Notify func(text string)
}

// Delivery is an attempt that a worker holds.
type Delivery struct {
	Payload []byte
	// SetupID is the same for attempts with the same setup, which Setup fetches.
	SetupID string
	Setup   func() ([]byte, error)
	// Live reaches whoever watches the attempt, and never blocks.
	Live io.Writer
	// Tell sends a short note to the attempt's Hear. It may be lost.
	Tell func(note []byte)
	// Ask returns what the attempt's Answer replies, or nothing if the run is not there.
	Ask func(ctx context.Context, question []byte) []byte
	// Resumed returns a channel that, from the first call on, tells when the run is resumed.
	Resumed func() <-chan struct{}
	// Rest keeps the slot empty for a while after the outcome is reported.
	Rest func(time.Duration)
}

// pullWait is short, since a pull is never abandoned: a ticket on its way to
// nobody would be held up for a whole ack wait.
const pullWait = time.Second

type worker struct {
	*link
	WorkerOptions
	id       string
	attempts sync.WaitGroup
	// speak asks for an announcement before the next is due.
	speak chan struct{}

	mu sync.Mutex
	// busy counts the tickets in hand, and freed is closed when that falls.
	busy  int
	freed chan struct{}
}

// Serve takes attempts until it is drained. Ending ctx also ends those in hand.
func Serve(ctx context.Context, o WorkerOptions) error {
	l, err := dial(ctx, o.URL, "barnum worker "+o.Name, o.Notify)
	if err != nil {
		return err
	}
	defer l.close()
	w := &worker{link: l, WorkerOptions: o, id: rand.Text(), freed: make(chan struct{}), speak: make(chan struct{}, 1)}
	consumers := make([]jetstream.Consumer, len(o.Labels))
	for i, label := range o.Labels {
		err := l.retrySetup(ctx, func(ctx context.Context) (err error) {
			consumers[i], err = w.consumer(ctx, label, true)
			return err
		})
		if err != nil {
			return l.explain(err)
		}
	}
	if _, err := l.conn.Subscribe(rollCallSubject, func(*nats.Msg) { nudge(w.speak) }); err != nil {
		return l.explain(err)
	}
	o.Notify(fmt.Sprintf("worker %s is ready for %s at %s, %d at a time", o.Name, strings.Join(o.Labels, ", "), l.address, o.Slots))

	ctx, abort := context.WithCancel(ctx)
	defer abort()
	taking, stopTaking := context.WithCancel(ctx)
	defer stopTaking()
	var pullers sync.WaitGroup
	for i, label := range o.Labels {
		pullers.Go(func() { w.pull(ctx, taking, label, consumers[i]) })
	}
	idle := make(chan struct{})
	go func() {
		pullers.Wait()
		w.attempts.Wait()
		close(idle)
	}()
	for drain := o.Drain; ; {
		w.announce(announcement{Draining: taking.Err() != nil})
		select {
		case <-drain:
			drain = nil
			stopTaking()
		case <-w.speak:
			// Many attempts a second make one announcement.
			pause(ctx, outputStep)
		case <-time.After(lease(o.AckWait).renewal()):
		case <-idle:
			return w.leave()
		}
		if l.conn.IsClosed() {
			abort()
		}
	}
}

func (w *worker) leave() error {
	if w.conn.IsClosed() {
		return w.explain(nats.ErrConnectionClosed)
	}
	w.announce(announcement{Gone: true})
	_ = w.conn.FlushTimeout(flushWait) // what is not heard now is noticed after an ack wait
	return nil
}

func (w *worker) announce(a announcement) {
	w.mu.Lock()
	a.Presence = Presence{Name: w.Name, Labels: w.Labels, Busy: w.busy, Slots: w.Slots}
	w.mu.Unlock()
	a.ID, a.Lease, a.Protocol = w.id, lease(w.AckWait), protocol
	data, _ := json.Marshal(a)                // strings and numbers always encode
	_ = w.conn.Publish(presenceSubject, data) // another follows soon
}

// consumer returns the one that all workers with this label share. Only a
// worker that is starting changes its ack wait, or two would take turns at it.
func (w *worker) consumer(ctx context.Context, label string, starting bool) (consumer jetstream.Consumer, err error) {
	if err := w.ensureQueue(ctx); err != nil {
		return nil, err
	}
	err = w.request(ctx, func(ctx context.Context) (err error) {
		if consumer, err = w.js.Consumer(ctx, queueStream, label); err == nil && (!starting || consumer.CachedInfo().Config.AckWait == w.AckWait) {
			return nil
		}
		consumer, err = w.js.CreateOrUpdateConsumer(ctx, queueStream, jetstream.ConsumerConfig{
			Durable: label, FilterSubject: ticketPrefix + label + ".>",
			AckPolicy: jetstream.AckExplicitPolicy, AckWait: w.AckWait, MaxAckPending: -1, MaxWaiting: 1 << 16,
		})
		if err != nil {
			// Another worker may have made it at the same moment.
			if made, lookup := w.js.Consumer(ctx, queueStream, label); lookup == nil {
				consumer, err = made, nil
			}
		}
		return err
	})
	return consumer, err
}

// pull asks for a label's tickets while there is a free slot. It reserves none,
// or an idle label would keep a slot from a busy one.
func (w *worker) pull(ctx, taking context.Context, label string, consumer jetstream.Consumer) {
	var complaint string
	for checked := time.Now(); w.awaitSlot(taking); {
		session := w.currentSession()
		msg, err := consumer.Next(jetstream.FetchMaxWait(pullWait))
		if err == nil {
			w.accept(ctx, taking, msg)
			continue
		}
		// A server that has lost the consumer may just never answer.
		if errors.Is(err, nats.ErrTimeout) && session.Err() == nil && time.Since(checked) < recordCheck {
			continue
		}
		for {
			again, err := w.consumer(taking, label, false)
			if err == nil {
				consumer, checked, complaint = again, time.Now(), ""
				break
			}
			if text := w.explain(err).Error(); text != complaint && w.conn.IsConnected() && taking.Err() == nil {
				complaint = text
				w.notify(text)
			}
			if !pause(taking, retryStep) {
				return
			}
		}
		if !errors.Is(err, nats.ErrTimeout) {
			pause(taking, retryStep)
		}
	}
}

// wantsWork looks at Drain itself, since taking ends only a moment after it.
func (w *worker) wantsWork(taking context.Context) bool {
	select {
	case <-w.Drain:
		return false
	default:
		return taking.Err() == nil
	}
}

func (w *worker) awaitSlot(taking context.Context) bool {
	for w.wantsWork(taking) {
		w.mu.Lock()
		free, freed := w.busy < w.Slots, w.freed
		w.mu.Unlock()
		if free {
			return true
		}
		select {
		case <-freed:
		case <-taking.Done():
		}
	}
	return false
}

func (w *worker) accept(ctx, taking context.Context, msg jetstream.Msg) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.busy == w.Slots || !w.wantsWork(taking) {
		_ = msg.Nak() // or else it goes to another after the ack wait
		return
	}
	w.busy++
	nudge(w.speak)
	w.attempts.Go(func() {
		w.take(ctx, taking, msg)
		w.mu.Lock()
		defer w.mu.Unlock()
		w.busy--
		close(w.freed)
		w.freed = make(chan struct{})
		nudge(w.speak)
	})
}
