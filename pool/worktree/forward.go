package worktree

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"time"
)

// applyGrace is how long a cancelled landing may go on writing the user's files, so as not to stop halfway.
const applyGrace = 30 * time.Second

func withGrace(ctx context.Context) (context.Context, func()) {
	longer, cancel := context.WithCancel(context.WithoutCancel(ctx))
	forget := context.AfterFunc(ctx, func() { time.AfterFunc(applyGrace, cancel) })
	return longer, func() { forget(); cancel() }
}

// checkIdle refuses a checkout that is in the middle of something.
func (l *Lander) checkIdle() error {
	for _, op := range operations {
		if exists(filepath.Join(l.gitDir, op.file)) {
			return refuseLanding("a git %s is under way in %s: finish or abort it, then try again", op.name, l.user.dir)
		}
	}
	// An editor's git status holds the lock for a moment now and then.
	if lock := filepath.Join(l.gitDir, "index.lock"); staysPut(lock) {
		return refuseLanding("another git is at work in %s: wait for it, or if there is none remove %s, then try again", l.user.dir, lock)
	}
	return nil
}

func (l *Lander) idleStatus(ctx context.Context) (status, error) {
	if err := l.checkIdle(); err != nil {
		return status{}, err
	}
	s, err := readStatus(ctx, l.user)
	if err == nil && len(s.unmerged) > 0 {
		err = refuseLanding("there are unresolved conflicts in %s: resolve them, then try again", listFiles(s.unmerged))
	}
	return s, err
}

// findWay returns the files that a move to head would write, and the index
// entries of those that already are as they should be.
func (l *Lander) findWay(ctx context.Context, target Target, head string) (changes []fileChange, arrived []string, err error) {
	if !target.checkedOut {
		now, err := l.Target(ctx, target.Branch)
		if err == nil && now != target && (!now.isNew || !target.isNew) {
			err = ErrMoved
		}
		return nil, nil, err
	}
	s, err := l.idleStatus(ctx)
	switch {
	case err != nil:
		return nil, nil, err
	case s.branch != target.Branch && (target.Branch != "" || s.branch != "(detached)"):
		return nil, nil, refuseLanding("the checkout was switched to %s meanwhile, so nothing was changed: switch back, then try again", s.branch)
	case s.head != target.Head:
		return nil, nil, ErrMoved
	}
	if changes, err = l.repo.changes(ctx, target.Head, head); err != nil {
		return nil, nil, err
	}
	arrived, err = l.checkFiles(ctx, s, changes)
	return changes, arrived, err
}

// checkFiles fails if the changes would overwrite anything that is not
// committed. A file that already is as it should be is not in the way; its
// index entry is returned, to be staged.
func (l *Lander) checkFiles(ctx context.Context, s status, changes []fileChange) (arrived []string, err error) {
	dirty := s.byPath()
	blocked := obstacles(l.user.dir, dirty, changes)
	var present []string
	for _, c := range changes {
		entry, isDirty := dirty[c.path]
		onDisk := holdsFile(l.user.dir, c.path)
		record := c.entry() + "\t" + c.path
		switch {
		case !isDirty && (!c.added || !onDisk):
		case c.mode == submoduleMode && entry.staged == '.': // git leaves a submodule's files alone
		case isDirty && entry.staged != '.' && (entry.indexID != c.id || entry.indexMode != c.mode):
			blocked = append(blocked, c.path)
		case c.deleted && !onDisk:
			arrived = append(arrived, record)
		case !c.deleted && onDisk:
			present = append(present, record)
		default:
			blocked = append(blocked, c.path)
		}
	}
	if len(present) > 0 {
		err := merger{trees: l.trees, repo: l.repo}.inScratch(func(_, index string) error {
			g := l.user.on(l.user.dir, index)
			if err := g.feed(ctx, present, "update-index", "-z", "--index-info"); err != nil {
				return err
			}
			if err := g.run(ctx, "update-index", "-q", "--refresh"); err != nil {
				return err
			}
			different, err := g.records(ctx, "diff-files", "-z", "--name-only")
			blocked = append(blocked, different...)
			return err
		})
		if err != nil {
			return nil, err
		}
	}
	if len(blocked) > 0 {
		slices.Sort(blocked)
		return nil, landingRefusal{&Conflict{Files: slices.Compact(blocked), Uncommitted: true}}
	}
	return append(arrived, present...), nil
}

