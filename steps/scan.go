package steps

import (
	"bytes"

	"github.com/barnum/barnum/steps/internal/json5"
)

const blanks = " \t\r\n"

// lineScan looks for the value that starts a line and ends the output. It
// reads forwards, so that it knows a piece of a larger value when it meets
// one, and reads no byte more than a few times.
type lineScan struct {
	output, value []byte
	// inRow counts the values read since the last line of other text.
	inRow                   int
	arrayInRow, answerInRow bool
	// suspect is the latest thing that may have been meant as the answer.
	suspect *outputError
	// unclosedUntil is where the line after a value that broke off starts.
	unclosedUntil int
}

// finalValue reads output, which has no space around it.
func finalValue(output []byte) ([]byte, *outputError) {
	s := lineScan{output: output, unclosedUntil: -1}
	for at := 0; at < len(output); {
		start := at
		var syntax *json5.Error
		s.value, at, syntax = json5.Prefix(s.value[:0], output, start)
		if syntax != nil {
			if syntax.TooDeep || syntax.CutOff && isContainer(output[start]) {
				return nil, brokenValue(output, start, syntax)
			}
			at = s.skipBroken(start, syntax)
			continue
		}
		next := skipBlanks(output, at)
		endsLine := next == len(output) || bytes.IndexByte(output[at:next], '\n') >= 0
		if !endsLine && (!isContainer(output[start]) || !isContainer(output[next])) {
			s.noteStray(start)
			s.inRow, s.arrayInRow, s.answerInRow = 0, false, false
			at = skipBlanks(output, lineEnd(output, at))
			continue
		}
		s.inRow++
		s.arrayInRow = s.arrayInRow || output[start] == '['
		s.answerInRow = s.answerInRow || mayBeAnswer(s.value)
		if next == len(output) {
			return s.accept(start)
		}
		s.noteStray(start)
		at = next
	}
	if s.suspect != nil {
		return nil, s.suspect
	}
	return nil, &outputError{
		problem: "the output does not end in JSON",
		remedy:  "print one JSON value last, starting on a line of its own",
		noJSON:  true,
	}
}

func (s *lineScan) accept(start int) ([]byte, *outputError) {
	switch {
	case s.inRow > 1:
		return nil, &outputError{
			problem: "the output ends in several JSON values in a row",
			remedy:  "print exactly one: collect tasks in one array (jq -s), and send other output to stderr",
			array:   s.arrayInRow,
			prose:   !s.answerInRow && (s.suspect == nil || s.suspect.noJSON),
		}
	case start == s.unclosedUntil:
		return nil, s.suspect
	case continuesValue(s.output[:start]):
		return nil, &outputError{
			problem: "the JSON at the end is a piece of a larger value that is cut off",
			remedy:  "print the whole value, starting on a line of its own",
			array:   s.arrayInRow || bytes.Contains(s.output[:start], []byte("[{")),
		}
	}
	return s.value, nil
}

// noteStray remembers a value that other text follows, so that tasks in it
// are never dropped in silence.
func (s *lineScan) noteStray(start int) {
	tasks := bytes.HasPrefix(s.value, []byte("[{")) && holdsKey(s.value, "kind", "value")
	if tasks || isContainer(s.output[start]) && (s.suspect == nil || s.suspect.noJSON) {
		s.suspect = &outputError{
			problem: "other text follows the JSON",
			remedy:  "print the JSON last, and send log lines to stderr",
			noJSON:  !tasks,
			array:   tasks,
		}
	}
}

// skipBroken passes text that is no value, and returns where to read on.
func (s *lineScan) skipBroken(start int, syntax *json5.Error) int {
	s.inRow, s.arrayInRow, s.answerInRow = 0, false, false
	next := start + bytes.LastIndexByte(s.output[start:syntax.Offset], '\n') + 1
	if next == start {
		next = lineEnd(s.output, start)
	}
	next = skipBlanks(s.output, next)
	if piece := s.output[start:next]; looksLikeJSON(piece) {
		// The members of a broken array break too, but the error about the array is the useful one.
		if s.suspect == nil || !s.suspect.array || piece[0] == '[' {
			s.suspect = brokenValue(s.output, start, syntax)
		}
		if openBrackets(piece) > 0 {
			s.unclosedUntil = next
		}
	}
	return next
}

func brokenValue(output []byte, start int, syntax *json5.Error) *outputError {
	err := &outputError{array: output[start] == '['}
	switch {
	case syntax.TooDeep:
		err.problem, err.remedy = "the JSON's "+syntax.Message, "print a flatter value"
	case syntax.CutOff:
		err.problem, err.remedy = "the JSON is cut off ("+syntax.Message+")", "print the whole value"
	default:
		before := output[max(start, syntax.Offset-30):syntax.Offset]
		err.problem = "the JSON is malformed after `" + Clip(string(before), 30) + "` (" + syntax.Message + ")"
		err.remedy = "print valid JSON, with quotes, backslashes and line breaks in strings escaped"
	}
	return err
}

// looksLikeJSON tells the start of a list of tasks, or of an object, from a
// log line such as "[main 1a2b3c] done" or "[{worker}] done".
func looksLikeJSON(piece []byte) bool {
	if len(piece) == 0 || !isContainer(piece[0]) || startsWithTag(piece) {
		return false
	}
	next := skipBlanks(piece, 1)
	if next == len(piece) || piece[next] == '"' || piece[next] == '\'' {
		return true
	}
	if piece[0] == '[' {
		return piece[next] == '{'
	}
	key, _, found := bytes.Cut(piece[next:], []byte(":"))
	return found && !bytes.ContainsAny(key, " }\n")
}

// startsWithTag reports brackets that close on their line with no task in
// them: they hold no brace, or no colon, comma or quote.
func startsWithTag(piece []byte) bool {
	tag, _, closed := bytes.Cut(piece[:lineEnd(piece, 0)], []byte("]"))
	return closed && piece[0] == '[' && (!bytes.ContainsAny(tag, `:,"'`) || !bytes.ContainsAny(piece, "{\\") && openBrackets(piece) == 0)
}

// continuesValue reports whether before stops where JSON would need a value.
func continuesValue(before []byte) bool {
	before = bytes.TrimRight(before, blanks)
	for _, ending := range [...]string{"[", `":`, `},`, `],`, `",`} {
		if bytes.HasSuffix(before, []byte(ending)) {
			return openBrackets(before) > 0
		}
	}
	return false
}

// openBrackets counts brackets that are not closed, leaving out colour codes.
func openBrackets(piece []byte) int {
	count := func(s string) int { return bytes.Count(piece, []byte(s)) }
	return count("[") - count("\x1b[") + count("{") - count("]") - count("}")
}

func isContainer(first byte) bool { return first == '[' || first == '{' }

// skipBlanks passes white space and // comments.
func skipBlanks(output []byte, at int) int {
	for {
		at = len(output) - len(bytes.TrimLeft(output[at:], blanks))
		if !bytes.HasPrefix(output[at:], []byte("//")) {
			return at
		}
		at = lineEnd(output, at)
	}
}

func lineEnd(output []byte, at int) int {
	if n := bytes.IndexByte(output[at:], '\n'); n >= 0 {
		return at + n
	}
	return len(output)
}
