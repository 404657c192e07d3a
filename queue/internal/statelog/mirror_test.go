package statelog

import (
	"bytes"
	"encoding/json"
	"flag"
	"fmt"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/barnum/barnum/queue/internal/machine"
	"github.com/barnum/barnum/queue/internal/policy"
	"github.com/barnum/barnum/steps"
	"github.com/barnum/barnum/store"
)

// mixedConfig has everything that the log's format lacks a word for.
const mixedConfig = `
options: {max_concurrency: 3}
steps:
  - name: Top
    pre: &hook {kind: Command, script: x}
    action: *hook
    finally: *hook
    options: {max_retries: 2}
    next: [Unit, Again, Back, Leaf]
  - name: Unit
    action: *hook
    group: {gates: [*hook], on_failure: {retry: 2, restart_from: Leaf}}
    next: [Leaf, Top]
  - name: Again
    action: *hook
    post: *hook
    finally: *hook
    loop: {max_runs: 3, on_failure: continue, max_consecutive_failures: 2}
    options: {max_retries: 1}
  - name: Back
    action: *hook
    on_failure: {strategy: [same], restart_from: Top}
  - name: Leaf
    action: *hook
    post: *hook
    options: {max_retries: 1}
`

const mostTasks = 30

// simulation is a run on a real store, whose phases end at random.
type simulation struct {
	*testing.T
	luck     *rand.Rand
	workflow *steps.Workflow
	db       *store.DB
	machine  *machine.Machine
	jobs     []machine.Job
	killed   []uint64
	made     int
	done     bool
}

func newStore(t *testing.T, seed func(*store.Tx)) *store.DB {
	t.Helper()
	path, options := filepath.Join(t.TempDir(), "run.db"), store.Options{NoSync: true}
	check(t, store.Create(path, options, func(tx *store.Tx) error {
		tx.Run().ID, tx.Run().Started = "mine", 1
		seed(tx)
		return nil
	}))
	db, err := store.Open(path, options)
	check(t, err)
	t.Cleanup(func() { _ = db.Close() })
	return db
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func simulate(t *testing.T, seed uint64, w *steps.Workflow, db *store.DB) *simulation {
	return &simulation{
		T: t, luck: rand.New(rand.NewPCG(seed, 1)), workflow: w, db: db,
		machine: machine.New(machine.Config{Workflow: w, Agents: policy.Agents{Workflow: w}, MaxConcurrency: w.MaxConcurrency}),
	}
}

func (s *simulation) step(events ...machine.Event) {
	check(s.T, s.db.Update(func(tx *store.Tx) error {
		effects := s.machine.Step(tx, time.UnixMilli(1), events...)
		s.jobs, s.killed, s.done = append(s.jobs, effects.Start...), append(s.killed, effects.Kill...), effects.Done
		return nil
	}))
}

// advance ends one or two of the jobs that are out, in one commit.
func (s *simulation) advance() {
	if len(s.jobs) == 0 {
		s.Fatal("the run is stuck")
	}
	var events []machine.Event
	for range min(len(s.jobs), 1+s.luck.IntN(2)) {
		i := s.luck.IntN(len(s.jobs))
		job := s.jobs[i]
		s.jobs = slices.Delete(s.jobs, i, i+1)
		events = append(events, machine.Finished{Task: job.Task, Job: job.ID, Results: []machine.Result{s.result(job)}})
	}
	s.step(events...)
}

func (s *simulation) result(job machine.Job) machine.Result {
	r := machine.Result{Phase: job.Phase, Gate: job.Gate}
	switch {
	case slices.Contains(s.killed, job.ID):
		r.Interrupted, r.Failure = true, &steps.Failure{Class: steps.Canceled}
	case job.Phase == store.Post && job.Failure != nil:
		if r.Failure = job.Failure; s.luck.IntN(4) == 0 && r.Failure.Class != steps.Canceled {
			r.Recovered, r.Answer = true, s.answer("Leaf")
		}
	case s.luck.IntN(10) < 3:
		r.Failure = &steps.Failure{Class: steps.Transient, Message: fmt.Sprint("fault ", job.ID)}
	case job.Phase == store.Pre:
		r.Value = fmt.Appendf(nil, `{"pre":%d}`, job.ID)
	case job.Phase == store.Action:
		r.Answer = s.answer(s.workflow.Step(job.Step).Next...)
	case job.Phase == store.Finally, job.Phase == store.Post && job.Step == "Again":
		r.Answer = s.answer("Leaf")
	}
	return r
}

func (s *simulation) answer(kinds ...string) *steps.Answer {
	next := []steps.Task{}
	for n := s.luck.IntN(4); n > 0 && len(kinds) > 0 && s.made < mostTasks; n-- {
		s.made++
		next = append(next, steps.Task{Kind: kinds[s.luck.IntN(len(kinds))], Value: fmt.Append(nil, s.made)})
	}
	tasks, err := json.Marshal(next)
	check(s.T, err)
	return steps.StoredAnswer(fmt.Appendf(nil, `{"next":%s,"result":%d}`, tasks, s.made))
}

// picture shows all that an import must keep of the tasks that still count.
func picture(t *testing.T, db *store.DB, w *steps.Workflow) string {
	var out strings.Builder
	check(t, db.View(func(tx *store.Tx) error {
		var draw func([]store.Span, int)
		draw = func(spans []store.Span, depth int) {
			tx.ScanSpans(spans, 0, "", "", func(task *store.Task) bool {
				if task.Replaced {
					return true
				}
				fmt.Fprintf(&out, "%*s%s %s %s\n", 2*depth, "", task.Step, tx.Blob(task.ID, store.Value), standing(tx, task, w.Step(task.Step)))
				draw(task.Children, depth+1)
				return true
			})
		}
		draw([]store.Span{{First: 1, Count: tx.Run().Roots}}, 0)
		return nil
	}))
	return out.String()
}

func standing(tx *store.Tx, t *store.Task, step *steps.Step) string {
	retries, runs := progress(t)
	if t.Verdict == "" || t.Restarting {
		return fmt.Sprintf("to do, retries=%d runs=%d", retries, runs)
	}
	text := fmt.Sprintf("%s runs=%d", t.Verdict, runs)
	if t.Verdict.Answered() {
		text += fmt.Sprintf(" result=%s input=%s", tx.Blob(t.ID, store.Result), (&Writer{tx: tx}).input(t))
	}
	if t.Verdict == store.Failed {
		text += " " + strings.Split(t.Failure.Message, ";\n")[0]
	}
	if step.Finally != nil && t.Prepared && !t.Closing.FinallyDone {
		text += fmt.Sprintf(" owes finally, failures=%d", t.Closing.FinallyFailures)
	}
	return text
}

func importLog(t *testing.T, text []byte) (*store.DB, *steps.Workflow, []string, error) {
	log, err := Open(bytes.NewReader(text))
	if err != nil {
		return nil, nil, nil, err
	}
	warnings, err := log.ReadAll()
	if err != nil {
		return nil, nil, nil, err
	}
	w, err := log.Workflow(".")
	if err != nil {
		return nil, nil, nil, err
	}
	roots, more, err := log.Tasks(w)
	if err != nil {
		return nil, nil, nil, err
	}
	db := newStore(t, func(tx *store.Tx) { machine.New(machine.Config{Workflow: w}).Import(tx, roots) })
	check(t, db.Check())
	return db, w, append(warnings, more...), nil
}

func TestALogImportsAsTheRunStoodAtEveryCommit(t *testing.T) {
	w, err := steps.Load(mixedConfig)
	check(t, err)
	for seed := range *seeds {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			first := []steps.Task{{Kind: "Top", Value: []byte(`"a"`)}, {Kind: "Unit", Value: []byte(`"b"`)}}
			db := newStore(t, func(tx *store.Tx) { machine.New(machine.Config{Workflow: w}).Seed(tx, first) })
			s := simulate(t, seed, w, db)
			var live bytes.Buffer
			writer := NewWriter(&live, w)
			compare := func() {
				var rebuilt bytes.Buffer
				check(t, db.View(writer.CatchUp))
				check(t, db.View(NewWriter(&rebuilt, w).CatchUp))
				for name, text := range map[string][]byte{"live": live.Bytes(), "rebuilt": rebuilt.Bytes()} {
					t.Run(name, func(t *testing.T) { importsAs(t, text, picture(t, db, w)) })
				}
				if t.Failed() {
					t.FailNow()
				}
			}
			s.step(machine.Resume{})
			for range 2 {
				for compare(); !s.done; compare() {
					if s.luck.IntN(80) == 0 {
						s.step(machine.Cancel{})
					} else {
						s.advance()
					}
				}
				s.step(machine.Retry{})
			}
			cutAndFinish(t, seed, live.Bytes()[:live.Len()*int(seed%8+3)/11])
			for range 10 {
				damageAndFinish(t, s.luck, live.Bytes())
			}
		})
	}
}

