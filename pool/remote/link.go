// Package remote carries attempts to workers on other machines, and their
// outcomes back, over NATS JetStream. Payloads are opaque to it.
//
// An attempt is a ticket and a record. The ticket waits in a work queue that
// all runs share, and JetStream delivers it again if its worker falls silent.
// The record, in the run's own stream, says who holds the attempt and then what
// came of it. It changes only by compare-and-set, so an attempt has one holder
// and one outcome however often its ticket is delivered.
package remote

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"strings"
	"sync"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
)

const (
	requestWait = 10 * time.Second
	setUpTries  = 3
	// retryStep is the pause before a failed request or connection is tried again.
	retryStep = 250 * time.Millisecond
)

// link is a connection that reconnects by itself.
type link struct {
	conn    *nats.Conn
	js      jetstream.JetStream
	address string
	notify  func(string)

	mu sync.Mutex
	// session ends when the connection drops, and the next one begins.
	session    context.Context
	endSession context.CancelFunc
	// complaint is the last error that the server sent outside any reply.
	complaint error
	closing   bool
}

func dial(ctx context.Context, servers, name string, notify func(string)) (*link, error) {
	address, err := Address(servers)
	if err != nil {
		return nil, err
	}
	options, err := credentials()
	if err != nil {
		return nil, err
	}
	l := &link{address: address, notify: notify}
	l.session, l.endSession = context.WithCancel(context.Background())
	options = append(options,
		nats.Name(name), nats.Timeout(requestWait), nats.PingInterval(5*time.Second),
		nats.MaxReconnects(-1), nats.ReconnectWait(retryStep), nats.ReconnectJitter(retryStep, retryStep),
		// A write that was held back would arrive after its sender had given up on it.
		nats.ReconnectBufSize(-1),
		nats.DisconnectErrHandler(func(*nats.Conn, error) { l.dropped() }),
		nats.ReconnectHandler(func(*nats.Conn) { notify("the NATS server at " + address + " is back") }),
		nats.ErrorHandler(func(_ *nats.Conn, _ *nats.Subscription, err error) { l.complain(err) }),
	)
	if l.conn, err = nats.Connect(servers, options...); err != nil {
		return nil, l.explain(err)
	}
	if l.js, err = jetstream.New(l.conn); err == nil {
		err = l.retrySetup(ctx, l.findJetStream)
	}
	if err != nil {
		err = l.explain(err)
		l.close()
		return nil, err
	}
	return l, nil
}

func (l *link) findJetStream(ctx context.Context) error {
	return l.request(ctx, func(ctx context.Context) error {
		_, err := l.js.AccountInfo(ctx)
		return err
	})
}

func (l *link) close() {
	l.mu.Lock()
	l.closing = true
	l.mu.Unlock()
	l.conn.Close()
}

func (l *link) dropped() {
	l.mu.Lock()
	l.endSession()
	l.session, l.endSession = context.WithCancel(context.Background())
	closing := l.closing
	l.complaint = nil
	l.mu.Unlock()
	if !closing {
		l.notify("lost the NATS server at " + l.address + "; trying to reach it again")
	}
}

func (l *link) complain(err error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.complaint = err
}

func (l *link) currentSession() context.Context {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.session
}

// request bounds a call in time, and ends it early if the connection drops.
func (l *link) request(ctx context.Context, call func(context.Context) error) error {
	return l.requestWithin(ctx, requestWait, call)
}

func (l *link) requestWithin(ctx context.Context, limit time.Duration, call func(context.Context) error) error {
	session := l.currentSession()
	if !l.conn.IsConnected() {
		return nats.ErrDisconnected
	}
	ctx, cancel := context.WithTimeout(ctx, limit)
	defer cancel()
	defer context.AfterFunc(session, cancel)()
	return call(ctx)
}

// retrySetup repeats a step of the set-up whose reply never came. A server can leave
// a request unanswered while a run and its workers all start at once.
func (l *link) retrySetup(ctx context.Context, step func(context.Context) error) error {
	for tries := 1; ; tries++ {
		err := step(ctx)
		l.mu.Lock()
		refused := l.complaint != nil
		l.mu.Unlock()
		unanswered := errors.Is(err, context.DeadlineExceeded) || errors.Is(err, nats.ErrTimeout)
		if !unanswered || tries == setUpTries || refused || ctx.Err() != nil {
			return err
		}
	}
}

// explain says what an error from the server means, and what to try.
func (l *link) explain(err error) error {
	l.mu.Lock()
	complaint := l.complaint
	l.mu.Unlock()
	if l.conn != nil && l.conn.IsClosed() && l.conn.LastError() != nil {
		err = l.conn.LastError()
	}
	server, text := "the NATS server at "+l.address, strings.ToLower(err.Error())
	_, refused := errors.AsType[*jetstream.APIError](err)
	_, untrusted := errors.AsType[*tls.CertificateVerificationError](err)
	switch {
	case strings.Contains(text, "authorization") || strings.Contains(text, "authentication") || errors.Is(err, nats.ErrNkeysNotSupported):
		return fmt.Errorf("%s refused the credentials, or needs some (%w). They are never stored: %s", server, err, credentialAdvice)
	case errors.Is(err, jetstream.ErrJetStreamNotEnabled) || errors.Is(err, jetstream.ErrJetStreamNotEnabledForAccount):
		return fmt.Errorf("%s has no JetStream for this account: start it with nats-server -js, or enable JetStream for the account", server)
	case untrusted || strings.Contains(text, "tls") || strings.Contains(text, "certificate") || strings.Contains(text, "secure connection"):
		return fmt.Errorf("no TLS connection to %s (%w): set NATS_CA to its authority's certificate, and NATS_CERT and NATS_KEY if it wants one of yours", server, err)
	case errors.Is(complaint, nats.ErrPermissionViolation):
		return fmt.Errorf("%s does not allow this user enough (%w): allow barnum.>, $JS.>, $O.> and _INBOX.>", server, complaint)
	case refused:
		return fmt.Errorf("%s refused a request (%w): see its log, and its JetStream limits", server, err)
	}
	return fmt.Errorf("cannot reach %s (%w): check the address, and that nats-server -js is running there", server, err)
}

// pause returns false if ctx ends first.
func pause(ctx context.Context, d time.Duration) bool {
	select {
	case <-ctx.Done():
		return false
	case <-time.After(d):
		return true
	}
}

// nudge wakes whoever waits on a channel with room for one.
func nudge(c chan struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}
