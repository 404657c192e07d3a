package machine_test

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/barnum/barnum/queue/internal/machine"
	"github.com/barnum/barnum/steps"
	"github.com/barnum/barnum/store"
)

// say writes one decision. Details come in pairs, and zero values are left out.
func (p *player) say(lead string, details ...any) {
	p.text.WriteString("  " + lead)
	for pair := range slices.Chunk(details, 2) {
		switch value := fmt.Sprint(pair[1]); {
		case value == "true":
			fmt.Fprintf(&p.text, " %s", pair[0])
		case strings.ContainsAny(value, " \n"):
			fmt.Fprintf(&p.text, " %s=%q", pair[0], value)
		case !slices.Contains([]string{"", "0", "0s", "false"}, value):
			fmt.Fprintf(&p.text, " %s=%s", pair[0], value)
		}
	}
	p.text.WriteString("\n")
}

func (p *player) describe(effects machine.Effects) {
	if r := effects.Retried; r != nil {
		p.say(fmt.Sprintf("retried %d", r.Count), "cleaned_up", strings.Trim(fmt.Sprint(r.CleanedUp), "[]"), "refused", strings.TrimSuffix(fmt.Sprint(effects.Refused), "<nil>"))
	} else if effects.Refused != nil {
		p.say("refused", "reason", effects.Refused)
	}
	for _, e := range effects.Ledger {
		var delay time.Duration
		if e.Until != 0 {
			delay = e.Until.Time().Sub(p.now)
		}
		if e.Type != machine.TasksQueued && e.Type != machine.TaskWaiting && e.Type != machine.RunResumed {
			p.say(e.Type, "task", e.Task, "status", e.Status, "attempts", e.Attempts, "agent", e.Agent, "in", delay, "class", e.Class, "reason", e.Reason)
		}
	}
	for _, ref := range effects.Evict {
		p.say("evict " + ref.Origin)
	}
	p.describeEach("kill", effects.Kill)
	p.describeEach("recall", effects.Recall)
	p.describeEach("suspend", effects.Suspend)
	if effects.Excused {
		p.say("excused")
	}
	for _, job := range effects.Start {
		p.describeJob(job)
	}
	if effects.Waiting && !effects.Done {
		p.say("idle until someone answers")
	}
	if !effects.Wake.IsZero() && !effects.Done {
		p.say("wake in " + effects.Wake.Sub(p.now).String())
	}
}

func (p *player) describeEach(verb string, jobs []uint64) {
	for _, id := range jobs {
		for _, job := range p.out {
			if job.ID == id {
				p.say(fmt.Sprintf("%s %d", verb, job.Task))
			}
		}
	}
}

func (p *player) describeJob(job machine.Job) {
	step := p.config.Workflow.Step(job.Step)
	details := []any{"input", strings.TrimPrefix(string(job.Input), "{}")}
	switch job.Phase {
	case store.Action:
		c := cmp.Or(job.Context, &steps.Context{})
		details = append(details, "attempt", job.Attempt, "agent", job.Agent,
			"error", c.Error, "diff", c.Diff, "prev", string(c.Prev), "previous_response", c.PreviousResponse,
			"session", string(cmp.Or(job.Session, &store.Session{}).State))
		if job.Context != nil && (c.Attempt != job.Attempt || c.Undone != (c.Diff != "")) {
			p.t.Errorf("attempt %d of task %d is told %+v", job.Attempt, job.Task, c)
		}
	case store.Gate, store.GroupGate:
		details = append(details, "gate", machine.GateOf(step, job.Phase, job.Gate).Name, "reviewer", job.Reviewer,
			"answer", strings.TrimPrefix(string(job.Answer), "[]"), "explanation", job.Explanation, "free_folder", job.FreeFolder && machine.GateOf(step, job.Phase, job.Gate).Human != nil)
	case store.Post:
		details = append(details, "class", cmp.Or(job.Failure, &steps.Failure{}).Class, "will_retry", job.Standing.WillRetry(step, job.Failure))
	case store.Finally:
		details = append(details, "failed", job.Failed, "failures", job.Attempt-1)
	}
	if c := job.Cache; c != nil {
		details = append(details, "from", c.From, "compare", c.At, "found", c.Found, "before", c.Before, "after", c.After, "left", c.Left,
			"author", c.Agent, "tree_step", c.TreeStep, "result", string(c.Result), "spawned", c.Spawned, "stop_reason", c.StopReason)
	}
	details = append(details, "worker", job.Worker, "turn", job.MockTurn, "gate_turns", joined(job.GateTurns))
	for _, name := range slices.Sorted(maps.Keys(job.PausedFor)) {
		details = append(details, name+"_paused_for", job.PausedFor[name])
	}
	details = append(details, "down", strings.Join(job.Down, ","), "reviewers", strings.Trim(strings.Join(job.Reviewers, ","), ","))
	if tree := job.Tree; tree != nil {
		details = append(details, "tree", tree.Owner, "at", startOf(tree), "rebuild", tree.Rebuild.Name, "redo", tree.Redo.Name, "reset", tree.Reset && job.Phase != store.Leave && job.Phase != store.Merge)
		details = append(details, treeDetails(job)...)
	}
	p.say(fmt.Sprintf("run %d %s.%s", job.Task, job.Step, job.Phase), details...)
}

