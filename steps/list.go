package steps

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"github.com/barnum/barnum/steps/internal/itemlist"
	"github.com/barnum/barnum/steps/internal/text"
)

// ReadList reads the items of a list, each as strict JSON. A list is lines of
// text, NUL-separated names, NDJSON, a JSON or YAML array, or CSV or TSV with a
// header. They are told apart by the extension of name, or else by content.
func ReadList(name string, r io.Reader) ([]json.RawMessage, error) {
	data, err := io.ReadAll(io.LimitReader(r, defaultMaxOutput+1))
	if err == nil && len(data) > defaultMaxOutput {
		err = fmt.Errorf("it is larger than the limit of %d MiB", defaultMaxOutput>>20)
	}
	var items []json.RawMessage
	if err == nil {
		items, err = itemlist.Read(name, data)
	}
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		err = pathErr.Err
	}
	if err != nil {
		return nil, fmt.Errorf("cannot read the list in %s: %w", name, err)
	}
	return items, nil
}

// ReadListFile is ReadList for the file at path.
func ReadListFile(path string) ([]json.RawMessage, error) {
	file, err := os.Open(path)
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		return nil, fmt.Errorf("cannot read the list in %s: %w", path, plainFileError(pathErr.Err))
	}
	defer file.Close()
	return ReadList(path, file)
}

// EachCall is one use of an Each action.
type EachCall struct {
	// Dir is the working folder, and Value the task's value, for templates.
	Dir   string
	Value json.RawMessage
	// Printed is the output of the action's script, if it has one.
	Printed []byte
	// InWorktree reports that the task itself is in a worktree.
	InWorktree bool
}

// EachAnswer does the Each action of s. It gives the answer for ReadAnswer to
// check, and warnings of what was left out.
func (w *Workflow) EachAnswer(ctx context.Context, s *Step, call EachCall) (answer []byte, warnings []string, err error) {
	each, next := s.Action.Script.Each, w.Step(s.Next[0])
	items, f := each.Items, filler{raw: call.Value}
	globs := f.globs("glob", each.Globs)
	f.where = "file"
	switch file := f.expand(each.File); {
	case f.err != nil:
		err = f.err
	case each.Globs != nil:
		// A nested worktree starts from the enclosing one as it is, committed or not.
		items, warnings, err = globItems(ctx, call.Dir, globs, next, next.Worktree && !call.InWorktree)
	case file != "" && !filepath.IsAbs(file):
		items, err = ReadListFile(filepath.Join(call.Dir, file))
	case file != "":
		items, err = ReadListFile(file)
	case s.Action.Script.Command != "":
		items, err = ReadList("the script's output", bytes.NewReader(call.Printed))
	}
	if err != nil {
		return nil, warnings, fmt.Errorf("step %q: %w", s.Name, err)
	}
	if len(items) == 0 && warnings == nil {
		warnings = []string{fmt.Sprintf("the list is empty, so no task of step %q follows", next.Name)}
	}
	answer = []byte{'['}
	for i, item := range items {
		if each.As != "" {
			item = slices.Concat([]byte("{"), text.Quote(each.As), []byte(":"), item, []byte("}"))
		}
		if i > 0 {
			answer = append(answer, ',')
		}
		answer = append(answer, Task{Kind: next.Name, Value: item}.Envelope(nil)...)
	}
	return append(answer, ']'), warnings, nil
}

func globItems(ctx context.Context, dir string, globs []string, next *Step, fromHead bool) (items []json.RawMessage, warnings []string, err error) {
	folder, err := OpenFolder(ctx, dir)
	if err != nil {
		return nil, nil, err
	}
	paths, warnings, err := folder.Glob(ctx, globs)
	if err == nil && fromHead {
		var more []string
		paths, more, err = folder.InWorktrees(ctx, paths, next.Tree)
		warnings = append(warnings, more...)
	}
	for _, path := range paths {
		items = append(items, text.Quote(path))
	}
	return items, warnings, err
}
