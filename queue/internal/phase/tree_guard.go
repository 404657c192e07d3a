package phase

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/barnum/barnum/pool/worktree"
	"github.com/barnum/barnum/queue/internal/cache"
	"github.com/barnum/barnum/queue/internal/machine"
	"github.com/barnum/barnum/steps"
	"github.com/barnum/barnum/store"
)

// guardNeedsTree refuses an action whose guard could not be checked.
func (w *work) guardNeedsTree() *steps.Failure {
	if w.job.Tree != nil || !w.step.Guard.MustChange && w.step.Paths == nil {
		return nil
	}
	return &steps.Failure{Class: steps.Deterministic, Message: fmt.Sprintf(
		"guard.must_change and guard.paths need a worktree, and this task is in none: set `worktree: true` on step %s, or on the step that queued it", w.job.Step)}
}

// checkStillThere refuses a task in a new tree whose files have all left the branch since the run began.
func (w *work) checkStillThere(ctx context.Context, globs []string) error {
	if len(globs) == 0 || w.job.Tree == nil || w.job.Tree.At != "" {
		return nil
	}
	// If git cannot tell, the task may as well be tried.
	gone, _ := w.Trees.DeletedFromBase(ctx, w.Folder, w.start)
	if gone = slices.DeleteFunc(gone, func(name string) bool { return !steps.Match(globs, name) }); len(gone) == 0 {
		return nil
	}
	if left, err := cache.OnDisk(w.dir, globs, nil); err != nil || len(left) > 0 {
		return nil
	}
	return fmt.Errorf("%s has been renamed or deleted since the run began; a new run lists the files as they are now", listFiles(gone))
}

// checkGuards fails an action or a review that changed what it may not.
func (w *work) checkGuards(ctx context.Context, after worktree.Snapshot) error {
	gate := machine.GateOf(w.step, w.job.Phase, w.job.Gate)
	reviewing := gate != nil && gate.Ask != nil
	guarded := w.job.Phase == store.Action && (w.step.Guard.NoWrite || w.step.Guard.MustChange || w.step.Paths != nil)
	if !reviewing && !guarded || w.result.Failure != nil {
		return nil
	}
	files, err := w.Trees.Changed(ctx, worktree.Change{From: w.start, To: after})
	if err != nil {
		return err
	}
	if reviewing && len(files) > 0 {
		w.result.Failure = &steps.Failure{Class: steps.ContractFailure,
			Message: fmt.Sprintf("review %s may not write, but changed %s", gate.Name, listFiles(files))}
	} else if guarded {
		if breach := w.breach(ctx, files); breach != "" {
			w.result.Failure = &steps.Failure{Class: steps.ContractFailure, Cause: steps.GuardTripped, Message: breach}
		}
	}
	return nil
}

// breach says how the files that the action changed break its guard, if they do.
func (w *work) breach(ctx context.Context, files []string) string {
	switch guard := w.step.Guard; {
	case guard.NoWrite && len(files) > 0:
		return "no_write: the action changed " + listFiles(files)
	case guard.MustChange && len(files) == 0 && !w.alreadyChanged:
		if ignored := w.ignoredFiles(ctx); len(ignored) > 0 {
			return "must_change: the action changed no file, and git ignores " + listFiles(ignored)
		}
		return "must_change: the action changed no file"
	case w.step.Paths == nil:
		return ""
	}
	filled, _ := w.step.Fill(w.job.Input) // the action has already failed if a template is unfilled
	var outside []string
	for _, name := range files {
		if name = w.Trees.Origin().FromWorkdir(name); !steps.Match(filled.Paths, name) {
			outside = append(outside, name)
		}
	}
	if len(outside) == 0 {
		return ""
	}
	return fmt.Sprintf("paths: the action changed %s, but may change only %s", listFiles(outside), strings.Join(filled.Paths, ", "))
}

// editedProvided lists, around an action, the files of copy and setup that have been written. It is empty if that cannot be told.
func (w *work) editedProvided(ctx context.Context) (edited []string) {
	if options := w.treeOptions(); w.job.Phase == store.Action && (options.Copy != nil || options.Setup != nil) {
		edited, _ = w.Trees.EditedProvided(ctx, uint64(w.job.Tree.Owner))
	}
	return edited
}

