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

// discardedLimit bounds the ignored files that are named for one tree.
const discardedLimit = 10

func (w *work) leave(ctx context.Context) {
	tree := w.job.Tree
	w.result.Tree.Branch = tree.Branch
	unfinished, err := w.Trees.Unfinished(ctx, uint64(tree.Owner), w.start)
	// Outdated is set just when the task has ended well, and only then can it still be failed.
	failing := tree.Outdated && describe(unfinished) != ""
	changed := !w.start.SameWork(w.since())
	switch {
	case err != nil:
	case changed && (tree.Keep || failing):
		err = w.keep(ctx, worktree.Change{From: w.since(), To: w.start})
	case tree.Outdated && tree.Branch.Name != "":
		err = w.dropOutdated(ctx)
	}
	if err != nil {
		w.fail(w.gitFailure(ctx, "commit the worktree's work", err))
		return
	}
	if tree.Outdated && !changed && !failing {
		ignored := w.ignoredFiles(ctx)
		w.result.Tree.Unchanged = &store.Unchanged{Discarded: ignored[:min(len(ignored), discardedLimit)]}
	}
	_ = os.Remove(w.baseNote())
	// The work is safe by now, so a folder that will not go fails nothing.
	if err := errors.Join(w.noteDiff(ctx, w.start), w.releaseFolder(ctx)); ctx.Err() != nil && err != nil {
		w.fail(w.gitFailure(ctx, "release the worktree", err))
		return
	} else if err != nil {
		w.warn("could not release the worktree: %v", err)
	}
	if failing {
		w.result.Tree.Conflict = true
		w.result.Failure = &steps.Failure{Class: steps.ContractFailure, Message: "the worktree was left with " + describe(unfinished)}
	}
}

// movedByUser reports commits on the task's branch that this tree has not taken in.
func (w *work) movedByUser(ctx context.Context) (bool, error) {
	branch := w.job.Tree.Branch
	tip, err := w.tipOf(ctx, branch)
	leftBehind := branch.Mended && branch.Conflicting != ""
	return tip != "" && (tip != branch.Tip || leftBehind) && tip != w.result.Tree.UserTip, err
}

// keep puts work on the task's branch, or beside it rather than over the user's commits.
func (w *work) keep(ctx context.Context, work worktree.Change) error {
	name := fmt.Sprint(w.job.Task)
	if earlier := w.job.Tree.Branch.Name; earlier != "" {
		name = path.Base(earlier)
	}
	if moved, err := w.movedByUser(ctx); err != nil {
		return err
	} else if moved {
		name = fmt.Sprintf("%d-%d", w.job.Task, w.job.ID)
	}
	var parts []worktree.Part
	for _, part := range w.job.Tree.Parts {
		p := worktree.Part{Message: w.message(part.Commit)}
		for _, change := range part.Changes {
			p.Changes = append(p.Changes, changeOf(change))
		}
		parts = append(parts, p)
	}
	branch, tip, err := w.Trees.Commit(ctx, name, work.To, w.message(w.job.Tree.Commit), parts)
	if err != nil {
		return err
	}
	kept := store.Branch{Name: branch, Tip: string(tip)}
	// This is recorded now, since the shell that lands the work may lack the run's variables.
	if !w.secrets().Empty() {
		kept.Secret, err = w.Trees.Adds(ctx, worktree.Change{From: work.From, To: tip}, w.addsSecret)
	}
	if err == nil {
		w.result.Tree.Branch = kept
	}
	return err
}

func (w *work) addsSecret(patch string) bool { return w.secrets().AddedBy(patch) != "" }

// dropOutdated deletes the branch of an earlier round, which would pass for the result.
func (w *work) dropOutdated(ctx context.Context) error {
	moved, err := w.movedByUser(ctx)
	if err != nil {
		return err
	}
	if branch := w.job.Tree.Branch; !moved && !branch.Mended && w.result.Tree.UserTip == "" {
		if err := w.Trees.DropBranch(ctx, branch.Name); err != nil {
			w.warn("branch %s is out of date, but could not be deleted: %v", branch.Name, err)
		}
	}
	w.result.Tree.Branch = store.Branch{}
	return nil
}

func (w *work) merge(ctx context.Context) {
	incoming := changeOf(w.job.Tree.Incoming)
	merged, err := w.Trees.MergeNested(ctx, w.start, incoming, w.message(w.job.Tree.Commit))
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
	if err := w.keep(context.WithoutCancel(ctx), incoming); err != nil {
		w.fail(w.gitFailure(ctx, "keep the work on a branch", err))
	}
}
