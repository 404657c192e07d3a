// Package store remembers one run in one bbolt file: its records, the indexes
// derived from them, and the event ledger.
//
// The JSON tags of the records are the file format. Changing what one means
// needs a new Format and a migration.
package store

import (
	"encoding/json"
	"time"
)

// Instant is a time, in milliseconds since 1970. Zero is no time at all.
type Instant int64

// InstantOf rounds t up, so that a stored delay is never cut short.
func InstantOf(t time.Time) Instant {
	if t.IsZero() {
		return 0
	}
	return Instant(t.Add(time.Millisecond - 1).UnixMilli())
}

// Time returns the instant in UTC.
func (i Instant) Time() time.Time {
	if i == 0 {
		return time.Time{}
	}
	return time.UnixMilli(int64(i)).UTC()
}

// RunStatus is how a run stands.
type RunStatus string

// The statuses of a run.
const (
	// RunRunning is stored while a process holds the run, and so also after a crash.
	RunRunning RunStatus = "running"
	// RunStopped can be resumed.
	RunStopped RunStatus = "stopped"
	// RunCompleted had no failure that was not recovered.
	RunCompleted RunStatus = "completed"
	// RunCompletedWithErrors ran to the end, but a task or loop iteration failed.
	RunCompletedWithErrors RunStatus = "completed_with_errors"
	// RunFailed was ended early by on_error: fail_run.
	RunFailed RunStatus = "failed"
	// RunCanceled was ended early by the user.
	RunCanceled RunStatus = "canceled"
)

// Finished reports that there is nothing to resume.
func (s RunStatus) Finished() bool { return s != RunRunning && s != RunStopped }

// StopReason says why a run is stopped.
type StopReason string

// The reasons to stop.
const (
	StopSignal              StopReason = "signal"
	StopCrash               StopReason = "crash"
	StopRequested           StopReason = "requested"
	StopMaxBudget           StopReason = "max_budget"
	StopConsecutiveFailures StopReason = "max_consecutive_failures"
	StopAgentUnavailable    StopReason = "agent_unavailable"
	StopSample              StopReason = "sample"
)

// MarshalJSON gives null for no reason.
func (r StopReason) MarshalJSON() ([]byte, error) {
	if r == "" {
		return []byte("null"), nil
	}
	return json.Marshal(string(r))
}

// Run is the record of the run as a whole.
type Run struct {
	ID string `json:"id"`
	// Folder is where the run was started; Workdir is where its scripts run.
	Folder     string   `json:"folder"`
	Workdir    string   `json:"workdir"`
	ConfigPath string   `json:"config,omitempty"`
	Settings   Settings `json:"settings"`
	// Repo is set once a workflow with worktrees has found its repository.
	Repo    *Repo   `json:"repo,omitempty"`
	Landing Landing `json:"landing,omitzero"`

	Started    Instant    `json:"started"`
	Ended      Instant    `json:"ended,omitempty"`
	Status     RunStatus  `json:"status"`
	StopReason StopReason `json:"stop_reason,omitempty"`
	// Ending is the status that the run will take once its cleanup is done.
	Ending RunStatus `json:"ending,omitempty"`

	// Roots counts the first tasks, which have no parent.
	Roots     int    `json:"roots"`
	LastTask  TaskID `json:"last_task"`
	LastJob   uint64 `json:"last_job"`
	LastLog   uint64 `json:"last_log"`
	LastEvent uint64 `json:"last_event"`
	// Streak counts the tasks that have failed for good in a row.
	Streak  int `json:"streak,omitempty"`
	Retries int `json:"retries,omitempty"`
	// Folders is kept by the store: the worktrees that are on disk.
	Folders int `json:"folders,omitempty"`
	// Pauses holds the agents that are waiting out a limit, or are down.
	Pauses map[string]*Pause `json:"pauses,omitempty"`
	// Faults holds the agents whose latest calls have failed through no fault of their tasks.
	Faults map[string]*FaultStreak `json:"faults,omitempty"`
	// Cached is kept by the store: the tasks that succeeded by reusing earlier work.
	Cached int    `json:"cached,omitempty"`
	Sample Sample `json:"sample,omitzero"`
	// Warned holds a checksum of each warning that is given only once.
	Warned []uint32 `json:"warned,omitempty"`
	// MockTurns counts the scripted replies used by each step and gate.
	MockTurns map[string]int `json:"mock_turns,omitempty"`

	// Counts is kept by the store, for each step.
	Counts       map[string]*Counts `json:"counts,omitempty"`
	Usage        Usage              `json:"usage,omitzero"`
	UsageByStep  map[string]Usage   `json:"usage_by_step,omitempty"`
	UsageByAgent map[string]Usage   `json:"usage_by_agent,omitempty"`
	// Stats holds, by step, what has ended since the run or its latest sample began.
	Stats map[string]Stats `json:"-"`

	// total is the sum of Counts, once the store has begun to keep it.
	total *Counts
}

