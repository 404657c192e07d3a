package worktree

import (
	"cmp"
	"context"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"strings"
	"time"
)

const (
	linkMode       = "120000"
	executableMode = "100755"
)

// listing maps each path in a git tree object, folders included, to its mode.
type listing map[string]string

func (r *repository) list(ctx context.Context, files string) (listing, error) {
	return r.listings.get(files, func() (listing, error) {
		records, err := r.git.records(ctx, "ls-tree", "-r", "-t", "-z", files)
		tracked := make(listing, len(records))
		for _, record := range records {
			entry, name, _ := strings.Cut(record, "\t")
			tracked[name], _, _ = strings.Cut(entry, " ")
		}
		return tracked, err
	})
}

// A scrub readies a folder for its next tree. It undoes what git neither sees
// nor resets: permissions, sockets, and repositories made in tracked folders.
type scrub struct {
	root    string
	cache   *folderCache
	tracked listing
	keep    keepList
	// wipe also removes all that is not tracked, ignored or not, and empties submodules.
	wipe bool
	perm fs.FileMode
	// Git compares times to the second, so it misses a chmod of a file that it has
	// just written. Such a file is in a folder that changed after recent.
	recent time.Time
}

func (w *tree) scrub(tracked listing, wipe bool) error {
	s := scrub{
		root: w.folder, cache: w.cache, tracked: tracked, keep: w.provided.leftOut().keepList(), wipe: wipe,
		perm: cmp.Or(w.Perm, 0o755), recent: w.Since.Add(-2 * time.Second),
	}
	if wipe {
		if err := removeAll(filepath.Join(w.gitDir(), "modules")); err != nil {
			return err
		}
	}
	return s.visit(".")
}

func (s *scrub) visit(folder string) error {
	list, err := s.cache.read(folder)
	if list.mode != 0 && fs.FileMode(list.mode).Perm() != s.perm {
		setPerm(filepath.Join(s.root, folder), s.perm)
		list, err = s.cache.read(folder)
	}
	if err != nil {
		return err
	}
	recent := list.changed.After(s.recent)
	for _, entry := range list.entries {
		name := path.Join(folder, entry.Name())
		switch mode, kind := s.tracked[name], entry.Type(); {
		case name == ".git", mode == linkMode && kind == fs.ModeSymlink:
		case mode == folderMode && kind.IsDir():
			err = s.visit(name)
		case strings.HasPrefix(mode, "100") && kind.IsRegular():
			if perm := s.perm; recent {
				if mode != executableMode {
					perm &^= 0o111
				}
				setPerm(filepath.Join(s.root, name), perm)
			}
		case s.wipe, entry.Name() == ".git", kind&(fs.ModeSocket|fs.ModeNamedPipe) != 0:
			err = s.keep.removeOthers(s.root, name)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// setPerm ignores failure, since some file systems have no permissions to set.
func setPerm(path string, perm fs.FileMode) {
	if info, err := os.Lstat(path); err == nil && info.Mode().Perm() != perm {
		_ = os.Chmod(path, perm|info.Mode()&fs.ModeSetgid)
	}
}
