package machine_test

import (
	"fmt"
	"slices"
	"strings"

	"github.com/barnum/barnum/queue/internal/machine"
	"github.com/barnum/barnum/steps"
	"github.com/barnum/barnum/store"
)

func (s *simulation) observe(effects machine.Effects) {
	s.last = effects
	for _, id := range effects.Kill {
		s.killed[id] = true
	}
	for _, e := range effects.Ledger {
		if e.Type == machine.ApprovalRequested {
			s.checkAskedOnce(e.Task)
		}
		s.endedEarly = s.endedEarly || e.Type == machine.RunEnding
		s.reopened = s.reopened || e.Type == machine.TaskReopened || e.Type == machine.Restarted || e.Type == machine.RetryScheduled && e.Reason == "conflict"
	}
	for _, job := range effects.Start {
		if s.settled[job.ID] {
			s.t.Fatalf("task %d repeats its finished %s", job.Task, job.Phase)
		}
		s.checkApproved(job)
		s.checkOrder(job)
		s.checkFolder(job)
	}
	s.checkLimits()
	s.checkProbes(effects.Start)
}

func (s *simulation) checkAskedOnce(id store.TaskID) {
	if s.asked[id] {
		s.t.Fatalf("task %d asks twice about one attempt", id)
	}
	s.view(func(tx *store.Tx) { s.asked[id] = tx.Task(id).Phase == store.Gate })
}

// checkApproved looks for an attempt that has got past a person unanswered.
func (s *simulation) checkApproved(job machine.Job) {
	if s.asked[job.Task] && job.Failure == nil && (job.Phase == store.Gate || job.Phase == store.Post) {
		s.t.Fatalf("task %d goes on to its %s with no approval", job.Task, job.Phase)
	}
	delete(s.asked, job.Task)
}

// checkProbes looks for more than one new call to an agent that is down.
func (s *simulation) checkProbes(started []machine.Job) {
	for name, pause := range s.run().Pauses {
		calls := slices.DeleteFunc(slices.Clone(started), func(job machine.Job) bool { return s.plainResult(job).Log.Agent != name })
		if pause.Down != "" && len(calls) > 1 {
			s.t.Fatalf("%d calls go out to %s, which is down", len(calls), name)
		}
	}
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
	if !s.usesFolder(job) {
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
			limit := config.Agents.Named(agent).MaxConcurrency
			// Reviews on workers take no place under the limit, so they may call for a probe while it is reached.
			if limit > 0 && slices.ContainsFunc(config.Workflow.Steps, func(step *steps.Step) bool { return step.Worker != "" }) && s.limited+s.faulty > 0 {
				limit++
			}
			take(agent, limit)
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
		// A restart that the run's end cuts short undoes nothing, and leaves the result failed.
		restarted := author
		for restarted.Replaced {
			restarted = tasks[restarted.Parent-1]
		}
		if author.Status == store.Superseded && (restarted.Status.Answered() || !s.endedEarly) || lost {
			s.t.Fatalf("tree %d holds %s, by a task that is %s", owner.ID, edit, author.Status)
		}
	}
}
