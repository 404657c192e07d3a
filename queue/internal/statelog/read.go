package statelog

import (
	"bufio"
	"bytes"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"io"

	"github.com/tidwall/gjson"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"github.com/barnum/barnum/steps"
)

const (
	// longestLine leaves room for a value and a result of the largest usual size.
	longestLine = 512 << 20
	// lineStart is how much of a file is looked at to tell that it is no log.
	lineStart = 512
)

var errNotALog = errors.New("it is not a state log, whose first line is a Config entry; give a file that --state-log wrote")

// Log is a state log that is being read.
type Log struct {
	scanner *bufio.Scanner
	number  int
	header  configLine
	lines   []line
	digest  string
}

// line is a submitted or a completed one.
type line struct {
	number    int
	submitted *submittedLine
	completed *completedLine
}

// Open reads a log's first line.
func Open(r io.Reader) (*Log, error) {
	buffered := bufio.NewReader(transform.NewReader(r, unicode.BOMOverride(transform.Nop)))
	start, err := buffered.Peek(lineStart)
	if err != nil && !errors.Is(err, io.EOF) {
		return nil, err
	}
	if start = bytes.TrimSpace(start); len(start) > 0 && start[0] != '{' {
		return nil, errNotALog
	}
	l := &Log{scanner: bufio.NewScanner(buffered)}
	l.scanner.Buffer(nil, longestLine)
	text, err := l.next()
	switch {
	case err != nil:
		return nil, err
	case text == nil:
		return nil, errors.New("it is empty, so there is nothing to resume; start the run again with --config")
	case gjson.GetBytes(text, "kind").Str != kindConfig:
		return nil, errNotALog
	}
	if err := json.Unmarshal(text, &l.header); err != nil {
		return nil, fmt.Errorf("its first line is damaged (%w); start the run again with --config", err)
	}
	return l, nil
}

// next returns the next line that is not blank, or nil at the end.
func (l *Log) next() ([]byte, error) {
	for l.scanner.Scan() {
		l.number++
		if text := bytes.TrimSpace(l.scanner.Bytes()); len(text) > 0 {
			return text, nil
		}
	}
	if errors.Is(l.scanner.Err(), bufio.ErrTooLong) {
		return nil, fmt.Errorf("line %d is longer than %d MiB", l.number+1, longestLine>>20)
	}
	return nil, l.scanner.Err()
}

// Run is the id of the run that wrote the log, or empty if Barnum 0.2 did.
func (l *Log) Run() string { return l.header.Owner.Run }

// Workflow is the config that the log holds. One from Barnum 0.2 gets dir as its folder.
func (l *Log) Workflow(dir string) (*steps.Workflow, error) {
	if bundle := l.header.Owner.Bundle; bundle != nil {
		return steps.FromBundle(bundle)
	}
	return steps.FromStateLog(l.header.Config, dir)
}

// ReadAll reads the other lines. The last may be torn, as a kill leaves it.
func (l *Log) ReadAll() (warnings []string, err error) {
	sum := sha256.New()
	sum.Write(l.header.Config)
	for torn := 0; ; {
		text, err := l.next()
		switch {
		case err != nil:
			return nil, err
		case text == nil:
			l.digest = hex.EncodeToString(sum.Sum(nil))
			return warnings, nil
		case torn != 0:
			return nil, fmt.Errorf("line %d is not JSON; fix it, or cut the log off there to do the later work again", torn)
		case !json.Valid(text):
			torn = l.number
			warnings = append(warnings, fmt.Sprintf("the last line of the state log (line %d) is torn, and was dropped", torn))
			continue
		}
		sum.Write(text)
		parsed, err := parseLine(text)
		if err != nil {
			return nil, faultAt(l.number, err)
		}
		parsed.number = l.number
		l.lines = append(l.lines, parsed)
	}
}

func faultAt(number int, err error) error {
	return fmt.Errorf("line %d: %w; fix it, or cut the log off there to do the later work again", number, err)
}

func parseLine(text []byte) (l line, err error) {
	var compact bytes.Buffer
	if err := json.Compact(&compact, text); err != nil {
		return l, err
	}
	switch kind := gjson.GetBytes(text, "kind").Str; kind {
	case kindSubmitted:
		l.submitted = &submittedLine{}
		err = json.Unmarshal(compact.Bytes(), l.submitted)
		if s := l.submitted; err == nil && (s.ID == nil || s.Step == "" || s.Value == nil) {
			err = errors.New("a submitted task needs a task_id, a step and a value")
		}
	case kindCompleted:
		l.completed = &completedLine{}
		err = json.Unmarshal(compact.Bytes(), l.completed)
		if c := l.completed; err == nil && (c.ID == nil || c.Outcome.Kind != outcomeSuccess && c.Outcome.Kind != outcomeFailed) {
			err = errors.New("a completed task needs a task_id, and an outcome of kind Success or Failed")
		}
	case kindConfig:
		err = errors.New("a second Config entry starts another run's log")
	default:
		err = fmt.Errorf("%q is not a kind of entry", steps.Clip(kind, 40))
	}
	if wrong, ok := errors.AsType[*json.UnmarshalTypeError](err); ok {
		err = fmt.Errorf("%s cannot be a JSON %s", wrong.Field, steps.Clip(wrong.Value, 40))
	}
	return l, err
}