// Settings are the choices made on the command line that a resume keeps.
type Settings struct {
	Agent          string  `json:"agent,omitempty"`
	Pool           string  `json:"pool,omitempty"`
	Root           string  `json:"root,omitempty"`
	MaxConcurrency int     `json:"max_concurrency,omitempty"`
	MaxBudget      float64 `json:"max_budget,omitempty"`
	StateLog       string  `json:"state_log,omitempty"`
	// NATS is the server's address, without credentials.
	NATS string `json:"nats,omitempty"`
	// Notify is a script that takes the place of the config's notify hook.
	Notify string `json:"notify,omitempty"`
	// NoCache has every task done afresh. Results are still written to the cache.
	NoCache bool `json:"no_cache,omitempty"`
}

// Repo is the user's git repository, and the working folder within it.
type Repo struct {
	Root   string `json:"root"`
	Prefix string `json:"prefix,omitempty"`
}

// Counts is the number of tasks in each status.
type Counts struct {
	Pending    int `json:"pending"`
	Running    int `json:"running"`
	Waiting    int `json:"waiting"`
	Succeeded  int `json:"succeeded"`
	Recovered  int `json:"recovered"`
	Failed     int `json:"failed"`
	Skipped    int `json:"skipped"`
	Superseded int `json:"superseded"`
}

func (c *Counts) of(s Status) *int {
	switch s {
	case Pending:
		return &c.Pending
	case Running:
		return &c.Running
	case Waiting:
		return &c.Waiting
	case Succeeded:
		return &c.Succeeded
	case Recovered:
		return &c.Recovered
	case Failed:
		return &c.Failed
	case Skipped:
		return &c.Skipped
	case Superseded:
		return &c.Superseded
	}
	panic(damage("a task has the unknown status %q", s))
}

// Open is the number of tasks that have not ended.
func (c Counts) Open() int { return c.Pending + c.Running + c.Waiting }

// Total adds up the counts of all steps.
func (r *Run) Total() Counts {
	if r.total != nil {
		return *r.total
	}
	var total Counts
	for _, counts := range r.Counts {
		for _, status := range Statuses {
			*total.of(status) += *counts.of(status)
		}
	}
	return total
}

// Usage is what agents reported that they spent.
type Usage struct {
	CostUSD      float64 `json:"cost_usd"`
	Calls        int     `json:"calls"`
	Turns        int     `json:"turns,omitempty"`
	InputTokens  int64   `json:"input_tokens,omitempty"`
	OutputTokens int64   `json:"output_tokens,omitempty"`
	// Unpriced counts the calls whose cost is unknown.
	Unpriced int `json:"unpriced_calls,omitempty"`
}

// Plus returns the sum of the two.
func (u Usage) Plus(v Usage) Usage {
	return Usage{
		CostUSD:      u.CostUSD + v.CostUSD,
		Calls:        u.Calls + v.Calls,
		Turns:        u.Turns + v.Turns,
		InputTokens:  u.InputTokens + v.InputTokens,
		OutputTokens: u.OutputTokens + v.OutputTokens,
		Unpriced:     u.Unpriced + v.Unpriced,
	}
}

// Session is an agent's conversation, kept so that a retry can continue it.
type Session struct {
	Agent string          `json:"agent"`
	State json.RawMessage `json:"state"`
}
