package view

import (
	"fmt"
	"strings"
	"time"

	"github.com/barnum/barnum/cmd/internal/human"
	"github.com/barnum/barnum/queue"
	"github.com/barnum/barnum/store"
)

const reasonWidth = 500

// LedgerLine is an event with its number, date and type.
func (v View) LedgerLine(e queue.Event) string {
	return fmt.Sprintf("%-5d %s  %s %s", e.Seq, e.Time.Local().Format(time.DateTime),
		v.paint(eventColor(e), human.Pad(human.Line(e.Type), 16)), Sentence(e))
}

// ProgressLine is an event as it happens.
func (v View) ProgressLine(e queue.Event) string {
	return v.paint(faint, e.Time.Local().Format(time.TimeOnly)) + " " + v.paint(eventColor(e), Sentence(e))
}

func eventColor(e queue.Event) color {
	switch e.Type {
	case "task_failed", "circuit_breaker", "agent_down":
		return red
	case "task_recovered", "warning", "tasks_dropped", "agent_paused", "retry", "restart", "approval_requested":
		return yellow
	}
	return plain
}

// Sentence says on one line what an event was.
func Sentence(e queue.Event) string {
	reason := when(e.Reason != "", ": "+human.Brief(e.Reason, reasonWidth))
	why := when(e.Class != "", " ("+human.Line(e.Class)+")") + reason
	who, agent := "the run", human.Line(e.Agent)
	if e.Task != 0 {
		who = task(e.Task, e.Title, e.Step)
	}
	switch e.Type {
	case "run_stopping":
		if e.Status == string(store.StopSample) || e.Status == string(store.StopAgentUnavailable) {
			return "the run stops " + stopReasons[store.StopReason(e.Status)]
		}
		return "the run stops once the tasks in flight have finished (" + human.Line(e.Status) + ")" + reason
	case "run_ending":
		return "the run is cleaning up, to end as " + spaced(e.Status) + reason
	case "run_ended":
		return "the run " + when(e.Status == string(store.RunCanceled), "was ") + spaced(e.Status) + reason
	case "tasks_queued":
		return who + " queued " + human.Count(e.Queued.Count, "task") + when(e.Queued.Count > 0, fmt.Sprint(", from task ", e.Queued.First))
	case "task_waiting":
		return who + " has done its own work, and waits for its descendants or its finally"
	case "task_failed":
		return who + " failed" + when(e.Attempts > 1, " after "+human.Count(e.Attempts, "attempt")) + why
	case "retry":
		return fmt.Sprintf("%s failed attempt %d, and tries again%s%s", who, e.Attempts, delayOf(e), why)
	case "escalate":
		return who + " escalates to " + agent
	case "fallback":
		return who + " falls back to " + agent + why
	case "restart":
		return who + " restarts" + delayOf(e) + why
	case "circuit_breaker":
		return who + " is given up after " + human.Count(e.Attempts, "attempt") + why
	case "loop_iteration":
		return "an iteration of " + who + " " + spaced(e.Status) + why
	case "agent_paused":
		if e.Status != "" {
			return "agent " + agent + " is still down" + when(!e.Until.IsZero(), ", and is tried again at "+human.Time(e.Until, e.Time)) + reason
		}
		return "agent " + agent + " is paused until " + human.Time(e.Until, e.Time) + reason
	case "agent_down":
		return "agent " + agent + " is down (" + faults[store.Fault(e.Status)] + ")" + reason
	case "approval_requested":
		return who + " waits for you at gate " + human.Line(e.Reason)
	case "approved", "rejected":
		return who + " was " + e.Type + reason
	case "task_reopened":
		return who + " is queued again" + when(agent != "", ", now that agent "+agent+" works")
	case "agent_resumed":
		return "agent " + agent + " is working again"
	case "sample_picked":
		return "the sample is " + human.Line(e.Reason) + " of " + human.Line(e.Step)
	case "cache_miss":
		return who + " is done afresh, since its cached work no longer holds" + reason
	case "branch_kept":
		return who + " left its work on a branch" + reason
	case "warning", "tasks_dropped":
		return "warning: " + who + reason
	}
	return who + " " + spaced(strings.TrimPrefix(strings.TrimPrefix(e.Type, "task_"), "run_")) + why
}

// Answer is what an agent has replied, indented so that it cannot pass for a message of ours.
func Answer(id store.TaskID, step, answer string) string {
	return task(id, "", step) + " got this answer:\n" + indent + strings.ReplaceAll(strings.TrimSpace(human.Text(answer)), "\n", "\n"+indent)
}

func delayOf(e queue.Event) string {
	return when(e.Until.After(e.Time), " in "+human.Duration(e.Until.Sub(e.Time).Round(10*time.Millisecond)))
}
