package mcp

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/barnum/barnum/cmd/internal/launch"
	"github.com/barnum/barnum/queue"
	"github.com/barnum/barnum/steps"
	"github.com/barnum/barnum/store"
)

const (
	mostItems = 500
	mostText  = 30_000
	// longestWait is in seconds, and under the minute after which clients give up on a call.
	longestWait = 50
)

type validateArguments struct {
	Config launch.Config `json:"config"`
}

type validation struct {
	Valid    bool          `json:"valid"`
	Faults   []steps.Fault `json:"faults,omitempty"`
	Warnings []steps.Fault `json:"warnings,omitempty"`
	// More counts the faults or warnings that were left out.
	More int `json:"more,omitempty"`
}

func validateConfig(_ context.Context, a validateArguments) (any, error) {
	w, err := a.Config.Load()
	found, faulty := errors.AsType[steps.Faults](err)
	if err == nil {
		found = w.Warnings()
	} else if !faulty {
		return nil, err
	}
	return fit(bounds{items: 100, text: defaultText}, func(b bounds) (any, error) {
		shown, more := first(slices.Clone(found), b.items)
		for i, fault := range shown {
			shown[i].Path, shown[i].Message = steps.Clip(fault.Path, b.text), steps.Clip(fault.Message, b.text)
		}
		if faulty {
			return validation{Faults: shown, More: more}, nil
		}
		return validation{Valid: true, Warnings: shown, More: more}, nil
	})
}

type statusArguments struct {
	runArgument
	WaitSeconds int `json:"wait_seconds"`
}

type shortStatus struct {
	queue.Status
	MoreSteps int `json:"more_steps,omitempty"`
}

func (t tools) getStatus(ctx context.Context, a statusArguments) (any, error) {
	if a.RunID == "" {
		return t.listRuns(ctx)
	}
	id, err := t.resolve(ctx, a.runArgument)
	if err != nil {
		return nil, err
	}
	if _, err := within("wait_seconds", a.WaitSeconds, 0, longestWait); err != nil {
		return nil, err
	}
	waiting, cancel := context.WithTimeout(ctx, time.Duration(a.WaitSeconds)*time.Second)
	defer cancel()
	if err := t.service.Wait(waiting, id); err != nil && waiting.Err() == nil {
		return nil, err
	}
	status, err := t.service.Status(ctx, id)
	if err != nil {
		return nil, err
	}
	return fit(bounds{items: 200, text: defaultText / 2}, func(b bounds) (any, error) { return b.status(*status), nil })
}

func (b bounds) status(whole queue.Status) shortStatus {
	s := shortStatus{Status: whole}
	s.Steps, s.MoreSteps = first(s.Steps, b.items)
	s.Running, _ = first(s.Running, min(b.items, 20))
	s.Delayed, _ = first(s.Delayed, b.items)
	s.Waiting, _ = first(s.Waiting, b.items)
	s.Workers, _ = first(s.Workers, b.items)
	s.Agents, _ = first(slices.Clone(s.Agents), b.items)
	s.Loops, _ = first(slices.Clone(s.Loops), b.items)
	s.Failures, s.MoreFailures = first(slices.Clone(s.Failures), b.items)
	s.MoreFailures += whole.MoreFailures
	s.Approvals, s.MoreApprovals = first(slices.Clone(s.Approvals), min(b.items, 20))
	s.MoreApprovals += whole.MoreApprovals
	for i, approval := range s.Approvals {
		s.Approvals[i].Instructions = steps.Clip(approval.Instructions, b.text)
	}
	for i, agent := range s.Agents {
		s.Agents[i].Name, s.Agents[i].PausedFor = steps.Clip(agent.Name, b.text), steps.Clip(agent.PausedFor, b.text)
	}
	for i, loop := range s.Loops {
		s.Loops[i].Error = queue.Text(steps.Clip(string(loop.Error), b.text))
	}
	for i, group := range s.Failures {
		s.Failures[i].Error = steps.Clip(group.Error, b.text)
	}
	return s
}

type runList struct {
	Runs       []queue.Summary `json:"runs"`
	MoreRuns   int             `json:"more_runs,omitempty"`
	Unreadable int             `json:"unreadable_runs,omitempty"`
}

func (t tools) listRuns(ctx context.Context) (any, error) {
	runs, unreadable, err := t.service.Runs(ctx)
	if err != nil {
		return nil, err
	}
	return fit(bounds{items: 20}, func(b bounds) (any, error) {
		list := runList{Unreadable: len(unreadable)}
		list.Runs, list.MoreRuns = first(runs, b.items)
		return list, nil
	})
}

type pageArguments struct {
	runArgument
	After   uint64 `json:"after"`
	Limit   int    `json:"limit"`
	MaxText int    `json:"max_text"`
}

// page builds a reply within the bounds that the arguments ask for, or else the standard ones.
func (t tools) page(ctx context.Context, a pageArguments, standard bounds, build func(id string, b bounds) (any, error)) (any, error) {
	id, noRun := t.resolve(ctx, a.runArgument)
	items, badLimit := within("limit", a.Limit, standard.items, mostItems)
	text, badText := within("max_text", a.MaxText, standard.text, mostText)
	if err := errors.Join(noRun, badLimit, badText); err != nil {
		return nil, err
	}
	return fit(bounds{items, text}, func(b bounds) (any, error) { return build(id, b) })
}

type tasksArguments struct {
	pageArguments
	Status store.Status `json:"status"`
	Step   string       `json:"step"`
	Under  store.TaskID `json:"under"`
	Cause  string       `json:"cause"`
}

func (t tools) listTasks(ctx context.Context, a tasksArguments) (any, error) {
	if a.Under != 0 && a.Cause != "" {
		return nil, errors.New("give under or cause, not both")
	}
	return t.page(ctx, a.pageArguments, bounds{items: 50, text: defaultText / 4}, func(id string, b bounds) (any, error) {
		return t.service.Tasks(ctx, id, queue.TaskQuery{
			Status: a.Status, Step: a.Step, Under: a.Under, Cause: a.Cause,
			After: store.TaskID(a.After), Limit: b.items, MaxValue: b.text,
		})
	})
}

type logsArguments struct {
	pageArguments
	Task store.TaskID `json:"task"`
}

func (t tools) getLogs(ctx context.Context, a logsArguments) (any, error) {
	if a.Task == 0 {
		return t.page(ctx, a.pageArguments, bounds{items: 100}, func(id string, b bounds) (any, error) {
			return t.service.Events(ctx, id, queue.EventQuery{After: a.After, Limit: b.items})
		})
	}
	return t.page(ctx, a.pageArguments, bounds{items: 10, text: defaultText}, func(id string, b bounds) (any, error) {
		page, err := t.service.Logs(ctx, id, queue.LogQuery{Task: a.Task, After: a.After, Limit: b.items, MaxText: b.text})
		if err != nil {
			return nil, err
		}
		for i, phase := range page.Phases {
			page.Phases[i].Warnings = bounds{items: 10, text: b.text}.texts(phase.Warnings)
		}
		return page, nil
	})
}
