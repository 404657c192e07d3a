package worktree

import (
	"context"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"sync"
)

// folderSearch finds the folders that git would not make again: those with no
// file and no other folder in them. Git does not list these, and asking it what
// is ignored along with the status costs no further process.
type folderSearch struct {
	cache      *folderCache
	ignored    map[string]bool
	leftOut    leftOut
	known      extras
	submodules func() (map[string]string, error)
	found      []string
}

// visit reports whether a checkout and the folders found would make this one.
func (f *folderSearch) visit(folder string) (made bool, err error) {
	list, err := f.cache.read(folder)
	entries := list.entries
	if err != nil {
		return false, nil // git, too, passes over what it cannot read
	}
	isGit := func(entry fs.DirEntry) bool { return entry.Name() == ".git" }
	if folder != "." && (len(entries) == 0 || slices.ContainsFunc(entries, isGit)) {
		if submodules, err := f.submodules(); err != nil || submodules[folder] != "" {
			return true, err
		}
	}
	empty := true
	for _, entry := range entries {
		if isGit(entry) {
			continue
		}
		if empty = false; made && !entry.IsDir() {
			continue
		}
		switch name := path.Join(folder, entry.Name()); {
		case f.ignored[name], f.leftOut[name] > onlyItself, f.leftOut[name] != 0 && !entry.IsDir():
		case entry.IsDir():
			below, err := f.visit(name)
			if err != nil {
				return false, err
			}
			made = made || below
		case entry.Type().IsRegular(), entry.Type() == fs.ModeSymlink:
			made = true
		}
	}
	// One that came with only ignored files, such as .venv, would mislead if it were made empty elsewhere.
	if !made && folder != "." && f.leftOut[folder] == 0 && (empty || f.known.has(item{emptyFolder, folder})) {
		f.found, made = append(f.found, folder), true
	}
	return made, nil
}

// noteEmptyFolders brings the folders of s up to date. ignored is as git status prints it.
func (w *tree) noteEmptyFolders(ctx context.Context, s extras, ignored []string, out leftOut) error {
	search := folderSearch{cache: w.cache, ignored: map[string]bool{}, leftOut: out, known: s}
	search.submodules = sync.OnceValues(func() (map[string]string, error) { return gitlinks(ctx, w.git) })
	for _, name := range ignored {
		search.ignored[strings.TrimSuffix(name, "/")] = true
	}
	if _, err := search.visit("."); err != nil {
		return err
	}
	s.drop(emptyFolder)
	// Enter always makes the working folder.
	found := slices.DeleteFunc(search.found, func(folder string) bool { return folder == w.prefix })
	// The status calls no folder ignored in which the index had a file.
	unwanted, err := w.git.ignoredAmong(ctx, found, "--no-index")
	for _, folder := range found {
		s[item{emptyFolder, folder}] = ""
	}
	for _, folder := range unwanted {
		delete(s, item{emptyFolder, folder})
	}
	return err
}

// makeFolder makes a folder and those above it, unless a file or a link is in the way.
func makeFolder(root, name string) error {
	for part := range strings.SplitSeq(name, "/") {
		if root = filepath.Join(root, part); isFolder(root) {
			continue
		} else if exists(root) {
			return nil
		}
		if err := os.Mkdir(root, 0o777); err != nil {
			return err
		}
	}
	return nil
}

// dropFilledFolders takes out of s the folders that a merge has filled, or put a file in the way of.
func (r *repository) dropFilledFolders(ctx context.Context, s extras, files string) error {
	folders := s.names(emptyFolder)
	if len(folders) == 0 {
		return nil
	}
	paths, err := r.git.records(ctx, "ls-tree", "-r", "-z", "--name-only", files)
	isFile := map[string]bool{}
	for _, name := range paths {
		isFile[name] = true
	}
	for _, folder := range folders {
		for name := folder; name != "."; name = path.Dir(name) {
			if isFile[name] {
				delete(s, item{emptyFolder, folder})
			}
		}
	}
	for _, name := range slices.Concat(paths, folders) {
		for name = path.Dir(name); name != "."; name = path.Dir(name) {
			delete(s, item{emptyFolder, name})
		}
	}
	return err
}
