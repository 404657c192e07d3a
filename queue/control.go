package queue

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"
	"time"

	"github.com/barnum/barnum/hooks"
	"github.com/barnum/barnum/pool"
	"github.com/barnum/barnum/pool/worktree"
	"github.com/barnum/barnum/queue/internal/cache"
	"github.com/barnum/barnum/queue/internal/errs"
	"github.com/barnum/barnum/queue/internal/home"
	"github.com/barnum/barnum/queue/internal/machine"
	"github.com/barnum/barnum/queue/internal/phase"
	"github.com/barnum/barnum/steps"
	"github.com/barnum/barnum/store"
)

// Selection picks tasks to retry: one task, whatever came of it, or else the
// failed and skipped ones, of one step or one FailureGroup if those are set.
type Selection struct {
	Task  store.TaskID `json:"task,omitempty"`
	Step  string       `json:"step,omitempty"`
	Cause string       `json:"cause,omitempty"`
	// Unlanded picks the results that were rejected, conflict or broke the check of
	// a landing. They are redone on the branch that was last landed on.
	Unlanded bool `json:"unlanded,omitempty"`
	// Note tells the tasks' agents why they run again.
	Note string `json:"note,omitempty"`
}

func (s Selection) event() machine.Retry {
	return machine.Retry{Task: s.Task, Step: s.Step, Cause: s.Cause, Unlanded: s.Unlanded, Note: s.Note}
}

// Retried says what a retry has queued.
type Retried struct {
	Count    int      `json:"count"`
	Warnings []string `json:"warnings,omitempty"`
}

func retriedOf(id string, r *machine.Retried) *Retried {
	if r == nil {
		return nil
	}
	retried := &Retried{Count: r.Count}
	for _, task := range r.CleanedUp[:min(len(r.CleanedUp), sampleTasks)] {
		retried.Warnings = append(retried.Warnings, fmt.Sprintf(
			"task %d has cleaned up, so what its pre made for the tasks below it may be gone; to redo that too: barnum retry %s --task %d",
			task, id, task))
	}
	if more := len(r.CleanedUp) - sampleTasks; more > 0 {
		retried.Warnings = append(retried.Warnings, fmt.Sprintf("the same goes for %d more tasks", more))
	}
	return retried
}

// Stop asks a live run to let the tasks in flight finish, and then stop.
func (s *Service) Stop(ctx context.Context, id string) error {
	_, err := s.ask(ctx, id, request{Order: &order{Stop: true}})
	return err
}

// Cancel asks a live run to give up. On ErrNotLive, Drive with Cancel does it.
func (s *Service) Cancel(ctx context.Context, id string) error {
	_, err := s.ask(ctx, id, request{Order: &order{Cancel: true}})
	return err
}

// Retry queues tasks again in a live run. On ErrNotLive, Drive with Retry does it.
func (s *Service) Retry(ctx context.Context, id string, which Selection) (*Retried, error) {
	which.Note = s.masked(ctx, id, which.Note)
	reply, err := s.ask(ctx, id, request{Order: &order{Retry: &which}})
	if err != nil {
		return nil, err
	}
	return reply.Retried, nil
}

// masked hides the secrets in a person's note, which is stored and goes into prompts.
func (s *Service) masked(ctx context.Context, id, note string) string {
	if note == "" {
		return ""
	}
	w, _ := s.Workflow(ctx, id)
	return hooks.SecretsOf(cmp.Or(w, &steps.Workflow{})).Mask(note)
}

// change has a live run carry out an order. For any other run it takes hold of
// the file, just for the transaction in which it calls offline.
func (s *Service) change(ctx context.Context, id string, o *order, offline func(*store.Tx) error) (*response, error) {
	for {
		if reply, err := s.ask(ctx, id, request{Order: o}); !errors.Is(err, ErrNotLive) {
			return reply, err
		}
		if err := s.update(id, offline); !errors.Is(err, ErrLive) {
			return nil, err
		}
	}
}

