package phase

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path"

	"github.com/barnum/barnum/pool/worktree"
	"github.com/barnum/barnum/steps"
	"github.com/barnum/barnum/store"
)

func (w *work) leave(ctx context.Context) {
	tree := w.job.Tree
	w.result.Tree.Branch = tree.Branch
	var err error
	switch {
	case tree.Keep && !w.start.SameWork(w.since()):
		err = w.keep(ctx, w.start)
	case tree.Outdated && tree.Branch.Name != "":
		err = w.dropOutdated(ctx)
	}
	if err != nil {
		w.fail(w.gitFailure(ctx, "commit the worktree's work", err))
		return
	}
	_ = os.Remove(w.baseNote())
	// The work is safe by now, so a folder that will not go fails nothing.
	if err := errors.Join(w.noteDiff(ctx, w.start), w.Trees.Remove(ctx, uint64(tree.Owner))); ctx.Err() != nil && err != nil {
		w.fail(w.gitFailure(ctx, "remove the worktree", err))
	} else if err != nil {
		w.warn("could not remove the worktree: %v", err)
	}
}

// movedByUser reports commits on the task's branch that this tree has not taken in.
func (w *work) movedByUser(ctx context.Context) (bool, error) {
	branch := w.job.Tree.Branch
	tip, err := w.tipOf(ctx, branch)
	return tip != "" && tip != branch.Tip && tip != w.result.Tree.Mended, err
}

// keep puts work on the task's branch, or beside it rather than over the user's commits.
func (w *work) keep(ctx context.Context, work worktree.Snapshot) error {
	name := fmt.Sprint(w.job.Task)
	if earlier := w.job.Tree.Branch.Name; earlier != "" {
		name = path.Base(earlier)
	}
	if moved, err := w.movedByUser(ctx); err != nil {
		return err
	} else if moved {
		name = fmt.Sprintf("%d-%d", w.job.Task, w.job.ID)
	}
	var kept store.Branch
	var err error
	if kept.Name, err = w.Trees.KeepAs(ctx, name, work, w.message(w.job.Task)); err != nil {
		return err
	}
	if kept.Tip, err = w.tipOf(ctx, kept); err == nil {
		w.result.Tree.Branch = kept
	}
	return err
}

// dropOutdated deletes the branch of an earlier round, which would pass for the result.
func (w *work) dropOutdated(ctx context.Context) error {
	moved, err := w.movedByUser(ctx)
	if err != nil {
		return err
	}
	if branch := w.job.Tree.Branch; !moved && !branch.Mended && w.result.Tree.Mended == "" {
		if err := w.Trees.DropBranch(ctx, branch.Name); err != nil {
			w.warn("branch %s is out of date, but could not be deleted: %v", branch.Name, err)
		}
	}
	w.result.Tree.Branch = store.Branch{}
	return nil
}

func (w *work) merge(ctx context.Context) {
	incoming := changeOf(w.job.Tree.Incoming)
	merged, err := w.Trees.Merge(ctx, w.start, incoming, w.message(w.job.Task))
	var conflict *worktree.Conflict
	switch {
	case err == nil:
		w.result.Tree.After = string(merged)
		return
	case errors.As(err, &conflict):
		w.result.Tree.Conflict = true
		w.result.Failure = &steps.Failure{Class: steps.TestFailure,
			Message: "merge conflict with the enclosing worktree in " + listFiles(conflict.Files)}
		// The diff only informs the next attempt, which can do without.
		w.result.Log.Diff, _ = w.Trees.Diff(ctx, incoming)
	default:
		w.result.Failure = w.gitFailure(ctx, "merge the worktree", err)
	}
	if w.result.Interrupted {
		return
	}
	// Work that did not merge always goes on a branch. A retry that succeeds deletes it.
	if err := w.keep(context.WithoutCancel(ctx), incoming.To); err != nil {
		w.fail(w.gitFailure(ctx, "keep the work on a branch", err))
	}
}
