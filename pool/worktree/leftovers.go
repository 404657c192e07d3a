package worktree

import (
	"bytes"
	"context"
	"encoding/gob"
	"errors"
	"fmt"
	"io/fs"
	"math"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	"golang.org/x/sys/unix"
)

// Ignored files survive a reset, and with a setup script they pass from tree to
// tree. They must not become the work of a phase that merely stops ignoring
// them. When a file last changed tells who wrote it.

// leftovers describes the ignored files in a folder that no kept phase of its tree wrote.
type leftovers struct {
	// Began is when the tree's first phase could start, and Inherited the ignored paths that were there.
	Began     fileTime
	Inherited []string
	// Undone is when the undone phases ran, and Survived the ignored paths that the last reset left.
	Undone   []period
	Survived []string
}

// A fileTime is in nanoseconds, by the clock that stamps the files.
type fileTime int64

// A period includes From and not To.
type period struct{ From, To fileTime }

func (p period) has(t fileTime) bool { return p.From <= t && t < p.To }

func (l leftovers) beforeTree(t fileTime) bool { return t < l.Began }

func (l leftovers) inUndonePhase(t fileTime) bool {
	return slices.ContainsFunc(l.Undone, func(p period) bool { return p.has(t) })
}

func (w *tree) readLeftovers() (l leftovers) {
	data, _ := os.ReadFile(w.note("leftovers"))
	if gob.NewDecoder(bytes.NewReader(data)).Decode(&l) != nil {
		return leftovers{}
	}
	return l
}

func (w *tree) saveLeftovers(l leftovers) error {
	var data bytes.Buffer
	if err := gob.NewEncoder(&data).Encode(l); err != nil {
		return err
	}
	return replaceFile(w.note("leftovers"), data.String())
}

// fileClock waits for a tick, and returns a time that is later than every earlier write
// and no later than any that follows. A clock of whole seconds is not waited for.
func (w *tree) fileClock() (fileTime, error) {
	read := func() (fileTime, error) {
		_, unwritten := w.held.file.WriteAt([]byte{0}, 0)
		now, err := changeTime(w.held.file.Name())
		return now, errors.Join(unwritten, err)
	}
	first, err := read()
	now := first
	for tries := 1000; err == nil && now == first && first%fileTime(time.Second) != 0 && tries > 0; tries-- {
		time.Sleep(time.Millisecond)
		now, err = read()
	}
	return now, err
}

// changeTime is one that tools which keep or set modification times cannot hide.
func changeTime(path string) (fileTime, error) {
	var stat unix.Stat_t
	err := unix.Lstat(path, &stat)
	return fileTime(stat.Ctim.Nano()), err
}

// allWritten reports whether everything at or below a path last changed at such a time.
func (w *tree) allWritten(name string, when func(fileTime) bool) (all bool) {
	_ = filepath.WalkDir(filepath.Join(w.folder, name), func(full string, _ fs.DirEntry, err error) error {
		changed, unread := changeTime(full)
		if all = err == nil && unread == nil && when(changed); !all {
			return fs.SkipAll
		}
		return nil
	})
	return all
}

// beginTree is called when a folder with those ignored paths is ready for a new tree.
func (w *tree) beginTree(inherited []string) error {
	if err := removeAll(w.note("leftovers"), w.note("phases")); err != nil || !w.Scripted {
		return err
	}
	began, err := w.fileClock()
	if err != nil {
		return err
	}
	return w.saveLeftovers(leftovers{Began: began, Inherited: inherited})
}

