package steps

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"slices"

	"github.com/barnum/barnum/steps/internal/text"
)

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
	items, warnings, err := eachItems(ctx, s.Action.Script, next, call)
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

func eachItems(ctx context.Context, script *Script, next *Step, call EachCall) (items []json.RawMessage, warnings []string, err error) {
	each, f := script.Each, filler{raw: call.Value}
	if each.Globs == nil && each.File == "" && script.Command == "" {
		return each.Items, nil, nil
	}
	globs := f.globs("glob", each.Globs)
	f.where = "file"
	file := f.expand(each.File)
	if f.err != nil {
		return nil, nil, f.err
	}
	folder, err := OpenFolder(ctx, call.Dir)
	switch {
	case err != nil && each.Globs != nil:
		return nil, nil, err
	case err != nil:
		// Only globs need git.
		folder = &Folder{dir: call.Dir}
	}
	switch {
	case script.Command != "":
		return folder.ReadList("the script's output", bytes.NewReader(call.Printed))
	case each.File != "" && file == "":
		return nil, nil, fmt.Errorf("%s is empty, so file names no list", each.File)
	case each.File != "":
		return folder.readListFile(file)
	}
	paths, warnings, err := folder.Glob(ctx, globs)
	// A nested worktree starts from the enclosing one as it is, committed or not.
	if err == nil && next.Worktree && !call.InWorktree {
		var more []string
		paths, more, err = folder.InWorktrees(ctx, paths, next.Tree)
		warnings = append(warnings, more...)
	}
	for _, path := range paths {
		items = append(items, text.Quote(path))
	}
	return items, warnings, err
}
