package worktree

import (
	"context"
	"path/filepath"
	"slices"
	"strings"
)

// emptyBlobs are the ids of an empty file, in SHA-1 and in SHA-256.
var emptyBlobs = []string{
	"e69de29bb2d1d6434b8b29ae775ad8c2e48c5391",
	"473a0f4c3be8a93681a267e3b1e9a7dcda1185436fe141f7749120a303721813",
}

func (w *tree) agentIndex() string { return filepath.Join(w.gitDir(), "index") }

func (w *tree) agentGit() git { return w.git.withEnv("GIT_INDEX_FILE=" + w.agentIndex()) }

// stagingSum changes whenever what is staged may have. It is empty if the agent has no index.
func (w *tree) stagingSum(head string) string {
	if sum := fileSum(w.agentIndex()); sum != "" {
		return head + ":" + sum
	}
	return ""
}

// noteStaged brings what s says is staged or in conflict up to date. A damaged index stages nothing.
func (w *tree) noteStaged(ctx context.Context, s extras, head string, out leftOut) error {
	sum := w.stagingSum(head)
	if sum != "" && sum == w.Staging {
		return nil
	}
	s.drop(stagedFile, intendedFile)
	w.dropOwn(s, conflictedFile)
	if w.Staging = sum; sum == "" {
		return nil
	}
	all, err := rawChanges(ctx, w.agentGit(), "diff-index", "--cached", head)
	if slices.ContainsFunc(all, func(c fileChange) bool { return c.unmerged }) {
		err = w.noteConflicts(ctx, s)
	}
	if err == nil {
		err = w.unstageLeftOut(ctx, all, head, out)
	}
	notStaged := func(c fileChange) bool { return c.unmerged || out.undoes(c) }
	all = slices.DeleteFunc(all, notStaged)
	staged := all
	// A file that is only intended looks like an empty one.
	if err == nil && slices.ContainsFunc(all, func(c fileChange) bool { return slices.Contains(emptyBlobs, c.id) }) {
		staged, err = rawChanges(ctx, w.agentGit(), "diff-index", "--cached", "--ita-invisible-in-index", head)
		staged = slices.DeleteFunc(staged, notStaged)
	}
	if exitedWith(err, refused) {
		return nil
	}
	for _, c := range staged {
		s[item{stagedFile, c.path}] = c.entry()
	}
	for _, c := range all {
		if s[item{stagedFile, c.path}] != c.entry() {
			s[item{intendedFile, c.path}] = ""
		}
	}
	return err
}

// inIndex returns the files that s says were added to the agent's index, or changed there.
func (s extras) inIndex() map[string]bool {
	files := map[string]bool{}
	for it, value := range s {
		if it.kind == intendedFile || it.kind == stagedFile && !strings.HasPrefix(value, absentMode) {
			files[it.name] = true
		}
	}
	return files
}

// unstaged lists the committed files that s says were taken out of the agent's index, and that are still in the folder.
func (w *tree) unstaged(s extras) []string {
	return slices.DeleteFunc(s.names(stagedFile), func(name string) bool {
		return !strings.HasPrefix(s[item{stagedFile, name}], absentMode) || !holdsFile(w.folder, name)
	})
}

// followStaged brings what s says is staged up to date, and corrects edits by it.
// As for git itself, an ignored file counts if and only if the agent's index has it.
func (w *tree) followStaged(ctx context.Context, e edits, s extras, head string, now status, out leftOut) (edits, error) {
	before := s.inIndex()
	if err := w.noteStaged(ctx, s, head, out); err != nil {
		return e, err
	}
	e.staged = s.inIndex()
	for name := range before {
		e.released = e.released || !e.staged[name] && e.uncommitted[name]
	}
	ignored := coverOf(e.ignored)
	for name := range e.staged {
		if ignored.covers(name) && !out.covers(name) && holdsFile(w.folder, name) {
			e.add = append(e.add, name)
		}
	}
	unwanted, err := w.git.ignoredAmong(ctx, slices.DeleteFunc(w.unstaged(s), out.hides), "--no-index")
	if err != nil || len(unwanted) == 0 {
		return e, err
	}
	entries, dropped := now.byPath(), map[string]bool{}
	for _, name := range unwanted {
		if dropped[name] = true; entries[name].staged != 'D' {
			e.remove = append(e.remove, name)
		}
	}
	e.add = slices.DeleteFunc(e.add, func(name string) bool { return dropped[name] })
	return e, nil
}

// unstageLeftOut takes files that are not work out of the agent's index, where
// its next commit would include them and its next checkout delete them.
func (w *tree) unstageLeftOut(ctx context.Context, staged []fileChange, head string, out leftOut) error {
	names := pathsOf(slices.DeleteFunc(slices.Clone(staged), func(c fileChange) bool { return !c.added || !out.covers(c.path) }))
	if len(names) == 0 {
		return nil
	}
	err := w.agentGit().feed(ctx, names, "update-index", "--force-remove", "-z", "--stdin")
	w.Staging = w.stagingSum(head)
	if exitedWith(err, refused) {
		return nil // the index is locked, and snapshots leave the files out anyway
	}
	return err
}

// stage takes an agent's index that holds HEAD to what s says.
func (w *tree) stage(ctx context.Context, s extras) error {
	var records []string
	for _, name := range s.names(stagedFile) {
		records = append(records, s[item{stagedFile, name}]+"\t"+name)
	}
	if err := w.agentGit().setEntries(ctx, records); err != nil {
		return err
	}
	intended := slices.DeleteFunc(s.names(intendedFile), func(name string) bool { return !holdsFile(w.folder, name) })
	err := w.agentGit().withEnv("GIT_LITERAL_PATHSPECS=1").feed(ctx, intended,
		"add", "--intent-to-add", "--force", "--pathspec-from-file=-", "--pathspec-file-nul")
	if exitedWith(err, refused) {
		return nil // a merge may have put the file where git takes none, such as in a submodule
	}
	return err
}

// restage stages the merged file for each of paths that differs within a pair of
// revisions. Committing what was staged before would undo a part of the merge.
func (r *repository) restage(ctx context.Context, s extras, paths []string, result state, pairs ...[2]string) error {
	if len(paths) == 0 {
		return nil
	}
	touched := map[string]bool{}
	for _, pair := range pairs {
		changes, err := r.changes(ctx, pair[0], pair[1])
		if err != nil {
			return err
		}
		for _, c := range changes {
			touched[c.path] = true
		}
	}
	stale := map[string]bool{}
	for _, name := range paths {
		if touched[name] {
			stale[name] = true
			delete(s, item{stagedFile, name})
		}
	}
	if len(stale) == 0 {
		return nil
	}
	uncommitted, err := r.changes(ctx, result.head, result.files)
	for _, c := range uncommitted {
		if stale[c.path] {
			s[item{stagedFile, c.path}] = c.entry()
		}
	}
	return err
}
