package cache

import (
	"encoding/json"
	"errors"
	"os"
	"path/filepath"
	"strings"

	"github.com/barnum/barnum/store"
)

// A marker beside a result's entries says what became of it in some run. It
// holds for every copy, also for one that another run is about to store.
const (
	evictedSuffix     = ".evicted"
	checkFailedSuffix = ".check-failed"
	requestSuffix     = ".request"
)

func (c Cache) marker(ref store.CacheRef, suffix string) string {
	return filepath.Join(c.folder(ref.Key), ref.Origin+suffix)
}

// mark returns once the marker is synced.
func (c Cache) mark(ref store.CacheRef, suffix, text string) error {
	if err := os.MkdirAll(c.folder(ref.Key), 0o700); err != nil {
		return err
	}
	marker, err := os.OpenFile(c.marker(ref, suffix), os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o600)
	if err != nil {
		return err
	}
	_, unwritten := marker.WriteString(text)
	parent, err := os.Open(c.folder(ref.Key))
	if err == nil {
		err = errors.Join(marker.Sync(), parent.Sync(), parent.Close())
	}
	return errors.Join(unwritten, err, marker.Close())
}

// Evict takes a result out.
func (c Cache) Evict(ref store.CacheRef) error { return c.mark(ref, evictedSuffix, "") }

// Restore undoes Evict. If it fails, the result stays a miss.
func (c Cache) Restore(ref store.CacheRef) { _ = os.Remove(c.marker(ref, evictedSuffix)) }

// Evicted reports that some run has rejected a result, or has done its work again.
func (c Cache) Evicted(ref store.CacheRef) bool {
	_, err := os.Lstat(c.marker(ref, evictedSuffix))
	return err == nil
}

// EvictUnder takes out the results of a task and of all its descendants.
func (c Cache) EvictUnder(tx *store.Tx, root store.TaskID) (err error) {
	tx.ScanSpans(append([]store.Span{{First: root, Count: 1}}, tx.Descendants(root)...), 0, "", "", func(t *store.Task) bool {
		if t.Cache != nil && t.Cache.Origin != "" {
			err = c.Evict(t.Cache.CacheRef)
		}
		return err == nil
	})
	return err
}

// FailCheck notes that a result broke a landing's check, and why.
func (c Cache) FailCheck(ref store.CacheRef, reason string) error {
	return c.mark(ref, checkFailedSuffix, reason)
}

// FailedCheck returns what FailCheck noted, if it did.
func (c Cache) FailedCheck(ref store.CacheRef) (reason string, failed bool) {
	text, err := os.ReadFile(c.marker(ref, checkFailedSuffix))
	return string(text), err == nil
}

// A Request is a pull request that a run was about to open for a result.
type Request struct {
	Run string `json:"run"`
	// Head was pushed to Branch, to be merged into Base.
	Head   string `json:"head"`
	Branch string `json:"branch"`
	Base   string `json:"base"`
}

// AddRequest does not sync, since a result has been sent twice at worst if the note is lost.
func (c Cache) AddRequest(ref store.CacheRef, r Request) error {
	text, err := json.Marshal(r)
	return errors.Join(err, os.MkdirAll(c.folder(ref.Key), 0o700), os.WriteFile(c.marker(ref, "."+r.Branch+requestSuffix), text, 0o600))
}

// Requests returns those that were added for a result.
func (c Cache) Requests(ref store.CacheRef) (requests []Request) {
	files, _ := os.ReadDir(c.folder(ref.Key))
	for _, file := range files {
		if suffix, found := strings.CutPrefix(file.Name(), ref.Origin+"."); found && strings.HasSuffix(suffix, requestSuffix) {
			var r Request
			if text, _ := os.ReadFile(c.marker(ref, "."+suffix)); json.Unmarshal(text, &r) == nil {
				requests = append(requests, r)
			}
		}
	}
	return requests
}
