package queue

import (
	"context"
	"time"

	"github.com/barnum/barnum/store"
)

// Event is one entry in a run's ledger.
type Event struct {
	Seq  uint64       `json:"seq"`
	Time time.Time    `json:"time"`
	Type string       `json:"type"`
	Task store.TaskID `json:"task,omitempty"`
	Step string       `json:"step,omitempty"`
	// Title is set in the events that Drive reports of a task with an agent, a worktree or a failure.
	Title    string    `json:"title,omitempty"`
	Reason   string    `json:"reason,omitempty"`
	Class    string    `json:"class,omitempty"`
	Attempts int       `json:"attempts,omitempty"`
	Agent    string    `json:"agent,omitempty"`
	Status   string    `json:"status,omitempty"`
	Until    time.Time `json:"until,omitzero"`
	// Queued is the tasks that a tasks_queued event added.
	Queued store.Span `json:"queued,omitzero"`
}

func eventsOf(stored []store.Event) []Event {
	events := make([]Event, len(stored))
	for i, e := range stored {
		events[i] = Event{
			Seq: e.Seq, Time: e.Time.Time(), Type: e.Type, Task: e.Task, Step: e.Step, Title: e.Title, Reason: e.Reason,
			Class: e.Class, Attempts: e.Attempts, Agent: e.Agent, Status: e.Status, Until: e.Until.Time(), Queued: e.Spawned,
		}
	}
	return events
}

// EventQuery selects events, oldest first.
type EventQuery struct {
	// After is the Seq of the last event already seen.
	After uint64
	// Tail, if set, leaves out all but the last that many events.
	Tail uint64
	// Limit is the most events in a page, by default 100.
	Limit int
}

// EventPage is one page of the ledger.
type EventPage struct {
	Events []Event `json:"events"`
	// Next is the After of the next page, or zero on the last.
	Next uint64 `json:"next,omitempty"`
	// Live reports that more may come.
	Live bool `json:"live"`
}

// Events returns one page of a run's ledger.
func (s *Service) Events(ctx context.Context, id string, q EventQuery) (*EventPage, error) {
	reply, err := s.ask(ctx, id, request{Events: &q})
	if err != nil {
		return nil, err
	}
	return reply.Events, nil
}

// EachEvent visits the ledger, a page at a time. With follow, it goes on for as
// long as the run is live.
func (s *Service) EachEvent(ctx context.Context, id string, q EventQuery, follow bool, visit func([]Event) error) error {
	for q.Limit = defaultPage; ; q.Limit = pageSize(q.Limit * 8) {
		page, err := s.Events(ctx, id, q)
		if err != nil {
			return err
		}
		if n := len(page.Events); n > 0 {
			if err := visit(page.Events); err != nil {
				return err
			}
			q.After, q.Tail = page.Events[n-1].Seq, 0
		}
		if page.Next != 0 {
			continue
		}
		if !follow || !page.Live {
			return nil
		}
		if err := sleep(ctx, followStep); err != nil {
			return err
		}
	}
}

func (r reader) events(q EventQuery) *EventPage {
	last := r.run.LastEvent
	if q.Tail > 0 && q.Tail < last {
		q.After = max(q.After, last-q.Tail)
	}
	page := &EventPage{Events: eventsOf(r.Events(min(q.After, last), pageSize(q.Limit))), Live: r.live != nil}
	if n := len(page.Events); n > 0 && page.Events[n-1].Seq < last {
		page.Next = page.Events[n-1].Seq
	}
	return page
}
