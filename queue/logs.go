package queue

import (
	"context"
	"time"

	"github.com/barnum/barnum/queue/internal/errs"
	"github.com/barnum/barnum/steps"
	"github.com/barnum/barnum/store"
)

// PhaseLog is one run of one phase of a task.
type PhaseLog struct {
	Seq     uint64      `json:"seq"`
	Phase   store.Phase `json:"phase"`
	Gate    string      `json:"gate,omitempty"`
	Attempt int         `json:"attempt"`
	// Iteration counts from 1 in a loop.
	Iteration int       `json:"iteration,omitempty"`
	Agent     string    `json:"agent,omitempty"`
	Worker    string    `json:"worker,omitempty"`
	Started   time.Time `json:"started"`
	Seconds   float64   `json:"seconds"`
	// Status is succeeded, failed, or for a post that rerouted a failure, recovered.
	Status store.Status `json:"status"`
	Class  string       `json:"class,omitempty"`
	Error  string       `json:"error,omitempty"`
	// Cause is timeout, invalid_answer, guard, review or reviewer, where it was one of those.
	Cause steps.Cause `json:"cause,omitempty"`
	// Input is the phase's stdin, which for an agent is its prompt.
	Input    string      `json:"input"`
	Output   string      `json:"output"`
	Stderr   string      `json:"stderr"`
	Diff     string      `json:"diff,omitempty"`
	Usage    store.Usage `json:"usage,omitzero"`
	Warnings []string    `json:"warnings,omitempty"`
	// Clipped reports that a text was too long for the query's MaxText.
	Clipped bool `json:"clipped,omitempty"`
}

// LiveLog is what a phase in flight has printed lately.
type LiveLog struct {
	// Job tells one run of a phase from the next.
	Job     uint64      `json:"job"`
	Phase   store.Phase `json:"phase"`
	Attempt int         `json:"attempt"`
	Started time.Time   `json:"started"`
	Text    string      `json:"text"`
	// Offset is the number of bytes printed so far.
	Offset int64 `json:"offset"`
}

// LogQuery selects the phases of one task, oldest first.
type LogQuery struct {
	Task store.TaskID
	// After is the Seq of the last phase already seen.
	After uint64
	// Limit is the most phases in a page, by default 100.
	Limit int
	// MaxText, if set, clips each text to that many characters.
	MaxText int
	// LiveJob and LiveOffset, from the last LiveLog, leave out what it held.
	LiveJob    uint64
	LiveOffset int64
}

// LogPage is one page of a task's phases.
type LogPage struct {
	Task   Task       `json:"task"`
	Phases []PhaseLog `json:"phases"`
	// Next is the After of the next page, or zero on the last.
	Next uint64   `json:"next,omitempty"`
	Live *LiveLog `json:"live,omitempty"`
	// Settled reports that no more will come: the task has ended, or the run is not live.
	Settled bool `json:"settled"`
}

// Logs returns one page of a task's phases.
func (s *Service) Logs(ctx context.Context, id string, q LogQuery) (*LogPage, error) {
	reply, err := s.ask(ctx, id, request{Logs: &q})
	if err != nil {
		return nil, err
	}
	return reply.Logs, nil
}

// followStep is how often those who follow a run look for more.
const followStep = 150 * time.Millisecond

// EachLog visits the pages of a task's log. With follow, it goes on until the
// log is settled, and each LiveLog holds only new text.
func (s *Service) EachLog(ctx context.Context, id string, q LogQuery, follow bool, visit func(*LogPage) error) error {
	for {
		page, err := s.Logs(ctx, id, q)
		if err != nil {
			return err
		}
		if err := visit(page); err != nil {
			return err
		}
		if n := len(page.Phases); n > 0 {
			q.After = page.Phases[n-1].Seq
		}
		if page.Live != nil {
			q.LiveJob, q.LiveOffset = page.Live.Job, page.Live.Offset
		}
		if page.Next != 0 {
			continue
		}
		if !follow || page.Settled {
			return nil
		}
		if err := sleep(ctx, followStep); err != nil {
			return err
		}
	}
}

func (r reader) logs(q LogQuery) (*LogPage, error) {
	if q.Task == 0 {
		return nil, errs.New(ErrNotFound, "there is no task 0: ids start at 1")
	}
	if err := r.requireTask(q.Task); err != nil {
		return nil, err
	}
	t := r.Task(q.Task)
	page := &LogPage{Task: r.task(t, true).clipped(q.MaxText), Phases: []PhaseLog{}, Settled: t.State == store.Ended || r.live == nil}
	size, limit := 0, pageSize(q.Limit)
	r.Logs(q.Task, q.After, func(l *store.Log) bool {
		if len(page.Phases) == limit || size > pageBytes {
			page.Next = page.Phases[len(page.Phases)-1].Seq
			return false
		}
		entry := phaseLog(l, q.MaxText)
		page.Phases = append(page.Phases, entry)
		size += len(entry.Input) + len(entry.Output) + len(entry.Stderr) + len(entry.Diff)
		return true
	})
	if page.Next == 0 && r.live != nil && t.State == store.Active && t.Job != 0 {
		if q.LiveJob != t.Job {
			q.LiveOffset = 0
		}
		page.Live = &LiveLog{Job: t.Job, Phase: t.Phase, Attempt: t.Attempt, Started: t.Changed.Time()}
		page.Live.Text, page.Live.Offset = r.live.Output(t.Job, q.LiveOffset)
		if q.MaxText > 0 {
			page.Live.Text = steps.Clip(page.Live.Text, q.MaxText)
		}
	}
	return page, nil
}

func phaseLog(l *store.Log, maxText int) PhaseLog {
	entry := PhaseLog{
		Seq: l.Seq, Phase: l.Phase, Gate: l.Gate, Attempt: l.Attempt, Iteration: l.Iteration,
		Agent: l.Agent, Worker: l.Worker, Started: l.Started.Time(), Seconds: float64(l.Micros) / 1e6,
		Status: store.Succeeded, Input: string(l.Input), Output: string(l.Stdout), Stderr: string(l.Stderr),
		Diff: l.Diff, Usage: l.Usage, Warnings: l.Warnings,
	}
	if l.Failure != nil {
		entry.Status, entry.Class, entry.Error = store.Failed, l.Failure.Class, l.Failure.Message
		entry.Cause = steps.Cause(l.Failure.Cause)
	}
	if l.Waiting {
		entry.Status = store.Waiting
	}
	if l.Recovered {
		entry.Status = store.Recovered
	}
	if maxText > 0 {
		for _, text := range []*string{&entry.Input, &entry.Output, &entry.Stderr, &entry.Diff, &entry.Error} {
			short := steps.Clip(*text, maxText)
			entry.Clipped = entry.Clipped || len(short) < len(*text)
			*text = short
		}
	}
	return entry
}
