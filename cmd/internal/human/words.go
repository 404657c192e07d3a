package human

import (
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/mattn/go-runewidth"
	"mvdan.cc/sh/v3/syntax"
)

// Count is a number with its noun: "1 task", "2 retries", "3 branches".
func Count(n int, noun string) string {
	switch {
	case n == 1:
	case strings.HasSuffix(noun, "y"):
		noun = strings.TrimSuffix(noun, "y") + "ies"
	case strings.HasSuffix(noun, "ch"), strings.HasSuffix(noun, "s"):
		noun += "es"
	default:
		noun += "s"
	}
	return strconv.Itoa(n) + " " + noun
}

// Duration keeps the two largest units: "40ms", "3.2s", "42s", "5m07s", "2h05m", "3d04h".
func Duration(d time.Duration) string {
	seconds := int64(d / time.Second)
	switch {
	case d < time.Second:
		return fmt.Sprintf("%dms", max(d.Milliseconds(), 0))
	case d < 10*time.Second && d%time.Second != 0:
		return fmt.Sprintf("%.1fs", d.Seconds())
	case d < time.Minute:
		return fmt.Sprintf("%ds", seconds)
	case d < time.Hour:
		return fmt.Sprintf("%dm%02ds", seconds/60, seconds%60)
	case d < 24*time.Hour:
		return fmt.Sprintf("%dh%02dm", seconds/3600, seconds/60%60)
	}
	return fmt.Sprintf("%dd%02dh", seconds/86400, seconds/3600%24)
}

// Seconds is Duration for a clock that people watch, which shows nothing under a second.
func Seconds(d time.Duration) string {
	if d < time.Second {
		return "0s"
	}
	return Duration(d.Truncate(time.Second))
}

// Time is in the local zone, with its date unless that is the same as now's.
func Time(t, now time.Time) string {
	t = t.Local()
	if t.Format(time.DateOnly) == now.Local().Format(time.DateOnly) {
		return t.Format(time.TimeOnly)
	}
	return t.Format(time.DateTime)
}

// Dollars shows cents, and more digits for a sum that would round to none.
func Dollars(usd float64) string {
	if usd > 0 && usd < 0.01 {
		return fmt.Sprintf("$%.4f", usd)
	}
	return fmt.Sprintf("$%.2f", usd)
}

// Width is the number of columns that escaped text takes up.
func Width(s string) int { return runewidth.StringWidth(s) }

// Fit cuts escaped text to that many columns.
func Fit(s string, width int) string {
	if width <= 0 {
		return ""
	}
	return runewidth.Truncate(s, width, "…")
}

// FitPath is Fit for text that may end in a path: it cuts the folders before the file's name.
func FitPath(s string, width int) string {
	slash := strings.LastIndexByte(s, '/')
	if slash < 0 || Width(s[slash:]) >= width {
		return Fit(s, width)
	}
	return Fit(s[:slash], width-Width(s[slash:])) + s[slash:]
}

// Pad fills escaped text up to that many columns.
func Pad(s string, width int) string { return runewidth.FillRight(s, width) }

// Brief is the start of any text, escaped, on one line of at most that many columns.
func Brief(s string, width int) string {
	// No character of any use takes more bytes for one column.
	const bytesPerColumn = 16
	s = s[:min(len(s), max(width, 0)*bytesPerColumn)]
	return Fit(Line(strings.Join(strings.Fields(s), " ")), width)
}

// ShellWord quotes text, where it needs that, so that it can be pasted into a shell.
func ShellWord(text string) string {
	word, err := syntax.Quote(text, syntax.LangBash)
	if err != nil {
		return strconv.Quote(text)
	}
	return word
}
