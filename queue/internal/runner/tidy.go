package runner

import (
	"context"
	"errors"
	"fmt"
	"os"

	"github.com/barnum/barnum/hooks"
	"github.com/barnum/barnum/queue/internal/phase"
	"github.com/barnum/barnum/store"
)

// tidy removes what a finished run has left in the user's repository.
func (r *Runner) tidy(ctx context.Context, executor *phase.Executor) error {
	var outdated []string
	allLeft := true
	err := r.DB.View(func(tx *store.Tx) error {
		r.finished = tx.Run().Status.Finished()
		for _, id := range tx.TreeOwners() {
			t := tx.Task(id)
			allLeft = allLeft && (t.Tree.Left || t.Replaced)
			if t.Replaced && t.Tree.Branch.Name != "" && !t.Tree.Branch.Mended {
				outdated = append(outdated, t.Tree.Branch.Name)
			}
		}
		return nil
	})
	trees := executor.Trees
	if err != nil || !r.finished || trees == nil {
		return err
	}
	err = executor.EndSetups(ctx)
	for _, branch := range outdated {
		err = errors.Join(err, trees.DropBranch(ctx, branch))
	}
	// Work that did not reach a branch stays until a retry commits it, or gc.
	if allLeft {
		err = errors.Join(err, trees.Cleanup(ctx))
	}
	if err != nil {
		r.notice(fmt.Sprintf("warning: the run's worktrees were not all cleaned up (%v); barnum gc tries again", err))
	}
	return nil
}

// tidyAgain does the tidying that a crash just after the run's end cut short.
func (r *Runner) tidyAgain(ctx context.Context, p *Plan) error {
	folder := r.Home.Run(r.ID)
	if left, _ := os.ReadDir(folder.Trees()); len(left) == 0 {
		return nil
	}
	scripts, err := hooks.NewRunner(ctx, hooks.Options{Dir: folder.Path("scripts")})
	if err != nil {
		return err
	}
	defer r.closeScripts(scripts)
	return r.tidy(ctx, &phase.Executor{Scripts: scripts, Trees: phase.OpenTrees(folder, &p.Run)})
}
