package policy

import (
	"fmt"
	"slices"
	"time"

	"github.com/barnum/barnum/steps"
	"github.com/barnum/barnum/store"
)

// downAfter is how many different tasks in a row must meet a fault for their agent to be down.
const downAfter = 3

// JoinStreak adds a task that has met a fault to its agent's streak, and reports
// whether that takes the agent down. Another outage in a task of the streak does
// not, since that task alone may be the cause.
func JoinStreak(streak *store.FaultStreak, task store.TaskID, fault store.Fault) (down bool) {
	counted := slices.Contains(streak.Tasks[len(streak.Tasks)-streak.InARow:], task)
	if !counted {
		LeaveStreak(streak, task)
		streak.Tasks = append(streak.Tasks, task)
		streak.InARow++
	}
	return streak.InARow >= downAfter && (!counted || fault == store.Account)
}

// LeaveStreak takes a task out of a streak.
func LeaveStreak(streak *store.FaultStreak, task store.TaskID) {
	if i := slices.Index(streak.Tasks, task); i >= 0 {
		if i >= len(streak.Tasks)-streak.InARow {
			streak.InARow--
		}
		streak.Tasks = slices.Delete(streak.Tasks, i, i+1)
	}
}

// ExtendDown sets when an agent that is down is next asked. An account fault
// needs the user, so nothing asks before a resume. An outage becomes one after max_wait.
func ExtendDown(pause *store.Pause, agent *steps.Agent, now time.Time, fault store.Fault, message string) {
	if pause.Down != "" {
		pause.Probes++
	}
	deadline := pause.Since.Time().Add(agent.MaxWait)
	if fault != store.Account && !now.Before(deadline) {
		fault, message = store.Account, fmt.Sprintf("agent %s is still unavailable after %s (max_wait): %s", agent.Name, agent.MaxWait, message)
	}
	pause.Down, pause.Message, pause.Until = fault, steps.Clip(message, messageLimit), 0
	if fault != store.Account {
		pause.Until = min(store.InstantOf(now.Add(probeDelay(pause))), store.InstantOf(deadline))
	}
}

// Substitute finds another agent for a task whose own cannot work: the next
// escalation, else a fallback. The move spends no retry. The agent is empty if
// none is usable, which does not depend on how many retries the task has used.
func (a Agents) Substitute(plan *steps.Plan, budget store.Budget, current string, usable func(agent string) bool) Decision {
	next := budget.Main + budget.Skipped
	for i := range plan.Strategy {
		entry := (min(next, len(plan.Strategy)) + i) % len(plan.Strategy)
		if agent := plan.Strategy[entry]; agent != "" && usable(agent) {
			budget.Skipped = max(budget.Skipped, entry+1-budget.Main)
			return Decision{Budget: budget, Agent: agent}
		}
	}
	budget.FellBack = true
	return Decision{Budget: budget, Agent: a.UsableFallback(current, usable), FellBack: true}
}

// UsableFallback follows an agent's fallbacks to the first that is usable, or gives none.
func (a Agents) UsableFallback(name string, usable func(agent string) bool) string {
	for seen := []string{"", name}; ; seen = append(seen, name) {
		if name = a.Fallback(name); slices.Contains(seen, name) {
			return ""
		}
		if usable(name) {
			return name
		}
	}
}