// obstacles finds files, ignored ones too, where the changes need a folder, and folders where they need a file.
func obstacles(root string, dirty map[string]statusEntry, changes []fileChange) (found []string) {
	deleted := map[string]bool{}
	for _, c := range changes {
		deleted[c.path] = c.deleted
	}
	for _, c := range changes {
		if c.deleted {
			continue
		}
		for parent := path.Dir(c.path); parent != "."; parent = path.Dir(parent) {
			if !deleted[parent] && (holdsFile(root, parent) || dirty[parent].staged == 'A') {
				found = append(found, parent)
			}
		}
		if c.mode == submoduleMode || !holdsFolder(root, c.path) {
			continue
		}
		_ = filepath.WalkDir(filepath.Join(root, c.path), func(full string, entry fs.DirEntry, err error) error {
			if name, _ := filepath.Rel(root, full); err != nil || !entry.IsDir() && !deleted[name] {
				found = append(found, name)
			}
			return nil
		})
	}
	return found
}

// fastForward moves the user's branch and files to head, whose way is known to be clear.
func (l *Lander) fastForward(ctx context.Context, target Target, head, action string, changes []fileChange, arrived []string) error {
	ref := branchRefs + target.Branch
	err := l.writeNote(moveNote{From: target.Head, To: head, Locks: []string{
		filepath.Join(l.gitDir, "HEAD.lock"), filepath.Join(l.gitDir, "ORIG_HEAD.lock"), l.repo.path(ref + ".lock"), l.repo.path("packed-refs.lock"),
	}})
	if err != nil {
		return err
	}
	user := l.syncedIndex().withEnv("GIT_REFLOG_ACTION=" + action)
	if !strings.Contains(target.Branch, "=") {
		user = user.withConfig("branch." + target.Branch + ".mergeOptions=")
	}
	if err = user.setEntries(ctx, arrived); err == nil {
		err = user.run(ctx, "merge", "--ff-only", "--quiet", "--no-autostash", "--no-overwrite-ignore", "--no-verify-signatures", head)
	}
	switch {
	case err == nil:
		err = errors.Join(l.syncCheckout(changes), syncUnder(l.repo.common, ref, "logs/"+ref))
		if err != nil {
			return err
		}
	case strings.Contains(err.Error(), "would be overwritten") || strings.Contains(err.Error(), "index.lock': File exists"):
		// Git wrote nothing, so whatever has changed is the user's doing.
	default:
		// A full disk or a failing filter stops git halfway.
		if undone := l.Repair(ctx); undone != nil {
			return fmt.Errorf("%w; some files in %s are missing until you fix that and try again", err, l.user.dir)
		}
	}
	os.Remove(l.notePath())
	return err
}

// syncedIndex is the user's git, made to sync the index too.
func (l *Lander) syncedIndex() git {
	for _, setting := range l.repo.git.config {
		if strings.HasPrefix(setting, "core.fsync=") {
			return l.user.withConfig(setting + ",index")
		}
	}
	return l.user
}

// syncCheckout flushes the files that git wrote, as git does not. Several at a
// time share the file system's commits.
func (l *Lander) syncCheckout(changes []fileChange) error {
	const workers = 16
	var shares [workers][]string
	for i, c := range changes {
		name := c.path
		if info, err := os.Lstat(filepath.Join(l.user.dir, name)); err != nil || !info.Mode().IsRegular() {
			name = path.Dir(name)
		}
		shares[i%workers] = append(shares[i%workers], name)
	}
	var failures [workers]error
	var group sync.WaitGroup
	for i, share := range shares[:min(workers, len(changes))] {
		group.Go(func() { failures[i] = syncUnder(l.user.dir, share...) })
	}
	group.Wait()
	return errors.Join(append(failures[:], syncUnder(l.gitDir, "index", "HEAD"))...)
}
