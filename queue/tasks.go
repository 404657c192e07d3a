package queue

import (
	"bytes"
	"context"
	"encoding/json"
	"slices"
	"time"

	"github.com/barnum/barnum/queue/internal/errs"
	"github.com/barnum/barnum/queue/internal/socket"
	"github.com/barnum/barnum/steps"
	"github.com/barnum/barnum/store"
)

// Task is one task as users see it.
type Task struct {
	ID store.TaskID `json:"id"`
	// Parent is null for the run's first tasks.
	Parent   *store.TaskID   `json:"parent"`
	Step     string          `json:"step"`
	Value    json.RawMessage `json:"value"`
	Status   store.Status    `json:"status"`
	Attempts int             `json:"attempts"`
	// Class and Error tell of the latest attempt, if that failed.
	Class  Text            `json:"class"`
	Error  Text            `json:"error"`
	Result json.RawMessage `json:"result"`
	// Phase is the one that runs or comes next, and Until the end of a delay.
	Phase    store.Phase `json:"phase,omitempty"`
	Until    time.Time   `json:"until,omitzero"`
	Started  time.Time   `json:"started,omitzero"`
	Ended    time.Time   `json:"ended,omitzero"`
	Children int         `json:"children,omitempty"`
	Usage    store.Usage `json:"usage,omitzero"`
	Loop     *Loop       `json:"loop,omitempty"`
	Branch   string      `json:"branch,omitempty"`
	Title    string      `json:"title"`
	// Cached is the run whose work the task has reused.
	Cached string `json:"cached,omitempty"`
	// Clipped reports that Value, Result or Error was too long for the query's
	// MaxValue. A clipped Value or Result is a string with the start and end of its JSON.
	Clipped bool `json:"clipped,omitempty"`
}

// Text is null in JSON when it is empty, so that its field is always there.
type Text string

// MarshalJSON leaves escaping HTML to the caller's encoder.
func (t Text) MarshalJSON() ([]byte, error) {
	if t == "" {
		return []byte("null"), nil
	}
	var quoted bytes.Buffer
	err := socket.Send(&quoted, string(t))
	return quoted.Bytes(), err
}

// Loop is how a looping task stands.
type Loop struct {
	// Status is running, completed, completed_with_errors or failed.
	Status                 store.RunStatus `json:"status"`
	StopReason             Text            `json:"stop_reason"`
	RunsCompleted          int             `json:"runs_completed"`
	FailedRuns             int             `json:"failed_runs"`
	MaxRuns                int             `json:"max_runs,omitempty"`
	OnFailure              string          `json:"on_failure"`
	MaxConsecutiveFailures int             `json:"max_consecutive_failures"`
}

// TaskQuery selects tasks, in the order of their ids. Zero fields select all.
type TaskQuery struct {
	// ID selects one task; it is an ErrNotFound if there is none.
	ID     store.TaskID
	Status store.Status
	Step   string
	// Under selects all descendants of a task, and Parent only its children.
	Under, Parent store.TaskID
	// Roots selects the run's first tasks.
	Roots bool
	// Cause selects the tasks of one FailureGroup.
	Cause string

	After store.TaskID
	// Limit is the most tasks in a page, by default 100. Large values make a page shorter.
	Limit int
	// MaxValue, if set, clips values, results and errors to that many characters.
	MaxValue int
}

// TaskPage is one page of tasks.
type TaskPage struct {
	Tasks []Task `json:"tasks"`
	// Next is the After of the next page, or zero on the last.
	Next store.TaskID `json:"next,omitempty"`
}

const (
	defaultPage = 100
	largestPage = 20_000
	pageBytes   = 8 << 20
)

func pageSize(limit int) int {
	if limit <= 0 {
		return defaultPage
	}
	return min(limit, largestPage)
}

// Tasks returns one page of tasks.
func (s *Service) Tasks(ctx context.Context, id string, q TaskQuery) (*TaskPage, error) {
	reply, err := s.ask(ctx, id, request{Tasks: &q})
	if err != nil {
		return nil, err
	}
	return reply.Tasks, nil
}

// EachTask visits all selected tasks, until visit returns an error. It holds
// nothing of the run while visit is at work.
func (s *Service) EachTask(ctx context.Context, id string, q TaskQuery, visit func(Task) error) error {
	// The first page is small so that it comes at once; later ones cost less each.
	for q.Limit = defaultPage; ; q.Limit = pageSize(q.Limit * 8) {
		page, err := s.Tasks(ctx, id, q)
		if err != nil {
			return err
		}
		for _, t := range page.Tasks {
			if err := visit(t); err != nil {
				return err
			}
		}
		if q.After = page.Next; q.After == 0 {
			return nil
		}
	}
}

func (r reader) requireTask(ids ...store.TaskID) error {
	if id := slices.Max(ids); id > r.run.LastTask {
		return errs.New(ErrNotFound, "there is no task %d; barnum tasks lists them", id)
	}
	return nil
}

