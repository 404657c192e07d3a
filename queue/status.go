package queue

import (
	"cmp"
	"context"
	"encoding/json"
	"maps"
	"os"
	"slices"
	"time"

	"github.com/barnum/barnum/pool"
	"github.com/barnum/barnum/queue/internal/forecast"
	"github.com/barnum/barnum/queue/internal/landing"
	"github.com/barnum/barnum/queue/internal/phase"
	"github.com/barnum/barnum/queue/internal/policy"
	"github.com/barnum/barnum/steps"
	"github.com/barnum/barnum/store"
)

// Summary is a run in one line.
type Summary struct {
	ID         string           `json:"id"`
	Status     store.RunStatus  `json:"status"`
	StopReason store.StopReason `json:"stop_reason"`
	// CostUSD is what agents reported. Usage says how many calls reported nothing.
	CostUSD float64      `json:"cost_usd"`
	Counts  store.Counts `json:"counts"`
	Usage   store.Usage  `json:"usage"`
	// Config is empty for inline text.
	Config  string    `json:"config,omitempty"`
	Folder  string    `json:"folder"`
	Workdir string    `json:"workdir"`
	Started time.Time `json:"started"`
	Ended   time.Time `json:"ended,omitzero"`
	// Mocked reports that scripted replies stand in for the run's agents.
	Mocked bool `json:"mocked,omitempty"`
	// PID is the process that holds a live run.
	PID int `json:"pid,omitempty"`
}

// Status is how a run stands. Its lists are bounded, whatever the run's size.
type Status struct {
	Summary
	// Ending is the status that the run will take once its cleanup is done.
	Ending store.RunStatus `json:"ending,omitempty"`
	// Stopping reports that the run is letting the tasks in flight finish.
	Stopping bool          `json:"stopping,omitempty"`
	Retries  int           `json:"retries"`
	Steps    []StepStatus  `json:"steps"`
	Agents   []AgentStatus `json:"agents,omitempty"`
	// WaitingForAgent is set while tasks wait for an attached agent, and none is at work.
	WaitingForAgent *pool.NoAgent `json:"waiting_for_agent,omitempty"`
	// Approvals holds the first thousand tasks that wait for a person, and MoreApprovals counts the others.
	Approvals     []Approval `json:"approvals,omitempty"`
	MoreApprovals int        `json:"more_approvals,omitempty"`
	// Running holds the tasks in flight, and on a stopped run those that attached agents hold.
	Running []Activity `json:"running,omitempty"`
	// Delayed holds the tasks whose delays end soonest.
	Delayed []Activity `json:"delayed,omitempty"`
	// Waiting holds the parents of tasks that run, are delayed or start next.
	Waiting []Activity `json:"waiting,omitempty"`
	// Failures holds the largest groups, and MoreFailures counts the others.
	Failures     []FailureGroup `json:"failures,omitempty"`
	MoreFailures int            `json:"more_failures,omitempty"`
	// Loops holds the first looping tasks, without their values.
	Loops []Task `json:"loops,omitempty"`
	// Branches holds the first result branches, and MoreBranches counts the others.
	Branches     []string `json:"branches,omitempty"`
	MoreBranches int      `json:"more_branches,omitempty"`
	// Results counts the results of outermost worktrees by state.
	Results map[store.ResultState]int `json:"results,omitempty"`
	// SecretResults counts the ready and approved results that add a secret, and so land only by name.
	SecretResults int `json:"secret_results,omitempty"`
	// Cached counts the tasks that have reused the work of earlier runs.
	Cached int `json:"cached,omitempty"`
	// Forecast is set once enough tasks of a step have ended, while others remain.
	Forecast *Forecast `json:"forecast,omitempty"`
	// Unchanged counts the worktree tasks that ended well and changed nothing.
	// Discarded names the first of the ignored files that they made, which no branch holds.
	Unchanged int      `json:"unchanged,omitempty"`
	Discarded []string `json:"discarded,omitempty"`
	Workers   []Worker `json:"workers,omitempty"`
}

func (s *Status) addUnchanged(t *store.Task) {
	if t.Tree.Unchanged == nil || t.Replaced || !t.Verdict.Answered() {
		return
	}
	s.Unchanged++
	for _, name := range t.Tree.Unchanged.Discarded {
		if len(s.Discarded) < listLimit && !slices.Contains(s.Discarded, name) {
			s.Discarded = append(s.Discarded, name)
		}
	}
}

type (
	// Forecast is what the tasks that remain of one step, with their descendants, are likely to come to.
	Forecast = forecast.Forecast
	// Range is an estimate, and the bounds that should hold the truth nine times in ten.
	Range = forecast.Range
)