// logPhase adds a line "END GROUP..." to the folder's list of phases. One that leaves no ignored file needs none.
func (w *tree) logPhase(phase Phase, ignored []string) error {
	if phase.Interrupted || len(w.notProvided(ignored)) == 0 {
		return nil
	}
	end, err := w.fileClock()
	if err != nil {
		return err
	}
	log, err := os.OpenFile(w.note("phases"), os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
	if err != nil {
		return err
	}
	_, err = fmt.Fprintln(log, end, strings.Join(phase.Groups, " "))
	return errors.Join(err, log.Close())
}

// undoes reports that the request undoes a phase with those groups.
func (w *tree) undoes(groups []string) bool {
	return slices.ContainsFunc(groups, func(group string) bool { return slices.Contains(w.undone, group) })
}

// leftoversAtReset adds the phases that a reset is about to undo: those that it names, and any that did not finish.
func (w *tree) leftoversAtReset() (leftovers, error) {
	l := w.readLeftovers()
	log, _ := os.ReadFile(w.note("phases"))
	from := l.Began
	for line := range strings.Lines(string(log)) {
		digits, groups, _ := strings.Cut(line, " ")
		if end, err := strconv.ParseInt(digits, 10, 64); err == nil {
			if w.undoes(strings.Fields(groups)) {
				l.Undone = append(l.Undone, period{from, fileTime(end)})
			}
			from = fileTime(end)
		}
	}
	now, err := w.fileClock()
	l.Undone = append(l.Undone, period{from, now})
	return l, err
}

// adoptLeftovers notes that paths have come from a folder in which anything may have written them.
func (w *tree) adoptLeftovers(paths []string) error {
	if len(paths) == 0 {
		return nil
	}
	now, err := w.fileClock()
	if err != nil {
		return err
	}
	l := w.readLeftovers()
	l.Survived, l.Undone = append(l.Survived, paths...), append(l.Undone, period{math.MinInt64, now})
	return w.saveLeftovers(l)
}

// removeUndoneWork removes the files that were the work of another tree or of
// an undone phase. Where the target ignores them git would leave them, and a
// later build would find nothing to write.
func (w *tree) removeUndoneWork(sinceTarget []fileChange, l leftovers) {
	for _, c := range sinceTarget {
		if c.added && holdsFile(w.folder, c.path) && (w.Inherited || w.allWritten(c.path, l.inUndonePhase)) {
			_ = os.Remove(filepath.Join(w.folder, c.path)) // if it stays, it is a leftover like any other
		}
	}
}

// coverOf returns paths, as git status prints them, in a form that also covers what lies below them.
func coverOf(paths []string) leftOut {
	cover := leftOut{}
	for _, name := range paths {
		cover[strings.TrimSuffix(name, "/")] = withContents
	}
	return cover
}

func (w *tree) notProvided(paths []string) []string {
	if len(paths) == 0 {
		return nil
	}
	return slices.DeleteFunc(slices.Clone(paths), w.provided.leftOut().covers)
}

// noteUncovered finds the leftovers that would pass for work: those that are no
// longer ignored, and those of another tree that were added by force.
func (w *tree) noteUncovered(ctx context.Context, s status, lastHead string) error {
	l := w.readLeftovers()
	inherited, survived := coverOf(w.notProvided(l.Inherited)), coverOf(l.Survived)
	isInherited := func(name string) bool { return inherited.covers(name) && w.allWritten(name, l.beforeTree) }
	w.uncovered = slices.DeleteFunc(w.notProvided(s.untracked), func(name string) bool {
		return !isInherited(name) && (!survived.covers(name) || !w.allWritten(name, l.inUndonePhase))
	})
	if len(inherited) > 0 && w.stagingSum(lastHead) != w.Staging {
		added, err := rawChanges(ctx, w.agentGit(), "diff-index", "--cached", "--diff-filter=A", lastHead)
		if err != nil && !exitedWith(err, refused) {
			return err
		}
		forced := slices.DeleteFunc(w.notProvided(pathsOf(added)), func(name string) bool { return !isInherited(name) })
		w.uncovered = slices.Compact(slices.Sorted(slices.Values(append(w.uncovered, forced...))))
	}
	if len(w.uncovered) > 0 {
		w.warn("a task took in ignored files that an earlier task or attempt left in its folder, so they were removed: %s; a task that wants them must write them anew",
			listFiles(w.uncovered))
	}
	w.warnOfWorkAmongMade(s.untracked, l)
	return nil
}

// warnOfWorkAmongMade names what a task wrote in a folder of the setup script's that is no longer ignored.
func (w *tree) warnOfWorkAmongMade(untracked []string, l leftovers) {
	var written []string
	for _, name := range untracked {
		for folder := path.Dir(name); folder != "."; folder = path.Dir(folder) {
			if w.provided.Made[folder+"/"] && !w.allWritten(name, l.beforeTree) {
				written = append(written, name)
				break
			}
		}
	}
	if len(written) > 0 {
		w.warn("worktree.setup made the folder of %s, so that is left out of the work, though it is no longer ignored; make the folder in pre instead", listFiles(written))
	}
}

// removeUncovered leaves later phases, gates above all, only what the work holds.
func (w *tree) removeUncovered(s extras) error {
	keep := w.provided.leftOut().keepList()
	for _, name := range w.uncovered {
		name = path.Clean(name)
		if err := keep.removeOthers(w.folder, name); err != nil {
			return err
		}
		for name = path.Dir(name); name != "." && !s.has(item{emptyFolder, name}) && !keep.covers(name); name = path.Dir(name) {
			if os.Remove(filepath.Join(w.folder, name)) != nil {
				break
			}
		}
	}
	return nil
}

// ownIgnored lists the ignored paths that the tree's phases have made or changed, apart from what was provided.
func (w *tree) ownIgnored(ctx context.Context) ([]string, error) {
	s, err := w.status(ctx)
	l := w.readLeftovers()
	return slices.DeleteFunc(w.notProvided(s.ignored), func(name string) bool { return w.allWritten(name, l.beforeTree) }), err
}

// NeedsFolder reports that a tree's phases have made or changed files that no
// snapshot holds, and that [Trees.Release] would therefore lose: ignored files,
// copies, or what the setup script made.
func (t *Trees) NeedsFolder(ctx context.Context, id uint64) (bool, error) {
	w, err := t.openHeld(ctx, id)
	if w == nil {
		return false, err
	}
	defer w.held.release()
	if w.Inherited || !w.ours() {
		return false, nil
	}
	if ignored, err := w.ownIgnored(ctx); err != nil || len(ignored) > 0 {
		return len(ignored) > 0, err
	}
	for name, was := range w.provided.Copies {
		if was.Copy != stamp(os.Lstat(filepath.Join(w.folder, name))) {
			return true, nil
		}
	}
	l := w.readLeftovers()
	for name := range w.provided.Made {
		if !w.allWritten(name, l.beforeTree) {
			return true, nil
		}
	}
	for name := range w.provided.Links {
		if w.holdsMoreThanLinks(name) {
			return true, nil
		}
	}
	return false, nil
}
