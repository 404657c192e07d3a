package view

import (
	"fmt"
	"slices"
	"strings"

	"github.com/barnum/barnum/cmd/internal/human"
	"github.com/barnum/barnum/queue"
)

const tallestPanel = 24

// Panel is a live run in at most height lines, each narrower than the view.
func (v View) Panel(s *queue.Status, height int) []string {
	// A character in the last column would make some terminals wrap.
	width, room := v.Width-1, min(height, tallestPanel)
	var panel []string
	add := func(c color, lines []string) {
		for _, line := range lines[:max(min(len(lines), room), 0)] {
			panel = append(panel, v.paint(c, human.Fit(line, width)))
			room--
		}
	}
	add(bold, pack(append([]string{doing(s) + " " + human.Seconds(v.Now.Sub(s.Started))}, v.progress(s)...), width))
	add(yellow, slices.Concat(present(noAgent(s)), v.pauses(s.Agents), v.panelApprovals(s)))

	steps := stepRows(s.Steps, width)
	activity := slices.Concat(table(v.runningRows(s.Running)), v.delays(s.Delayed), loops(slices.DeleteFunc(
		slices.Clone(s.Loops), func(t queue.Task) bool { return !t.Ended.IsZero() })))
	add(plain, shorten(steps, max(room-len(activity), (room+1)/2)))
	add(faint, shorten(activity, room))
	return panel
}

// pack fills lines with whole phrases.
func pack(all []string, width int) (lines []string) {
	for _, phrase := range all {
		if last := len(lines) - 1; last >= 0 && human.Width(lines[last]+", "+phrase) <= width {
			lines[last] += ", " + phrase
		} else {
			lines = append(lines, phrase)
		}
	}
	return lines
}

func shorten(lines []string, most int) []string {
	switch {
	case len(lines) <= most:
		return lines
	case most < 2:
		return lines[:max(most, 0)]
	}
	return append(lines[:most-1:most-1], fmt.Sprintf("… and %d more", len(lines)-most+1))
}

// stepRows puts the steps with open tasks first, so that a short window keeps them.
func stepRows(steps []queue.StepStatus, width int) []string {
	var open, rest [][]string
	for _, step := range steps {
		c := step.Counts
		if total(c) == 0 {
			continue
		}
		row := []string{
			human.Fit(name(step.Name), max(width/3, 6)), bar(ended(c), total(c), min((width-50)/2, 20)), fmt.Sprintf("%d/%d", ended(c), total(c)),
			phrases(some(c.Failed, "failed"), some(c.Running, "running"), some(c.Recovered, "recovered"), some(c.Skipped, "skipped"),
				some(c.Waiting, "waiting"), some(c.Pending, "pending"), when(step.Usage.CostUSD > 0, cost(step.Usage))),
		}
		if c.Open() > 0 {
			open = append(open, row)
		} else {
			rest = append(rest, row)
		}
	}
	return table(append(open, rest...))
}

func bar(done, all, width int) string {
	if width < 5 {
		return ""
	}
	filled := width * done / all
	return "[" + strings.Repeat("=", filled) + strings.Repeat(" ", width-filled) + "]"
}
