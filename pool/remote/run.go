package remote

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"sync"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
)

// restartWait bounds how long a finished run tries to remove its data.
const restartWait = 20 * time.Second

// RunOptions says where a run meets its workers.
type RunOptions struct {
	// URL may hold credentials.
	URL string
	// Name is the same on every resume, and no other run's: letters, digits, _ and -.
	Name string
	// Setup is what every attempt needs. Each worker fetches it once.
	Setup []byte
	// Wanted reports that a job which an earlier process left may be asked for again.
	Wanted func(job uint64) bool
	// Patience is how long an attempt waits for a server that has stopped working.
	Patience time.Duration
	// Notify gets notices for the user, from any goroutine.
	Notify func(text string)
}

// Run is one run's side of the server. It is safe for concurrent use.
type Run struct {
	*link
	options  RunOptions
	space    space
	setup    string
	registry *registry
	// interrupt ends when the user will wait for no cleanup.
	interrupt context.Context

	mu   sync.Mutex
	jobs map[uint64]*job

	// answering makes Close wait for an answer, since a question can be what stops the run.
	answering sync.Mutex

	repairing sync.Mutex
	repaired  time.Time

	// settling counts the settled jobs that are still being removed.
	settling     sync.WaitGroup
	lifetime     context.Context
	stopSettling context.CancelFunc
}

// Open connects a run, and finds what it left on the server. Once ctx has ended,
// the run no longer waits for workers to clean up.
func Open(ctx context.Context, o RunOptions) (*Run, error) {
	if !isWord(o.Name) {
		return nil, fmt.Errorf("%q cannot name a run on a NATS server", o.Name)
	}
	// An interrupt that comes now is for the run to notice, not a fault of the server.
	opening := context.WithoutCancel(ctx)
	l, err := dial(opening, o.URL, "barnum run "+o.Name, o.Notify)
	if err != nil {
		return nil, err
	}
	r := &Run{
		link: l, options: o, space: space(o.Name), setup: fmt.Sprintf("setup-%x", sha256.Sum256(o.Setup)),
		registry: newRegistry(), interrupt: ctx, jobs: map[uint64]*job{},
	}
	r.lifetime, r.stopSettling = context.WithCancel(opening)
	for _, step := range []func(context.Context) error{r.listen, r.prepare, r.recover} {
		if err := l.retrySetup(opening, step); err != nil {
			err = l.explain(err)
			l.close()
			return nil, err
		}
	}
	return r, nil
}

func (r *Run) listen(context.Context) error {
	for subject, handler := range map[string]nats.MsgHandler{
		r.space.news().all(): r.hearNews, r.space.output().all(): r.hearOutput,
		r.space.trouble().all(): r.hearTrouble, r.space.notes().all(): r.hearNote,
		r.space.questions().all(): r.hearQuestion, presenceSubject: r.registry.hear,
	} {
		if _, err := r.conn.Subscribe(subject, handler); err != nil {
			return err
		}
	}
	return r.conn.Publish(rollCallSubject, nil)
}

func (r *Run) hearNews(msg *nats.Msg) {
	revision, err := strconv.ParseUint(msg.Header.Get(jetstream.SequenceHeader), 10, 64)
	if j := r.job(jobOf(msg.Subject)); j != nil && err == nil {
		j.learn(parseRecord(msg.Data, revision))
	}
}

func (r *Run) hearOutput(msg *nats.Msg) {
	if j := r.job(jobOf(msg.Subject)); j != nil {
		j.show(msg.Data)
	}
}

func (r *Run) hearTrouble(msg *nats.Msg) {
	if j := r.job(jobOf(msg.Subject)); j != nil {
		j.trouble.Store(new(string(msg.Data)))
	}
}

func (r *Run) hearNote(msg *nats.Msg) {
	if hear := r.job(jobOf(msg.Subject)).watchedBy().Hear; hear != nil {
		hear(msg.Data)
	}
}

func (r *Run) hearQuestion(msg *nats.Msg) {
	r.answering.Lock()
	defer r.answering.Unlock()
	var reply []byte
	if answer := r.job(jobOf(msg.Subject)).watchedBy().Answer; answer != nil {
		reply = answer(msg.Data)
	}
	_ = msg.Respond(reply) // the worker can do without
}

// prepare makes the records' stream last, so that no attempt is offered without its setup.
func (r *Run) prepare(ctx context.Context) error {
	if err := r.ensureQueue(ctx); err != nil {
		return err
	}
	if err := r.ensureBucket(ctx, r.space); err != nil {
		return err
	}
	found, err := r.hasObject(ctx, r.space, r.setup)
	if err == nil && !found {
		err = r.putObject(ctx, r.space, r.setup, r.options.Setup)
	}
	if err != nil {
		return err
	}
	return r.ensureRecords(ctx, r.space)
}

