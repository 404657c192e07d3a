package worktree

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"strings"
	"time"
)

// A moveNote is on disk while git changes the user's refs or files. If git dies,
// it tells the next landing which lock files and half-written files are ours.
type moveNote struct {
	// From and To are the commits between which the checkout moves, if it does.
	From  string   `json:"from,omitempty"`
	To    string   `json:"to,omitempty"`
	Boot  string   `json:"boot"`
	Locks []string `json:"locks"`
}

const (
	// momentLock is longer than a healthy git holds a lock that is not the index's.
	momentLock = time.Second
	// ownLockAge bounds how long after the note our git took its locks.
	ownLockAge = time.Minute
)

func (l *Lander) notePath() string { return filepath.Join(l.gitDir, "barnum-landing") }

func (l *Lander) writeNote(note moveNote) error {
	note.Boot = bootID()
	text, err := json.Marshal(note)
	if err != nil {
		return err
	}
	if err := replaceFile(l.notePath(), string(text)); err != nil {
		return err
	}
	return syncUnder(l.gitDir, filepath.Base(l.notePath()))
}

// noted runs a change to refs under a note.
func (l *Lander) noted(note moveNote, change func() error) error {
	if err := l.writeNote(note); err != nil {
		return err
	}
	err := change()
	if err == nil {
		os.Remove(l.notePath())
	}
	return err
}

func afterPatience(do func()) (cancel func()) {
	timer := time.AfterFunc(momentLock, do)
	return func() { timer.Stop() }
}

// staysPut reports that a lock file exists and does not go within a moment.
func staysPut(lock string) bool {
	for giveUp := time.Now().Add(momentLock); exists(lock); time.Sleep(lockPoll) {
		if time.Now().After(giveUp) {
			return true
		}
	}
	return false
}

// Repair clears up after a landing whose git was killed or lost power: it
// removes that git's locks, and puts the files that it was writing as HEAD has them.
func (l *Lander) Repair(ctx context.Context) (err error) {
	defer l.trees.markNoSpace(&err)
	l.removeImportReports()
	info, err := os.Lstat(l.notePath())
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	} else if err != nil {
		return err
	}
	text, err := os.ReadFile(l.notePath())
	if err != nil {
		return err
	}
	var note moveNote
	if json.Unmarshal(text, &note) != nil {
		return os.Remove(l.notePath()) // it was cut short, so git never started
	}
	now, err := l.trees.Current(ctx)
	if err != nil {
		return err
	}
	var other string
	switch now.Head {
	case note.From:
		other = note.To
	case note.To:
		// Git finished, so only a power cut can have undone its writes.
		if note.Boot != bootID() {
			other = note.From
		}
	}
	if other != "" {
		note.Locks = append(note.Locks, filepath.Join(l.gitDir, "index.lock"))
	}
	removeOwnLocks(note.Locks, info.ModTime())
	if other != "" {
		if err := l.restore(ctx, now.Head, other); err != nil {
			return err
		}
	}
	return os.Remove(l.notePath())
}

// removeImportReports deletes what fast-import writes when its input ends early.
func (l *Lander) removeImportReports() {
	list, _ := names(l.repo.common)
	for _, name := range list {
		if strings.HasPrefix(name, "fast_import_crash_") && strings.Contains(readSmall(l.repo.path(name)), importRef) {
			os.Remove(l.repo.path(name))
		}
	}
}

func removeOwnLocks(locks []string, noted time.Time) {
	waited := false
	for _, lock := range locks {
		info, err := os.Lstat(lock)
		if err != nil || info.ModTime().Before(noted) || info.ModTime().After(noted.Add(ownLockAge)) {
			continue
		}
		if waited || staysPut(lock) {
			waited = true
			os.Remove(lock)
		}
	}
}

