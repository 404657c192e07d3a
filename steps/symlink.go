package steps

import (
	"cmp"
	"errors"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/barnum/barnum/steps/internal/tree"
)

// realDir is the folder of the file that path is a symlink to, or "" if that is its own.
func realDir(path string) string {
	target, err := filepath.EvalSymlinks(path)
	own, _ := filepath.EvalSymlinks(filepath.Dir(path))
	if err != nil || filepath.Dir(target) == own {
		return ""
	}
	return filepath.Dir(target)
}

func isMissing(path string) bool {
	_, err := os.Stat(path)
	return errors.Is(err, fs.ErrNotExist)
}

// besideTarget is what a path from the symlink's folder would be from the real file's.
func (b *bundle) besideTarget(path string) string {
	relative, err := filepath.Rel(b.Dir, path)
	if err != nil {
		return path
	}
	return filepath.Join(b.RealDir, relative)
}

// locate gives the path of a linked file: the one beside the real config, if
// the config is a symlink and the file is missing beside that.
func (b *bundle) locate(path string, fromDisk bool) string {
	if _, stored := b.Files[path]; stored || b.RealDir == "" {
		return path
	}
	moved := b.besideTarget(path)
	if fromDisk && (!isMissing(path) || isMissing(moved)) {
		return path
	}
	b.movedLink = cmp.Or(b.movedLink, path)
	return moved
}

// followSymlink has scripts run beside the real config when something is found
// only there, unless a script is found only beside the symlink. It warns of either move.
func (w *Workflow) followSymlink() {
	b := w.source
	missing, needsSymlinkDir := b.movedLink, false
	for _, script := range w.scripts {
		for _, path := range w.Programs(script.Text) {
			switch here, there := !isMissing(path), !isMissing(b.besideTarget(path)); {
			case there && !here:
				missing = cmp.Or(missing, path)
			case here && !there:
				needsSymlinkDir = true
			}
		}
	}
	const cause = "the config is a symlink, and %q is missing beside it, so "
	switch at := (&tree.Node{File: b.Name}); {
	case missing != "" && !needsSymlinkDir:
		w.Dir, b.ScriptDir = b.RealDir, b.RealDir
		w.warnings = append(w.warnings, problemf(at, cause+"the real file's folder %q is taken as the config's", b.shown(missing), b.RealDir))
	case b.movedLink != "":
		w.warnings = append(w.warnings, problemf(at, cause+"it is read from the real file's folder %q", b.shown(b.movedLink), b.RealDir))
	}
}
