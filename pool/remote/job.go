package remote

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go/jetstream"
)

// job is a run's picture of one attempt's record. News keeps it fresh, but may
// be lost, so the server is asked whenever there has been none for a while.
type job struct {
	run     *Run
	id      uint64
	changed chan struct{}
	// trouble is what the holder last said that the server refuses it.
	trouble atomic.Pointer[string]

	mu     sync.Mutex
	record record
	// heard is when the record was last seen to change.
	heard time.Time
	// watcher is the attempt that waits for the job, if one does.
	watcher *Attempt
}

func (j *job) current() record {
	j.mu.Lock()
	defer j.mu.Unlock()
	return j.record
}

// learn takes in a later revision. The first outcome stands.
func (j *job) learn(r record) {
	j.mu.Lock()
	defer j.mu.Unlock()
	if r.revision > j.record.revision && j.record.State != done {
		j.record, j.heard = r, time.Now()
		nudge(j.changed)
	}
}

// refresh reads the record from the server, and accepts even an older revision, since the server may have lost its data.
func (j *job) refresh(ctx context.Context) error {
	before := j.current().revision
	r, err := j.run.read(ctx, j.run.space, j.id)
	if err != nil {
		return err
	}
	j.mu.Lock()
	if j.record.revision == before && r.revision < before {
		j.record, j.heard = r, time.Now()
	}
	j.mu.Unlock()
	j.learn(r)
	return nil
}

func (j *job) change(ctx context.Context, r record) error {
	r, err := j.run.write(ctx, j.run.space, j.id, r)
	if err == nil {
		j.learn(r)
	}
	return err
}

func (j *job) quietFor() time.Duration {
	j.mu.Lock()
	defer j.mu.Unlock()
	return time.Since(j.heard)
}

// silent reports a claim that has lapsed.
func (j *job) silent() bool {
	r := j.current()
	return r.State == claimed && j.quietFor() > time.Duration(r.Lease)+r.Lease.grace()
}

// extendLease restarts the lease, so that time when the server was away does not count against the worker.
func (j *job) extendLease() {
	j.mu.Lock()
	defer j.mu.Unlock()
	j.heard = time.Now()
}

func (j *job) watch(a *Attempt) {
	j.mu.Lock()
	defer j.mu.Unlock()
	j.watcher = a
}

// watchedBy returns the zero Attempt if there is no such job, or nobody waits for it.
func (j *job) watchedBy() (a Attempt) {
	if j == nil {
		return a
	}
	j.mu.Lock()
	defer j.mu.Unlock()
	if j.watcher != nil {
		a = *j.watcher
	}
	return a
}

func (j *job) show(text []byte) {
	j.mu.Lock()
	defer j.mu.Unlock()
	if j.watcher != nil && j.watcher.Live != nil {
		_, _ = j.watcher.Live.Write(text) // a watcher's trouble is not the attempt's
	}
}

// remove takes the attempt off the server, the record last so that a crash
// leaves a trace of the rest. A worker that holds it loses its claim.
func (j *job) remove(ctx context.Context) error {
	r := j.run
	for j.current().State != done {
		if err := j.refresh(ctx); err != nil {
			return unless(err, jetstream.ErrStreamNotFound)
		}
		rec := j.current()
		if !rec.open() {
			break
		}
		rec.State = withdrawn
		if err := j.change(ctx, rec); unless(err, errConflict) != nil {
			return err
		}
	}
	rec := j.current()
	var err error
	if rec.State == withdrawn {
		err = r.clear(ctx, queueStream, r.space.ticket(rec))
	}
	if rec.LargeOffer {
		err = errors.Join(err, r.deleteObject(ctx, r.space, rec.Offer))
	}
	if rec.LargeOutcome {
		err = errors.Join(err, r.deleteObject(ctx, r.space, rec.Claim))
	}
	if unless(err, jetstream.ErrStreamNotFound, jetstream.ErrBucketNotFound) != nil {
		return err
	}
	return unless(r.clear(ctx, r.space.stream(), r.space.records().of(j.id)), jetstream.ErrStreamNotFound)
}
