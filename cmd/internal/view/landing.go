package view

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/barnum/barnum/cmd/internal/human"
	"github.com/barnum/barnum/queue"
	"github.com/barnum/barnum/store"
)

// Landing says what landed, what was left out, and what to do about that.
func (v View) Landing(id string, r *queue.LandReport) string {
	p := page{View: v}
	verb, branch := "Landed", human.Line(cmp.Or(r.Branch, "the detached HEAD"))
	if r.DryRun {
		verb = "Would land"
	}
	results, checks := human.Count(len(r.Landed), "result"), when(r.Checks > 0, ", after "+human.Count(r.Checks, "check"))
	switch {
	case len(r.PullRequests) > 0:
		p.line(fmt.Sprintf("%s %s in %s for %s%s.", verb, results, human.Count(len(r.PullRequests), "draft pull request"), branch, checks))
		for _, request := range r.PullRequests {
			p.line("  " + human.Line(cmp.Or(request.URL, request.Branch)) + "  " + human.Count(len(request.Tasks), "result"))
		}
	case len(r.Landed) > 0:
		p.line(fmt.Sprintf("%s %s on %s as %s%s.", verb, results, branch, human.Count(r.Commits, "commit"), checks))
		p.landedTitles(r)
	case len(r.Left) > 0:
		p.line(verb + " nothing" + checks + ".")
	default:
		p.line("There is nothing to land.")
	}
	if len(r.Already) > 0 {
		p.line("The work of " + human.Count(len(r.Already), "result") + " was there already.")
	}
	p.leftOut(id, r)
	return p.String()
}

func (p *page) landedTitles(r *queue.LandReport) {
	shown := r.Landed
	if most := 20; len(shown) > most && !r.DryRun {
		shown = shown[:most/2]
	}
	for _, id := range shown {
		p.line(fmt.Sprintf("  task %d  %s", id, human.Line(r.Titles[id])))
	}
	if more := len(r.Landed) - len(shown); more > 0 {
		p.line(fmt.Sprintf("  and %d more", more))
	}
}

func (p *page) leftOut(id string, r *queue.LandReport) {
	if len(r.Left) == 0 {
		return
	}
	p.line("\n" + p.paint(bold, "Left out"))
	var redo, failed bool
	for _, left := range r.Left {
		p.line(fmt.Sprintf("  task %d  %s  %s", left.Task, human.Line(left.Title), p.paint(resultColor(left.State), "("+spaced(left.State)+")")))
		p.quote(left.Reason)
		failed = failed || left.State == store.ResultFailed
		redo = redo || slices.Contains(redoable, left.State)
	}
	if !r.DryRun {
		p.section("Next", p.commented(slices.DeleteFunc([][]string{
			{when(redo, p.Command("retry", id, "--unlanded")), "# redo what was rejected, conflicts or broke the check"},
			{when(failed, p.Command("retry", id)), "# retry what failed"},
		}, func(row []string) bool { return row[0] == "" })))
	}
}
