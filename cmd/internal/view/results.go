package view

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/barnum/barnum/cmd/internal/human"
	"github.com/barnum/barnum/queue"
	"github.com/barnum/barnum/store"
)

var (
	landable = []store.ResultState{store.ResultReady, store.ResultApproved}
	// redoable holds the states that retry --unlanded takes.
	redoable = []store.ResultState{store.ResultRejected, store.ResultConflict, store.ResultCheckFailed}
)

func countOf(counts map[store.ResultState]int, states ...store.ResultState) (n int) {
	for _, state := range states {
		n += counts[state]
	}
	return n
}

func (v View) resultCounts(counts map[store.ResultState]int) string {
	var states []string
	for _, state := range store.ResultStates {
		states = append(states, v.paint(resultColor(state), some(counts[state], when(state == store.ResultConflict, "in ")+spaced(state))))
	}
	return human.Count(countOf(counts, store.ResultStates...), "result") + ": " + phrases(states...)
}

func resultColor(state store.ResultState) color {
	switch state {
	case store.ResultApproved, store.ResultLanded:
		return green
	case store.ResultConflict, store.ResultCheckFailed, store.ResultFailed:
		return red
	case store.ResultRejected:
		return faint
	case store.ResultReady:
	}
	return plain
}

func (p *page) resultHeading(r queue.Result) {
	state := spaced(r.State)
	if r.PullRequest != "" {
		state += " in " + human.Line(r.PullRequest)
	} else if r.LandedOn != "" {
		state += " on " + human.Line(r.LandedOn)
	}
	var flags []string
	for _, flag := range r.Flags {
		flags = append(flags, spaced(flag))
	}
	p.line(p.paint(yellow, fmt.Sprintf("task %d", r.Task)) + "  " + p.paint(bold, human.Line(r.Title)) + "  " +
		p.paint(resultColor(r.State), "("+state+")") + when(len(flags) > 0, "  "+p.paint(yellow, "["+phrases(flags...)+"]")))
	p.quote(when(r.Note != "", "Note: "+r.Note))
	p.quote(r.Reason)
}

// ResultStat is one result and its files.
func (v View) ResultStat(r queue.Result) string {
	p := page{View: v}
	p.resultHeading(r)
	for _, f := range r.Files {
		counts := strings.Join(present(
			v.paint(green, when(f.Added > 0, fmt.Sprint("+", f.Added))), v.paint(red, when(f.Removed > 0, fmt.Sprint("-", f.Removed))),
			when(f.Binary, "binary"), when(f.New, "new"), when(f.Deleted, "deleted")), " ")
		p.line("  " + when(f.From != "", human.Line(f.From)+" => ") + human.Line(f.Path) + when(counts != "", "  "+counts))
	}
	return p.String()
}

// ResultPatch is one result and its diff. Only a terminal gets the diff
// escaped, so that git apply can read it from a pipe.
func (v View) ResultPatch(r queue.Result, patch string) string {
	p := page{View: v}
	p.resultHeading(r)
	p.line("")
	if v.Width == 0 && !v.Color {
		return p.String() + patch + when(patch != "", "\n")
	}
	inHunk := false
	for line := range strings.Lines(patch) {
		shade := plain
		switch {
		case strings.HasPrefix(line, "@@"):
			shade, inHunk = cyan, true
		case strings.HasPrefix(line, "diff ") || !inHunk:
			shade, inHunk = bold, false
		case line[0] == '+':
			shade = green
		case line[0] == '-':
			shade = red
		}
		// A changed line keeps its carriage return, which may be all that has changed.
		if shade == green || shade == red {
			line = strings.TrimSuffix(line, "\n")
		}
		p.line(v.paint(shade, strings.TrimSuffix(human.Text(line), "\n")))
	}
	return p.String() + when(patch != "", "\n")
}

// ResultTotals counts results by state, and says what to type next.
func (v View) ResultTotals(id string, results []queue.Result) string {
	counts, flagged, canLand := map[store.ResultState]int{}, 0, false
	for _, r := range results {
		counts[r.State]++
		flagged += min(len(r.Flags), 1)
		canLand = canLand || slices.Contains(landable, r.State) && !slices.Contains(r.Flags, "secret")
	}
	p := page{View: v}
	p.line("\n" + v.resultCounts(counts) + when(flagged > 0, fmt.Sprintf("; %d flagged", flagged)))
	if canLand {
		p.line("To land them: " + v.Command("land", id))
	}
	return p.String()
}

// Decided says what was approved or rejected, and what makes that take effect.
func (v View) Decided(id string, approved bool, d *queue.Decided) string {
	p := page{View: v}
	verb, next := "Rejected", "To redo what was rejected: "+v.Command("retry", id, "--unlanded")
	if approved {
		verb, next = "Approved", "To land what was approved: "+v.Command("land", id, "--approved")
	}
	named := func(tasks []store.TaskID) string {
		if len(tasks) == 1 {
			return fmt.Sprint("task ", tasks[0])
		}
		return human.Count(len(tasks), "task")
	}
	if len(d.Gates) > 0 {
		p.line(verb + " " + named(d.Gates) + " at a gate." + when(!d.Live, " The run is stopped; to go on: "+v.Command("resume", id)))
	}
	if len(d.Results) > 0 {
		p.line(verb + " the work of " + named(d.Results) + ". " + next)
	}
	return cmp.Or(p.String(), "No task waits at a gate, and no result waits to be judged.\n")
}
