// Package cache keeps tasks' results across runs. Each is a file that appears
// whole and carries its own checksum, so runs may share the cache, and whatever
// a crash or a bad disk leaves is only a miss.
package cache

import (
	"bytes"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/barnum/barnum/pool/worktree"
	"github.com/barnum/barnum/store"
)

// Cache is the folder of cached results. Each key has a folder within it.
type Cache string

// Entry is the work that one task did.
type Entry struct {
	// Name is the entry's file within its key.
	Name string `json:"-"`
	Key  string `json:"key"`
	// Origin is shared by all copies of one result, and Run is the run that paid for it.
	Origin string `json:"origin"`
	Run    string `json:"run"`
	// Writer is the run that stored this copy.
	Writer string    `json:"writer"`
	Stored time.Time `json:"stored"`

	// Found and Left are digests of the step's cache.files, before and after the task.
	// Found is empty if the change cannot be made again.
	Found string `json:"found,omitempty"`
	Left  string `json:"left"`
	// Changed holds each file that the task changed in its worktree, as it left it.
	Changed []File         `json:"changed,omitempty"`
	Patch   worktree.Patch `json:"patch,omitzero"`

	// Input is a digest of the value that pre gave the action, if pre changed it.
	Input string `json:"input,omitempty"`

	Answer      []byte `json:"answer"`
	Result      []byte `json:"result,omitempty"`
	Explanation string `json:"explanation,omitempty"`
	// Spawned reports that the task queued others.
	Spawned    bool   `json:"spawned,omitempty"`
	StopReason string `json:"stop_reason,omitempty"`
}

const entrySuffix = ".entry"

// Key names a piece of work by all that decides its result.
func Key(parts ...[]byte) string {
	hash := sha256.New()
	for _, part := range parts {
		_, _ = fmt.Fprintf(hash, "%d:%s", len(part), part)
	}
	return hex.EncodeToString(hash.Sum(nil))
}

func (c Cache) folder(key string) string {
	return filepath.Join(string(c), key[:min(len(key), 2)], key)
}

// Exists reports whether any run has used the cache.
func (c Cache) Exists() bool {
	_, err := os.Stat(string(c))
	return err == nil
}

// Entries returns the sound entries of a key that have not been evicted, newest first.
func (c Cache) Entries(key string) (entries []*Entry) {
	files, _ := os.ReadDir(c.folder(key))
	for _, file := range files {
		if strings.HasSuffix(file.Name(), entrySuffix) {
			if entry := c.Entry(key, file.Name()); entry != nil {
				entries = append(entries, entry)
			}
		}
	}
	slices.SortStableFunc(entries, func(a, b *Entry) int { return b.Stored.Compare(a.Stored) })
	return entries
}

// Entry returns one entry, or nil if it is gone, damaged or evicted.
func (c Cache) Entry(key, name string) *Entry {
	content, _ := os.ReadFile(filepath.Join(c.folder(key), name))
	sum, body, _ := bytes.Cut(content, []byte("\n"))
	entry := &Entry{Name: name}
	if string(sum) != checksum(body) || json.Unmarshal(body, entry) != nil || entry.Key != key {
		return nil
	}
	if _, err := os.Lstat(c.marker(store.CacheRef{Key: key, Origin: entry.Origin}, evictedSuffix)); !errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	return entry
}

func checksum(body []byte) string { return fmt.Sprintf("%x", sha256.Sum256(body)) }

// Touch marks a key as used, so that Trim keeps it longer.
func (c Cache) Touch(key string) { _ = os.Chtimes(c.folder(key), time.Time{}, time.Now()) }

// Put stores an entry. It replaces a copy of the same result that left the same files.
func (c Cache) Put(entry *Entry) error {
	body, err := json.Marshal(entry)
	if err != nil {
		return err
	}
	folder := c.folder(entry.Key)
	if err := os.MkdirAll(folder, 0o700); err != nil {
		return err
	}
	draft, err := os.CreateTemp(folder, "draft-")
	if err != nil {
		return err
	}
	defer os.Remove(draft.Name())
	_, err = fmt.Fprintf(draft, "%s\n%s", checksum(body), body)
	if err := errors.Join(err, draft.Close()); err != nil {
		return err
	}
	state := checksum(fmt.Append(nil, entry.Found, entry.Left, entry.Changed))
	return os.Rename(draft.Name(), filepath.Join(folder, entry.Origin+"."+state[:16]+entrySuffix))
}
