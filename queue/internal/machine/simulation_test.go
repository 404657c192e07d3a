package machine_test

import (
	"cmp"
	"encoding/json"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"time"

	"github.com/barnum/barnum/queue/internal/machine"
	"github.com/barnum/barnum/steps"
	"github.com/barnum/barnum/store"
)

// scenario fixes all that happens to a run from outside. How a phase ends, and
// which ends first, follow from the seed and the phase alone, so crashes change neither.
type scenario struct {
	config machine.Config
	seed   uint64
	// failing is the percentage of phases that fail; limited that meet a rate limit.
	failing, limited int
	// orders holds what the user does after so many phases have finished; -1 is after the end.
	orders map[int]machine.Event
}

// simulation plays the part of the runner and of every script, and checks the
// promises that can be seen from there.
type simulation struct {
	*world
	scenario
	// crashes says whether to crash before and after the next commit.
	crashes func() (before, after bool)

	// pending holds the orders that have yet to be given.
	pending map[int]machine.Event
	history []string
	// done counts each task's finished phases, and settled holds their jobs.
	done    map[store.TaskID]int
	settled map[uint64]bool
	killed  map[uint64]bool
	// folders holds what is in each pretend worktree.
	folders     map[store.TaskID]string
	finally     map[store.TaskID]int
	last        machine.Effects
	committedAt time.Time
	reopened    bool
}

// phaseLimit is far more than any drawn workflow needs.
const phaseLimit = 60_000

func simulate(t tester, s scenario, crashes func() (bool, bool)) *simulation {
	sim := &simulation{
		world: newWorld(t, s.config, tasksOf([]string{"S0"})), scenario: s, crashes: crashes,
		done: map[store.TaskID]int{}, settled: map[uint64]bool{}, killed: map[uint64]bool{},
		folders: map[store.TaskID]string{}, finally: map[store.TaskID]int{},
	}
	sim.pending = maps.Clone(s.orders)
	sim.step(machine.Resume{})
	for range phaseLimit {
		if !sim.next() {
			sim.must(sim.db.Check())
			sim.checkEnd()
			return sim
		}
	}
	t.Fatalf("the run does not end")
	return nil
}

func (s *simulation) next() bool {
	if events := s.killedJobs(); len(events) > 0 {
		s.step(events...)
		return true
	}
	if order, due := s.pending[len(s.history)]; due {
		delete(s.pending, len(s.history))
		s.give(order)
		return true
	}
	switch {
	case s.last.Done && s.run().Status == store.RunStopped:
		s.crash()
		s.step(machine.Resume{})
	case s.last.Done:
		order, more := s.pending[-1]
		if delete(s.pending, -1); more {
			s.give(order)
		}
		return more
	case len(s.out) > 0:
		job := slices.MinFunc(slices.Collect(maps.Values(s.out)), func(a, b machine.Job) int {
			return cmp.Compare(s.dice(a).Uint64(), s.dice(b).Uint64())
		})
		s.now = s.now.Add(300 * time.Millisecond)
		s.finish(job)
	case s.last.Wake.IsZero():
		s.t.Fatalf("the run is stuck after %v", s.history)
	default:
		s.now = s.last.Wake
		s.step()
	}
	return true
}

func (s *simulation) give(order machine.Event) {
	if s.last.Done {
		s.crash()
		s.step(machine.Resume{}, order)
	} else {
		s.step(order)
	}
}

func (s *simulation) run() (run *store.Run) {
	s.view(func(tx *store.Tx) { run = tx.Run() })
	return run
}

func (s *simulation) dice(job machine.Job) *rand.Rand {
	return rand.New(rand.NewPCG(s.seed, uint64(job.Task)<<20+uint64(s.done[job.Task])))
}

func (s *simulation) killedJobs() (events []machine.Event) {
	for _, task := range slices.Sorted(maps.Keys(s.out)) {
		if job := s.out[task]; s.killed[job.ID] {
			s.scribble(job)
			events = append(events, finished(job, machine.Result{
				Phase: job.Phase, Gate: job.Gate, Interrupted: true, Failure: &steps.Failure{Class: steps.Canceled},
			}))
		}
	}
	clear(s.killed)
	return events
}

// scribble leaves half-done work in a job's folder.
func (s *simulation) scribble(job machine.Job) {
	if job.Tree != nil && job.Phase != store.Leave && job.Phase != store.Merge {
		s.folders[job.Tree.Owner] += "+unfinished"
	}
}

