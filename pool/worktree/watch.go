package worktree

import (
	"context"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"sync/atomic"
	"time"
)

// watchBudget bounds the time spent on reading the user's checkout around
// scripts, which may be far quicker than that reading.
type watchBudget struct {
	began time.Time
	spent atomic.Int64
}

func (b *watchBudget) allows() bool {
	const free, share = 100 * time.Millisecond, 100
	return time.Duration(b.spent.Load()) < free+time.Since(b.began)/share
}

// Watch notes the state of the user's checkout and of the stash, which all
// worktrees share. The function that it returns gives a warning for each that
// has changed since. Without always, the checkout is read only while that takes
// under a hundredth of the run's time.
func (t *Trees) Watch(ctx context.Context, always bool) func(context.Context) []string {
	r, err := t.repository(ctx)
	if err != nil {
		return func(context.Context) []string { return nil }
	}
	warned := t.notes("checkout-changed")
	stash := r.stashStamp(ctx)
	var before map[string]string
	if !exists(warned) && (always || t.watching.allows()) {
		before = t.readCheckout(ctx)
	}
	return func(ctx context.Context) (warnings []string) {
		if r.stashStamp(ctx) != stash {
			warnings = append(warnings, "the git stash changed while a task worked in a worktree; "+
				"your checkout and all worktrees share one stash, so look at `git stash list`")
		}
		if before == nil {
			return warnings
		}
		// Making the note succeeds only once, so that the run has one warning whichever files change.
		if changed := differences(before, t.readCheckout(ctx)); len(changed) > 0 && os.Mkdir(warned, 0o700) == nil {
			warnings = append(warnings, "your checkout changed while a task worked in a worktree ("+listFiles(changed)+"); "+
				"unless that was you, the task wrote outside its worktree, and that is on no result branch")
		}
		return warnings
	}
}

func (r *repository) stashStamp(ctx context.Context) string {
	if isFolder(r.path("reftable")) {
		list, _ := r.git.text(ctx, "for-each-ref", "refs/stash")
		return list
	}
	return fileSum(r.path("logs", "refs", "stash"))
}

// readCheckout stamps HEAD and each path that is not as committed. It returns nil if git fails.
func (t *Trees) readCheckout(ctx context.Context) map[string]string {
	began := time.Now()
	defer func() { t.watching.spent.Add(int64(time.Since(began))) }()
	s, err := readStatus(ctx, checkout(t.origin.Root), "--untracked-files=normal")
	if err != nil {
		return nil
	}
	stamps := map[string]string{"HEAD": s.head + " " + s.branch}
	for _, entry := range s.entries {
		stamps[entry.path] = entry.indexID + " " + stamp(os.Lstat(filepath.Join(t.origin.Root, entry.path)))
	}
	// An untracked file counts only when it comes or goes, since it may be the run's own log.
	for _, name := range slices.Concat(s.untracked, s.unmerged) {
		stamps[name] = "untracked"
	}
	return stamps
}

func differences(before, after map[string]string) []string {
	if after == nil {
		return nil
	}
	all := maps.Clone(before)
	maps.Copy(all, after)
	maps.DeleteFunc(all, func(name, _ string) bool { return before[name] == after[name] })
	return slices.Sorted(maps.Keys(all))
}
