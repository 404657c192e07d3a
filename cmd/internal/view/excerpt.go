package view

import (
	"fmt"
	"slices"
	"strings"

	"github.com/barnum/barnum/cmd/internal/human"
	"github.com/barnum/barnum/steps"
)

const errorLineLimit = 400

// keyLines keeps the first and last lines of an error, where its cause usually is. They are not escaped.
func keyLines(text string, most int) []string {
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
	return lines
}

// excerpt is keyLines, escaped and with long lines clipped.
func excerpt(text string, most int) []string {
	lines := keyLines(text, most)
	for i, line := range lines {
		// Clipping would lose the bytes that are not UTF-8, which escaping keeps.
		lines[i] = strings.ReplaceAll(steps.Clip(human.Text(line), errorLineLimit), "\n", " ")
	}
	return lines
}

// quote indents the key lines of a note or a reason. They stay whole, since one may list every file in conflict.
func (p *page) quote(text string) {
	const most = 16
	for _, line := range keyLines(text, most) {
		p.line(indent + human.Text(line))
	}
}
