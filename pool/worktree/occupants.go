package worktree

import (
	"context"
	"maps"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"
)

// A process can outlive its tree: an attached agent's shell, or a daemon that
// has cleared the environment by which it is found. What it wrote in a reused
// folder would pass for the next task's work, so a folder waits until it is empty.

// occupants returns, by folder number, the sessions of the processes that work in our folders.
func (t *Trees) occupants() map[uint64][]int {
	home, err := filepath.EvalSymlinks(t.home)
	if err != nil {
		return nil
	}
	sessions := map[uint64][]int{}
	for pid, folder := range workingFolders() {
		below, ours := strings.CutPrefix(folder, filepath.Join(home, folderPrefix))
		digits, _, _ := strings.Cut(below, "/")
		if number, err := strconv.ParseUint(digits, 10, 64); ours && err == nil {
			if session, err := unix.Getsid(pid); err == nil && !slices.Contains(sessions[number], session) {
				sessions[number] = append(sessions[number], session)
			}
		}
	}
	return sessions
}

// occupied returns the free folders with a process in them that their setup script did not start.
func (t *Trees) occupied(p *folderPool) map[uint64]bool {
	found := map[uint64]bool{}
	if len(p.free) == 0 {
		return found
	}
	for number, sessions := range t.occupants() {
		if _, isFree := p.free[number]; isFree {
			own := t.readRecord(number).SetupSessions
			if slices.ContainsFunc(sessions, func(session int) bool { return !slices.Contains(own, session) }) {
				found[number] = true
			}
		}
	}
	return found
}

// surplus takes folders out of the pool for good once too many are occupied, so
// that a step whose every task leaves a process does not fill the disk.
func (p *folderPool) surplus(occupied map[uint64]bool) []uint64 {
	const spare = 4
	numbers := slices.Sorted(maps.Keys(occupied))
	numbers = numbers[:max(0, len(numbers)-len(p.byTree)-spare)]
	for _, number := range numbers {
		delete(p.free, number)
	}
	return numbers
}

// removeFolder removes a folder that no tree has.
func (t *Trees) removeFolder(ctx context.Context, r *repository, number uint64) error {
	w, err := t.openTree(ctx, r, number, number)
	if err != nil {
		return err
	}
	defer w.held.release()
	return w.remove()
}
