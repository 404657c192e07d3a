package queue

import (
	"context"
	"errors"
	"os"
	"slices"
	"time"

	"github.com/barnum/barnum/queue/internal/errs"
	"github.com/barnum/barnum/queue/internal/home"
	"github.com/barnum/barnum/queue/internal/landing"
	"github.com/barnum/barnum/queue/internal/machine"
	"github.com/barnum/barnum/queue/internal/runner"
	"github.com/barnum/barnum/steps"
	"github.com/barnum/barnum/store"
)

// Approval is a task that waits for a person at a Human gate.
type Approval struct {
	Task         store.TaskID `json:"task"`
	Step         string       `json:"step"`
	Gate         string       `json:"gate"`
	Title        string       `json:"title"`
	Instructions string       `json:"instructions"`
	Since        time.Time    `json:"since"`
	// Version tells this wait from the task's other waits, and from its result.
	Version string `json:"version"`
	// Until is when silence becomes a timeout.
	Until time.Time `json:"until,omitzero"`
	// Secret reports that the work adds the value of a secret.
	Secret bool `json:"secret,omitempty"`
}

// ApprovalFiles is what a task that waits at a Human gate has changed in its worktree.
type ApprovalFiles = landing.Waiting

// ApprovalFiles lists the files of the status's approvals, for those that have changed any.
func (s *Service) ApprovalFiles(ctx context.Context, id string) ([]ApprovalFiles, error) {
	return s.landing(id).ListWaiting(ctx)
}

func (r reader) addApprovals(s *Status) {
	ids := r.Held(store.ForApproval, store.All)
	s.MoreApprovals = max(len(ids)-landing.MostWaiting, 0)
	for _, id := range ids[:len(ids)-s.MoreApprovals] {
		t := r.Task(id)
		a := Approval{Task: id, Step: t.Step, Title: r.title(t), Since: t.Changed.Time(), Version: landing.VersionOf(t), Until: t.Due.Time(), Secret: t.AddsSecret}
		if gate := machine.GateOf(r.step(t), t.Phase, t.Gate); gate != nil && gate.Human != nil {
			a.Gate, a.Instructions = gate.Name, steps.Clip(steps.Expand(gate.Human.Instructions, machine.Input(r.Tx, t)), errorLimit)
		}
		s.Approvals = append(s.Approvals, a)
	}
}

// Decision picks tasks that wait at a Human gate, and results.
type Decision struct {
	Tasks []store.TaskID `json:"tasks,omitempty"`
	// All picks every waiting task, and every result that has not been judged.
	All bool `json:"all,omitempty"`
	// Seen, if set, holds the Version of each task that the person was shown. If a chosen task has another, nothing is decided.
	Seen map[store.TaskID]string `json:"seen,omitempty"`
	// Note says why, and reaches the agent that does rejected work again.
	Note string `json:"note,omitempty"`
}

// Decided lists the tasks whose gates were answered, and those whose results were marked.
type Decided struct {
	Gates   []store.TaskID `json:"gates"`
	Results []store.TaskID `json:"results"`
	// Live is false if the answers at gates wait for a resume.
	Live bool `json:"live"`
}

type decision struct {
	Decision
	Approve bool
}

// Approve passes Human gates and marks results as approved. It is refused to the run's own scripts and agents.
func (s *Service) Approve(ctx context.Context, id string, d Decision) (*Decided, error) {
	if holder, _ := s.home.Run(id).Holder(); os.Getenv("BARNUM_RUN_ID") == id || holder != nil && holder.StartedUs() {
		return nil, errs.Invalid("approval is for a person, so the scripts and agents of run %s may not give it; type the command in your own terminal", id)
	}
	return s.decide(ctx, id, &decision{d, true})
}

// Reject fails Human gates as a review would, and marks results as rejected.
func (s *Service) Reject(ctx context.Context, id string, d Decision) (*Decided, error) {
	decided, err := s.decide(ctx, id, &decision{d, false})
	// A result that has landed is refused, unless git shows that it has been undone since.
	if errors.Is(err, ErrInvalid) && s.landing(id).ForgetUndone(ctx, d.Tasks) == nil {
		return s.decide(ctx, id, &decision{d, false})
	}
	return decided, err
}

func (s *Service) decide(ctx context.Context, id string, d *decision) (decided *Decided, err error) {
	d.Note = s.masked(ctx, id, d.Note)
	reply, err := s.change(ctx, id, &order{Decision: d}, func(tx *store.Tx) (err error) {
		if decided, err = d.markResults(tx, s.home); err != nil {
			return err
		}
		return d.event(tx, decided).Record(tx, time.Now())
	})
	if err == nil && reply != nil {
		decided = reply.Decided
	}
	return decided, err
}

func decideLive(r *runner.Runner, d *decision) (*response, error) {
	var decided *Decided
	var answer machine.Decide
	err := r.DB.Update(func(tx *store.Tx) (err error) {
		if decided, err = d.markResults(tx, r.Home); err == nil {
			answer = d.event(tx, decided)
		}
		return err
	})
	if err == nil && len(decided.Gates) > 0 {
		_, err = r.Submit(answer)
	}
	if err != nil {
		return nil, err
	}
	decided.Live = true
	return &response{Decided: decided}, nil
}

func (d *decision) event(tx *store.Tx, decided *Decided) machine.Decide {
	asked := map[store.TaskID]store.Instant{}
	for _, id := range decided.Gates {
		asked[id] = tx.Task(id).Changed
	}
	return machine.Decide{Tasks: decided.Gates, Pass: d.Approve, Note: d.Note, Asked: asked}
}

// markResults sorts the chosen tasks into gates and results, and marks the results.
func (d *decision) markResults(tx *store.Tx, state home.Home) (*Decided, error) {
	ids := slices.Clone(d.Tasks)
	if d.All {
		ids = slices.Concat(ids, tx.Held(store.ForApproval, store.All), landing.Open(tx, state.Cache()))
	}
	slices.Sort(ids)
	decided := &Decided{Gates: []store.TaskID{}, Results: []store.TaskID{}}
	for _, id := range slices.Compact(ids) {
		if id == 0 || id > tx.Run().LastTask {
			return nil, errs.New(ErrNotFound, "there is no task %d; barnum tasks lists them", id)
		}
		if d.Seen != nil && (d.Seen[id] == "" || d.Seen[id] != landing.VersionOf(tx.Task(id))) {
			return nil, errs.Invalid("task %d was answered or redone since you looked, so nothing was decided; look at it again", id)
		}
		if machine.TakesAnswer(tx.Task(id)) {
			decided.Gates = append(decided.Gates, id)
			continue
		}
		if err := landing.Mark(tx, state.Cache(), id, d.Approve, d.Note); err != nil {
			return nil, err
		}
		decided.Results = append(decided.Results, id)
	}
	return decided, nil
}
