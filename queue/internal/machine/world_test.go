package machine_test

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/barnum/barnum/queue/internal/machine"
	"github.com/barnum/barnum/queue/internal/policy"
	"github.com/barnum/barnum/steps"
	"github.com/barnum/barnum/store"
)

// tester is what testing.T and rapid.T share.
type tester interface {
	Helper()
	Fatalf(format string, args ...any)
	Cleanup(func())
}

// world is a machine on a real store, with a fake clock and no processes.
type world struct {
	t       tester
	config  machine.Config
	db      *store.DB
	machine *machine.Machine
	now     time.Time
	// out holds the jobs in flight.
	out map[store.TaskID]machine.Job
}

var epoch = time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC)

func configOf(t tester, text string) machine.Config {
	t.Helper()
	workflow, err := steps.Load(text)
	if err != nil {
		t.Fatalf("%v\n%s", err, text)
	}
	defaultAgent, err := workflow.DefaultAgent("")
	if err != nil {
		t.Fatalf("%v", err)
	}
	return machine.Config{
		Workflow: workflow, Agents: policy.Agents{Workflow: workflow, Default: defaultAgent},
		MaxConcurrency: workflow.MaxConcurrency, MaxBudget: workflow.MaxBudget, Remote: true,
	}
}

func newWorld(t tester, config machine.Config, tasks []steps.Task) *world {
	t.Helper()
	folder, err := os.MkdirTemp("", "machine")
	if err != nil {
		t.Fatalf("%v", err)
	}
	t.Cleanup(func() { _ = os.RemoveAll(folder) })
	w := &world{t: t, config: config, now: epoch}
	path, options := filepath.Join(folder, "run.db"), store.Options{NoSync: true}
	w.must(store.Create(path, options, func(tx *store.Tx) error {
		*tx.Run() = store.Run{ID: "run", Started: store.InstantOf(epoch)}
		machine.New(config).Seed(tx, tasks)
		return nil
	}))
	w.db, err = store.Open(path, options)
	w.must(err)
	t.Cleanup(func() { _ = w.db.Close() })
	w.crash()
	return w
}

func (w *world) must(err error) {
	w.t.Helper()
	if err != nil {
		w.t.Fatalf("%v", err)
	}
}

// crash loses all that is not in the store.
func (w *world) crash() { w.dieIn(func(*store.Tx) {}) }

// dieIn rolls a transaction back, which also empties the store's cache.
func (w *world) dieIn(work func(*store.Tx)) {
	w.t.Helper()
	died := errors.New("died")
	err := w.db.Update(func(tx *store.Tx) error {
		work(tx)
		return died
	})
	if !errors.Is(err, died) {
		w.t.Fatalf("%v", err)
	}
	w.machine, w.out = machine.New(w.config), map[store.TaskID]machine.Job{}
}

func (w *world) commit(events ...machine.Event) (effects machine.Effects) {
	w.t.Helper()
	w.must(w.db.Update(func(tx *store.Tx) error {
		before := tx.Run().LastEvent
		effects = w.machine.Step(tx, w.now, events...)
		if stored := tx.Run().LastEvent - before; int(stored) != len(effects.Ledger) {
			return fmt.Errorf("%d events are stored, of %+v", stored, effects.Ledger)
		}
		return w.takeResults(tx, events, effects)
	}))
	for _, job := range effects.Start {
		if earlier, busy := w.out[job.Task]; busy {
			w.t.Fatalf("task %d starts %s beside its own %s", job.Task, job.Phase, earlier.Phase)
		}
		w.out[job.Task] = job
	}
	return effects
}

