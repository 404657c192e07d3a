package view

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/barnum/barnum/cmd/internal/human"
	"github.com/barnum/barnum/queue"
	"github.com/barnum/barnum/store"
)

// Status shows all that is known of how a run stands.
func (v View) Status(s *queue.Status) string {
	p := &page{View: v}
	p.headline(s)
	if s.WaitingForAgent != nil {
		p.line(p.paint(yellow, "It is "+noAgent(s)+".") + " " + human.Line(s.WaitingForAgent.Advice))
	}
	p.line("Started " + v.moment(s.Started) + when(!s.Ended.IsZero(), ", ended "+v.moment(s.Ended)))
	p.line("Config: " + human.Line(cmp.Or(s.Config, "inline")) + "; scripts run in " + human.Line(s.Workdir))
	p.section("Steps", v.stepTable(s.Steps))
	p.section(cmp.Or(when(s.Status == store.RunRunning, "Running"), "Held by attached agents"), table(v.runningRows(s.Running)))
	p.section("Waiting", v.waiting(s))
	p.section("Agents", v.agents(s.Agents))
	p.section("Workers", v.workers(s.Workers))
	p.section("Loops", loops(s.Loops))
	p.outcome(s)
	return p.String()
}

// Summary closes a run: how it ended, what went wrong, and what to type next.
// It also gives the results of the tasks that it is handed.
func (v View) Summary(s *queue.Status, tasks []queue.Task) string {
	p := &page{View: v}
	p.headline(s)
	p.section("Held by attached agents", table(v.runningRows(s.Running)))
	p.section("Results", returned(tasks))
	p.section("Loops", loops(s.Loops))
	p.outcome(s)
	return p.String()
}

// Pulse is how far a live run has come, in one line.
func (v View) Pulse(s *queue.Status) string {
	return v.Now.Local().Format(time.TimeOnly) + " " + phrases(slices.Concat(v.progress(s), present(noAgent(s)), v.pauses(s.Agents))...)
}

func (p *page) headline(s *queue.Status) {
	p.line(p.paint(bold, "Run "+human.Line(s.ID)) + " " + p.paint(colorOf(s.Status), runState(s)) + ".")
	p.line(human.Count(total(s.Counts)+s.Counts.Superseded, "task") + when(tally(s.Counts) != "", ": "+tally(s.Counts)) +
		when(s.Retries > 0, "; "+human.Count(s.Retries, "retry")) + ".")
	if s.Cached > 0 {
		p.line(human.Count(s.Cached, "task") + " came from the cache, at no cost.")
	}
	if s.Mocked {
		p.line("Its agents are mocked.")
	} else if spent := usage(s.Usage); spent != "" {
		p.line("C" + spent[1:] + ".")
	}
}

var stopReasons = map[store.StopReason]string{
	store.StopSignal:              "by a signal",
	store.StopCrash:               "by a crash, or a fault such as a full disk",
	store.StopRequested:           "as requested",
	store.StopMaxBudget:           "at its max_budget",
	store.StopAgentUnavailable:    "because an agent is down",
	store.StopSample:              "after its sample",
	store.StopConsecutiveFailures: "at its max_consecutive_failures",
}

func runState(s *queue.Status) string {
	switch s.Status {
	case store.RunRunning:
		return fmt.Sprintf("is %s (process %d)", doing(s), s.PID)
	case store.RunStopped:
		return "stopped " + cmp.Or(stopReasons[s.StopReason], spaced(s.StopReason)) +
			when(s.Ending != "", ", while cleaning up to end as "+spaced(s.Ending))
	case store.RunCanceled:
		return "was canceled after " + human.Duration(s.Ended.Sub(s.Started))
	}
	return spaced(s.Status) + " in " + human.Duration(s.Ended.Sub(s.Started))
}

func doing(s *queue.Status) string {
	switch {
	case s.Ending != "":
		return "cleaning up to end as " + spaced(s.Ending)
	case s.Stopping:
		return "stopping"
	}
	return "running"
}

func noAgent(s *queue.Status) string {
	wanted := s.WaitingForAgent
	if wanted == nil {
		return ""
	}
	return "waiting for an attached agent to take " + human.Count(wanted.Tasks, "task") + " in pool " + name(wanted.Pool)
}

func (v View) progress(s *queue.Status) []string {
	c := s.Counts
	return present(fmt.Sprintf("%d/%d done", ended(c), total(c)), some(c.Failed, "failed"), some(c.Recovered, "recovered"), some(s.Cached, "cached"),
		some(c.Running, "running"), waitingForYou(s), when(s.Retries > 0, human.Count(s.Retries, "retry")), when(cost(s.Usage) != "", "cost "+cost(s.Usage)), v.toGo(s))
}

func (v View) moment(t time.Time) string {
	return human.Time(t, v.Now) + " (" + human.Seconds(v.Now.Sub(t)) + " ago)"
}

