package worktree

import (
	"context"
	"fmt"
	"maps"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
)

// identity stays the same when a path is moved, and for a file until it is written. It is empty if there is nothing there.
func (w *tree) identity(name string) string {
	info, err := os.Lstat(filepath.Join(w.folder, name))
	if err != nil {
		return ""
	}
	inode := fmt.Sprint(info.Sys().(*syscall.Stat_t).Ino)
	if info.IsDir() {
		return inode
	}
	return inode + " " + stamp(info, nil)
}

// editedMade lists the setup script's files that have been written since. It
// leaves out those that git ignores, since build caches are meant to change.
func (w *tree) editedMade() []string {
	return slices.DeleteFunc(slices.Clone(w.provided.Unignored), func(name string) bool {
		now := w.identity(name)
		return now == "" || now == w.provided.Identities[name]
	})
}

// EditedProvided lists the copies, and the setup script's files, that have been written
// since they were made, by their paths from the repository's top. No snapshot holds such a change.
func (t *Trees) EditedProvided(ctx context.Context, id uint64) ([]string, error) {
	return t.listIn(ctx, id, func(w *tree) ([]string, error) {
		edited := w.editedMade()
		for name, was := range w.provided.Copies {
			if now := stamp(os.Lstat(filepath.Join(w.folder, name))); now != "" && now != was.Copy {
				edited = append(edited, name)
			}
		}
		slices.Sort(edited)
		return edited, nil
	})
}

// NotIgnored returns those of a tree's paths that git does not ignore.
func (t *Trees) NotIgnored(ctx context.Context, id uint64, paths []string) ([]string, error) {
	return t.listIn(ctx, id, func(w *tree) ([]string, error) {
		ignored, err := w.git.ignoredAmong(ctx, paths)
		return slices.DeleteFunc(slices.Clone(paths), coverOf(ignored).covers), err
	})
}

// followMoved keeps what was provided out of the work when a phase has moved it, as by renaming
// its folder. Links and copies count as borrowed from then on, and setup's files are removed.
func (w *tree) followMoved(root string, s extras, now status) {
	if w.Kind == "" {
		return
	}
	arrived := slices.Clone(now.untracked)
	for _, entry := range now.entries {
		if entry.staged == 'D' { // only the agent's commits have it
			arrived = append(arrived, entry.path)
		}
	}
	if arrived = w.notProvided(arrived); len(arrived) == 0 {
		return
	}
	gone := func(names []string) []string {
		return slices.DeleteFunc(names, func(name string) bool { return exists(filepath.Join(w.folder, name)) })
	}
	links, copies, made := gone(slices.Collect(maps.Keys(w.provided.Links))), map[string]string{}, map[string]bool{}
	for _, name := range gone(slices.Collect(maps.Keys(w.provided.Copies))) {
		copies[path.Base(name)+"/"+w.provided.Copies[name].Copy] = name
	}
	for _, name := range gone(slices.Collect(maps.Keys(w.provided.Identities))) {
		made[path.Base(name)+"/"+w.provided.Identities[name]] = true
	}
	if len(links)+len(copies)+len(made) == 0 {
		return
	}
	var moved []string
	beforeTree := w.readLeftovers().beforeTree
	for _, name := range slices.DeleteFunc(arrived, w.leftOut(s).covers) {
		full := filepath.Join(w.folder, name)
		target, _ := os.Readlink(full)
		source := copies[path.Base(name)+"/"+stamp(os.Lstat(full))]
		switch {
		case slices.ContainsFunc(links, func(link string) bool { return strings.HasPrefix(target+"/", filepath.Join(root, link)+"/") }):
			s[item{borrowedLink, name}] = target
		case source != "" && target == "":
			s[item{borrowedFile, name}] = fileSum(full) + " " + source
		case w.liesIn(made, name) && w.allWritten(name, beforeTree): // a new folder may have an old one's inode
			w.uncovered = append(w.uncovered, name)
		default:
			continue
		}
		moved = append(moved, name)
	}
	if len(moved) > 0 {
		w.warn("a task moved files that copy, link or setup had made, so they are left out of the work: %s; move your own too once it has landed", listFiles(moved))
	}
}

// liesIn reports that a path, or a folder above it, is one of some given as "BASE/IDENTITY".
func (w *tree) liesIn(known map[string]bool, name string) bool {
	for name = path.Clean(name); name != "." && len(known) > 0; name = path.Dir(name) {
		if known[path.Base(name)+"/"+w.identity(name)] {
			return true
		}
	}
	return false
}
