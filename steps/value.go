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

// given is the clean text behind a flag's value.
type given struct {
	// source is the flag's value, and name what a message calls it.
	source, name string
	inline       bool
	text         []byte
}

// readGiven reads source itself, the file that it names, or for "-" stdin.
func readGiven(source string, stdin io.Reader) (g given, err error) {
	g.source, g.name = source, source
	trimmed := strings.TrimSpace(source)
	_, syntax := json5.Compact([]byte(source))
	_, absent := os.Stat(source)
	switch {
	case source == "-":
		g.name = "stdin"
		g.text, err = text.Read(stdin, defaultMaxOutput)
	case syntax == nil || absent != nil && (looksInline(trimmed) || trimmed[0] == '"' || trimmed[0] == '\''):
		g.name, g.inline = "the text", true
		g.text, err = text.Clean([]byte(source))
	default:
		g.text, err = text.ReadFile(source, defaultMaxOutput)
	}
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return g, fmt.Errorf(`%q is not JSON, and there is no such file; write a string as '"text"'`, Clip(source, quoteLimit))
	case err != nil:
		return g, fmt.Errorf("cannot read %s: %w", g.name, err)
	case len(bytes.TrimSpace(g.text)) == 0:
		return g, fmt.Errorf("%s is empty; give a JSON value, such as {}", g.name)
	}
	return g, nil
}

// value reads one JSON5 value, or YAML from a file that is named so.
func (g given) value() (json.RawMessage, error) {
	value, syntax := json5.Compact(g.text)
	if syntax == nil {
		return value, nil
	}
	if extension := strings.ToLower(filepath.Ext(g.name)); extension != ".yaml" && extension != ".yml" {
		return nil, fmt.Errorf("%s is not valid JSON5: line %d: %w", g.name, syntax.Line(g.text), syntax)
	}
	return documentJSON(g.name, g.text)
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
func (g given) pointToEach(err error) error {
	from := "FILE"
	if !g.inline {
		from = g.source
	}
	return fmt.Errorf("%w\nIt looks like a plain list. To do something for each item, use barnum each --from %s, or an action of kind Each", err, from)
}

// ReadValue reads JSON5 from source itself, from the file that it names, or
// for "-" from stdin, and returns it as strict, compact JSON. A file may also be YAML.
func ReadValue(source string, stdin io.Reader) (json.RawMessage, error) {
	g, err := readGiven(source, stdin)
	if err != nil {
		return nil, err
	}
	value, err := g.value()
	if err != nil {
		if items, _ := itemlist.Read(g.name, g.text); len(items) > 1 || len(items) == 1 && !g.inline {
			return nil, g.pointToEach(err)
		}
	}
	return value, err
}

// ReadInitialState is ReadValue for an array of tasks, which may also be NDJSON or YAML.
func ReadInitialState(source string, stdin io.Reader) (json.RawMessage, error) {
	g, err := readGiven(source, stdin)
	if err != nil {
		return nil, err
	}
	array, err := g.value()
	// A file with one object may be NDJSON of one line.
	if err != nil || array[0] == '{' && !g.inline {
		items, listErr := itemlist.Read(g.name, g.text)
		if listErr == nil && slices.ContainsFunc(items, isTask) || len(items) > 0 && err != nil {
			array, err = text.Marshal(items, ""), nil
		} else if listErr != nil && err != nil && bytes.TrimSpace(g.text)[0] != '[' {
			err = fmt.Errorf("cannot read %s: %w", g.name, listErr)
		}
	}
	if err != nil || array[0] != '[' {
		return array, err
	}
	if first := gjson.GetBytes(array, "0"); first.Exists() && !isTask([]byte(first.Raw)) {
		return nil, g.pointToEach(fmt.Errorf(`task 1 in %s is %s with no "kind"; write a task as {"kind": STEP, "value": ANY}`, g.name, describeJSON(first)))
	}
	return array, nil
}

// isTask reports an object that was meant as a task, rightly written or not.
func isTask(item json.RawMessage) bool {
	return item[0] == '{' && (gjson.GetBytes(item, "kind").Exists() || gjson.GetBytes(item, "value").Exists())
}