func (v View) deadline(t time.Time) string {
	if !t.After(v.Now) {
		return human.Time(t, v.Now) + " (due)"
	}
	return human.Time(t, v.Now) + " (in " + human.Seconds(t.Sub(v.Now)+time.Second-1) + ")"
}

// stepTable has a column for each status that some task is in.
func (v View) stepTable(steps []queue.StepStatus) []string {
	rows := [][]string{{"STEP", "PENDING", "RUNNING", "WAITING", "SUCCEEDED", "RECOVERED", "FAILED", "SKIPPED", "SUPERSEDED", "COST"}}
	for _, step := range steps {
		c, row := step.Counts, []string{name(step.Name)}
		for _, n := range []int{c.Pending, c.Running, c.Waiting, c.Succeeded, c.Recovered, c.Failed, c.Skipped, c.Superseded} {
			row = append(row, when(n > 0, strconv.Itoa(n)))
		}
		rows = append(rows, append(row, cost(step.Usage)))
	}
	for column := range rows[0] {
		if !slices.ContainsFunc(rows[1:], func(row []string) bool { return row[column] != "" }) {
			rows[0][column] = ""
			continue
		}
		for _, row := range rows[1:] {
			row[column] = cmp.Or(row[column], "-")
		}
	}
	lines := table(rows)
	if v.Width > 0 && human.Width(lines[0])+2 > v.Width {
		for i, step := range steps {
			rows[i] = []string{name(step.Name), cmp.Or(phrases(tally(step.Counts), cost(step.Usage)), "-")}
		}
		return table(rows[:len(steps)])
	}
	lines[0] = v.paint(faint, lines[0])
	return lines
}

// runningRows puts the longest-running first.
func (v View) runningRows(running []queue.Activity) (rows [][]string) {
	width := titleWidth
	if v.Width > 0 {
		width = max(v.Width-40, v.Width/3)
	}
	running = slices.Clone(running)
	slices.SortStableFunc(running, func(a, b queue.Activity) int { return a.Since.Compare(b.Since) })
	for _, a := range running {
		rows = append(rows, []string{
			fmt.Sprint("task ", a.Task), human.Seconds(v.Now.Sub(a.Since)), title(a.Title, a.Step, width),
			phrases(spaced(a.Phase), when(a.Attempt > 1, fmt.Sprint("attempt ", a.Attempt)),
				when(a.Holder != "", "held by "+human.Line(a.Holder)+" since "+human.Time(a.Since, v.Now))),
		})
	}
	return rows
}

func (v View) delays(delayed []queue.Activity) (lines []string) {
	for _, a := range delayed {
		lines = append(lines, task(a.Task, a.Title, a.Step)+" waits until "+v.deadline(a.Until))
	}
	return lines
}

func (v View) waiting(s *queue.Status) []string {
	lines := v.delays(s.Delayed)
	for _, a := range s.Waiting {
		lines = append(lines, task(a.Task, a.Title, a.Step)+" waits for "+human.Count(a.Children, "task")+" under it")
	}
	return lines
}

func (v View) agents(agents []queue.AgentStatus) []string {
	var rows [][]string
	for _, a := range agents {
		if spent := usage(a.Usage); spent != "" {
			rows = append(rows, []string{name(cmp.Or(a.Name, "attached")), spent})
		}
	}
	// An agent that is down has a section of its own.
	paused := slices.DeleteFunc(slices.Clone(agents), func(a queue.AgentStatus) bool { return a.Down != "" })
	return append(table(rows), v.pauses(paused)...)
}

func (v View) workers(workers []queue.Worker) []string {
	var rows [][]string
	for _, w := range workers {
		rows = append(rows, []string{
			name(w.Name), fmt.Sprintf("%d of %d busy", w.Busy, w.Slots),
			"labels " + human.Line(strings.Join(w.Labels, ", ")), "seen " + human.Seconds(v.Now.Sub(w.Seen)) + " ago",
		})
	}
	return table(rows)
}

func loops(tasks []queue.Task) (lines []string) {
	for _, t := range tasks {
		if t.Loop != nil {
			lines = append(lines, task(t.ID, t.Title, t.Step)+" "+loop(t.Loop))
		}
	}
	return lines
}

func loop(l *queue.Loop) string {
	runs := human.Count(l.RunsCompleted, "run")
	if l.MaxRuns > 0 {
		runs = fmt.Sprintf("%d of %s", l.RunsCompleted, human.Count(l.MaxRuns, "run"))
	}
	end := "on_failure " + human.Line(l.OnFailure) +
		when(l.OnFailure == "continue", fmt.Sprintf(" until %d fail in a row", l.MaxConsecutiveFailures))
	if l.StopReason != "" {
		end = cmp.Or(when(l.StopReason == "until", "ended when its until passed"), "ended by "+human.Line(string(l.StopReason)))
	}
	return spaced(l.Status) + ": " + phrases(runs, some(l.FailedRuns, "failed"), end)
}