// restore finds the files that a checkout between head and other has touched,
// and puts them as head has them. A file with anything else in it is the user's, and stays.
func (l *Lander) restore(ctx context.Context, head, other string) error {
	if present, err := l.repo.presentCommits(ctx, []string{other}); len(present) == 0 {
		return err
	}
	touched, err := l.touchedFiles(ctx, head, other)
	if err != nil {
		return err
	}
	var entries, missing []string
	for _, c := range touched {
		if err := l.removeFile(c.path); err != nil {
			return err
		}
		entries = append(entries, c.entry()+"\t"+c.path)
	}
	for _, c := range touched {
		if _, err := os.Lstat(filepath.Join(l.user.dir, c.path)); !c.deleted && errors.Is(err, fs.ErrNotExist) {
			missing = append(missing, c.path)
		}
	}
	user := l.syncedIndex()
	// The locks that these two take must look like ours too, should they be killed.
	now := time.Now().Add(-momentLock)
	if err := os.Chtimes(l.notePath(), now, now); err != nil {
		return err
	}
	if err := user.setEntries(ctx, entries); err != nil {
		return err
	}
	if err := user.feed(ctx, missing, "checkout-index", "--index", "-z", "--stdin"); err != nil {
		// A missing file is plain to see, and one that is cut short is not.
		for _, c := range touched {
			if data, _ := os.ReadFile(filepath.Join(l.user.dir, c.path)); !holdsBlob(c.id, data) {
				err = errors.Join(err, l.removeFile(c.path))
			}
		}
		return err
	}
	return l.syncCheckout(touched)
}

// touchedFiles describes each file as head has it.
func (l *Lander) touchedFiles(ctx context.Context, head, other string) (touched []fileChange, err error) {
	s, err := l.idleStatus(ctx)
	if err != nil {
		return nil, err
	}
	ours, err := l.repo.changes(ctx, other, head)
	if err != nil {
		return nil, err
	}
	others, err := l.repo.changes(ctx, head, other)
	if err != nil {
		return nil, err
	}
	dirty, theirs := s.byPath(), map[string]fileChange{}
	for _, c := range others {
		theirs[c.path] = c
	}
	for _, c := range ours {
		entry, isDirty := dirty[c.path]
		onDisk := holdsFile(l.user.dir, c.path)
		switch {
		case !isDirty && (!c.deleted || !onDisk):
		case isDirty && entry.staged != '.' && entry.indexID != theirs[c.path].id:
		case !onDisk || l.beginsLike(ctx, theirs[c.path]) || l.beginsLike(ctx, c):
			touched = append(touched, c)
		}
	}
	return touched, ctx.Err()
}

// beginsLike reports that the file on disk is that version, or the start of it.
func (l *Lander) beginsLike(ctx context.Context, version fileChange) bool {
	if version.deleted || version.mode == submoduleMode {
		return false
	}
	full := filepath.Join(l.user.dir, version.path)
	if link, err := os.Readlink(full); err == nil {
		return holdsBlob(version.id, []byte(link))
	}
	data, err := os.ReadFile(full)
	if err != nil || len(data) == 0 || holdsBlob(version.id, data) {
		return err == nil
	}
	var whole bytes.Buffer
	err = l.user.stream(ctx, &whole, "cat-file", "--filters", "--path="+version.path, version.id)
	// After a power cut, the part that was never written may read as zeros.
	return err == nil && bytes.HasPrefix(whole.Bytes(), bytes.TrimRight(data, "\x00"))
}

func holdsBlob(id string, data []byte) bool {
	return isBlob(id, bytes.NewReader(data), int64(len(data)))
}

// removeFile also removes the folders that this leaves empty.
func (l *Lander) removeFile(name string) error {
	if !holdsFile(l.user.dir, name) {
		return nil
	}
	if err := os.Remove(filepath.Join(l.user.dir, name)); err != nil {
		return err
	}
	for parent := path.Dir(name); parent != "." && os.Remove(filepath.Join(l.user.dir, parent)) == nil; {
		parent = path.Dir(parent)
	}
	return nil
}
