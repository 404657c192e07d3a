package worktree

import (
	"context"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"golang.org/x/sys/unix"
)

// A folder with a setup script passes its ignored files from tree to tree. The
// folder's "leftovers" note lists them, and its time is when the present tree
// began, by the clock that also stamps the files.

// noteLeftovers is called when a folder has been made ready for a new tree.
func (w *tree) noteLeftovers(paths []string) error {
	if err := removeAll(w.note("leftovers")); err != nil || !w.Scripted {
		return err
	}
	return os.WriteFile(w.note("leftovers"), []byte(strings.Join(paths, "\x00")), 0o600)
}

func (w *tree) leftovers() []string {
	data, _ := os.ReadFile(w.note("leftovers"))
	return strings.Split(string(data), "\x00")
}

// began is when the tree's first phase could start.
func (w *tree) began() time.Time {
	if info, err := os.Lstat(w.note("leftovers")); err == nil {
		return info.ModTime()
	}
	return w.Since
}

// coverOf returns paths, as git status prints them, in a form that also covers what lies below them.
func coverOf(paths []string) leftOut {
	cover := leftOut{}
	for _, name := range paths {
		cover[strings.TrimSuffix(name, "/")] = withContents
	}
	return cover
}

// noteUncovered finds the leftovers that the tree has stopped ignoring, but has not written.
func (w *tree) noteUncovered(s status) {
	if w.uncovered = nil; !w.Scripted || len(s.untracked) == 0 {
		return
	}
	left, provided, began := coverOf(w.leftovers()), w.provided.leftOut(), w.began()
	for _, name := range s.untracked {
		if left.covers(name) && !provided.covers(name) && !w.changedSince(name, began) {
			w.uncovered = append(w.uncovered, name)
		}
	}
	if len(w.uncovered) > 0 {
		w.warn("a task stopped ignoring files that an earlier task left in its folder, so they are left out of the work: %s; a task that wants them must write them anew",
			listFiles(w.uncovered))
	}
}

// changedSince reports a change to anything at or below a path. It goes by
// change times, which tools that keep or set modification times cannot hide.
func (w *tree) changedSince(name string, since time.Time) (changed bool) {
	_ = filepath.WalkDir(filepath.Join(w.folder, name), func(full string, _ fs.DirEntry, err error) error {
		var stat unix.Stat_t
		if changed = err != nil || unix.Lstat(full, &stat) != nil || !time.Unix(stat.Ctim.Unix()).Before(since); changed {
			return fs.SkipAll
		}
		return nil
	})
	return changed
}

// ownIgnored lists the ignored paths that the tree's phases have made or changed, apart from what was provided.
func (w *tree) ownIgnored(ctx context.Context) ([]string, error) {
	s, err := w.status(ctx)
	out, began := w.provided.leftOut(), w.began()
	return slices.DeleteFunc(s.ignored, func(name string) bool {
		return out.covers(name) || w.Scripted && !w.changedSince(name, began)
	}), err
}

// NeedsFolder reports that a tree's phases have made or changed files that no
// snapshot holds, and that [Trees.Release] would therefore lose: ignored files,
// copies, or what the setup script made.
func (t *Trees) NeedsFolder(ctx context.Context, id uint64) (bool, error) {
	w, err := t.openHeld(ctx, id)
	if w == nil {
		return false, err
	}
	defer w.held.release()
	if w.Inherited || !w.ours() {
		return false, nil
	}
	if ignored, err := w.ownIgnored(ctx); err != nil || len(ignored) > 0 {
		return len(ignored) > 0, err
	}
	for name, was := range w.provided.Copies {
		if was.Copy != stamp(os.Lstat(filepath.Join(w.folder, name))) {
			return true, nil
		}
	}
	began := w.began()
	for name := range w.provided.Made {
		if w.changedSince(name, began) {
			return true, nil
		}
	}
	for name := range w.provided.Links {
		if w.holdsMoreThanLinks(name) {
			return true, nil
		}
	}
	return false, nil
}

// A hidden rule is a .gitignore that is itself ignored, as venv and pytest make
// them. No snapshot holds it, yet it decides what later snapshots hold. So it
// must go, with all that it hides, when the phase that made it is undone.

// hiddenRules picks the hidden rules that were not provided out of a list of ignored paths.
func (w *tree) hiddenRules(ignored []string) (rules []string) {
	for _, name := range ignored {
		if path.Base(name) == ".gitignore" && !strings.HasSuffix(name, "/") {
			rules = append(rules, name)
		}
	}
	if len(rules) == 0 {
		return nil
	}
	return slices.DeleteFunc(rules, w.provided.leftOut().covers)
}

// ruleKey is a path as JSON can hold it.
func ruleKey(name string) string { return strings.ToValidUTF8(name, "?") }

// noteHiddenRules puts the new ones down to the phase that has just ended.
func (w *tree) noteHiddenRules(ignored []string, phase Phase) {
	rules := map[string][]string{}
	for _, name := range w.hiddenRules(ignored) {
		if groups, known := w.HiddenRules[ruleKey(name)]; known {
			rules[ruleKey(name)] = groups
		} else if !phase.Interrupted || w.HiddenRules == nil {
			rules[ruleKey(name)] = phase.Groups
		}
	}
	w.HiddenRules = rules
}

// staleRules returns the hidden rules of other trees, of undone phases, and of phases that did not finish.
func (w *tree) staleRules(ignored []string) []string {
	return slices.DeleteFunc(w.hiddenRules(ignored), func(name string) bool {
		groups, known := w.HiddenRules[ruleKey(name)]
		undone := slices.ContainsFunc(groups, func(group string) bool { return slices.Contains(w.undone, group) })
		return !w.Inherited && (w.HiddenRules == nil || known && !undone)
	})
}

// dropStaleRules removes them, and what they hid, from a folder that has just
// been cleaned. It leaves the ignored paths that remain in w.ignored.
func (w *tree) dropStaleRules(ctx context.Context, keep keepList) error {
	for range cleanRounds {
		if !w.ignoredKnown {
			s, err := w.status(ctx)
			if err != nil {
				return err
			}
			w.ignored = s.ignored
		}
		w.ignoredKnown = false
		stale := w.staleRules(w.ignored)
		if len(stale) == 0 {
			return nil
		}
		for _, name := range stale {
			delete(w.HiddenRules, ruleKey(name))
			if holdsFile(w.folder, name) {
				if err := removeAll(filepath.Join(w.folder, name)); err != nil {
					return err
				}
			}
		}
		if err := w.clean(ctx, w.git, ".", keep); err != nil {
			return err
		}
	}
	return errKeepAppearing(w.folder)
}
