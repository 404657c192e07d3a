// Package view lays out runs, tasks, logs and events for people. It does no
// I/O of its own, and escapes all text that users or agents could have written.
package view

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/barnum/barnum/cmd/internal/human"
	"github.com/barnum/barnum/store"
)

// View says where and when text is shown.
type View struct {
	Color bool
	// Width is the terminal's, or zero where lines may be long.
	Width int
	Now   time.Time
	// StateDir is the --state-dir that suggested commands need, if any.
	StateDir string
}

type color string

const (
	plain  color = ""
	bold   color = "1"
	faint  color = "2"
	red    color = "31"
	green  color = "32"
	yellow color = "33"
	cyan   color = "36"
)

func (v View) paint(c color, text string) string {
	if !v.Color || c == plain || text == "" {
		return text
	}
	return "\x1b[" + string(c) + "m" + text + "\x1b[0m"
}

// colorOf takes the status of a run, a task or a phase.
func colorOf[S ~string](status S) color {
	switch string(status) {
	case string(store.RunCompleted), string(store.Succeeded):
		return green
	case string(store.RunCompletedWithErrors), string(store.Failed):
		return red
	case string(store.RunStopped), string(store.RunCanceled), string(store.Recovered), string(store.Skipped):
		return yellow
	}
	return plain
}

// Command spells out a command about a run, fit to paste into a shell.
func (v View) Command(name, id string, more ...string) string {
	words := []string{"barnum", name, id}
	if v.StateDir != "" {
		words = append(words, "--state-dir", v.StateDir)
	}
	words = append(words, more...)
	for i, word := range words {
		words[i] = human.Line(human.ShellWord(word))
	}
	return strings.Join(words, " ")
}

// Complete adds what Command would to the commands that a message suggests.
func (v View) Complete(message, id string) string {
	for _, name := range []string{"resume", "retry", "status", "stop", "diff", "land", "approve", "reject"} {
		message = strings.ReplaceAll(message, "barnum "+name+" "+id, v.Command(name, id))
	}
	return message
}

const nameWidth = 32

// name is a step, agent or worker, cut to a width that keeps tables readable.
func name(text string) string { return human.Fit(human.Line(text), nameWidth) }

const titleWidth = 80

// title is a task's title, or its step where that is all that is known.
func title(text, step string, width int) string {
	return human.FitPath(human.Line(cmp.Or(text, step)), width)
}

func task(id store.TaskID, text, step string) string {
	return fmt.Sprintf("task %d (%s)", id, title(text, step, titleWidth))
}

func spaced[S ~string](word S) string { return human.Line(strings.ReplaceAll(string(word), "_", " ")) }

// phrases joins those that are not empty.
func phrases(all ...string) string { return strings.Join(present(all...), ", ") }

func present(all ...string) []string {
	return slices.DeleteFunc(all, func(s string) bool { return s == "" })
}

func when(holds bool, text string) string {
	if holds {
		return text
	}
	return ""
}

func some(n int, what string) string { return when(n > 0, fmt.Sprintf("%d %s", n, what)) }

func ended(c store.Counts) int { return c.Succeeded + c.Recovered + c.Failed + c.Skipped }

// total leaves out superseded tasks, whose work others have taken over.
func total(c store.Counts) int { return ended(c) + c.Open() }

func tally(c store.Counts) string {
	return phrases(some(c.Succeeded, "succeeded"), some(c.Recovered, "recovered"), some(c.Failed, "failed"),
		some(c.Skipped, "skipped"), some(c.Superseded, "superseded"),
		some(c.Running, "running"), some(c.Waiting, "waiting"), some(c.Pending, "pending"))
}

// cost is empty where no agent was called.
func cost(u store.Usage) string {
	switch {
	case u.Calls == 0 && u.CostUSD == 0:
		return ""
	case u.Unpriced == 0:
		return human.Dollars(u.CostUSD)
	case u.CostUSD == 0:
		return "unknown"
	}
	return human.Dollars(u.CostUSD) + " + unknown"
}

func usage(u store.Usage) string {
	if cost(u) == "" {
		return ""
	}
	return phrases("cost "+cost(u), human.Count(u.Calls, "agent call"),
		when(u.Unpriced > 0, fmt.Sprintf("%d with no cost reported", u.Unpriced)),
		when(u.Turns > 0, human.Count(u.Turns, "turn")),
		when(u.InputTokens+u.OutputTokens > 0, fmt.Sprintf("%d tokens in and %d out", u.InputTokens, u.OutputTokens)))
}

// table lines up the cells of rows, which hold escaped text.
func table(rows [][]string) []string {
	var widths []int
	for _, row := range rows {
		for i, cell := range row {
			if i == len(widths) {
				widths = append(widths, 0)
			}
			widths[i] = max(widths[i], human.Width(cell))
		}
	}
	lines := make([]string, len(rows))
	for r, row := range rows {
		for i, cell := range row {
			if widths[i] > 0 {
				lines[r] += human.Pad(cell, widths[i]+2)
			}
		}
		lines[r] = strings.TrimRight(lines[r], " ")
	}
	return lines
}

// page is text under headings.
type page struct {
	View
	strings.Builder
}

func (p *page) line(text string) { p.WriteString(text + "\n") }

func (p *page) section(heading string, lines []string) {
	if len(lines) == 0 {
		return
	}
	p.line("\n" + p.paint(bold, heading))
	for _, line := range lines {
		p.line("  " + line)
	}
}