func (s *Service) update(id string, change func(*store.Tx) error) error {
	lock, err := s.lock(id)
	if err != nil {
		return err
	}
	defer lock.Release()
	db, err := store.Open(s.home.Run(id).File(), store.Options{Wait: patience})
	if err != nil {
		return inRun(id, err)
	}
	defer db.Close()
	return db.Update(change)
}

// Wait returns once no process holds the run.
func (s *Service) Wait(ctx context.Context, id string) error {
	for {
		if holder, err := s.home.Run(id).Holder(); holder == nil {
			return err
		}
		if err := sleep(ctx, 4*pollStep); err != nil {
			return err
		}
	}
}

func (s *Service) lock(id string) (*home.Lock, error) {
	if !s.home.Has(id) {
		return nil, s.noSuchRun(id)
	}
	lock, err := s.home.Run(id).Lock()
	if held, ok := errors.AsType[*home.HeldError](err); ok {
		return nil, errs.New(ErrLive, "run %s is already running: %w. Watch it with barnum status %[1]s, or end it with barnum stop %[1]s", id, held)
	}
	return lock, inRun(id, err)
}

// Collect removes the finished runs that ended at least that long ago, with
// their worktrees. Result branches stay, and so does the cache, within its bounds.
// It goes on past a run that it cannot remove.
func (s *Service) Collect(ctx context.Context, olderThan time.Duration) (removed []string, problems []error, err error) {
	runs, problems, err := s.Runs(ctx)
	for _, run := range runs {
		if !run.Status.Finished() {
			continue
		}
		if time.Since(run.Ended) < olderThan {
			s.sweepPool(run.ID)
			continue
		}
		switch gone, err := s.remove(ctx, run.ID); {
		case gone:
			removed = append(removed, run.ID)
		case err != nil && !errors.Is(err, ErrLive) && !errors.Is(err, ErrNotFound):
			problems = append(problems, inRun(run.ID, err))
		}
	}
	if err := s.home.Cache().Trim(time.Now().Add(-cache.MaxAge), cache.MaxSize); err != nil {
		problems = append(problems, fmt.Errorf("the cache could not be trimmed: %w", err))
	}
	return removed, problems, err
}

// sweepPool removes what attached agents wrote after the run had ended.
func (s *Service) sweepPool(id string) {
	// A run that cannot be read just now is met by the next gc.
	_ = s.view(id, func(tx *store.Tx) error {
		pool.Sweep(tx.Run().Settings.Root, tx.Run().Settings.Pool)
		return nil
	})
}

func (s *Service) remove(ctx context.Context, id string) (bool, error) {
	if err := s.landing(id).Sweep(ctx); err != nil {
		return false, err
	}
	lock, err := s.lock(id)
	if err != nil {
		return false, err
	}
	defer lock.Release()
	var run *store.Run
	err = s.view(id, func(tx *store.Tx) error {
		run = tx.Run()
		return nil
	})
	// A retry may have reopened it since it was listed.
	if err != nil || !run.Status.Finished() {
		return false, err
	}
	if trees := s.trees(run); trees != nil {
		if err := trees.Cleanup(ctx); err != nil {
			return false, err
		}
		if kept, _ := os.ReadDir(s.home.Run(id).Trees()); slices.ContainsFunc(kept, fs.DirEntry.IsDir) {
			return false, fmt.Errorf("%s holds folders that barnum did not make; look at them, and move or delete them", s.home.Run(id).Trees())
		}
	}
	if err := pool.Forget(run.Settings.Root, run.Settings.Pool, id); err != nil {
		return false, err
	}
	err = s.home.Remove(id, run.Folder)
	return err == nil, err
}

func (s *Service) view(id string, read func(*store.Tx) error) error {
	db, err := store.Open(s.home.Run(id).File(), store.Options{ReadOnly: true, Wait: time.Second})
	if err != nil {
		return err
	}
	defer db.Close()
	return db.View(read)
}

func (s *Service) trees(run *store.Run) *worktree.Trees {
	return phase.OpenTrees(s.home.Run(run.ID), run)
}
