package phase

import (
	"context"
	"strconv"
	"strings"

	"github.com/barnum/barnum/pool/worktree"
	"github.com/barnum/barnum/store"
)

// showWork records the tree as it is at a Human gate: its diff, its files, and what the diff would hide.
func (w *work) showWork(ctx context.Context) error {
	if err := w.locate(ctx); err != nil {
		return err
	}
	if err := w.noteDiff(ctx, w.start); err != nil {
		return err
	}
	log, secrets := &w.result.Log, w.secrets()
	log.Files = filesOf(log.Diff)
	cut := strings.Contains(log.Diff, "\n[the diff is cut off")
	if w.start.SameWork(w.since()) || !cut && secrets.Empty() {
		return nil
	}
	whole, _, err := w.Trees.Patch(ctx, worktree.Change{From: w.since(), To: w.start})
	if err != nil {
		return err
	}
	var variable string
	if log.AddsSecret = whole.Adds(func(patch string) bool {
		variable = secrets.AddedBy(patch)
		return variable != ""
	}); log.AddsSecret {
		w.warn("this work adds the value of the secret %s", variable)
	}
	if cut {
		var hidden []string
		log.Files, hidden = completeFiles(log.Files, filesOf(string(whole.Files)))
		w.warn("the diff is cut off at 1 MiB, so the work changes more than it shows%s", nameHidden(hidden))
	}
	return nil
}

// completeFiles adds what a diff that was cut off lacks. Only that diff knows of renames.
func completeFiles(shown, all []store.ChangedFile) (files []store.ChangedFile, hidden []string) {
	seen, last := map[string]bool{}, len(shown)-1
	for _, file := range shown {
		seen[file.Path], seen[file.From] = true, true
	}
	files = shown
	for _, file := range all {
		switch {
		case !seen[file.Path]:
			files, hidden = append(files, file), append(hidden, file.Path)
		case file.Path == files[last].Path && files[last].From == "": // the cut fell within it
			files[last] = file
		}
	}
	return files, hidden
}

func nameHidden(paths []string) string {
	if len(paths) == 0 {
		return ""
	}
	return "; not shown at all: " + listAtMost(50, paths)
}

// filesOf reads the files of a git diff. Trees.Stats would need commits, which a task has only once it ends.
func filesOf(diff string) (files []store.ChangedFile) {
	file, header, inHunk := &store.ChangedFile{}, "", false
	for line := range strings.Lines(diff) {
		line = strings.TrimSuffix(line, "\n")
		is := func(start string) bool { return strings.HasPrefix(line, start) }
		switch {
		case is("diff --git ") && line == header: // a file that changes its type is deleted, and then made
			inHunk = false
		case is("diff --git "):
			// Both halves name the same path, unless rename lines follow.
			pair := line[len("diff --git "):]
			files = append(files, store.ChangedFile{Path: strings.TrimPrefix(unquote(pair[:len(pair)/2]), "a/")})
			file, header, inHunk = &files[len(files)-1], line, false
		case is("@@"):
			inHunk = true
		case inHunk && is("+"):
			file.Added++
		case inHunk && is("-"):
			file.Removed++
		case is("new file "):
			file.New, file.Deleted = !file.Deleted, false
		case is("deleted file "):
			file.Deleted = true
		case is("rename from "):
			file.From = unquote(line[len("rename from "):])
		case is("rename to "):
			file.Path = unquote(line[len("rename to "):])
		case is("Binary files "), is("GIT binary patch"):
			file.Binary = true
		}
	}
	return files
}

// unquote reads a path as git writes it.
func unquote(path string) string {
	if plain, err := strconv.Unquote(path); err == nil && path[0] == '"' {
		path = plain
	}
	return strings.ToValidUTF8(path, "?")
}
