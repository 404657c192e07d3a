package machine_test

import (
	"cmp"
	"encoding/json"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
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
	// failing is the percentage of phases that fail. Limited and faulty are those of
	// calls to agents that meet a rate limit, and that meet a fault of the agent's.
	failing, limited, faulty int
	// sample is the size of the sample that the run begins with, if it has one.
	sample int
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
	folders map[store.TaskID]string
	finally map[store.TaskID]int
	// asked holds the tasks that wait for a person at one of their own gates.
	asked       map[store.TaskID]bool
	last        machine.Effects
	committedAt time.Time
	reopened    bool
	endedEarly  bool
}

// phaseLimit is far more than any drawn workflow needs.
const phaseLimit = 60_000

func simulate(t tester, s scenario, crashes func() (bool, bool)) *simulation {
	sim := &simulation{
		world: newWorld(t, s.config, tasksOf([]string{"S0"})), scenario: s, crashes: crashes,
		done: map[store.TaskID]int{}, settled: map[uint64]bool{}, killed: map[uint64]bool{},
		folders: map[store.TaskID]string{}, finally: map[store.TaskID]int{}, asked: map[store.TaskID]bool{},
	}
	sim.pending = maps.Clone(s.orders)
	sim.step(machine.Resume{}, machine.TakeSample{Size: s.sample})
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
	case s.last.Waiting:
		s.decide()
	case s.last.Wake.IsZero():
		s.t.Fatalf("the run is stuck after %v", s.history)
	default:
		s.now = s.last.Wake
		s.step()
	}
	return true
}

// decide plays the person at the first gate that waits.
func (s *simulation) decide() {
	var id store.TaskID
	s.view(func(tx *store.Tx) { id = tx.Held(store.ForApproval, 1)[0] })
	pass := s.dice(machine.Job{Task: id}).IntN(100) >= s.failing
	s.history = append(s.history, fmt.Sprintf("%d.decision %t", id, pass))
	s.done[id]++
	delete(s.asked, id)
	s.step(machine.Decide{Tasks: []store.TaskID{id}, Pass: pass})
}

func (s *simulation) isHuman(job machine.Job) bool {
	gate := machine.GateOf(s.world.config.Workflow.Step(job.Step), job.Phase, job.Gate)
	return gate != nil && gate.Human != nil
}

// usesFolder reports a job that runs something in its worktree.
func (s *simulation) usesFolder(job machine.Job) bool {
	return job.Tree != nil && job.Phase != store.Leave && job.Phase != store.Merge && !s.isHuman(job)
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
	if s.usesFolder(job) {
		s.folders[job.Tree.Owner] += "+unfinished"
	}
}

func (s *simulation) finish(job machine.Job) {
	results := s.attempt(job)
	r := results[len(results)-1]
	s.history = append(s.history, fmt.Sprintf("%d.%s.%s#%d %s %v", job.Task, job.Step, job.Phase, job.Attempt, r.Tree.After, r.Failure))
	s.done[job.Task]++
	if job.Phase == store.Finally && r.Failure == nil {
		s.finally[job.Task]++
	}
	s.stepWith(func() {
		s.settled[job.ID] = true
		switch {
		case job.Phase == store.Leave, r.NeedsPerson && job.FreeFolder:
			delete(s.folders, job.Task)
		case s.usesFolder(job):
			s.folders[job.Tree.Owner] = r.Tree.After
		}
	}, finished(job, results...))
}

// attempt gives the result of a job, or of every phase that a worker would run for it.
func (s *simulation) attempt(job machine.Job) (results []machine.Result) {
	step, dice := s.world.config.Workflow.Step(job.Step), s.dice(job)
	for more := true; more; {
		r := s.outcome(job, dice)
		if job.Worker == "" {
			return []machine.Result{r}
		}
		if r.Limited = r.Limited || r.AgentFault != "" && slices.Contains(job.Down, r.Log.Agent); !r.Limited {
			r.HandOver = s.world.config.Agents.NextReviewer(machine.GateOf(step, job.Phase, job.Gate), job.Reviewer, r.Failure)
		}
		results = append(results, r)
		job, more = job.After(step, &r)
		more = more && !r.CutShort()
	}
	return results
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

func (s *simulation) outcome(job machine.Job, dice *rand.Rand) machine.Result {
	if s.isHuman(job) {
		return machine.Result{Phase: job.Phase, Gate: job.Gate, NeedsPerson: true}
	}
	r := s.plainResult(job)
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
	case job.Phase == store.CacheLookup && chance(50):
		r.Cache.From, r.Cache.StopReason = "earlier", machine.LoopUntil
		r.Cache.NothingToDo = step.Finally == nil && step.Group == nil && chance(50)
		return r
	case job.Phase == store.Leave, job.Phase.UsesCache():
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
	case r.Log.Agent != "" && chance(s.faulty):
		r.AgentFault = []store.Fault{store.Outage, store.Offline, store.Account}[dice.IntN(3)]
		if r.Failure = faultFailure(r.AgentFault); job.Phase != store.Action {
			r.Failure.Cause = steps.ReviewerFailed
		}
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
