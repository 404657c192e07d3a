package worktree

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"path"
	"slices"
	"strings"
	"syscall"
)

// Snapshot records a prepared tree as it is now. It leaves the tree's own files
// alone, and needs neither its .git nor its index.
func (t *Trees) Snapshot(ctx context.Context, id uint64) (Snapshot, error) {
	s, _, err := t.SnapshotAfter(ctx, id, Phase{})
	return s, err
}

// A Phase describes what has just run in a tree.
type Phase struct {
	// Pre reports a pre hook. Its new links to outside the tree, and its copies of
	// the user's untracked .env* files, are not work from then on.
	Pre bool
	// Interrupted reports that the next reset undoes the phase.
	Interrupted bool
	// Groups are the names by which Request.Undone may later refer to it.
	Groups []string
}

// SnapshotAfter is [Trees.Snapshot] for the end of a phase. It warns of files that it leaves out.
func (t *Trees) SnapshotAfter(ctx context.Context, id uint64, phase Phase) (_ Snapshot, warnings []string, err error) {
	defer t.markNoSpace(&err)
	w, err := t.openHeld(ctx, id)
	if w == nil {
		return "", nil, cmp.Or(err, errLost)
	}
	defer w.held.release()
	last, err := w.Last.decode()
	if err != nil || !w.Ready || w.Inherited || !w.ours() {
		return "", nil, fmt.Errorf("%w: %s", errLost, w.folder)
	}
	s, err := t.capture(ctx, w, last, phase)
	if exitedWith(err, refused) {
		// Our index may be damaged, or name objects that an agent's git gc has just pruned.
		w.Staging = ""
		if err = removeAll(w.index); err == nil {
			s, err = t.capture(ctx, w, last, phase)
		}
	}
	if err != nil {
		return "", nil, fmt.Errorf("cannot record the worktree %s: %w", w.folder, err)
	}
	return s.snapshot(), w.warnings, nil
}

func (t *Trees) capture(ctx context.Context, w *tree, last state, phase Phase) (state, error) {
	if err := w.register(ctx, last.head); err != nil {
		return state{}, err
	}
	if !w.Indexed || !exists(w.index) {
		if err := w.git.run(ctx, "read-tree", "--reset", last.files); err != nil {
			return state{}, err
		}
	}
	s, seen, err := t.scan(ctx, w, last, phase.Pre)
	if err != nil {
		return state{}, err
	}
	if s.extras, err = w.captureExtras(ctx, last, s, seen); err != nil {
		return state{}, err
	}
	if err := t.pinAfter(ctx, w.repo, s, last); err != nil {
		return state{}, err
	}
	if err := errors.Join(w.removeUncovered(seen.extras), w.logPhase(phase, seen.ignored)); err != nil {
		return state{}, err
	}
	w.noteHiddenRules(seen.ignored, phase)
	w.Last, w.Indexed = s.snapshot(), true
	return s, w.save()
}

// edits is what would bring our index up to date with the folder.
type edits struct {
	add, remove []string
	entries     []fileChange    // for paths that have no file to read
	nested      []string        // repositories inside the folder that the index does not know
	uncommitted map[string]bool // in the index but not in HEAD
	ignored     []string
	// staged holds the files that the agent's index adds or changes, and released reports that it has let go of one.
	staged   map[string]bool
	released bool
}

func (w *tree) editsFor(s status, out leftOut) edits {
	e := edits{uncommitted: map[string]bool{}, ignored: s.ignored}
	for _, name := range s.untracked {
		if out.covers(name) {
			continue
		}
		if folder, ok := strings.CutSuffix(name, "/"); ok {
			e.nested = append(e.nested, folder)
		} else {
			e.add = append(e.add, name)
		}
	}
	for _, entry := range s.entries {
		e.uncommitted[entry.path] = entry.staged == 'A'
		switch {
		case out.hides(entry.path):
		case entry.staged == 'D':
			// A committed file counts even if it is ignored.
			if holdsFile(w.folder, entry.path) {
				e.add = append(e.add, entry.path)
			}
		case entry.unstaged == '.', w.onlyNeedsNormalizing(entry):
		case holdsFile(w.folder, entry.path), entry.indexMode == submoduleMode && entry.fileMode == submoduleMode:
			e.add = append(e.add, entry.path)
		default:
			e.remove = append(e.remove, entry.path)
			// Git does not list a repository that stands where the index has a file.
			if holdsFolder(w.folder, entry.path) && exists(path.Join(w.folder, entry.path, ".git")) {
				e.nested = append(e.nested, entry.path)
			}
		}
	}
	return e
}

// edited lists the tracked files that differ from our index.
func (w *tree) edited(s status) (paths []string) {
	for _, entry := range s.entries {
		if entry.unstaged != '.' && !w.onlyNeedsNormalizing(entry) {
			paths = append(paths, entry.path)
		}
	}
	return paths
}

// onlyNeedsNormalizing spots a file that is byte for byte what was checked out.
// Git calls it modified if it was committed against its attributes (with CRLF,
// or outside LFS), but that is not the task's write.
func (w *tree) onlyNeedsNormalizing(entry statusEntry) bool {
	if entry.unstaged != 'M' || entry.indexMode != entry.fileMode || !strings.HasPrefix(entry.fileMode, "100") {
		return false
	}
	file, err := os.OpenFile(path.Join(w.folder, entry.path), os.O_RDONLY|syscall.O_NONBLOCK, 0)
	if err != nil {
		return false
	}
	defer file.Close()
	info, err := file.Stat()
	if err != nil || !info.Mode().IsRegular() {
		return false
	}
	return isBlob(entry.indexID, file, info.Size())
}