func (r reader) tasks(q TaskQuery) (*TaskPage, error) {
	if err := r.checkQuery(q); err != nil {
		return nil, err
	}
	page, size, limit := &TaskPage{Tasks: []Task{}}, 0, pageSize(q.Limit)
	stored := q.Status
	if r.live == nil && stored == store.Pending && r.run.Total().Running > 0 {
		stored = ""
	}
	r.ScanSpans(r.spans(q), q.After, stored, q.Step, func(t *store.Task) bool {
		if q.Status != "" && r.statusOf(t) != q.Status {
			return true
		}
		if len(page.Tasks) == limit || size > pageBytes {
			page.Next = page.Tasks[len(page.Tasks)-1].ID
			return false
		}
		view := r.task(t, true).clipped(q.MaxValue)
		page.Tasks = append(page.Tasks, view)
		size += len(view.Value) + len(view.Result) + len(view.Error)
		return true
	})
	return page, nil
}

func (r reader) checkQuery(q TaskQuery) error {
	if q.Status != "" && !slices.Contains(store.Statuses, q.Status) {
		return errs.Invalid("%q is not a status of a task; use one of %v", q.Status, store.Statuses)
	}
	if q.Step != "" && !slices.ContainsFunc(r.steps(), func(s StepStatus) bool { return s.Name == q.Step }) {
		return errs.Invalid("there is no step %q; barnum status lists the steps", q.Step)
	}
	return r.requireTask(q.ID, q.Under, q.Parent)
}

// spans narrows a query to the tasks that are worth reading.
func (r reader) spans(q TaskQuery) []store.Span {
	switch {
	case q.ID != 0:
		return []store.Span{{First: q.ID, Count: 1}}
	case q.Parent != 0:
		return r.Task(q.Parent).Children
	case q.Under != 0:
		return r.Descendants(q.Under)
	case q.Roots:
		return []store.Span{{First: 1, Count: r.run.Roots}}
	case q.Cause != "":
		return singles(r.TasksOfCause(q.Cause, store.All))
	case q.Status == store.Failed:
		return singles(r.TasksOfCause("", store.All))
	case q.Status == store.Running:
		return singles(r.Active())
	}
	return []store.Span{{First: 1, Count: int(r.run.LastTask)}}
}

func singles(ids []store.TaskID) []store.Span {
	slices.Sort(ids)
	spans := make([]store.Span, len(ids))
	for i, id := range ids {
		spans[i] = store.Span{First: id, Count: 1}
	}
	return spans
}

func (r reader) statusOf(t *store.Task) store.Status {
	if t.Status == store.Running && r.live == nil {
		return store.Pending
	}
	return t.Status
}

func (r reader) task(t *store.Task, withValues bool) Task {
	view := Task{
		ID: t.ID, Step: t.Step, Title: r.title(t), Cached: t.CachedFrom(), Branch: branchOf(t), Status: r.statusOf(t), Attempts: t.Attempt, Phase: t.Phase,
		Until: t.Due.Time(), Started: t.Started.Time(), Usage: t.Usage, Loop: loopOf(t),
	}
	if t.Parent != 0 {
		view.Parent = &t.Parent
	}
	if t.State == store.Ended {
		view.Ended = t.Changed.Time()
	}
	if t.Failure != nil {
		view.Class, view.Error = Text(t.Failure.Class), Text(t.Failure.Message)
	}
	for _, span := range t.Children {
		view.Children += span.Count
	}
	if withValues {
		view.Value = r.Blob(t.ID, store.Value)
	}
	// A finally that gathers results must not count work that was replaced.
	if withValues && !t.Replaced {
		view.Result = r.Blob(t.ID, store.Result)
	}
	return view
}

// branchOf names the branch that holds a task's work, unless landing has deleted it.
func branchOf(t *store.Task) string {
	if t.Tree == nil {
		return ""
	}
	if review := t.Tree.Review; review.State == store.ResultLanded && review.Of == t.Tree.Branch.Tip && !review.Landed.Keep {
		return ""
	}
	return t.Tree.Branch.Name
}

func loopOf(t *store.Task) *Loop {
	if t.Loop == nil {
		return nil
	}
	loop := &Loop{
		Status: store.RunRunning, StopReason: Text(t.Loop.StopReason), RunsCompleted: t.Loop.Runs, FailedRuns: t.Loop.FailedRuns,
		MaxRuns: t.Loop.MaxRuns, OnFailure: "abort", MaxConsecutiveFailures: t.Loop.MaxStreak,
	}
	if t.Loop.Continue {
		loop.OnFailure = "continue"
	}
	switch {
	case t.Verdict == "":
	case t.Verdict == store.Skipped && loop.StopReason == "":
		loop.Status = store.RunCanceled
	case t.LoopFailed():
		loop.Status = store.RunFailed
	case t.Loop.FailedRuns > 0:
		loop.Status = store.RunCompletedWithErrors
	default:
		loop.Status = store.RunCompleted
	}
	return loop
}

func (t Task) clipped(limit int) Task {
	if limit <= 0 {
		return t
	}
	for _, value := range []*json.RawMessage{&t.Value, &t.Result} {
		if short := steps.Clip(string(*value), limit); short != string(*value) {
			// A string always encodes.
			*value, _ = json.Marshal(short)
			t.Clipped = true
		}
	}
	if short := Text(steps.Clip(string(t.Error), limit)); short != t.Error {
		t.Error, t.Clipped = short, true
	}
	return t
}
