package view

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/tidwall/gjson"

	"github.com/barnum/barnum/cmd/internal/human"
	"github.com/barnum/barnum/queue"
	"github.com/barnum/barnum/steps"
	"github.com/barnum/barnum/store"
)

const (
	// errorLines is shared out among the groups of failures, so that they fit a screen or two.
	errorLines     = 32
	errorLineLimit = 400
)

// outcome writes the results, failures and next commands. It comes last, so that it stays on the screen.
func (p *page) outcome(s *queue.Status) {
	p.section("Changes", p.changes(s))
	p.section("Failures, by cause", p.failures(s))
	p.forecast(s)
	p.downAgents(s)
	p.section("Waiting for you", p.approvals(s))
	p.section("Next", p.next(s))
}

// changes counts the results by state, and the tasks that changed nothing.
func (v View) changes(s *queue.Status) (lines []string) {
	// More names than this say nothing that barnum diff does not say better.
	const mostBranches = 3
	var states []string
	for _, state := range store.ResultStates {
		states = append(states, v.paint(resultColor(state), some(s.Results[state], when(state == store.ResultConflict, "in ")+spaced(state))))
	}
	if n := resultsIn(s, store.ResultStates...); n > 0 {
		lines = append(lines, human.Count(n, "result")+": "+phrases(states...))
	}
	if n := len(s.Branches); n > 0 && n <= mostBranches {
		lines = append(lines, "on "+human.Line(strings.Join(s.Branches, ", ")))
	}
	if s.Unchanged > 0 {
		lines = append(lines, v.paint(yellow, human.Count(s.Unchanged, "worktree task")+" changed nothing")+
			when(len(s.Discarded) > 0, ", but for ignored files that were thrown away: "+human.Line(strings.Join(s.Discarded, ", "))))
	}
	return lines
}

func resultsIn(s *queue.Status, states ...store.ResultState) (n int) {
	for _, state := range states {
		n += s.Results[state]
	}
	return n
}

const resultWidth = 160

func results(tasks []queue.Task) (lines []string) {
	for _, t := range tasks {
		if result := gjson.ParseBytes(t.Result); result.Type != gjson.Null && (result.Type != gjson.String || strings.TrimSpace(result.Str) != "") && t.Status != store.Superseded {
			text := cmp.Or(result.Str, result.Raw)
			lines = append(lines, task(t.ID, when(ownTitle(t) != "", t.Title), t.Step)+": "+human.Brief(text, resultWidth))
		}
	}
	return lines
}

func (v View) failures(s *queue.Status) (lines []string) {
	for _, group := range s.Failures {
		what := spaced(group.Status)
		if group.Status == store.Succeeded {
			what = "had failed iterations"
		}
		heading := fmt.Sprintf("%d %s in %s (%s)", group.Count, what, human.Line(group.Step), human.Line(group.Class))
		shade := yellow
		if group.Status == store.Failed {
			shade = red
		}
		lines = append(lines, v.paint(shade, heading)+": "+samples(group)+v.paint(faint, "; cause "+human.Line(group.Cause)))
		for _, line := range excerpt(group.Error, min(max(errorLines/len(s.Failures), 2), 12)) {
			lines = append(lines, "    "+line)
		}
	}
	if s.MoreFailures > 0 {
		lines = append(lines, "and "+human.Count(s.MoreFailures, "more cause"))
	}
	return lines
}

func samples(group queue.FailureGroup) string {
	ids := make([]string, len(group.Tasks))
	for i, id := range group.Tasks {
		ids[i] = fmt.Sprint(id)
	}
	return "task" + when(group.Count > 1, "s") + " " + strings.Join(ids, ", ") + when(group.Count > len(ids), ", …")
}

