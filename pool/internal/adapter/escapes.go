package adapter

import (
	"strings"

	"github.com/charmbracelet/x/ansi"
)

const escape = '\x1b'

// PlainText removes terminal escape codes, and keeps every other byte.
func PlainText(text string) string { return withoutEscapes(text, false) }

// PlainJSON removes terminal escape codes from text that holds JSON. Inside a
// JSON string they are data, and are only spelled as JSON requires.
func PlainJSON(text string) string { return withoutEscapes(text, true) }

func withoutEscapes(text string, keepInStrings bool) string {
	if strings.IndexByte(text, escape) < 0 {
		return text
	}
	var plain strings.Builder
	plain.Grow(len(text))
	quoted := false
	for i := 0; i < len(text); i++ {
		switch c := text[i]; {
		case c == escape && quoted:
			plain.WriteString(`\u001b`)
			continue
		case c == escape:
			i += sequenceLength(text[i:]) - 1
			continue
		case c == '\\' && quoted && i+1 < len(text) && (text[i+1] == '"' || text[i+1] == '\\'):
			plain.WriteByte(c)
			i++
		case c == '"':
			quoted = keepInStrings && !quoted
		case c == '\n': // no JSON string spans lines, so a stray quote in prose ends here
			quoted = false
		}
		plain.WriteByte(text[i])
	}
	return plain.String()
}

// sequenceLength measures the escape sequence at the start of text. One that is
// never closed ends with its line, so that it cannot swallow an answer.
func sequenceLength(text string) int {
	_, _, length, _ := ansi.DecodeSequence(text, ansi.NormalState, nil)
	if end := strings.IndexByte(text[:length], '\n'); end >= 0 {
		length = end
	}
	return max(length, 1)
}