var seeds = flag.Uint64("seeds", 2, "how many random runs to log and import")

func importsAs(t *testing.T, text []byte, want string) {
	db, w, warnings, err := importLog(t, text)
	if err != nil || len(warnings) > 0 {
		t.Fatalf("%v %q\n%s", err, warnings, text)
	}
	if got := picture(t, db, w); got != want {
		t.Fatalf("imported:\n%s\nthe run:\n%s\nthe log:\n%s", got, want, text[bytes.IndexByte(text, '\n'):])
	}
}

// cutAndFinish checks that a log that ends anywhere gives a run that can end.
func cutAndFinish(t *testing.T, seed uint64, text []byte) {
	if bytes.Count(text, []byte("\n")) < 3 {
		return
	}
	db, w, _, err := importLog(t, text)
	check(t, err)
	simulate(t, seed, w, db).finish()
}

// damageAndFinish checks that a log with lines lost or out of order is refused,
// or gives a run that can end.
func damageAndFinish(t *testing.T, luck *rand.Rand, text []byte) {
	lines := slices.Collect(bytes.Lines(text))
	i, j := 1+luck.IntN(len(lines)-1), 1+luck.IntN(len(lines)-1)
	if luck.IntN(3) == 0 {
		lines[i], lines[j] = lines[j], lines[i]
	} else {
		lines = slices.Delete(lines[:max(i, j)+1], min(i, j), min(i, j)+1)
	}
	if db, w, _, err := importLog(t, bytes.Join(lines, nil)); err == nil {
		simulate(t, luck.Uint64(), w, db).finish()
	}
}

func (s *simulation) finish() {
	for s.step(machine.Resume{}); !s.done; {
		s.advance()
	}
	check(s.T, s.db.Check())
}
