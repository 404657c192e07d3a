// Package sandbox starts a process that can write only to some paths.
package sandbox

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"sync"
)

// ErrUnavailable says that the system would not confine a process.
var ErrUnavailable = errors.New("the sandbox is not available")

// TempDirs hands out a private temporary folder to each confined call. They are
// under the system's own, since a socket's path must be short.
type TempDirs struct {
	// note is a link to the folder that holds them, for the runner that follows a crash.
	note string

	mu     sync.Mutex
	parent string
}

// NewTempDirs keeps its note at that path, and removes what an earlier one left.
func NewTempDirs(note string) *TempDirs {
	t := &TempDirs{note: note}
	t.Close()
	return t
}

const tempPrefix = "barnum-tmp-"

// Make returns an empty folder, which the caller removes with Remove.
func (t *TempDirs) Make() (string, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	// The system may clean up an idle folder during a long run.
	if _, err := os.Lstat(t.parent); err != nil {
		system, err := filepath.Abs(os.TempDir())
		if err != nil {
			return "", err
		}
		if t.parent, err = os.MkdirTemp(system, tempPrefix); err != nil {
			return "", err
		}
		_ = os.Remove(t.note)
		_ = os.Symlink(t.parent, t.note)
	}
	return os.MkdirTemp(t.parent, "")
}

// Close removes all the folders.
func (t *TempDirs) Close() {
	if parent, err := os.Readlink(t.note); err == nil {
		if ours, _ := filepath.Match(tempPrefix+"*", filepath.Base(parent)); ours {
			Remove(parent)
		}
		_ = os.Remove(t.note)
	}
}

// Remove deletes a folder as far as it can, read-only folders inside it included.
func Remove(dir string) {
	if !errors.Is(os.RemoveAll(dir), fs.ErrPermission) {
		return
	}
	// A root keeps a process that still runs there from leading us out by a link.
	if root, err := os.OpenRoot(dir); err == nil {
		_ = fs.WalkDir(root.FS(), ".", func(path string, entry fs.DirEntry, err error) error {
			if err == nil && entry.IsDir() {
				_ = root.Chmod(path, 0o700)
			}
			return nil
		})
		root.Close()
	}
	_ = os.RemoveAll(dir)
}