// StepStatus is one step's share of a run.
type StepStatus struct {
	Name   string       `json:"name"`
	Next   []string     `json:"next,omitempty"`
	Counts store.Counts `json:"counts"`
	Usage  store.Usage  `json:"usage,omitzero"`
}

// AgentStatus is one agent's share of a run.
type AgentStatus struct {
	Name  string      `json:"name"`
	Usage store.Usage `json:"usage"`
	// PausedUntil is when the next probe goes out to an agent that is paused.
	PausedUntil time.Time `json:"paused_until,omitzero"`
	PausedFor   string    `json:"paused_for,omitempty"`
	// Down is outage, offline or account while the agent is down. PausedFor is then its own message.
	Down store.Fault `json:"down,omitempty"`
}

// Activity is what one task is doing or waiting for.
type Activity struct {
	Task    store.TaskID `json:"task"`
	Step    string       `json:"step"`
	Title   string       `json:"title,omitempty"`
	Phase   store.Phase  `json:"phase,omitempty"`
	Attempt int          `json:"attempt,omitempty"`
	Since   time.Time    `json:"since,omitzero"`
	Until   time.Time    `json:"until,omitzero"`
	// Holder is the attached agent or remote worker that has the task.
	Holder string `json:"holder,omitempty"`
	// Children counts those that the task still waits for.
	Children int `json:"children,omitempty"`
}

// FailureGroup is the tasks of one step that met the same failure.
type FailureGroup struct {
	// Cause selects the group in a TaskQuery or a Selection.
	Cause string `json:"cause"`
	Step  string `json:"step"`
	// Status is failed, recovered, or succeeded for loops that had failed iterations.
	Status store.Status `json:"status"`
	Class  string       `json:"class"`
	Error  string       `json:"error"`
	Count  int          `json:"count"`
	// Tasks holds the first few.
	Tasks []store.TaskID `json:"tasks"`
}

// Worker is a remote worker that a live run has heard from.
type Worker struct {
	Name   string    `json:"name"`
	Labels []string  `json:"labels"`
	Busy   int       `json:"busy"`
	Slots  int       `json:"slots"`
	Seen   time.Time `json:"seen"`
}

const (
	listLimit   = 20
	sampleTasks = 5
	errorLimit  = 4000
)

// Summary returns a run in one line.
func (s *Service) Summary(ctx context.Context, id string) (*Summary, error) {
	reply, err := s.ask(ctx, id, request{Summary: true})
	if err != nil {
		return nil, err
	}
	return reply.Summary, nil
}

// Status returns how a run stands, live or not.
func (s *Service) Status(ctx context.Context, id string) (*Status, error) {
	reply, err := s.ask(ctx, id, request{Status: true})
	if err != nil {
		return nil, err
	}
	return reply.Status, nil
}

// Workflow returns the config that a run has stored.
func (s *Service) Workflow(ctx context.Context, id string) (*steps.Workflow, error) {
	reply, err := s.ask(ctx, id, request{Config: true})
	if err != nil {
		return nil, err
	}
	return steps.FromBundle(reply.Config)
}

func (r reader) summary() Summary {
	s := Summary{
		ID: r.run.ID, Status: r.run.Status, StopReason: r.run.StopReason,
		CostUSD: r.run.Usage.CostUSD, Counts: r.counts(r.run.Total()), Usage: r.run.Usage,
		Config: r.run.ConfigPath, Folder: r.run.Folder, Workdir: r.run.Workdir,
		Started: r.run.Started.Time(), Ended: r.run.Ended.Time(), Mocked: r.Document(store.Mock) != nil,
	}
	switch {
	case r.live != nil && !s.Status.Finished():
		s.Status, s.StopReason, s.Ended, s.PID = store.RunRunning, "", time.Time{}, os.Getpid()
	case s.Status == store.RunRunning:
		s.Status, s.StopReason = store.RunStopped, store.StopCrash
	}
	return s
}

// counts shows as pending what a crash left marked as running.
func (r reader) counts(c store.Counts) store.Counts {
	if r.live == nil {
		c.Pending, c.Running = c.Pending+c.Running, 0
	}
	return c
}

