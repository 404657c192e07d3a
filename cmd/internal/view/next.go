package view

import (
	"fmt"
	"slices"
	"strings"

	"github.com/barnum/barnum/cmd/internal/human"
	"github.com/barnum/barnum/queue"
	"github.com/barnum/barnum/store"
)

// next suggests commands, each with a shell comment, so that a whole line can be pasted.
func (v View) next(s *queue.Status) []string {
	var rows [][]string
	suggest := func(why, name string, more ...string) {
		rows = append(rows, []string{v.Command(name, s.ID, more...), "# " + why})
	}
	andTheRest := when(s.Status == store.RunStopped && s.StopReason != store.StopSample, ", and do the rest")
	if len(s.Failures) > 0 && len(s.Failures[0].Tasks) > 0 {
		suggest("see what happened", "logs", "--task", fmt.Sprint(s.Failures[0].Tasks[0]))
	}
	if s.MoreFailures > 0 {
		suggest("list every failure", "tasks", "--status", "failed")
	}
	if again := s.Counts.Failed + s.Counts.Skipped; again > 0 && s.Ending == "" && s.StopReason != store.StopAgentUnavailable {
		which := strings.Join(present(some(s.Counts.Failed, "failed"), some(s.Counts.Skipped, "skipped")), " and ")
		suggest("run the "+which+" again"+andTheRest, "retry")
		if s.Config != "" && s.Counts.Failed > 0 && s.Status != store.RunRunning {
			suggest("the same, with a fixed config", "retry", "--config", s.Config)
		}
		if len(s.Failures) > 1 && s.Failures[1].Status == store.Failed {
			suggest("only those of one cause", "retry", "--cause", s.Failures[0].Cause)
		}
	}
	if n := countOf(s.Results, landable...); n > 0 {
		suggest("read the results; barnum serve shows them in a browser", "diff")
		if n -= s.SecretResults; n > 0 && s.Status.Finished() {
			suggest("commit "+human.Count(n, "result")+" to your branch; --check SCRIPT tests first", "land")
		}
	}
	if n := countOf(s.Results, redoable...); n > 0 && s.Ending == "" {
		suggest("redo the "+human.Count(n, "result")+" left out"+andTheRest, "retry", "--unlanded")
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
