package worktree

import (
	"context"
	"path/filepath"
	"slices"
	"strings"
)

// spareAbsent corrects edits for the paths that have no file to read, though
// nobody deleted them: those outside a sparse checkout, and submodules that are
// not checked out. They are unchanged, unless the phase changed their entries
// in the agent's index, as a merge does.
func (w *tree) spareAbsent(ctx context.Context, e edits, last state, now status, out leftOut) (edits, error) {
	if len(e.remove) == 0 && now.head == last.head && !w.hasSubmodules() {
		return e, nil
	}
	if sum := w.stagingSum(last.head); sum == "" || sum == w.Staging && len(e.remove) == 0 && now.head == last.head {
		return e, nil
	}
	records, err := w.agentGit().records(ctx, "ls-files", "-z", "-t", "--stage")
	if exitedWith(err, refused) {
		return e, nil // a damaged index hides nothing
	} else if err != nil {
		return e, err
	}
	absent, rulesHidden := map[string]bool{}, false
	for _, record := range records {
		entry, name, _ := strings.Cut(record, "\t")
		switch full := filepath.Join(w.folder, name); {
		case strings.HasPrefix(entry, "S ") && !exists(full):
			absent[name], rulesHidden = true, rulesHidden || named(".gitignore")(name)
		case strings.HasPrefix(entry, "H "+submoduleMode) && isFolder(full) && !exists(filepath.Join(full, ".git")):
			absent[name] = true
		}
	}
	if len(absent) == 0 {
		return e, nil
	}
	e.remove = slices.DeleteFunc(e.remove, func(name string) bool { return absent[name] })
	changes, err := rawChanges(ctx, w.agentGit(), "diff-index", "--cached", "--diff-filter=ud", last.head)
	for _, c := range changes {
		if absent[c.path] && !out.undoes(c) {
			e.entries = append(e.entries, c)
		}
	}
	if err != nil || !rulesHidden {
		return e, err
	}
	// Only the agent's git still reads a .gitignore that is outside the sparse checkout.
	ignored, err := w.agentGit().ignoredAmong(ctx, e.add)
	e.add = slices.DeleteFunc(e.add, coverOf(ignored).covers)
	return e, err
}
