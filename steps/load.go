package steps

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"unicode/utf8"

	"github.com/barnum/barnum/steps/internal/text"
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

// ReadText reads a text file in any of the encodings that a config may have.
func ReadText(path string) (string, error) {
	content, err := text.ReadFile(path, configLimit)
	return string(content), err
}

// ReadDocument reads a JSON5 or YAML file, or such text, as strict JSON.
func ReadDocument(source string) (json.RawMessage, error) {
	name, src, err := readSource(source)
	if err != nil {
		return nil, Faults{{File: name, Message: err.Error()}}
	}
	return documentJSON(name, src)
}
