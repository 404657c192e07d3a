package worktree

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"
)

// restore puts a folder at a state, whatever it held.
func (t *Trees) restore(ctx context.Context, w *tree, target state) error {
	fresh := !w.ours()
	var left leftovers
	var err error
	if !fresh && !w.Inherited {
		if left, err = w.leftoversAtReset(); err != nil {
			return err
		}
	}
	if rewrite := !fresh && w.beginRestore(ctx, target, left); rewrite || w.Boot != thisBoot() {
		if err := removeAll(w.index); err != nil {
			return err
		}
	}
	w.Ready, w.Indexed, w.Boot = false, false, thisBoot()
	began := time.Now()
	err = t.putAt(ctx, w, target)
	if lacksSpace(err) {
		if fresh && w.ours() {
			_ = removeAll(w.folder) // it is of no use, and the run needs room to stop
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
	if left.Survived = w.ignored; fresh || w.Inherited {
		err = w.beginTree(w.ignored)
		w.Since, w.Inherited, w.newTree, w.HiddenRules = began, false, true, map[string][]string{}
	} else {
		if len(left.Survived) == 0 {
			left.Undone = nil
		}
		err = w.saveLeftovers(left)
	}
	if err != nil {
		return err
	}
	w.Ready, w.Indexed, w.Last, w.Staging = true, true, target.snapshot(), w.stagingSum(target.head)
	return w.save()
}

// beginRestore deals with the files that a restore is about to change. It reports
// whether all files must be written anew, because their attributes may differ.
func (w *tree) beginRestore(ctx context.Context, target state, left leftovers) (rewrite bool) {
	var changes []fileChange
	last, err := w.Last.decode()
	if err == nil {
		changes, err = w.repo.changes(ctx, target.files, last.files)
	}
	w.removeUndoneWork(changes, left)
	changed := pathsOf(changes)
	if err == nil && w.SetUp && w.Ready && w.Indexed && w.Boot == thisBoot() {
		// An interrupted phase has had no snapshot.
		var s status
		s, err = w.status(ctx)
		e := w.editsFor(s, w.provided.leftOut())
		changed = slices.Concat(changed, e.add, e.remove)
		// Under the same rules, no more than these can be left as ignored files.
		tracked, unlisted := w.repo.list(ctx, target.files)
		w.ignored = slices.DeleteFunc(slices.Concat(s.ignored, changed), func(name string) bool {
			return tracked[name] != "" || !exists(filepath.Join(w.folder, name))
		})
		w.ignoredKnown = err == nil && unlisted == nil && len(e.nested) == 0 && !slices.ContainsFunc(changed, named(".gitignore"))
	}
	w.noteChanged(changed)
	w.SetUp = w.SetUp && err == nil
	return w.Inherited && (err != nil || slices.ContainsFunc(changed, named(".gitattributes")))
}

func named(base string) func(string) bool {
	return func(name string) bool { return path.Base(name) == base }
}

func (t *Trees) putAt(ctx context.Context, w *tree, target state) error {
	s, err := w.repo.readExtras(ctx, target.extras)
	if err != nil {
		return err
	}
	if err := t.checkOut(ctx, w, target, s); err != nil {
		return err
	}
	for _, folder := range s.names(emptyFolder) {
		if err := makeFolder(w.folder, folder); err != nil {
			return err
		}
	}
	if err := w.placeBorrowed(t.origin.Root, s); err != nil {
		return err
	}
	if err := w.stage(ctx, s); err != nil {
		return err
	}
	if err := w.resumeOperation(ctx, s); err != nil {
		return err
	}
	w.LostInSubmodules = len(w.own(s, submoduleEdits)) > 0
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
		if info, err := os.Lstat(w.folder); err == nil {
			w.Perm = info.Mode().Perm()
		}
	}
	w.Inode = folderInode(w.folder)
	return fresh, w.save()
}

func (t *Trees) checkOut(ctx context.Context, w *tree, target state, s extras) error {
	fresh, err := w.claimFolder()
	if err != nil {
		return err
	}
	// Ignored files pass from one tree to the next only along with a finished setup.
	wiped := fresh || w.Inherited && !w.provided.Finished
	if err := w.resetGitFolder(ctx, target.head, w.Scripted && !wiped); err != nil {
		return err
	}
	if fresh || w.Inherited {
		tracked, err := w.repo.list(ctx, target.files)
		if err != nil {
			return err
		}
		w.Gitlinks = slices.Contains(slices.Collect(maps.Values(tracked)), submoduleMode)
		if err := w.scrub(tracked, wiped); err != nil {
			return err
		}
	}
	if err := replaceFile(w.link()); err != nil {
		return err
	}
	if err := w.copyFilterFiles(t.origin.Root); err != nil {
		return err
	}
	if !wiped {
		// Dropping new files from the index first lets the target's ignore rules decide whether they stay.
		if err := w.git.run(ctx, "read-tree", "--reset", target.head); err != nil {
			return err
		}
		// The same goes for those that the tree has stopped tracking.
		if !w.Inherited {
			if err := w.git.feed(ctx, w.unstaged(s), "update-index", "--force-remove", "-z", "--stdin"); err != nil {
				return err
			}
		}
	}
	if err := w.git.run(ctx, "read-tree", "--reset", "-u", target.files); err != nil {
		return err
	}
	if wiped {
		w.ignored, w.ignoredKnown = nil, false
	} else {
		keep := w.provided.leftOut().keepList()
		if err := w.clean(ctx, w.git, ".", keep); err != nil {
			return err
		}
		if err := w.dropStaleRules(ctx, keep); err != nil {
			return err
		}
		if err := w.resetSubmodules(ctx, keep); err != nil {
			return err
		}
	}
	return w.writeAgentIndex(ctx, target)
}

func (w *tree) resetGitFolder(ctx context.Context, head string, keepForeign bool) error {
	if err := w.register(ctx, head); err != nil {
		return err
	}
	if err := w.forgetOperations(keepForeign); err != nil {
		return err
	}
	return w.detach(ctx, head)
}

const cleanRounds = 20

func errKeepAppearing(folder string) error {
	return fmt.Errorf("new files keep appearing in %s: end the process that writes them", folder)
}

// clean removes the untracked files of the repository in a folder of the tree.
// Git only lists them, since it cannot be told of thousands of files to keep.
func (w *tree) clean(ctx context.Context, g git, folder string, keep keepList) error {
	for range cleanRounds {
		out, err := g.withConfig("core.quotePath=true").text(ctx, "clean", "-ffdn")
		if err != nil {
			return err
		}
		uncovered := false
		for line := range strings.SplitSeq(out, "\n") {
			name, listed := strings.CutPrefix(line, "Would remove ")
			if !listed {
				continue
			}
			if unquoted, err := strconv.Unquote(name); err == nil && name[0] == '"' {
				name = unquoted
			}
			name = path.Join(folder, name)
			if err := keep.removeOthers(w.folder, name); err != nil {
				return err
			}
			// Removing a .gitignore uncovers more.
			uncovered = uncovered || path.Base(name) == ".gitignore" && !holdsFile(w.folder, name)
		}
		if !uncovered {
			return nil
		}
	}
	return errKeepAppearing(g.dir)
}

// writeAgentIndex starts from our index, so that the agent's git need not read every file again.
func (w *tree) writeAgentIndex(ctx context.Context, target state) error {
	info, err := os.Stat(w.index)
	if err != nil {
		return err
	}
	// The user's git gc reads this index too, so it must never be seen half written.
	draft := w.agentIndex() + ".lock"
	if err := copyFile(w.index, draft, 0o666); err != nil {
		return err
	}
	// Git trusts a file's cached state only if the file is older than the index.
	if err := errors.Join(os.Chtimes(draft, info.ModTime(), info.ModTime()), os.Rename(draft, w.agentIndex())); err != nil {
		return err
	}
	if committed, err := w.repo.filesOf(ctx, target.head); err != nil || committed == target.files {
		return err
	}
	return w.agentGit().run(ctx, "read-tree", "--reset", target.head)
}
