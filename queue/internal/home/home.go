// Package home lays runs out in the state folder, and says who holds each.
package home

import (
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/barnum/barnum/queue/internal/cache"
)

// Home is the state folder.
type Home string

// Run is the private folder of one run.
type Run string

// Run returns the folder of the run with that id.
func (h Home) Run(id string) Run { return Run(filepath.Join(string(h), "runs", id)) }

// Cache is the folder of results that runs share.
func (h Home) Cache() cache.Cache { return cache.Cache(filepath.Join(string(h), "cache")) }

// Path names a file within the run's folder.
func (r Run) Path(name string) string { return filepath.Join(string(r), name) }

// File is the run's bbolt file.
func (r Run) File() string { return r.Path("run.db") }

// Trees is the folder that holds the run's worktrees.
func (r Run) Trees() string { return r.Path("worktrees") }

// NewRun makes the folder of a new run, and returns its id.
func (h Home) NewRun() (string, error) {
	if err := os.MkdirAll(filepath.Join(string(h), "runs"), 0o700); err != nil {
		return "", err
	}
	for {
		id := strings.ToLower(rand.Text()[:10])
		if err := os.Mkdir(string(h.Run(id)), 0o700); !errors.Is(err, fs.ErrExist) {
			return id, err
		}
	}
}

// IDs lists the runs that start with prefix.
func (h Home) IDs(prefix string) ([]string, error) {
	entries, err := os.ReadDir(filepath.Join(string(h), "runs"))
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	var ids []string
	for _, entry := range entries {
		if id := entry.Name(); strings.HasPrefix(id, prefix) && h.Has(id) {
			ids = append(ids, id)
		}
	}
	return ids, nil
}

// Has reports that a run exists. A folder with no file is one that never began.
func (h Home) Has(id string) bool {
	if id == "" || strings.ContainsAny(id, "/.") {
		return false
	}
	_, err := os.Stat(h.Run(id).File())
	return err == nil
}

func (h Home) pointer(folder string) string {
	sum := sha256.Sum256([]byte(folder))
	return filepath.Join(string(h), "latest", hex.EncodeToString(sum[:16]))
}

// SetLatest notes the latest run started from a folder. It is kept outside the
// runs' files, so that a damaged one is reported and not passed over.
func (h Home) SetLatest(folder, id string) error {
	path := h.pointer(folder)
	if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
		return err
	}
	if err := os.WriteFile(path+"."+id, []byte(id), 0o600); err != nil {
		return err
	}
	return os.Rename(path+"."+id, path)
}

// Latest returns what SetLatest noted, if that run still exists.
func (h Home) Latest(folder string) (string, bool) {
	id, err := os.ReadFile(h.pointer(folder))
	return string(id), err == nil && h.Has(string(id))
}

// Remove deletes a run, and the note of it as a folder's latest.
func (h Home) Remove(id, folder string) error {
	if latest, _ := h.Latest(folder); latest == id {
		if err := os.Remove(h.pointer(folder)); err != nil {
			return err
		}
	}
	return os.RemoveAll(string(h.Run(id)))
}