func (s *simulation) finish(job machine.Job) {
	r := s.outcome(job)
	s.history = append(s.history, fmt.Sprintf("%d.%s.%s#%d %s %v", job.Task, job.Step, job.Phase, job.Attempt, r.Tree.After, r.Failure))
	s.done[job.Task]++
	if job.Phase == store.Finally && r.Failure == nil {
		s.finally[job.Task]++
	}
	s.stepWith(func() {
		s.settled[job.ID] = true
		switch {
		case job.Phase == store.Leave:
			delete(s.folders, job.Task)
		case job.Tree != nil && job.Phase != store.Merge:
			s.folders[job.Tree.Owner] = r.Tree.After
		}
	}, finished(job, r))
}

func (s *simulation) step(events ...machine.Event) { s.stepWith(func() {}, events...) }

func (s *simulation) stepWith(committed func(), events ...machine.Event) {
	before, after := s.crashes()
	if before && len(s.out) > 0 && !slices.ContainsFunc(events, interrupts) {
		s.scribbleAll()
		s.crashBeforeCommit(events...)
		// The clock goes back too, or a delay could end ahead of the lost events.
		now := s.now
		s.now = s.committedAt
		s.observe(s.commit(machine.Resume{}))
		s.now = now
	}
	effects := s.commit(events...)
	s.committedAt = s.now
	committed()
	s.observe(effects)
	if after && !effects.Done {
		s.scribbleAll()
		s.crash()
		clear(s.killed)
		s.observe(s.commit(machine.Resume{}))
	}
}

func interrupts(event machine.Event) bool {
	finished, ok := event.(machine.Finished)
	return ok && finished.Results[0].Interrupted
}

func (s *simulation) scribbleAll() {
	for _, job := range s.out {
		s.scribble(job)
	}
}

func (s *simulation) outcome(job machine.Job) machine.Result {
	r, dice := s.plainResult(job), s.dice(job)
	dice.Uint64()
	chance := func(percent int) bool { return dice.IntN(100) < percent }
	step := s.world.config.Workflow.Step(job.Step)
	follows := func(most int) *steps.Answer {
		names := []string{}
		if job.Task > 25 {
			// Small runs meet the same rules, and many more of them fit in the time.
			most = 0
		}
		for range dice.IntN(most + 1) {
			if len(step.Next) > 0 {
				names = append(names, step.Next[dice.IntN(len(step.Next))])
			} else if later := fmt.Sprintf("S%d", job.Step[1]-'0'+1); s.world.config.Workflow.Step(later) != nil {
				names = append(names, later)
			}
		}
		raw, err := json.Marshal(tasksOf(names))
		s.must(err)
		return steps.StoredAnswer(raw)
	}
	if tree := job.Tree; tree != nil && len(tree.Replay) > 0 && tree.Replay[0].Task != job.Task && chance(20) {
		rest := *tree
		rest.Replay = tree.Replay[1:]
		job.Tree = &rest
		r = s.plainResult(job)
		r.Tree.Unmerged = []machine.Unmerged{{TreeChange: tree.Replay[0], Branch: "aside", Message: "conflict"}}
		s.reopened = true
	}
	switch {
	case job.Phase == store.Leave:
		return r
	case job.Phase == store.Merge:
		if chance(s.failing) {
			r.Tree.Conflict, r.Tree.After, r.Failure = true, "", &steps.Failure{Class: steps.TestFailure, Message: "conflict"}
		}
		return r
	case job.Tree != nil && chance(70):
		r.Tree.After += fmt.Sprintf("+%d.%s.%d", job.Task, job.Phase, s.done[job.Task])
	}
	switch {
	case r.Log.Agent != "" && chance(s.limited):
		r.Limited, r.Failure = true, &steps.Failure{Class: steps.Transient, Message: "429"}
	case job.Phase == store.Post && job.Failure != nil:
		if r.Recovered = job.Failure.Class != steps.Canceled && chance(40); r.Recovered {
			r.Answer = follows(1)
		}
	case chance(s.failing):
		r.Failure = new([]steps.Failure{
			{Class: steps.Transient}, {Class: steps.Transient, Cause: steps.TimedOut}, {Class: steps.TestFailure},
			{Class: steps.TestFailure, Cause: steps.ReviewRefused}, {Class: steps.BudgetExhausted}, {Class: steps.ContractFailure},
		}[dice.IntN(6)])
		r.Failure.InPre = job.Phase == store.Pre
		if r.Log.Agent != "" && job.Phase != store.Action && r.Failure.Class == steps.BudgetExhausted {
			r.Failure.Cause = steps.ReviewerFailed
		}
	case job.Phase == store.Action && step.Loop != nil:
		r.Answer = steps.StoredAnswer([]byte(`"text"`))
	case job.Phase == store.Action:
		r.Answer = follows(3)
	case job.Phase == store.Finally, job.Phase == store.Post && step.Loop != nil:
		r.Answer = follows(1)
	}
	return r
}