// excerpt keeps the first and last lines of an error, where its cause usually is.
func excerpt(text string, most int) []string {
	lines := strings.Split(strings.ReplaceAll(text, "\r\n", "\n"), "\n")
	lines = slices.DeleteFunc(lines, func(line string) bool { return strings.TrimSpace(line) == "" })
	if over := len(lines) - most; over > 1 {
		head := (most + 1) / 2
		// Among passing tests, the lines that matter are in the middle.
		if at := slices.IndexFunc(lines[:head+over], func(line string) bool { return steps.FirstFailure(line) >= 0 }); at >= head && head > 1 {
			lines = slices.Replace(lines, 1, at, fmt.Sprintf("… %d more lines …", at-1))
			head, over = head+1, max(len(lines)-most-1, 0)
		}
		if over > 1 {
			lines = slices.Replace(lines, head, head+over, fmt.Sprintf("… %d more lines …", over))
		}
	}
	for i, line := range lines {
		// Clipping would lose the bytes that are not UTF-8, which escaping keeps.
		lines[i] = strings.ReplaceAll(steps.Clip(human.Text(line), errorLineLimit), "\n", " ")
	}
	return lines
}

// next suggests commands, each with a shell comment, so that a whole line can be pasted.
func (v View) next(s *queue.Status) []string {
	var rows [][]string
	suggest := func(why, name string, more ...string) {
		rows = append(rows, []string{v.Command(name, s.ID, more...), "# " + why})
	}
	if len(s.Failures) > 0 && len(s.Failures[0].Tasks) > 0 {
		suggest("see what happened", "logs", "--task", fmt.Sprint(s.Failures[0].Tasks[0]))
	}
	if s.MoreFailures > 0 {
		suggest("list every failure", "tasks", "--status", "failed")
	}
	if again := s.Counts.Failed + s.Counts.Skipped; again > 0 && s.Ending == "" && s.StopReason != store.StopAgentUnavailable {
		which := strings.Join(present(some(s.Counts.Failed, "failed"), some(s.Counts.Skipped, "skipped")), " and ")
		suggest("run the "+which+" again"+when(s.Status == store.RunStopped, ", and do the rest"), "retry")
		switch {
		case s.Config == "" || s.Counts.Failed == 0 || s.Status == store.RunRunning:
		case s.StopReason == store.StopSample:
			suggest("try a fixed config on a few first", "retry", "--config", s.Config, "--sample", fmt.Sprint(s.Counts.Failed))
		default:
			suggest("the same, with a fixed config", "retry", "--config", s.Config)
		}
		if len(s.Failures) > 1 && s.Failures[1].Status == store.Failed {
			suggest("only those of one cause", "retry", "--cause", s.Failures[0].Cause)
		}
	}
	if n := resultsIn(s, store.ResultReady, store.ResultApproved); n > 0 {
		suggest("read the results; barnum serve shows them in a browser", "diff")
		if s.Status.Finished() {
			suggest("commit "+human.Count(n, "result")+" to your branch; --check SCRIPT tests first", "land")
		}
	}
	if n := resultsIn(s, store.ResultRejected, store.ResultConflict, store.ResultCheckFailed); n > 0 && s.Ending == "" {
		suggest("redo the "+human.Count(n, "result")+" left out", "retry", "--unlanded")
	}
	if len(s.Approvals) > 0 {
		rows = append(rows, v.answers(s.ID, s.Approvals[0].Task)...)
	}
	switch {
	case s.Status == store.RunRunning:
		suggest("follow it", "events", "-f")
	case s.StopReason == store.StopMaxBudget:
		suggest("go on, with a higher budget", "resume", "--max-budget", fmt.Sprintf("%.2f", max(2*s.CostUSD, 0.01)))
	case s.StopReason == store.StopAgentUnavailable:
		suggest("go on, once the agent works again", "resume")
	case s.StopReason == store.StopSample:
		suggest("do the rest; with --sample N, only N more", "resume")
		if s.Config != "" && s.Counts.Failed == 0 {
			suggest("the same, with a changed config", "resume", "--config", s.Config)
		}
	case s.Status == store.RunStopped:
		suggest("go on from here", "resume")
		if len(s.Running) > 0 {
			suggest("the same, taking back what agents hold", "resume", "--reclaim")
		}
	case len(rows) == 0:
		suggest("list the tasks and their results", "tasks")
	}
	return v.commented(rows)
}

// commented puts each comment above its command where they do not fit side by side.
func (v View) commented(rows [][]string) []string {
	lines := table(rows)
	if v.Width == 0 || !slices.ContainsFunc(lines, func(line string) bool { return human.Width(line)+2 > v.Width }) {
		return lines
	}
	lines = nil
	for _, row := range rows {
		lines = append(lines, v.paint(faint, row[1]), row[0])
	}
	return lines
}
