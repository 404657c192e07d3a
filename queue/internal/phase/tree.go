package phase

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/barnum/barnum/pool/worktree"
	"github.com/barnum/barnum/queue/internal/home"
	"github.com/barnum/barnum/queue/internal/machine"
	"github.com/barnum/barnum/steps"
	"github.com/barnum/barnum/store"
)

// OpenTrees returns the worktrees of a run, or nil if it has no repository.
func OpenTrees(folder home.Run, run *store.Run) *worktree.Trees {
	if run.Repo == nil {
		return nil
	}
	return worktree.Open(worktree.Origin(*run.Repo), folder.Trees(), run.ID)
}

func (w *work) inTree(ctx context.Context) {
	if w.Trees == nil {
		w.fail(&steps.Failure{Class: steps.Deterministic, Message: "the task needs a worktree, but the run has no git repository"})
		return
	}
	w.endUndone(ctx)
	if err := w.locate(ctx); err != nil {
		w.fail(w.gitFailure(ctx, "find the worktree's state", err))
		return
	}
	w.result.Tree.Before = string(w.start)
	switch w.job.Phase {
	case store.Leave:
		w.leave(ctx)
	case store.Merge:
		w.merge(ctx)
	default:
		w.runInFolder(ctx)
	}
}

// fail reports a failure around the phase. One that post was told about still stands.
func (w *work) fail(f *steps.Failure) {
	if earlier := cmp.Or(w.result.Failure, w.job.Failure); earlier != nil && !wasCanceled(f) {
		joined := *earlier
		joined.Message = steps.JoinParts(earlier.Message, f.Message)
		f = &joined
	} else {
		f.InPre = w.job.Phase == store.Pre
	}
	w.result.Failure, w.result.Recovered = f, false
}

func (w *work) gitFailure(ctx context.Context, doing string, err error) *steps.Failure {
	if errors.Is(err, worktree.ErrNoSpace) {
		w.result.Fault = fmt.Sprintf("could not %s: %v", doing, err)
	} else if isSetupError(err) && !w.job.Tree.Aborting {
		w.result.Fault = err.Error()
	}
	if ctx.Err() != nil || w.result.Fault != "" {
		w.result.Interrupted = true
		return &steps.Failure{Class: steps.Canceled, Message: cmp.Or(w.result.Fault, "canceled")}
	}
	return transient("could not %s: %v", doing, err)
}

// locate works out the snapshot that the phase starts from.
func (w *work) locate(ctx context.Context) error {
	tree := w.job.Tree
	switch tip, err := w.tipOf(ctx, tree.Redo); {
	case err != nil:
		return err
	case tip == "" || tip == tree.Redo.Tip && !tree.Redo.Mended:
	case strings.HasPrefix(tip, tree.Redo.Conflicting+":"):
		w.warn("the task starts afresh, because branch %s conflicts; your commits stay there, and the new work goes on another branch", tree.Redo.Name)
	default:
		w.start, w.result.Tree.UserTip, w.result.Tree.Redone = worktree.Snapshot(tip), tip, true
		w.warn("the task starts from branch %s, and not afresh, because you have committed there", tree.Redo.Name)
		return nil
	}
	tip, err := w.tipOf(ctx, tree.Rebuild)
	if err != nil {
		return err
	}
	replay := tree.Replay
	if tip != "" && tip != tree.Rebuild.Tip {
		w.result.Tree.UserTip = tip
		replay = append(slices.Clone(replay), store.TreeChange{From: tree.Rebuild.Tip, To: tip})
	}
	if tip != "" && !tree.Rewinds && (tip != tree.Rebuild.Tip || !w.wasUnfinished(ctx)) {
		w.start = worktree.Snapshot(tip)
		return nil
	}
	if w.start = worktree.Snapshot(tree.At); w.start == "" {
		if w.start, err = w.base(ctx); err != nil {
			return err
		}
	}
	for _, change := range replay {
		if err := w.replay(ctx, change); err != nil {
			return err
		}
	}
	return nil
}

