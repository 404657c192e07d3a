package steps

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/tidwall/gjson"

	"github.com/barnum/barnum/steps/internal/itemlist"
	"github.com/barnum/barnum/steps/internal/json5"
	"github.com/barnum/barnum/steps/internal/text"
	"github.com/barnum/barnum/steps/internal/tree"
)

// argument is the clean text behind a flag's value.
type argument struct {
	// source is the flag's value, and name what a message calls it.
	source, name string
	inline       bool
	text         []byte
}

// readArgument reads source itself, the file that it names, or for "-" stdin.
func readArgument(source string, stdin io.Reader) (arg argument, err error) {
	arg.source, arg.name = source, source
	trimmed := strings.TrimSpace(source)
	_, syntax := json5.Compact([]byte(source))
	_, absent := os.Stat(source)
	switch {
	case source == "-":
		arg.name = "stdin"
		arg.text, err = text.Read(stdin, defaultMaxOutput)
	case syntax == nil || absent != nil && (looksInline(trimmed) || trimmed[0] == '"' || trimmed[0] == '\''):
		arg.name, arg.inline = "the text", true
		arg.text, err = text.Clean([]byte(source))
	default:
		arg.text, err = text.ReadFile(source, defaultMaxOutput)
	}
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return arg, fmt.Errorf(`%q is not JSON, and there is no such file; write a string as '"text"'`, Clip(source, quoteLimit))
	case err != nil:
		return arg, fmt.Errorf("cannot read %s: %w", arg.name, err)
	case len(bytes.TrimSpace(arg.text)) == 0:
		return arg, fmt.Errorf("%s is empty; give a JSON value, such as {}", arg.name)
	}
	return arg, nil
}

// value reads one JSON5 value, or YAML from a file that is named so.
func (arg argument) value() (json.RawMessage, error) {
	value, syntax := json5.Compact(arg.text)
	if syntax == nil {
		return value, nil
	}
	if extension := strings.ToLower(filepath.Ext(arg.name)); extension != ".yaml" && extension != ".yml" {
		return nil, fmt.Errorf("%s is not valid JSON5: line %d: %w", arg.name, syntax.Line(arg.text), syntax)
	}
	return documentJSON(arg.name, arg.text)
}

// items reads the text as a list.
func (arg argument) items() ([]json.RawMessage, error) {
	return itemlist.Read(arg.name, arg.text, func(string) bool { return false })
}

func documentJSON(name string, src []byte) (json.RawMessage, error) {
	root, problem := tree.Parse(name, src)
	if problem != nil {
		return nil, faultsAt([]tree.Problem{*problem}, name)
	}
	if repeats := root.Repeats(); len(repeats) > 0 {
		return nil, faultsAt(repeats, name)
	}
	return root.JSON(), nil
}

// pointToEach adds the way to run a plain list to an error about one.
func (arg argument) pointToEach(err error) error {
	from := "FILE"
	if !arg.inline {
		from = arg.source
	}
	return fmt.Errorf("%w\nIt looks like a plain list. To do something for each item, use barnum each --from %s, or an action of kind Each", err, from)
}

// ReadValue reads JSON5 from source itself, from the file that it names, or
// for "-" from stdin, and returns it as strict, compact JSON. A file may also be YAML.
func ReadValue(source string, stdin io.Reader) (json.RawMessage, error) {
	arg, err := readArgument(source, stdin)
	if err != nil {
		return nil, err
	}
	value, err := arg.value()
	if err != nil {
		if items, _ := arg.items(); len(items) > 1 || len(items) == 1 && !arg.inline {
			return nil, arg.pointToEach(err)
		}
	}
	return value, err
}

// ReadInitialState is ReadValue for an array of tasks, which may also be NDJSON or YAML.
func ReadInitialState(source string, stdin io.Reader) (json.RawMessage, error) {
	arg, err := readArgument(source, stdin)
	if err != nil {
		return nil, err
	}
	array, err := arg.value()
	// A file with one object may be NDJSON of one line.
	if err != nil || array[0] == '{' && !arg.inline {
		items, listErr := arg.items()
		if listErr == nil && slices.ContainsFunc(items, isTask) || len(items) > 0 && err != nil {
			array, err = text.Marshal(items, ""), nil
		} else if listErr != nil && err != nil && bytes.TrimSpace(arg.text)[0] != '[' {
			err = fmt.Errorf("cannot read %s: %w", arg.name, listErr)
		}
	}
	if err != nil || array[0] != '[' {
		return array, err
	}
	if first := gjson.GetBytes(array, "0"); first.Exists() && !isTask([]byte(first.Raw)) {
		return nil, arg.pointToEach(fmt.Errorf(`task 1 in %s is %s with no "kind"; write a task as {"kind": STEP, "value": ANY}`, arg.name, describeJSON(first)))
	}
	return array, nil
}

// isTask reports an object that was meant as a task, rightly written or not.
func isTask(item json.RawMessage) bool {
	return item[0] == '{' && (gjson.GetBytes(item, "kind").Exists() || gjson.GetBytes(item, "value").Exists())
}