func (p *player) listTasks() {
	for _, t := range p.tasks() {
		loop := cmp.Or(t.Loop, &store.Loop{})
		var result []byte
		p.view(func(tx *store.Tx) { result = tx.Blob(t.ID, store.Result) })
		p.say(fmt.Sprintf("%d %s %s", t.ID, t.Step, t.Status),
			"result", string(result), "runs", loop.Runs, "failed_runs", loop.FailedRuns, "stop_reason", loop.StopReason)
	}
}

func joined[T any](list []T) string {
	return strings.ReplaceAll(strings.Trim(fmt.Sprint(list), "[]"), " ", ",")
}

// treeDetails gives the processes that a job must end, where a group's diff starts, and the commits to make.
func treeDetails(job machine.Job) (details []any) {
	if undone := job.Tree.Undone; undone != nil {
		details = append(details, "ends_all", undone.All, "ends_turns", joined(undone.Turns), "ends_tasks", joined(undone.Tasks))
	}
	if job.Phase == store.GroupGate {
		details = append(details, "since", job.Tree.Since)
	}
	for _, part := range job.Tree.Parts {
		for _, change := range part.Changes {
			details = append(details, fmt.Sprint("commit_", part.Task), strings.TrimPrefix(change.To, change.From))
		}
	}
	return details
}

// list carries out a line that only shows what is stored, and reports whether it was one.
func (p *player) list(words []string) bool {
	switch words[0] {
	case "tasks":
		p.listTasks()
	case "logs":
		id, _ := strconv.Atoi(words[1])
		p.view(func(tx *store.Tx) {
			tx.Logs(store.TaskID(id), 0, func(l *store.Log) bool {
				p.say(string(l.Phase), "attempt", l.Attempt, "iteration", l.Iteration, "gate", l.Gate, "waiting", l.Waiting, "diff", l.Diff,
					"class", cmp.Or(l.Failure, &store.Failure{}).Class, "recovered", l.Recovered, "said", string(l.Stdout))
				return true
			})
		})
	case "totals":
		p.view(p.listTotals)
	default:
		return false
	}
	return true
}

func (p *player) listTotals(tx *store.Tx) {
	run := tx.Run()
	p.say("run", "retries", run.Retries, "cost", run.Usage.CostUSD, "ended_after", max(run.Ended.Time().Sub(epoch), 0))
	for _, name := range slices.Sorted(maps.Keys(run.Counts)) {
		stats := run.Stats[name]
		p.say("step "+name, "cost", run.UsageByStep[name].CostUSD,
			"measured", stats.Count, "passed", stats.Passed, "their_seconds", stats.Seconds.Sum, "their_cost", stats.CostUSD.Sum)
	}
	for _, name := range slices.Sorted(maps.Keys(run.UsageByAgent)) {
		p.say("agent "+name, "cost", run.UsageByAgent[name].CostUSD)
	}
}
