package steps

import (
	"regexp"
	"strings"
	"sync"
	"unicode"
	"unicode/utf8"
)

// The first and last sentences of the prompt for a loop, by which an echo of it is known.
const (
	promptOpening = "This is one task of an automated workflow. Nobody can answer questions, so work from what is written here."
	textClosing   = "All of your answer is kept as this task's result."
)

func (l *Loop) signalRule() string {
	return "This task is repeated until it is finished. Write " + code(l.StopSignal) +
		" only when all of the work is finished, and do not mention it otherwise."
}

// SawStopSignal reports whether an iteration's answer holds the loop's
// stop_signal. A signal that starts with a letter does not count directly after
// an ASCII letter, as in UNDONE, and none counts in an echo of the prompt.
func (s *Step) SawStopSignal(answer string) bool {
	if s.Loop == nil || s.Loop.StopSignal == "" || !strings.Contains(answer, s.Loop.StopSignal) {
		return false
	}
	if s.Action.Ask != nil {
		answer = s.withoutEcho(answer)
	}
	signal := s.Loop.StopSignal
	first, _ := utf8.DecodeRuneInString(signal)
	for at := 0; ; at++ {
		found := strings.Index(answer[at:], signal)
		if found < 0 {
			return false
		}
		if at += found; !unicode.IsLetter(first) || !endsInWord(answer[:at]) {
			return true
		}
	}
}

var colourCode = sync.OnceValue(func() *regexp.Regexp { return regexp.MustCompile(`\x1b\[[0-9;]*m$`) })

// endsInWord reports a last ASCII letter, other than the m that ends a colour code.
func endsInWord(s string) bool {
	const longestColourCode = 40
	if s == "" {
		return false
	}
	last := rune(s[len(s)-1])
	return last < utf8.RuneSelf && unicode.IsLetter(last) && !colourCode().MatchString(s[max(0, len(s)-longestColourCode):])
}

// withoutEcho removes a copy of the whole prompt, and quotes of its sentences about the signal.
func (s *Step) withoutEcho(answer string) string {
	// A shorter line, such as "Status: DONE", may be the very thing to answer.
	const fewestOtherWords = 3
	if start, end := strings.Index(answer, promptOpening), strings.LastIndex(answer, textClosing); start >= 0 && end > start {
		answer = answer[:start] + "\n" + answer[end+len(textClosing):]
	}
	instructions := strings.TrimSpace(s.Action.Ask.Instructions)
	otherWords := func(text string) int { return len(strings.Fields(strings.ReplaceAll(text, s.Loop.StopSignal, ""))) }
	if strings.Contains(instructions, s.Loop.StopSignal) && otherWords(instructions) > 0 {
		answer = strings.ReplaceAll(answer, instructions, "\n")
	}
	// The text on either side of a template is echoed as it was written.
	for line := range strings.Lines(s.Loop.signalRule() + "\n" + replaceTemplates(instructions, func(string) string { return "\n" })) {
		if strings.Contains(line, s.Loop.StopSignal) && otherWords(line) >= fewestOtherWords {
			answer = strings.ReplaceAll(answer, strings.TrimSpace(line), "\n")
		}
	}
	return answer
}
