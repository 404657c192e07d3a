// Package spool is where runs and attached agents meet, with no daemon between
// them: a private folder, in which each step of a handover is one atomic rename.
//
//	runs/ID, agents/ID    a FIFO for each live run and each waiting agent
//	offers/TIME_FIFO_ID   the few oldest tasks of each run
//	claims/ID             an offer that an agent has renamed, and so holds
//	answers/ID.response.json
//
// It needs no inotify instance and no socket, so it also works from inside a
// sandbox and under a path of any length.
package spool

import (
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"syscall"
)

const (
	runsFolder    = "runs"
	agentsFolder  = "agents"
	offersFolder  = "offers"
	claimsFolder  = "claims"
	answersFolder = "answers"
	answerSuffix  = ".response.json"
	// draftSuffix marks a file that is not yet in place.
	draftSuffix = ".new"
)

// Spool is one pool's folder. Root is absolute.
type Spool struct{ Root, Pool string }

// Dir is the pool's folder, which a troupe daemon may share.
func (s Spool) Dir() string { return filepath.Join(s.Root, "pools", s.Pool) }

// Same reports whether two paths lead to the same spool.
func (s Spool) Same(other Spool) bool {
	ours, err := os.Stat(s.path())
	theirs, otherErr := os.Stat(other.path())
	return s == other || err == nil && otherErr == nil && os.SameFile(ours, theirs)
}

func (s Spool) path(parts ...string) string {
	return filepath.Join(s.Dir(), "barnum", filepath.Join(parts...))
}

func (s Spool) answerPath(id string) string { return s.path(answersFolder, id+answerSuffix) }

// Inspect refuses a spool in which another user could plant a task or an
// answer. It makes nothing, and passes over folders that do not exist yet.
func (s Spool) Inspect() error {
	for _, above := range []string{s.Root, filepath.Dir(s.Dir())} {
		if err := inspect(above, true); err != nil {
			return err
		}
	}
	for _, dir := range append([]string{s.Dir(), s.path()}, s.folders()...) {
		if err := inspect(dir, false); err != nil {
			return err
		}
	}
	return nil
}

func (s Spool) folders() []string {
	return []string{s.path(runsFolder), s.path(agentsFolder), s.path(offersFolder), s.path(claimsFolder), s.path(answersFolder)}
}

// inspect checks one folder. One above the pool's may be shared as /tmp is:
// sticky, and the superuser's.
func inspect(dir string, above bool) error {
	link, err := os.Lstat(dir)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	var info fs.FileInfo
	if err == nil {
		info, err = os.Stat(dir)
	}
	if err != nil {
		return fmt.Errorf("cannot use the pool's folder: %w; choose another with --root", err)
	}
	trusted := func(info fs.FileInfo) bool { return Mine(info) || above && owner(info) == 0 }
	switch {
	case !info.IsDir():
		return fmt.Errorf("the pool's folder %s is a file; remove it, or choose another with --root", dir)
	case !trusted(link) || !trusted(info):
		return fmt.Errorf("the pool's folder %s belongs to another user; choose a private one with --root", dir)
	case info.Mode()&0o022 != 0 && (!above || info.Mode()&fs.ModeSticky == 0):
		return fmt.Errorf("the pool's folder %s is writable by others, who could plant tasks and answers; run chmod go-w on it, or choose a private one with --root", dir)
	}
	return nil
}

// Mine reports whether this user owns a file.
func Mine(info fs.FileInfo) bool { return owner(info) == os.Geteuid() }

func owner(info fs.FileInfo) int {
	if stat, ok := info.Sys().(*syscall.Stat_t); ok {
		return int(stat.Uid)
	}
	return -1
}

// prepare makes whatever folders are missing. The second look catches one that
// somebody else made in between.
func (s Spool) prepare() error {
	if err := s.Inspect(); err != nil {
		return err
	}
	for _, dir := range s.folders() {
		if err := os.MkdirAll(dir, 0o700); err != nil {
			return fmt.Errorf("cannot make the pool's folder: %w; choose another with --root", err)
		}
	}
	return s.Inspect()
}

// list names a folder's files in order. A missing folder has none.
func (s Spool) list(folder string) []string {
	entries, _ := os.ReadDir(s.path(folder))
	names := make([]string, len(entries))
	for i, entry := range entries {
		names[i] = entry.Name()
	}
	return names
}

// Sweep removes what nobody will read: the FIFOs and offers of dead processes, and
// answers that came too late. It wakes the live runs as it goes.
func (s Spool) Sweep() {
	s.wakeAll(runsFolder)
	live := map[string]bool{}
	for _, name := range s.list(offersFolder) {
		run, _, ok := splitOffer(strings.TrimSuffix(name, draftSuffix))
		if !ok {
			continue
		}
		if _, known := live[run]; !known {
			live[run] = alive(s.path(runsFolder, run))
		}
		if !live[run] {
			discard(s.path(offersFolder, name))
		}
	}
	for _, name := range s.list(answersFolder) {
		// An agent's own temporary file, such as ID.response.json.tmp, stays with its claim.
		id, _, _ := strings.Cut(name, ".")
		if len(id) == idLength && missing(s.path(claimsFolder, id)) {
			discard(s.path(answersFolder, name))
		}
	}
}

// Forget removes all that a run, which must not be live, has left.
func (s Spool) Forget(run string) error {
	if err := s.Inspect(); err != nil {
		return err
	}
	s.Sweep()
	var errs []error
	for _, claim := range s.Claims(run) {
		errs = append(errs, s.drop(claim.ID))
	}
	s.Sweep()
	s.wakeAll(agentsFolder)
	return errors.Join(errs...)
}

func missing(path string) bool {
	_, err := os.Lstat(path)
	return errors.Is(err, fs.ErrNotExist)
}

// discard removes stale files. Another process may get there first, and the next
// sweep removes whatever is left.
func discard(path string) { _ = os.RemoveAll(path) }

const idLength = 36

// newID returns a random UUID.
func newID() string {
	var b [16]byte
	_, _ = rand.Read(b[:]) // documented never to fail
	b[6], b[8] = b[6]&0x0f|0x40, b[8]&0x3f|0x80
	return fmt.Sprintf("%x-%x-%x-%x-%x", b[:4], b[4:6], b[6:8], b[8:10], b[10:])
}
