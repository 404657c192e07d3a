package steps

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/barnum/barnum/steps/internal/json5"
	"github.com/barnum/barnum/steps/internal/text"
)

var (
	// ErrNoJSON matches output that is empty, or ends in something that does
	// not look like JSON and leaves no tasks behind.
	ErrNoJSON = errors.New("no JSON in the output")
	// ErrNoArray matches ErrNoJSON's output, and also broken or repeated JSON
	// in which no array takes part.
	ErrNoArray = errors.New("no array in the output")
)

// quoteLimit is the most characters of an output that an error quotes.
const quoteLimit = 400

// outputError is why output holds no single JSON value.
type outputError struct {
	problem, remedy string
	noJSON, array   bool
	// prose reports values of which none could be an answer, such as [1] and [2].
	prose bool
}

func (e *outputError) Error() string { return e.problem + "; " + e.remedy }

func (e *outputError) Is(target error) bool {
	return target == ErrNoJSON && e.noJSON || target == ErrNoArray && !e.array
}

// ExtractJSON finds the one JSON5 value in what a script or an agent printed,
// and returns it as strict, compact JSON. The value starts a line and ends the
// output; an agent may instead put it in its last fenced block. Its nesting may
// pass the limit by the few levels of an outcome: see CheckNesting.
func ExtractJSON(output []byte, fromAgent bool) (json.RawMessage, error) {
	value, err := extract(output, fromAgent)
	if err != nil {
		return nil, quoting(err, output)
	}
	return value, nil
}

// Explanation is the prose around the answer in what an agent printed, or all
// of the output if it holds no answer.
func Explanation(agentOutput []byte) string {
	output := bytes.TrimSpace(agentOutput)
	if value, err := extract(output, true); err == nil && mayBeAnswer(value) {
		output = withoutValue(output, value)
	}
	return strings.ToValidUTF8(string(bytes.TrimSpace(output)), "\uFFFD")
}

// withoutValue removes the value that extract found, with any fence around it.
func withoutValue(output, value []byte) []byte {
	holdsValue := func(piece []byte) bool {
		found, err := json5.CompactOutput(piece)
		return err == nil && bytes.Equal(found, value)
	}
	lineBefore := func(at int) int { return bytes.LastIndexByte(output[:max(at-1, 0)], '\n') + 1 }
	for at := len(output); at > 0; {
		at = lineBefore(at)
		if rest := bytes.TrimLeft(output[at:], " \t"); len(rest) > 0 && rest[0] == value[0] && holdsValue(rest) {
			return output[:at]
		}
	}
	block, after, found := lastFence(output)
	if !found || !holdsValue(block) {
		return output
	}
	opener := lineBefore(lineBefore(len(output)-len(after)) - len(block))
	return slices.Concat(bytes.TrimSpace(output[:opener]), []byte("\n\n"), bytes.TrimSpace(after))
}

func extract(output []byte, fromAgent bool) ([]byte, *outputError) {
	if value, err := json5.CompactOutput(output); err == nil {
		return value, nil
	}
	if bytes.HasPrefix(output, []byte("\xff\xfe")) || bytes.HasPrefix(output, []byte("\xfe\xff")) {
		if decoded, err := text.Clean(output); err == nil {
			return extract(decoded, fromAgent)
		}
	}
	output = bytes.TrimSpace(bytes.TrimPrefix(output, []byte("\uFEFF")))
	if len(output) == 0 {
		return nil, &outputError{problem: "there was no output", remedy: "print one JSON value on stdout", noJSON: true}
	}
	if fromAgent {
		if block, after, found := lastFence(output); found {
			return fromReply(block, after)
		}
	}
	return finalValue(output)
}

// quoting adds the output to an error about it.
func quoting(err error, output []byte) error {
	output = bytes.TrimSpace(output)
	if len(output) == 0 {
		return err
	}
	if edge := 4 * quoteLimit; len(output) > 2*edge {
		output = append(output[:edge:edge], output[len(output)-edge:]...)
	}
	return fmt.Errorf("%w%s\noutput: %s", err, ending(err.Error()), Clip(string(output), quoteLimit))
}

// fromReply prefers what ends a reply to a fenced block before it, which may
// be only an example, unless it cannot have been meant as an answer.
func fromReply(block, after []byte) ([]byte, *outputError) {
	value, err := finalValue(bytes.TrimSpace(after))
	// Tasks that come after the block are never passed over in silence.
	if err == nil && (mayBeAnswer(value) || isContainer(value[0]) && holdsKey(after, "kind")) || err != nil && !err.noJSON && !err.prose {
		return value, err
	}
	value, syntax := json5.CompactOutput(block)
	if syntax == nil {
		return value, nil
	}
	block = bytes.TrimSpace(block)
	if _, err := finalValue(block); err != nil && !err.noJSON {
		return nil, err
	}
	return nil, &outputError{
		problem: "the last fenced block is not one JSON value (" + syntax.Message + ")",
		remedy:  "put the JSON, and nothing else, in the last fenced block",
		noJSON:  !looksLikeJSON(block),
		array:   looksLikeJSON(block) && block[0] == '[',
	}
}

// mayBeAnswer reports strict JSON that is an answer or a review, or a try at one.
func mayBeAnswer(value []byte) bool {
	return string(value) == "[]" || bytes.HasPrefix(value, []byte("[{")) || bytes.HasPrefix(value, []byte(`{"error":`)) ||
		holdsKey(value, "kind", "value", "next", "result", "pass", "comment")
}

func holdsKey(value []byte, keys ...string) bool {
	return slices.ContainsFunc(keys, func(key string) bool { return bytes.Contains(value, []byte(`"`+key+`":`)) })
}

// lastFence finds the last fenced block of Markdown, and what follows it.
func lastFence(reply []byte) (block, after []byte, found bool) {
	var fence []byte
	start, at := 0, 0
	for line := range bytes.Lines(reply) {
		trimmed := bytes.TrimSpace(line)
		marks := fenceMarks(trimmed)
		switch {
		case marks == nil:
		case fence == nil && bytes.IndexByte(trimmed[len(marks):], '`') < 0:
			fence, start = marks, at+len(line)
		case fence != nil && len(marks) == len(trimmed) && bytes.HasPrefix(marks, fence):
			block, after, found, fence = reply[start:at], reply[at+len(line):], true, nil
		}
		at += len(line)
	}
	if fence != nil {
		// The reply ends inside a block, so the closed ones are not the last.
		return nil, nil, false
	}
	return block, after, found
}

func fenceMarks(line []byte) []byte {
	if !bytes.HasPrefix(line, []byte("```")) && !bytes.HasPrefix(line, []byte("~~~")) {
		return nil
	}
	return line[:len(line)-len(bytes.TrimLeft(line, string(line[:1])))]
}
