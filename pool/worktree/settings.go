package worktree

import (
	"cmp"
	"context"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"strings"
)

// settings is the part of the user's git config that bears on a tree.
type settings struct {
	hooksPath, excludesFile string
	// lfs reports git-lfs, and filters any other content filter.
	lfs, filters bool
}

func readSettings(ctx context.Context, g git) (s settings, err error) {
	// Our own -c settings come last, so the scope tells them from the user's.
	f, err := g.records(ctx, "config", "-z", "--show-scope", "--get-regexp", `^(filter\.|core\.(hookspath|excludesfile)$)`)
	if err != nil && !exitedWith(err, answeredNo) {
		return s, err
	}
	home := os.Getenv("HOME")
	s.excludesFile = filepath.Join(cmp.Or(os.Getenv("XDG_CONFIG_HOME"), filepath.Join(home, ".config")), "git", "ignore")
	for ; len(f) >= 2; f = f[2:] {
		key, value, _ := strings.Cut(f[1], "\n")
		if rest, inHome := strings.CutPrefix(value, "~/"); inHome {
			value = filepath.Join(home, rest)
		}
		switch {
		case strings.HasPrefix(key, "filter.lfs."):
			s.lfs = true
		case strings.HasPrefix(key, "filter."):
			s.filters = true
		case key == "core.excludesfile":
			s.excludesFile = value
		case f[0] != "command":
			s.hooksPath = value
		}
	}
	return s, nil
}

// gitsOwn matches the entries of a git folder that git, git-lfs or barnum makes.
var gitsOwn = regexp.MustCompile(`^(` +
	`objects|refs|reftable|packed-refs|logs|hooks|info|config|config\.worktree|index|sharedindex\..*|shallow|description|` +
	`branches|remotes|common|commondir|gitdir|locked|worktrees|modules|rr-cache|rebase-.*|sequencer|gc\..*|fsmonitor.*|svn|lfs|` +
	`.*HEAD|.*MSG|AUTO_MERGE|(MERGE|BISECT|NOTES)_.*|.*\.lock|barnum-.*)$`)

// copyFilterFiles gives a tree's git folder the small files that other programs
// keep in the user's. A filter such as git-crypt looks there for its key. They
// are copies so that `git-crypt lock` in a tree cannot delete the user's key.
func (w *tree) copyFilterFiles(root string) error {
	if !w.repo.settings.filters {
		return nil
	}
	folders := []string{w.repo.common}
	if own, linked := strings.CutPrefix(strings.TrimSpace(readSmall(filepath.Join(root, ".git"))), "gitdir: "); linked && filepath.IsAbs(own) {
		folders = []string{own, w.repo.common}
	}
	for _, folder := range folders {
		list, err := names(folder)
		if err != nil {
			return err
		}
		for _, name := range list {
			if gitsOwn.MatchString(name) {
				continue
			}
			for file, perm := range smallFiles(folder, name) {
				if exists(filepath.Join(w.gitDir(), file)) {
					continue
				}
				if err := makeFolder(w.gitDir(), filepath.Dir(file)); err != nil {
					return err
				}
				if err := copyFile(filepath.Join(folder, file), filepath.Join(w.gitDir(), file), perm); lacksSpace(err) {
					return err
				}
			}
		}
	}
	return nil
}

// smallFiles lists the files at a path, or none if they are too many or too large to be keys.
func smallFiles(root, name string) map[string]fs.FileMode {
	const mostFiles, mostBytes = 100, 1 << 20
	files, size := map[string]fs.FileMode{}, int64(0)
	_ = fs.WalkDir(os.DirFS(root), name, func(file string, _ fs.DirEntry, _ error) error {
		if info, err := os.Stat(filepath.Join(root, file)); err == nil && info.Mode().IsRegular() {
			files[file], size = info.Mode().Perm(), size+info.Size()
		}
		if len(files) > mostFiles || size > mostBytes {
			files = nil
			return fs.SkipAll
		}
		return nil
	})
	return files
}

// missingHooks returns a warning if the user's git hooks are in a folder that the
// tree lacks. Husky's are: installing the packages makes them, and git ignores them.
func (w *tree) missingHooks(root string) string {
	hooks := w.repo.settings.hooksPath
	if !filepath.IsLocal(hooks) {
		return ""
	}
	for _, folder := range []string{hooks, filepath.Join(hooks, "_")} {
		if isFolder(filepath.Join(root, folder)) && !exists(filepath.Join(w.folder, folder)) {
			return fmt.Sprintf("your git hooks need %s, which git does not track, so they do not run in worktrees; "+
				"add it to worktree.copy, or make it in worktree.setup", folder)
		}
	}
	return ""
}