// checkProvided tells of an action's edits that the gates will see and no result can hold.
// An agent's edit to a script that the step runs, such as a gate's, fails the attempt.
func (w *work) checkProvided(ctx context.Context, before []string) error {
	edited := slices.DeleteFunc(w.editedProvided(ctx), func(name string) bool { return slices.Contains(before, name) })
	if len(edited) == 0 || w.result.Failure != nil {
		return nil
	}
	scripts := w.Workflow.In(w.dir).ScriptFiles(w.step, nil)
	for _, name := range edited {
		if name = w.Trees.Origin().FromWorkdir(name); w.step.Action.Ask != nil && slices.Contains(scripts, name) {
			w.result.Failure = &steps.Failure{Class: steps.ContractFailure,
				Message: fmt.Sprintf("the action changed %s, which this step runs and git does not track: leave it as it is", name)}
			return nil
		}
	}
	edited, err := w.Trees.NotIgnored(ctx, uint64(w.job.Tree.Owner), edited)
	if len(edited) > 0 {
		w.warn("the action changed %s, which copy or setup made, so its gates see a change that its result will not hold", listFiles(edited))
	}
	return err
}

// ignoredFiles only informs a message, so it is empty if git fails.
func (w *work) ignoredFiles(ctx context.Context) []string {
	ignored, _ := w.Trees.Ignored(ctx, uint64(w.job.Tree.Owner))
	for i, name := range ignored {
		if ignored[i] = w.Trees.Origin().FromWorkdir(name); strings.HasSuffix(name, "/") {
			ignored[i] += "/"
		}
	}
	return ignored
}

// checkFinished fails an attempt that leaves its tree in a state which would
// lose work, or pass conflict markers off as work.
func (w *work) checkFinished(ctx context.Context, after worktree.Snapshot) error {
	r := &w.result
	if w.job.Phase != store.Action && w.job.Phase != store.Post || r.Failure != nil && !r.Recovered {
		return nil
	}
	owner := w.job.Tree.Owner
	left, err := w.Trees.Unfinished(ctx, uint64(owner), after)
	if err != nil || describe(left) == "" {
		return err
	}
	if w.job.Task != owner {
		// What this task found there is for the tree's own task to answer for.
		found, err := w.Trees.Unfinished(ctx, uint64(owner), w.since())
		if err != nil {
			return err
		}
		left.Submodules = slices.DeleteFunc(left.Submodules, func(s string) bool { return slices.Contains(found.Submodules, s) })
		if found.Operation != "" {
			left.Operation = ""
		}
	}
	postFollows := w.job.Phase == store.Action && w.step.Post != nil
	if postFollows {
		left.Submodules = nil // post may commit and push them
	}
	if postFollows && left.NeedsOnlyCommit || w.queuesIntoTree() {
		left.Operation = ""
	}
	if what := describe(left); what != "" {
		r.Failure, r.Recovered = &steps.Failure{Class: steps.ContractFailure, Message: "the attempt left " + what}, false
	}
	return nil
}

func (w *work) queuesIntoTree() bool {
	return w.result.Answer != nil && slices.ContainsFunc(w.result.Answer.Next, func(task steps.Task) bool {
		step := w.Workflow.Step(task.Kind)
		return step != nil && !step.Worktree
	})
}

// describe says what is unfinished and what to do about it. It is empty if nothing is.
func describe(u worktree.Unfinished) string {
	var parts []string
	if u.Operation != "" {
		parts = append(parts, u.Operation+": finish or abort it")
	}
	if len(u.Submodules) > 0 {
		parts = append(parts, strings.Join(u.Submodules, ", and ")+
			": a result holds only a submodule's commit id, so commit there and push, or leave the submodule as it was")
	}
	return strings.Join(parts, "; and ")
}

func listFiles(files []string) string { return listAtMost(10, files) }

func listAtMost(most int, files []string) string {
	if len(files) > most {
		return fmt.Sprintf("%s and %d more", strings.Join(files[:most], ", "), len(files)-most)
	}
	return strings.Join(files, ", ")
}