// scanResult is what a scan of the files also learns about the tree's extras.
type scanResult struct {
	branch  string
	ignored []string
	extras  extras // the last ones, with what is borrowed and staged up to date
}

func (w *tree) status(ctx context.Context) (status, error) {
	return readStatus(ctx, w.git, "--ignored=matching")
}

// scan moves our index from last to what the folder holds.
func (t *Trees) scan(ctx context.Context, w *tree, last state, afterPre bool) (now state, seen scanResult, err error) {
	status, err := w.status(ctx)
	if err != nil {
		return now, seen, err
	}
	if seen.extras, err = w.repo.readExtras(ctx, last.extras); err != nil {
		return now, seen, err
	}
	if err := w.noteUncovered(ctx, status, last.head); err != nil {
		return now, seen, err
	}
	w.followMoved(t.origin.Root, seen.extras, status)
	if err := w.noteBorrowed(ctx, t.origin.Root, seen.extras, status, afterPre); err != nil {
		return now, seen, err
	}
	out := w.leftOut(seen.extras)
	if len(out) > 0 && status.head != "" && status.head != last.head {
		moved, err := t.uncommit(ctx, w, out, last.head, status)
		if moved && err == nil {
			status, err = w.status(ctx)
		}
		if err != nil {
			return now, seen, err
		}
	}
	now, seen.ignored = last, status.ignored
	if status.head != "" { // an orphan branch has no commit yet
		now.head = status.head
		if status.branch != "(detached)" {
			seen.branch = status.branch
		}
	}
	e := w.editsFor(status, out)
	if len(e.nested) > 0 {
		if err := w.beginEdit(nil); err != nil {
			return now, seen, err
		}
		if e, err = w.enterNested(ctx, e, last, out); err != nil {
			return now, seen, err
		}
		seen.ignored = e.ignored
	}
	if e, err = w.spareAbsent(ctx, e, last, status, out); err != nil {
		return now, seen, err
	}
	if e, err = w.followStaged(ctx, e, seen.extras, now.head, status, out); err != nil {
		return now, seen, err
	}
	changed := slices.Concat(e.add, e.remove, pathsOf(e.entries))
	if now == last && len(changed) == 0 && !e.released {
		return last, seen, nil
	}
	if err := w.beginEdit(changed); err != nil {
		return now, seen, err
	}
	now.files, err = w.edit(ctx, e, now.head != last.head)
	return now, seen, err
}

// beginEdit records that our index is about to differ from the last snapshot.
func (w *tree) beginEdit(changed []string) error {
	w.Indexed = false
	w.noteChanged(changed)
	// What is staged now may not be what the last snapshot says.
	staging := w.Staging
	w.Staging = ""
	defer func() { w.Staging = staging }()
	return w.save()
}

// edit changes our index, and returns it as a tree object.
func (w *tree) edit(ctx context.Context, e edits, headMoved bool) (files string, err error) {
	if headMoved || e.released || slices.ContainsFunc(slices.Concat(e.add, e.remove), named(".gitignore")) {
		if e, err = w.dropIgnored(ctx, e); err != nil {
			return "", err
		}
	}
	if err := w.git.feed(ctx, e.remove, "update-index", "--force-remove", "-z", "--stdin"); err != nil {
		return "", err
	}
	if err := w.git.feed(ctx, e.add, "update-index", "--add", "--remove", "--replace", "-z", "--stdin"); err != nil {
		return "", err
	}
	var entries []string
	for _, c := range e.entries {
		entries = append(entries, c.entry()+"\t"+c.path)
	}
	if err := w.git.setEntries(ctx, entries); err != nil {
		return "", err
	}
	return w.git.text(ctx, "write-tree")
}

// dropIgnored takes out the files that were recorded earlier, and are now neither committed, staged nor wanted.
func (w *tree) dropIgnored(ctx context.Context, e edits) (edits, error) {
	ignored, err := w.git.records(ctx, "ls-files", "-z", "--cached", "--ignored", "--exclude-standard")
	dropped := map[string]bool{}
	for _, name := range ignored {
		if e.uncommitted[name] && !e.staged[name] {
			dropped[name] = true
			e.remove = append(e.remove, name)
		}
	}
	e.add = slices.DeleteFunc(e.add, func(name string) bool { return dropped[name] })
	return e, err
}

// enterNested makes git list the files of repositories that an agent made
// inside the tree, where it would record only a commit id and lose the work.
// Git enters any folder that has an entry in the index, so each gets a
// placeholder, which the next status reports as a deleted file.
func (w *tree) enterNested(ctx context.Context, e edits, last state, out leftOut) (edits, error) {
	declared, err := w.declaredSubmodules(ctx)
	if err != nil {
		return e, err
	}
	empty, err := w.git.text(ctx, "hash-object", "--stdin")
	if err != nil {
		return e, err
	}
	entered := map[string]bool{}
	for {
		var placeholders, submodules []string
		for _, folder := range e.nested {
			if entered[folder] {
				continue
			}
			if declared[folder] && checkout(path.Join(w.folder, folder)).run(ctx, "rev-parse", "--verify", "HEAD") == nil {
				submodules = append(submodules, folder)
				continue
			}
			entered[folder] = true
			placeholders = append(placeholders, fmt.Sprintf("100644 %s\t%s/.barnum-%s", empty, folder, last.files))
		}
		if len(placeholders) == 0 {
			e.add = append(e.add, submodules...)
			return e, nil
		}
		if err := w.git.setEntries(ctx, placeholders); err != nil {
			return e, err
		}
		status, err := w.status(ctx)
		if err != nil {
			return e, err
		}
		e = w.editsFor(status, out)
	}
}