func (s *simulation) observe(effects machine.Effects) {
	s.last = effects
	for _, id := range effects.Kill {
		s.killed[id] = true
	}
	for _, e := range effects.Ledger {
		s.reopened = s.reopened || e.Type == machine.TaskReopened || e.Type == machine.Restarted || e.Type == machine.RetryScheduled && e.Reason == "conflict"
	}
	for _, job := range effects.Start {
		if s.settled[job.ID] {
			s.t.Fatalf("task %d repeats its finished %s", job.Task, job.Phase)
		}
		s.checkOrder(job)
		s.checkFolder(job)
	}
	s.checkLimits()
}

func (s *simulation) checkOrder(job machine.Job) {
	if !job.Phase.Closing() {
		return
	}
	s.view(func(tx *store.Tx) {
		tx.ScanSpans(tx.Descendants(job.Task), 0, "", "", func(t *store.Task) bool {
			if t.State != store.Ended {
				s.t.Fatalf("task %d starts %s while task %d below it is %s", job.Task, job.Phase, t.ID, t.Status)
			}
			return true
		})
	})
}

func (s *simulation) checkFolder(job machine.Job) {
	if job.Tree == nil || job.Phase == store.Leave || job.Phase == store.Merge {
		return
	}
	start := startOf(job.Tree)
	if found, exists := s.folders[job.Tree.Owner]; exists && !job.Tree.Reset && found != start {
		s.t.Fatalf("task %d starts %s at %s, but its folder holds %s", job.Task, job.Phase, start, found)
	}
	s.folders[job.Tree.Owner] = start
}

func (s *simulation) checkLimits() {
	config := s.world.config
	if len(s.out) > config.MaxConcurrency {
		s.t.Fatalf("%d jobs are out", len(s.out))
	}
	used := map[string]int{}
	take := func(what string, limit int) {
		if used[what]++; limit > 0 && used[what] > limit {
			s.t.Fatalf("%s is over its limit of %d", what, limit)
		}
	}
	for _, job := range s.out {
		take(job.Step, config.Workflow.Step(job.Step).MaxConcurrency)
		if agent := s.plainResult(job).Log.Agent; agent != "" {
			take(agent, config.Agents.Named(agent).MaxConcurrency)
		}
		if job.Tree != nil {
			take(fmt.Sprint("worktree ", job.Tree.Owner), 1)
		}
	}
}

func (s *simulation) checkEnd() {
	if len(s.folders) > 0 {
		s.t.Fatalf("folders are left: %v, after %q", s.folders, s.history)
	}
	tasks := s.tasks()
	for _, t := range tasks {
		owed := 0
		if t.Prepared && s.world.config.Workflow.Step(t.Step).Finally != nil {
			owed = 1
		}
		gaveUp := t.Closing.FinallyFailures > 0 && t.Verdict == store.Failed
		if ran := s.finally[t.ID]; ran < owed && !gaveUp || ran > owed && !s.reopened {
			s.t.Fatalf("finally ran %d times for task %d", ran, t.ID)
		}
		if t.Tree != nil && t.Within == 0 && !t.Replaced {
			s.checkWork(t, tasks)
		}
	}
}

// checkWork looks for edits in a finished tree that should have been undone.
func (s *simulation) checkWork(owner *store.Task, tasks []*store.Task) {
	for _, edit := range strings.Split(owner.Tree.Head, "+")[1:] {
		var id store.TaskID
		if _, err := fmt.Sscanf(edit, "%d.", &id); err != nil {
			s.t.Fatalf("tree %d holds %q", owner.ID, edit)
		}
		author := tasks[id-1]
		lost := author.Status == store.Failed && author.Loop == nil && author.Closing.Overturned == "" && author != owner
		if author.Status == store.Superseded || lost {
			s.t.Fatalf("tree %d holds %s, by a task that is %s", owner.ID, edit, author.Status)
		}
	}
}
