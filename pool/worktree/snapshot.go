package worktree

import (
	"context"
	"crypto/sha1"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"io"
	"os"
	"path"
	"slices"
	"strings"
	"syscall"
)

// Snapshot records a prepared tree as it is now. It leaves the tree's files,
// index and HEAD alone, and needs neither its .git nor its index.
func (t *Trees) Snapshot(ctx context.Context, id uint64) (_ Snapshot, err error) {
	defer t.markNoSpace(&err)
	r, err := t.repository(ctx)
	if err != nil {
		return "", err
	}
	w, err := t.openTree(ctx, r, id)
	if err != nil {
		return "", err
	}
	defer w.held.release()
	last, err := w.Last.decode()
	if err != nil || !w.Ready || !w.ours() {
		return "", fmt.Errorf("%w: %s", errLost, w.folder)
	}
	s, err := t.capture(ctx, w, last)
	if exitedWith(err, refused) {
		// Our index may be damaged, or name objects that an agent's git gc has just pruned.
		w.Staging = ""
		if err = removeAll(w.index); err == nil {
			s, err = t.capture(ctx, w, last)
		}
	}
	if err != nil {
		return "", fmt.Errorf("cannot record the worktree %s: %w", w.folder, err)
	}
	return s.snapshot(), nil
}

func (t *Trees) capture(ctx context.Context, w *tree, last state) (state, error) {
	if err := w.register(ctx, last.head); err != nil {
		return state{}, err
	}
	if !w.Indexed || !exists(w.index) {
		if err := w.git.run(ctx, "read-tree", "--reset", last.files); err != nil {
			return state{}, err
		}
	}
	s, seen, err := w.scan(ctx, last)
	if err != nil {
		return state{}, err
	}
	if s.extras, err = w.captureExtras(ctx, last, s, seen); err != nil {
		return state{}, err
	}
	if err := t.pin(ctx, w.repo, s, last.revisions()...); err != nil {
		return state{}, err
	}
	w.Last, w.Indexed = s.snapshot(), true
	return s, w.save()
}

// edits is what would bring our index up to date with the folder.
type edits struct {
	add, remove []string
	nested      []string        // repositories inside the folder that the index does not know
	uncommitted map[string]bool // in the index but not in HEAD
	ignored     []string
}

func (w *tree) editsFor(s status) edits {
	e := edits{uncommitted: map[string]bool{}, ignored: s.ignored}
	for _, name := range s.untracked {
		if folder, ok := strings.CutSuffix(name, "/"); ok {
			e.nested = append(e.nested, folder)
		} else {
			e.add = append(e.add, name)
		}
	}
	for _, entry := range s.entries {
		e.uncommitted[entry.path] = entry.staged == 'A'
		switch {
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
	sum := sha1.New()
	if len(entry.indexID) == 2*sha256.Size {
		sum = sha256.New()
	}
	fmt.Fprintf(sum, "blob %d\x00", info.Size())
	_, err = io.CopyN(sum, file, info.Size())
	return err == nil && hex.EncodeToString(sum.Sum(nil)) == entry.indexID
}

// scanResult is what a scan of the files also learns about the tree's extras.
type scanResult struct {
	branch  string
	ignored []string
}

func (w *tree) status(ctx context.Context) (status, error) {
	return readStatus(ctx, w.git, "--ignored=matching")
}

// scan moves our index from last to what the folder holds.
func (w *tree) scan(ctx context.Context, last state) (now state, seen scanResult, err error) {
	status, err := w.status(ctx)
	if err != nil {
		return now, seen, err
	}
	now, seen.ignored = last, status.ignored
	if status.head != "" { // an orphan branch has no commit yet
		now.head = status.head
		if status.branch != "(detached)" {
			seen.branch = status.branch
		}
	}
	e := w.editsFor(status)
	if now == last && len(e.add)+len(e.remove)+len(e.nested) == 0 {
		return last, seen, nil
	}
	w.Indexed = false
	if err := w.save(); err != nil {
		return now, seen, err
	}
	if e, err = w.enterNested(ctx, e, last); err != nil {
		return now, seen, err
	}
	seen.ignored = e.ignored
	now.files, err = w.edit(ctx, e, now.head != last.head)
	return now, seen, err
}

// edit changes our index, and returns it as a tree object.
func (w *tree) edit(ctx context.Context, e edits, headMoved bool) (files string, err error) {
	isIgnoreFile := func(name string) bool { return path.Base(name) == ".gitignore" }
	if headMoved || slices.ContainsFunc(slices.Concat(e.add, e.remove), isIgnoreFile) {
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
	return w.git.text(ctx, "write-tree")
}

// dropIgnored takes out the files that were recorded earlier, and are now neither committed nor wanted.
func (w *tree) dropIgnored(ctx context.Context, e edits) (edits, error) {
	ignored, err := w.git.records(ctx, "ls-files", "-z", "--cached", "--ignored", "--exclude-standard")
	dropped := map[string]bool{}
	for _, name := range ignored {
		if e.uncommitted[name] {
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
func (w *tree) enterNested(ctx context.Context, e edits, last state) (edits, error) {
	if len(e.nested) == 0 {
		return e, nil
	}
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
		if err := w.git.feed(ctx, placeholders, "update-index", "--replace", "-z", "--index-info"); err != nil {
			return e, err
		}
		status, err := w.status(ctx)
		if err != nil {
			return e, err
		}
		e = w.editsFor(status)
	}
}
