package steps

import (
	"regexp"
	"sync"
	"unicode/utf8"

	"github.com/barnum/barnum/steps/internal/text"
)

// failingLine matches how the usual test runners and compilers begin to report a failure.
var failingLine = sync.OnceValue(func() *regexp.Regexp {
	return regexp.MustCompile(`(?m)^[ \t]*(not ok\b|(--- )?FAIL|[✖✗✘×●] |E {3}|error(\[\w+\])?:|panic:|Traceback \(|\w*Error\b|\S+:\d+.*\berror\b)`)
})

// FirstFailure returns where the first line that reports a failure begins, or -1.
func FirstFailure(output string) int {
	if found := failingLine().FindStringIndex(output); found != nil {
		return found[0]
	}
	return -1
}

// ClipOutput is [Clip] for what a script printed. If the first failure lies in
// the middle, as among passing tests, it keeps that too.
func ClipOutput(output string, limit int) string {
	if utf8.RuneCountInString(output) <= limit {
		return text.Clip(output, limit)
	}
	at := FirstFailure(output)
	if at < 0 || utf8.RuneCountInString(output[:at]) < limit/4 || utf8.RuneCountInString(output[at:]) < limit/3 {
		return text.Clip(output, limit)
	}
	before := text.Clip(output[:at], limit/4)
	return before + text.Clip(output[at:], limit-utf8.RuneCountInString(before))
}
