package queue

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/barnum/barnum/queue/internal/errs"
	"github.com/barnum/barnum/queue/internal/home"
	"github.com/barnum/barnum/queue/internal/replay"
	"github.com/barnum/barnum/queue/internal/runner"
	"github.com/barnum/barnum/queue/internal/socket"
	"github.com/barnum/barnum/steps"
	"github.com/barnum/barnum/store"
)

// request is one question or order for a run. Exactly one field is set.
type request struct {
	Summary bool        `json:",omitempty"`
	Status  bool        `json:",omitempty"`
	Config  bool        `json:",omitempty"`
	Tasks   *TaskQuery  `json:",omitempty"`
	Logs    *LogQuery   `json:",omitempty"`
	Events  *EventQuery `json:",omitempty"`
	// History asks for what a replay needs to know of a past task.
	History store.TaskID  `json:",omitempty"`
	Results *resultsQuery `json:",omitempty"`
	Order   *order        `json:",omitempty"`
}

// order changes a live run.
type order struct {
	Stop, Cancel bool
	Retry        *Selection
	Results      *resultsUpdate
	Decision     *decision
}

type response struct {
	Summary *Summary        `json:",omitempty"`
	Status  *Status         `json:",omitempty"`
	Config  []byte          `json:",omitempty"`
	Tasks   *TaskPage       `json:",omitempty"`
	Logs    *LogPage        `json:",omitempty"`
	Events  *EventPage      `json:",omitempty"`
	History *replay.History `json:",omitempty"`
	Results *resultsReply   `json:",omitempty"`
	Decided *Decided        `json:",omitempty"`
	Retried *Retried        `json:",omitempty"`
	// Accepted reports that the process which answers has made its first commit.
	Accepted bool `json:",omitempty"`

	Error string `json:",omitempty"`
	// Sort is the text of the sentinel that the error wraps, if any.
	Sort string `json:",omitempty"`
}

var errorKinds = []error{ErrNotFound, ErrInvalid, store.ErrDamaged}

const (
	// patience bounds the wait for a run that is just starting or ending.
	patience = 30 * time.Second
	pollStep = 5 * time.Millisecond
)

// ask puts a request to a run: through its socket if a process holds it, else
// to its file, which is open only for that moment so that a resume need not wait.
func (s *Service) ask(ctx context.Context, id string, q request) (*response, error) {
	run := s.home.Run(id)
	for deadline := time.Now().Add(patience); ; {
		if !s.home.Has(id) {
			return nil, s.noSuchRun(id)
		}
		holder, err := run.Holder()
		if err != nil {
			return nil, err
		}
		var reply *response
		switch {
		case holder != nil:
			reply = &response{}
			if err = socket.Ask(ctx, holder.Socket, patience, q, reply); err == nil {
				return reply, reply.failure()
			}
		case q.Order != nil:
			return nil, errs.New(ErrNotLive, "run %s is not running", id)
		default:
			if reply, err = s.askFile(run.File(), q); !errors.Is(err, store.ErrBusy) {
				return reply, inRun(id, err)
			}
		}
		if time.Now().After(deadline) {
			if holder != nil {
				return nil, fmt.Errorf("process %d holds run %s but does not answer (%w); if it is suspended, continue it", holder.PID, id, err)
			}
			return nil, inRun(id, err)
		}
		if err := sleep(ctx, pollStep); err != nil {
			return nil, err
		}
	}
}

func inRun(id string, err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("run %s: %w", id, err)
}

func sleep(ctx context.Context, d time.Duration) error {
	select {
	case <-ctx.Done():
		return ctx.Err()
	case <-time.After(d):
		return nil
	}
}

func (s *Service) askFile(path string, q request) (*response, error) {
	db, err := store.Open(path, store.Options{ReadOnly: true})
	if err != nil {
		return nil, err
	}
	defer db.Close()
	return read(s.home, db, nil, q)
}

func (r *response) failure() error {
	if r.Error == "" {
		return nil
	}
	for _, kind := range errorKinds {
		if kind.Error() == r.Sort {
			return errs.New(kind, "%s", r.Error)
		}
	}
	return errors.New(r.Error)
}

// failedResponse carries an error over the socket.
func failedResponse(err error) *response {
	reply := &response{Error: err.Error()}
	for _, kind := range errorKinds {
		if errors.Is(err, kind) {
			reply.Sort = kind.Error()
		}
	}
	return reply
}

// reader answers one request from one snapshot of a run.
type reader struct {
	*store.Tx
	run  *store.Run
	home home.Home
	// live is nil unless this process holds the run.
	live *runner.Live
	// workflow is nil if the stored config cannot be read.
	workflow func() *steps.Workflow
}

// step returns a task's step, or an empty one if the config no longer has it.
func (r reader) step(t *store.Task) *steps.Step {
	if w := r.workflow(); w != nil && w.Step(t.Step) != nil {
		return w.Step(t.Step)
	}
	return &steps.Step{Name: t.Step}
}

func (r reader) title(t *store.Task) string { return r.step(t).Title(r.Blob(t.ID, store.Value)) }

func read(state home.Home, db *store.DB, live *runner.Live, q request) (*response, error) {
	reply := response{Accepted: live != nil && live.Accepted()}
	return &reply, db.View(func(tx *store.Tx) (err error) {
		r := reader{Tx: tx, run: tx.Run(), home: state, live: live}
		r.workflow = sync.OnceValue(func() *steps.Workflow {
			if live != nil && live.Workflow() != nil {
				return live.Workflow()
			}
			w, _ := steps.FromBundle(tx.Document(store.Config))
			return w
		})
		switch {
		case q.Summary:
			reply.Summary = new(r.summary())
		case q.Status:
			reply.Status = r.status()
		case q.Config:
			reply.Config = tx.Document(store.Config)
		case q.Tasks != nil:
			reply.Tasks, err = r.tasks(*q.Tasks)
		case q.Logs != nil:
			reply.Logs, err = r.logs(*q.Logs)
		case q.Events != nil:
			reply.Events = r.events(*q.Events)
		case q.Results != nil:
			reply.Results, err = r.results(q.Results)
		case q.History != 0:
			if err = r.requireTask(q.History); err == nil {
				reply.History = replay.ReadHistory(tx, q.History)
			}
		default:
			err = errs.Invalid("the run's barnum does not know this request; use the same version")
		}
		return err
	})
}