// repair prepares again, for a server that has come back without its data. If
// that fails, so does the caller's next request.
func (r *Run) repair(ctx context.Context) {
	if !r.conn.IsConnected() || !r.repairing.TryLock() {
		return
	}
	defer r.repairing.Unlock()
	if time.Since(r.repaired) > retryStep {
		_ = r.prepare(ctx)
		r.repaired = time.Now()
	}
}

// recover keeps the attempts that workers have begun or finished. Those that
// still wait are taken back, since the config may have changed.
func (r *Run) recover(ctx context.Context) error {
	subjects, err := r.subjects(ctx, r.space.stream(), r.space.records().all())
	if err != nil {
		return err
	}
	for subject := range subjects {
		j := r.track(jobOf(subject))
		if err := j.refresh(ctx); err != nil {
			return err
		}
		if rec := j.current(); rec.State == offered {
			rec.State = withdrawn
			// On a conflict, a worker has just taken it.
			if err := j.change(ctx, rec); unless(err, errConflict) != nil {
				return err
			}
		}
		if j.current().State == withdrawn || !r.options.Wanted(j.id) {
			if err := j.remove(ctx); err != nil {
				return err
			}
			r.forget(j.id)
		}
	}
	return nil
}

func (r *Run) job(id uint64) *job {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.jobs[id]
}

func (r *Run) track(id uint64) *job {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.jobs[id] == nil {
		r.jobs[id] = &job{run: r, id: id, changed: make(chan struct{}, 1)}
	}
	return r.jobs[id]
}

func (r *Run) forget(id uint64) *job {
	r.mu.Lock()
	defer r.mu.Unlock()
	j := r.jobs[id]
	delete(r.jobs, id)
	return j
}

// Settle removes a job's outcome from the server, or ends the attempt if it is
// still out. It returns at once, and does nothing for a job that never went out.
func (r *Run) Settle(id uint64) {
	if j := r.forget(id); j != nil {
		r.settling.Go(func() {
			for j.remove(r.lifetime) != nil && pause(r.lifetime, time.Second) {
				continue
			}
		})
	}
}

// Found lists, after Open, the wanted jobs that workers have begun or finished.
func (r *Run) Found() []uint64 {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.Sorted(maps.Keys(r.jobs))
}

// Cancel ends attempts that were found, and waits a bounded time for their
// cleanup. It returns their outcomes in order, nil for those that gave none.
func (r *Run) Cancel(ids []uint64) []*Outcome {
	outcomes := make([]*Outcome, len(ids))
	var all sync.WaitGroup
	for i, id := range ids {
		all.Go(func() { outcomes[i], _ = (&reconciler{job: r.track(id)}).cancel() })
	}
	all.Wait()
	return outcomes
}

// Holder names the worker that has a job, if one does.
func (r *Run) Holder(id uint64) string {
	if j := r.job(id); j != nil && !j.silent() {
		return j.current().Worker
	}
	return ""
}

// Workers lists those on the server, whichever runs they serve.
func (r *Run) Workers() []Presence { return r.registry.list() }

// Close hangs up. A run that has finished first removes all that it put on the server.
func (r *Run) Close(finished bool) error {
	r.answering.Lock()
	defer r.answering.Unlock()
	defer r.close()
	limit := flushWait
	if !r.conn.IsConnected() {
		limit = 0
	}
	defer time.AfterFunc(limit, r.stopSettling).Stop()
	r.settling.Wait()
	r.stopSettling()
	if !finished {
		return nil
	}
	// Nobody comes back for a finished run's data, so a server that is restarting gets time.
	waiting, cancel := context.WithTimeout(r.interrupt, min(r.options.Patience, restartWait))
	defer cancel()
	err := r.removeAll(context.Background())
	if err != nil && waiting.Err() == nil {
		r.notify("waiting for the NATS server at " + r.address + " to remove the run's data")
	}
	for err != nil && pause(waiting, retryStep) {
		err = r.removeAll(context.Background())
	}
	if err != nil {
		return fmt.Errorf("the stream and the object store %s are left on the server: %w", r.space.stream(), r.explain(err))
	}
	return nil
}

func (r *Run) removeAll(ctx context.Context) error {
	tickets, err := r.subjects(ctx, queueStream, r.space.tickets())
	if unless(err, jetstream.ErrStreamNotFound) != nil {
		return err
	}
	for subject := range tickets {
		if err := r.clear(ctx, queueStream, subject); err != nil {
			return err
		}
	}
	return r.request(ctx, func(ctx context.Context) error {
		return errors.Join(
			unless(r.js.DeleteStream(ctx, r.space.stream()), jetstream.ErrStreamNotFound),
			unless(r.js.DeleteObjectStore(ctx, r.space.bucket()), jetstream.ErrBucketNotFound),
		)
	})
}