func (r reader) status() *Status {
	s := &Status{Summary: r.summary(), Ending: r.run.Ending, Retries: r.run.Retries, Steps: r.steps(), Agents: r.agents()}
	if r.live != nil {
		s.Stopping, s.WaitingForAgent = r.live.Stopping(), r.live.NoAgent()
		for _, w := range r.live.Dispatcher().Workers() {
			s.Workers = append(s.Workers, Worker{Name: w.Name, Labels: w.Labels, Busy: w.Busy, Slots: w.Slots, Seen: w.Seen})
		}
	}
	r.addActivity(s)
	for _, list := range [][]Activity{s.Running, s.Delayed, s.Waiting} {
		for i := range list {
			list[i].Title = r.title(r.Task(list[i].Task))
		}
	}
	s.Results, s.SecretResults = landing.Tally(r.Tx, r.home.Cache())
	s.Cached, s.Forecast = r.run.Cached, forecast.Of(r.run, r.workflow)
	r.addApprovals(s)
	r.addFailures(s)
	for _, id := range r.Loops(listLimit) {
		s.Loops = append(s.Loops, r.task(r.Task(id), false))
	}
	for _, id := range r.TreeOwners() {
		t := r.Task(id)
		s.addUnchanged(t)
		switch {
		case branchOf(t) == "" || t.Replaced:
		case len(s.Branches) < listLimit:
			s.Branches = append(s.Branches, t.Tree.Branch.Name)
		default:
			s.MoreBranches++
		}
	}
	return s
}

func outline(w *steps.Workflow) ([]byte, error) {
	list := make([]StepStatus, len(w.Steps))
	for i, step := range w.Steps {
		list[i] = StepStatus{Name: step.Name, Next: step.Next}
	}
	return json.Marshal(list)
}

func (r reader) steps() []StepStatus {
	list := []StepStatus{}
	// Without an outline the steps still show, by name.
	_ = json.Unmarshal(r.Document(store.Outline), &list)
	unlisted := maps.Clone(r.run.Counts)
	for _, step := range list {
		delete(unlisted, step.Name)
	}
	for _, name := range slices.Sorted(maps.Keys(unlisted)) {
		list = append(list, StepStatus{Name: name})
	}
	for i, step := range list {
		if counts := r.run.Counts[step.Name]; counts != nil {
			list[i].Counts = r.counts(*counts)
		}
		list[i].Usage = r.run.UsageByStep[step.Name]
	}
	return list
}

func (r reader) agents() (list []AgentStatus) {
	names := slices.AppendSeq(slices.Collect(maps.Keys(r.run.UsageByAgent)), maps.Keys(r.run.Pauses))
	slices.Sort(names)
	for _, name := range slices.Compact(names) {
		agent := AgentStatus{Name: name, Usage: r.run.UsageByAgent[name]}
		if pause := r.run.Pauses[name]; pause != nil && !r.run.Status.Finished() {
			agent.PausedUntil, agent.PausedFor, agent.Down = pause.Until.Time(), pause.Message, pause.Down
		}
		list = append(list, agent)
	}
	return list
}

func (r reader) addActivity(s *Status) {
	if r.run.Status.Finished() {
		return
	}
	claims := map[string]pool.Claim{}
	for _, claim := range pool.Claims(r.run.Settings.Root, r.run.Settings.Pool, r.run.ID) {
		claims[claim.Key] = claim
	}
	nearby := slices.Concat(r.Active(), r.Delayed(listLimit), r.Interrupted(), r.Heads())
	seen := map[store.TaskID]bool{}
	for _, id := range nearby {
		t := r.Task(id)
		if seen[id] {
			continue
		}
		seen[id] = true
		a := Activity{Task: id, Step: t.Step, Phase: t.Phase, Attempt: t.Attempt, Since: t.Changed.Time()}
		claim, claimed := claims[phase.Key(r.run.ID, t.Job)]
		switch {
		case claimed:
			a.Holder, a.Since = cmp.Or(claim.Agent, "an attached agent"), claim.Since
			s.Running = append(s.Running, a)
		case t.State == store.Active && r.live != nil:
			a.Holder = r.live.Dispatcher().Holder(t.Job)
			s.Running = append(s.Running, a)
		case t.State == store.Delayed:
			a.Since, a.Until = time.Time{}, t.Due.Time()
			s.Delayed = append(s.Delayed, a)
		}
		if t.Parent != 0 && !seen[t.Parent] && len(s.Waiting) < listLimit {
			if parent := r.Task(t.Parent); parent.State == store.Blocked {
				seen[parent.ID] = true
				s.Waiting = append(s.Waiting, Activity{Task: parent.ID, Step: parent.Step, Children: parent.Open})
			}
		}
	}
}

func (r reader) addFailures(s *Status) {
	var causes []store.Cause
	causes, s.MoreFailures = policy.TopCauses(r.Causes, listLimit)
	for _, cause := range causes {
		tasks := r.TasksOfCause(cause.ID, sampleTasks)
		// The first task's own words may name its branch, which the sample does not.
		message := cause.Sample.Message
		if first := r.Task(tasks[0]); cause.Status == store.Failed && first.Failure != nil {
			message = first.Failure.Message
		}
		s.Failures = append(s.Failures, FailureGroup{
			Cause: cause.ID, Step: cause.Step, Status: cause.Status, Class: cause.Sample.Class,
			Error: steps.ClipOutput(message, errorLimit), Count: cause.Count, Tasks: tasks,
		})
	}
}
