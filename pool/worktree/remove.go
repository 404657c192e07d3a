package worktree

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path"
	"path/filepath"
	"strconv"
	"strings"
)

// noteRepository records where the repository is. If the run began in a linked
// worktree that the user then deletes, our trees can still be unregistered.
func (t *Trees) noteRepository(r *repository) error {
	t.mu.Lock()
	defer t.mu.Unlock()
	return replaceFile(t.notes("repository"), r.common)
}

// remainingRepository returns nil if there is nothing left of the repository.
func (t *Trees) remainingRepository(ctx context.Context) (*repository, error) {
	r, err := t.repository(ctx)
	if errors.Is(err, errRepositoryGone) {
		r, err = nil, nil
		if common := readSmall(t.notes("repository")); filepath.IsAbs(common) {
			r, err = openRepository(ctx, common)
		}
	}
	if r != nil && !exists(r.path("HEAD")) {
		return nil, nil
	}
	return r, err
}

// Remove deletes a tree's folder and registration. Its snapshots remain.
func (t *Trees) Remove(ctx context.Context, id uint64) (err error) {
	defer t.markNoSpace(&err)
	r, err := t.remainingRepository(ctx)
	if err != nil {
		return err
	}
	number, found, err := t.folderOf(id)
	if !found {
		return err
	}
	w, err := t.openTree(ctx, r, id, number)
	if err != nil {
		return err
	}
	defer w.held.release()
	if err := w.remove(); err != nil {
		return err
	}
	t.unassign(id, w, "")
	return nil
}

func (w *tree) remove() error {
	if w.ours() {
		// A half-removed folder must still be known as ours, and not pass for a sound one.
		w.Ready, w.Inode = false, folderInode(w.folder)
		if w.save() != nil {
			// The record cannot be written on a full disk, so the missing .git marks the folder as unsound.
			if err := removeAll(filepath.Join(w.folder, ".git")); err != nil {
				return err
			}
		}
	}
	if err := w.clearFolder(); err != nil {
		return fmt.Errorf("cannot remove the worktree %s: %w", w.folder, err)
	}
	if w.repo != nil {
		if err := w.unregister(); err != nil {
			return err
		}
	}
	return removeAll(w.index, w.note("provided"), w.note("exclude"), w.note("gitconfig"), w.note("leftovers"), w.note("phases"), w.recordFile)
}

// Cleanup removes all of the run's folders, registrations and private refs,
// after which only its branches keep its work. No other call may be under way.
func (t *Trees) Cleanup(ctx context.Context) (err error) {
	defer t.markNoSpace(&err)
	if err := t.checkHome(); err != nil {
		return err
	}
	r, err := t.remainingRepository(ctx)
	if err != nil {
		return err
	}
	err = t.removeFolders(ctx, r)
	if r != nil {
		// After a power cut, the notes must not be gone while what they lead to is back.
		err = errors.Join(err, t.unpinAll(ctx, r), syncUnder(r.common, "worktrees", path.Dir(strings.TrimSuffix(t.pinRefs(), "/"))))
	}
	if err != nil {
		return err
	}
	if err := removeAll(t.notes("")); err != nil {
		return err
	}
	if ignore := filepath.Join(t.home, ".gitignore"); readSmall(ignore) == ignoreAll {
		os.Remove(ignore)
	}
	os.Remove(t.home) // stays if it holds anything that is not ours
	return nil
}

// removeFolders removes a few folders at a time, since each may hold a great many files.
func (t *Trees) removeFolders(ctx context.Context, r *repository) error {
	numbers, err := t.folderNumbers(r)
	results, room := make(chan error, len(numbers)), make(chan struct{}, 4)
	for number := range numbers {
		room <- struct{}{}
		go func() {
			defer func() { <-room }()
			results <- t.removeFolder(ctx, r, number)
		}()
	}
	for range numbers {
		err = errors.Join(err, <-results)
	}
	t.pool.mu.Lock()
	defer t.pool.mu.Unlock()
	t.pool.numbers = nil
	return err
}

// folderNumbers finds every folder of which anything is left.
func (t *Trees) folderNumbers(r *repository) (map[uint64]bool, error) {
	prefixes := map[string]string{t.home: folderPrefix}
	if r != nil {
		prefixes[r.common], prefixes[r.path("worktrees")] = t.registrationPrefix(), t.registrationPrefix()
	}
	ids := map[uint64]bool{}
	for folder, prefix := range prefixes {
		list, err := names(folder)
		if err != nil {
			return nil, err
		}
		for _, name := range list {
			digits, ok := strings.CutPrefix(name, prefix)
			if id, err := strconv.ParseUint(digits, 10, 64); ok && err == nil {
				ids[id] = true
			}
		}
	}
	return ids, nil
}

func (t *Trees) unpinAll(ctx context.Context, r *repository) error {
	l, err := t.lockRefs(ctx)
	if err != nil {
		return err
	}
	defer l.release()
	t.pinned.Clear()
	// Loose refs go as plain files: git would lock packed-refs for each
	// deletion, and a kill would leave that lock in the user's way.
	if loose := r.path(t.pinRefs()); isFolder(loose) {
		if err := removeAll(loose); err != nil {
			return err
		}
	}
	packed, err := r.git.text(ctx, "for-each-ref", "--format=%(refname)", t.pinRefs())
	if err != nil {
		return err
	}
	return r.deleteRefs(ctx, l, strings.Fields(packed))
}
