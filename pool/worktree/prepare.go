package worktree

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"slices"
)

// Prepare makes sure that a tree is there, and returns its counterpart of the
// working folder. A tree that is missing, half made or damaged, or that dates
// from before the machine last started, is put at the snapshot at. With reset
// a sound one is too, and only files that at ignores survive. No branch is
// moved: HEAD is detached, unless this tree was on a branch that is still at
// that commit and that no other worktree has.
func (t *Trees) Prepare(ctx context.Context, id uint64, at Snapshot, reset bool) (dir string, err error) {
	defer t.markNoSpace(&err)
	target, err := at.decode()
	if err != nil {
		return "", err
	}
	r, err := t.repository(ctx)
	if err != nil {
		return "", err
	}
	w, err := t.openTree(ctx, r, id)
	if err != nil {
		return "", err
	}
	defer w.held.release()
	if reset || !w.sound() {
		if err := t.noteRepository(r); err != nil {
			return "", err
		}
		if err := t.restore(ctx, w, target); err != nil {
			return "", fmt.Errorf("cannot prepare the worktree %s: %w", w.folder, err)
		}
	}
	// Whatever left these behind was part of a phase, and that phase is over.
	if err := removeAll(filepath.Join(w.gitDir(), "index.lock"), filepath.Join(w.gitDir(), "HEAD.lock")); err != nil {
		return "", err
	}
	return w.workingFolder()
}

func (w *tree) sound() bool {
	return w.Ready && w.Boot == thisBoot() && w.ours() && w.linked() && w.registered() &&
		exists(w.agentIndex())
}

func (w *tree) workingFolder() (string, error) {
	root, err := os.OpenRoot(w.folder)
	if err != nil {
		return "", err
	}
	defer root.Close()
	if err := root.MkdirAll(filepath.Clean(w.prefix), 0o777); lacksSpace(err) {
		return "", err
	} else if err != nil {
		return "", fmt.Errorf("%s is not a folder inside the worktree %s: commit it as one, or run from another folder (%w)", w.prefix, w.folder, err)
	}
	return filepath.Join(w.folder, w.prefix), nil
}

func (t *Trees) restore(ctx context.Context, w *tree, target state) error {
	if w.Boot != thisBoot() {
		if err := removeAll(w.index); err != nil {
			return err
		}
	}
	w.Ready, w.Indexed, w.Boot = false, false, thisBoot()
	fresh := !w.ours()
	err := t.putAt(ctx, w, target)
	if lacksSpace(err) {
		if fresh && w.ours() {
			_ = removeAll(w.folder) // of no use, and the run needs room to stop in
		}
	} else if err != nil && ctx.Err() == nil {
		if missing := w.repo.git.run(ctx, slices.Concat([]string{"rev-list", "--quiet", "--no-walk"}, target.objects(), []string{"--"})...); exitedWith(missing, refused) {
			return fmt.Errorf("the repository no longer has the work to start from: start a new run (%w)", missing)
		}
		// The usual causes are read-only folders and a damaged index.
		if w.ours() {
			makeWritable(w.folder)
		}
		if err = removeAll(w.index, w.index+".lock"); err == nil {
			err = t.putAt(ctx, w, target)
		}
	}
	if err != nil {
		return err
	}
	w.Ready, w.Indexed, w.Last, w.Staging = true, true, target.snapshot(), w.stagingSum(target.head)
	return w.save()
}

func (t *Trees) putAt(ctx context.Context, w *tree, target state) error {
	s, err := w.repo.readExtras(ctx, target.extras)
	if err != nil {
		return err
	}
	if err := w.checkOut(ctx, target); err != nil {
		return err
	}
	for _, folder := range s.names(emptyFolder) {
		if err := makeFolder(w.folder, folder); err != nil {
			return err
		}
	}
	if err := w.stage(ctx, s); err != nil {
		return err
	}
	return t.attach(ctx, w, s[w.branchItem()], target.head)
}

// claimFolder leaves a folder that is provably ours and recorded as not ready.
func (w *tree) claimFolder() (fresh bool, err error) {
	if fresh = !w.ours(); fresh {
		if err := w.clearFolder(); err != nil {
			return false, err
		}
		if err := removeAll(w.index); err != nil {
			return false, err
		}
		if err := os.Mkdir(w.folder, 0o777); err != nil {
			return false, err
		}
	}
	w.Inode = folderInode(w.folder)
	return fresh, w.save()
}

func (w *tree) checkOut(ctx context.Context, target state) error {
	fresh, err := w.claimFolder()
	if err != nil {
		return err
	}
	if err := w.register(ctx, target.head); err != nil {
		return err
	}
	if err := w.forgetOperations(); err != nil {
		return err
	}
	if err := w.detach(ctx, target.head); err != nil {
		return err
	}
	if err := replaceFile(w.link()); err != nil {
		return err
	}
	if !fresh {
		// Forgetting the new files first leaves their fate to the target's ignore rules.
		if err := w.git.run(ctx, "read-tree", "--reset", target.head); err != nil {
			return err
		}
	}
	if err := w.git.run(ctx, "read-tree", "--reset", "-u", target.files); err != nil {
		return err
	}
	if !fresh {
		if err := clean(ctx, w.git); err != nil {
			return err
		}
		if err := w.resetSubmodules(ctx); err != nil {
			return err
		}
	}
	return w.writeAgentIndex(ctx, target.head)
}

// clean goes on until nothing is left, since removing a .gitignore uncovers more.
func clean(ctx context.Context, g git) error {
	const rounds = 20
	for range rounds {
		if removed, err := g.text(ctx, "clean", "-ffd"); err != nil || removed == "" {
			return err
		}
	}
	return fmt.Errorf("new files keep appearing in %s: end the process that writes them", g.dir)
}

// writeAgentIndex starts from our index, so that the agent's git need not read every file again.
func (w *tree) writeAgentIndex(ctx context.Context, head string) error {
	info, err := os.Stat(w.index)
	if err != nil {
		return err
	}
	data, err := os.ReadFile(w.index)
	if err != nil {
		return err
	}
	index := w.agentIndex()
	if err := replaceFile(index, string(data)); err != nil {
		return err
	}
	// Git trusts a file's cached state only if the file is older than the index.
	if err := os.Chtimes(index, info.ModTime(), info.ModTime()); err != nil {
		return err
	}
	return w.agentGit().run(ctx, "read-tree", "--reset", head)
}