// wasUnfinished reports a tree that was left in a state which its branch cannot
// hold, such as mid-merge. Rebuilt from the branch, it would look finished.
func (w *work) wasUnfinished(ctx context.Context) bool {
	left, err := w.Trees.Unfinished(ctx, uint64(w.job.Tree.Owner), worktree.Snapshot(w.job.Tree.At))
	return err == nil && describe(left) != ""
}

// tipOf is empty if there is no such branch.
func (w *work) tipOf(ctx context.Context, branch store.Branch) (string, error) {
	if branch.Name == "" {
		return "", nil
	}
	tip, _, err := w.Trees.BranchTip(ctx, branch.Name)
	return string(tip), err
}

func (w *work) warn(format string, args ...any) {
	w.result.Log.Warnings = append(w.result.Log.Warnings, fmt.Sprintf(format, args...))
}

func (w *work) warnOnce(warnings ...string) {
	w.result.RunWarnings = append(w.result.RunWarnings, warnings...)
}

// base remembers its answer for this job: the user may commit while the run
// is down, and the folder of an interrupted phase must keep the base it was made from.
func (w *work) base(ctx context.Context) (worktree.Snapshot, error) {
	prefix := Key(w.RunID, w.job.ID) + " "
	if note, err := os.Readlink(w.baseNote()); err == nil && strings.HasPrefix(note, prefix) {
		return worktree.Snapshot(note[len(prefix):]), nil
	}
	head, warning, err := w.Trees.Base(ctx, w.Folder)
	if err != nil {
		return "", err
	}
	if warning != "" {
		w.warnOnce(warning)
	}
	// A link appears whole or not at all.
	_ = os.Remove(w.baseNote())
	return head, os.Symlink(prefix+string(head), w.baseNote())
}

func (w *work) baseNote() string {
	return filepath.Join(w.Folder, fmt.Sprint("base-", w.job.Tree.Owner))
}

// replay brings back another task's work after an earlier change was dropped.
func (w *work) replay(ctx context.Context, change store.TreeChange) error {
	message := w.message(machine.Commit{Task: change.Task, Title: fmt.Sprint("Work of task ", change.Task)})
	replayed, err := w.Trees.Merge(ctx, w.start, changeOf(change), message)
	var conflict *worktree.Conflict
	if !errors.As(err, &conflict) {
		w.start = replayed
		return err
	}
	branch, err := w.Trees.KeepAs(ctx, fmt.Sprintf("%d-unmerged", change.Task), worktree.Snapshot(change.To), message)
	why := "it built on work that was undone, and conflicts without that in " + listFiles(conflict.Files)
	w.result.Tree.Unmerged = append(w.result.Tree.Unmerged, machine.Unmerged{TreeChange: change, Branch: branch, Message: why})
	w.warn("a change was taken out of the worktree and kept on branch %s: %s", branch, why)
	return err
}

func changeOf(c store.TreeChange) worktree.Change {
	return worktree.Change{From: worktree.Snapshot(c.From), To: worktree.Snapshot(c.To)}
}

func (w *work) message(c machine.Commit) string {
	return w.secrets().Mask(worktree.Message(c.Title, c.Explanation, w.RunID, uint64(c.Task)))
}

func (w *work) since() worktree.Snapshot { return cmp.Or(worktree.Snapshot(w.job.Tree.Since), w.start) }

func (w *work) noteDiff(ctx context.Context, after worktree.Snapshot) (err error) {
	if after != w.since() {
		w.result.Log.Diff, err = w.Trees.Diff(ctx, worktree.Change{From: w.since(), To: after})
	}
	return err
}

func (w *work) diffSoFar(ctx context.Context) (string, error) {
	if w.job.Tree == nil || w.since() == w.start {
		return "", nil
	}
	return w.Trees.Diff(ctx, worktree.Change{From: w.since(), To: w.start})
}
