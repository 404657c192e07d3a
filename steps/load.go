package steps

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"unicode/utf8"

	"github.com/barnum/barnum/steps/internal/json5"
	"github.com/barnum/barnum/steps/internal/text"
	"github.com/barnum/barnum/steps/internal/tree"
)

const (
	// configLimit bounds a config, and each file that it links.
	configLimit = 16 << 20
	// defaultMaxOutput also bounds a value given on the command line.
	defaultMaxOutput = 128 << 20

	inlineName = "<inline>"
)

// Load reads a config from a file, or from source itself if that is inline
// text. The error for a config that cannot be used is Faults.
func Load(source string) (*Workflow, error) {
	name, src, err := readSource(source)
	if err != nil {
		return nil, Faults{{File: name, Message: "cannot read the config: " + err.Error()}}
	}
	b := &bundle{Version: bundleVersion, Name: name, Config: string(src)}
	// A pipe has no folder for links to start from.
	if name != inlineName && isRegular(name) && !strings.HasPrefix(name, "/dev/fd/") && name != "/dev/stdin" {
		b.Path, err = filepath.Abs(name)
		b.Dir = filepath.Dir(b.Path)
		b.RealDir = realDir(b.Path)
	} else {
		b.Dir, err = os.Getwd()
	}
	if err != nil {
		return nil, fmt.Errorf("cannot find the current folder: %w", err)
	}
	if !utf8.ValidString(b.Dir + b.Path + b.RealDir) {
		return nil, Faults{{File: name, Message: "the config's path is not UTF-8, so a run could not store it; rename the folder or file"}}
	}
	w, err := b.resolve(true)
	if err == nil && b.RealDir != "" {
		w.followSymlink()
	}
	return w, err
}

func isRegular(path string) bool {
	info, err := os.Stat(path)
	return err == nil && info.Mode().IsRegular()
}

// readSource reads the file that source names, or takes source for the text.
func readSource(source string) (name string, src []byte, err error) {
	trimmed := strings.TrimSpace(strings.TrimPrefix(source, "\uFEFF"))
	if _, err := os.Stat(source); err != nil && looksInline(trimmed) {
		src, err = text.Read(strings.NewReader(source), configLimit)
		return inlineName, src, err
	}
	src, err = text.ReadFile(source, configLimit)
	return Clip(source, 1000), src, plainFileError(err)
}

func looksInline(s string) bool {
	return s == "" || isContainer(s[0]) || strings.HasPrefix(s, "/*") || strings.Contains(s, "\n") || strings.Contains(s, ": ")
}

func plainFileError(err error) error {
	if errors.Is(err, fs.ErrNotExist) {
		return errors.New("no such file; check the path")
	}
	return err
}

// ReadDocument reads a JSON5 or YAML file, or such text, as strict JSON.
func ReadDocument(source string) (json.RawMessage, error) {
	name, src, err := readSource(source)
	if err != nil {
		return nil, Faults{{File: name, Message: err.Error()}}
	}
	root, problem := tree.Parse(name, src)
	if problem != nil {
		return nil, faultsAt([]tree.Problem{*problem}, name)
	}
	if repeats := root.Repeats(); len(repeats) > 0 {
		return nil, faultsAt(repeats, name)
	}
	return root.JSON(), nil
}

// ReadValue reads JSON5 from source itself, from the file that it names, or
// for "-" from stdin, and returns it as strict, compact JSON.
func ReadValue(source string, stdin io.Reader) (json.RawMessage, error) {
	if source == "-" {
		src, err := text.Read(stdin, defaultMaxOutput)
		return valueFrom("stdin", src, err)
	}
	trimmed := strings.TrimSpace(source)
	_, syntax := json5.Compact([]byte(source))
	if _, err := os.Stat(source); syntax == nil || err != nil && (looksInline(trimmed) || trimmed[0] == '"' || trimmed[0] == '\'') {
		src, err := text.Clean([]byte(source))
		return valueFrom("the text", src, err)
	}
	src, err := text.ReadFile(source, defaultMaxOutput)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf(`%q is not JSON, and there is no such file; write a string as '"text"'`, Clip(source, quoteLimit))
	}
	return valueFrom(source, src, err)
}

func valueFrom(name string, src []byte, err error) (json.RawMessage, error) {
	if err != nil {
		return nil, fmt.Errorf("cannot read %s: %w", name, err)
	}
	if strings.TrimSpace(string(src)) == "" {
		return nil, fmt.Errorf("%s is empty; give a JSON value, such as {}", name)
	}
	value, syntax := json5.Compact(src)
	if syntax != nil {
		return nil, fmt.Errorf("%s is not valid JSON5: line %d: %w", name, syntax.Line(src), syntax)
	}
	return value, nil
}
