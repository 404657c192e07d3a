package progress

import (
	"log/slog"
	"strings"
	"time"

	"github.com/barnum/barnum/queue"
)

// LevelTrace adds the ledger's bookkeeping to slog's levels.
const LevelTrace = slog.LevelDebug - 4

// kind is how one type of event is shown.
type kind struct {
	level slog.Level
	// noun counts those that were left out. Without one, all are shown.
	noun string
	// distinct gives each different text an allowance of its own.
	distinct bool
}

var kinds = map[string]kind{
	"task_failed":        {level: slog.LevelError, noun: "failure"},
	"circuit_breaker":    {level: slog.LevelError, noun: "circuit breaker"},
	"task_recovered":     {level: slog.LevelWarn, noun: "recovery"},
	"retry":              {level: slog.LevelWarn, noun: "retry"},
	"escalate":           {level: slog.LevelWarn, noun: "escalation"},
	"fallback":           {level: slog.LevelWarn, noun: "fallback"},
	"restart":            {level: slog.LevelWarn, noun: "restart"},
	"warning":            {level: slog.LevelWarn, noun: "warning", distinct: true},
	"tasks_dropped":      {level: slog.LevelWarn, noun: "warning", distinct: true},
	"agent_paused":       {level: slog.LevelWarn, noun: "pause"},
	"agent_down":         {level: slog.LevelError},
	"approval_requested": {level: slog.LevelWarn, noun: "approval request"},
	"approved":           {level: slog.LevelInfo, noun: "approval"},
	"rejected":           {level: slog.LevelInfo, noun: "rejection"},
	"agent_resumed":      {level: slog.LevelWarn, noun: "pause end"},
	"sample_picked":      {level: slog.LevelWarn},
	"cache_miss":         {level: slog.LevelInfo, noun: "cache miss"},
	"run_stopping":       {level: slog.LevelWarn},
	"run_ending":         {level: slog.LevelWarn},
	"task_succeeded":     {level: slog.LevelInfo, noun: "success"},
	"loop_iteration":     {level: slog.LevelInfo, noun: "iteration"},
	"branch_kept":        {level: slog.LevelDebug},
	"tasks_queued":       {level: slog.LevelDebug},
	"task_skipped":       {level: slog.LevelDebug},
	"task_reopened":      {level: slog.LevelDebug},
}

func kindOf(e queue.Event) kind {
	k, known := kinds[e.Type]
	switch {
	case !known:
		k.level = LevelTrace
	case e.Type == "circuit_breaker" && strings.HasPrefix(e.Reason, "out of attempts: "):
		// The task_failed that follows says the same.
		k.level = slog.LevelDebug
	case e.Type == "loop_iteration" && e.Status == "failed":
		k.level, k.noun = slog.LevelError, "failed iteration"
	}
	return k
}

const (
	// A topic may have burst lines at once, and then one for each refill.
	burst         = 20
	distinctBurst = 3
	refill        = 10 * time.Second
	// topicLimit bounds the topics of one noun; any more share an allowance.
	topicLimit = 30
)

// topic groups similar events, so that a flood of one kind does not hide the others.
type topic struct{ step, agent, text string }

// throttle decides which events get a line, and counts the others.
type throttle struct {
	// fullAt is when each topic will have its whole burst again.
	fullAt map[string]map[topic]time.Time
	hidden map[string]int
}

func newThrottle() *throttle {
	return &throttle{fullAt: map[string]map[topic]time.Time{}, hidden: map[string]int{}}
}

func (t *throttle) allows(e queue.Event, k kind) bool {
	if k.noun == "" {
		return true
	}
	about, most := topic{step: e.Step, agent: e.Agent}, burst
	if k.distinct {
		about.text, most = e.Reason, distinctBurst
	}
	if t.fullAt[e.Type] == nil {
		t.fullAt[e.Type] = map[topic]time.Time{}
	}
	topics := t.fullAt[e.Type]
	if _, known := topics[about]; !known && len(topics) >= topicLimit {
		// The step alone still tells one flood from a warning of another step.
		about.text = ""
		if _, known := topics[about]; !known && len(topics) >= 2*topicLimit {
			about, most = topic{}, burst
		}
	}
	debt := max(topics[about].Sub(e.Time), 0)
	if debt > time.Duration(most-1)*refill {
		t.hidden[k.noun]++
		return false
	}
	topics[about] = e.Time.Add(debt + refill)
	return true
}