// takeResults checks that a job which has ended is either acknowledged, so that what was kept
// for it can go, or still its task's, to be started again. Only an interrupted one may be.
func (w *world) takeResults(tx *store.Tx, events []machine.Event, effects machine.Effects) error {
	for _, event := range events {
		e, ok := event.(machine.Finished)
		if !ok || w.out[e.Task].ID != e.Job {
			continue
		}
		delete(w.out, e.Task)
		interrupted := len(e.Results) == 0 || len(e.Results) == 1 && e.Results[0].Interrupted
		if kept := tx.Task(e.Task).Job == e.Job; kept == slices.Contains(effects.Acked, e.Job) || kept && !interrupted {
			return fmt.Errorf("task %d keeps its ended job %d: %t; the acknowledged jobs are %v", e.Task, e.Job, kept, effects.Acked)
		}
	}
	return nil
}

// crashBeforeCommit applies events, and dies before they reach the disk.
func (w *world) crashBeforeCommit(events ...machine.Event) {
	w.dieIn(func(tx *store.Tx) { w.machine.Step(tx, w.now, events...) })
}

func (w *world) view(read func(*store.Tx)) {
	w.t.Helper()
	w.must(w.db.View(func(tx *store.Tx) error {
		read(tx)
		return nil
	}))
}

func (w *world) tasks() (tasks []*store.Task) {
	w.view(func(tx *store.Tx) {
		tx.Scan(0, "", "", func(t *store.Task) bool {
			tasks = append(tasks, t)
			return true
		})
	})
	return tasks
}

func finished(job machine.Job, results ...machine.Result) machine.Finished {
	return machine.Finished{Task: job.Task, Job: job.ID, Results: results}
}

func faultFailure(fault store.Fault) *steps.Failure {
	if fault == store.Account {
		return &steps.Failure{Class: steps.Deterministic, Message: "401"}
	}
	return &steps.Failure{Class: steps.Transient, Message: "503"}
}

// plainResult is a phase that succeeds and changes nothing, as the executor would report it.
func (w *world) plainResult(job machine.Job) machine.Result {
	r := machine.Result{Phase: job.Phase, Gate: job.Gate}
	step := w.config.Workflow.Step(job.Step)
	switch job.Phase {
	case store.Pre:
		r.Value = job.Input
	case store.Action:
		if r.Answer = steps.StoredAnswer([]byte("[]")); job.Cache == nil {
			r.Log.Agent = job.Agent
		}
	case store.CacheStore:
		r.Cache.Origin = cmp.Or(job.Cache.Origin, fmt.Sprint("task-", job.Task))
	case store.Post:
		if r.Answer, r.Failure = new(steps.Answer), job.Failure; job.Failure == nil {
			r.Answer = steps.StoredAnswer(job.Answer)
		}
	case store.Gate, store.GroupGate:
		if ask := machine.GateOf(step, job.Phase, job.Gate).Ask; ask != nil {
			r.Log.Agent = w.config.Agents.For(ask, job.Reviewer)
		}
	}
	if job.Tree == nil {
		return r
	}
	start := startOf(job.Tree)
	r.Tree = machine.TreeResult{Before: start, After: start}
	switch {
	case job.Phase == store.Merge:
		r.Tree.After = replay(start, job.Tree.Incoming)
	case job.Phase == store.Leave && job.Tree.Keep && start != cmp.Or(job.Tree.Since, start):
		r.Tree.Branch = store.Branch{Name: fmt.Sprintf("branch-%d(%s)", job.Task, start), Tip: start}
	case job.Phase == store.Leave && !job.Tree.Outdated:
		r.Tree.Branch = job.Tree.Branch
	}
	return r
}

// A pretend snapshot is "HEAD" and then each edit, joined by "+".
func startOf(tree *machine.TreeJob) string {
	start := cmp.Or(tree.At, "HEAD")
	for _, change := range tree.Replay {
		start = replay(start, change)
	}
	return start
}

func replay(onto string, change store.TreeChange) string {
	had := strings.Split(change.From+"+"+onto, "+")
	for edit := range strings.SplitSeq(change.To, "+") {
		if !slices.Contains(had, edit) {
			onto += "+" + edit
		}
	}
	return onto
}
