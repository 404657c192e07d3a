package view

import (
	"cmp"
	"fmt"
	"strings"

	"github.com/tidwall/gjson"

	"github.com/barnum/barnum/cmd/internal/human"
	"github.com/barnum/barnum/queue"
	"github.com/barnum/barnum/store"
)

// errorLines is shared out among the groups of failures, so that they fit a screen or two.
const errorLines = 32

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
	if countOf(s.Results, store.ResultStates...) > 0 {
		lines = append(lines, v.resultCounts(s.Results))
	}
	if n := len(s.Branches); n > 0 && n <= mostBranches {
		lines = append(lines, "on "+human.Line(strings.Join(s.Branches, ", ")))
	}
	if s.SecretResults > 0 {
		lines = append(lines, v.paint(yellow, human.Count(s.SecretResults, "result")+" would commit a secret")+"; land takes such work only with --task")
	}
	if s.Unchanged > 0 {
		lines = append(lines, v.paint(yellow, human.Count(s.Unchanged, "worktree task")+" changed nothing")+
			when(len(s.Discarded) > 0, ", but for ignored files that were thrown away: "+human.Line(strings.Join(s.Discarded, ", "))))
	}
	return lines
}

const resultWidth = 160

// returned gives what each task returned, which is not the result that a worktree leaves.
func returned(tasks []queue.Task) (lines []string) {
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
