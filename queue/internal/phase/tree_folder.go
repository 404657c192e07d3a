package phase

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/barnum/barnum/hooks"
	"github.com/barnum/barnum/pool/worktree"
	"github.com/barnum/barnum/steps"
	"github.com/barnum/barnum/store"
)

// treeWork is what a job knows of its worktree.
type treeWork struct{ env []string }

// treeOptions are those of the step that owns the job's tree.
func (w *work) treeOptions() steps.TreeOptions {
	if step := w.Workflow.Step(w.job.Tree.OwnerStep); step != nil {
		return step.Tree
	}
	return steps.TreeOptions{}
}

// The processes that phases leave running are ended by group. Every phase is in
// its tree's group, and all but a once-only pre in those of their task and turn.
const setupGroup = "setup"

func (w *work) treeGroup() string { return fmt.Sprint("tree-", w.job.Tree.Owner) }

func (w *work) taskGroup(task store.TaskID) string { return fmt.Sprint(w.treeGroup(), "-task-", task) }

func (w *work) turnGroup(turn uint64) string { return fmt.Sprint(w.treeGroup(), "-turn-", turn) }

func (w *work) treeCall(call *hooks.Call) {
	// An agent that deletes .git must not find some repository further up.
	call.Env = append(call.Env, "GIT_CEILING_DIRECTORIES="+w.Folder)
	call.Env = append(call.Env, w.tree.env...)
	call.Unset = worktree.Unset
	call.Groups = w.phaseGroups()
}

func (w *work) phaseGroups() []string {
	groups := []string{w.treeGroup()}
	if w.job.Phase != store.Pre || w.step.Pre == nil || !w.step.Pre.Once {
		groups = append(groups, w.taskGroup(w.job.Task), w.turnGroup(w.job.Tree.Turn))
	}
	return groups
}

// endProcesses only warns of a process that will not end, since no retry would end it either.
func (w *work) endProcesses(ctx context.Context, groups ...string) (ended bool) {
	err := w.Scripts.EndGroups(ctx, groups...)
	if err != nil && ctx.Err() == nil {
		w.warn("could not end what was left running in the worktree: %v", err)
	}
	return err == nil
}

// endUndone ends the processes of undone work, before they can write into this turn's.
func (w *work) endUndone(ctx context.Context) {
	if w.job.Tree.Undone != nil {
		w.endProcesses(ctx, w.undoneGroups()...)
	}
}

func (w *work) undoneGroups() (groups []string) {
	undone := w.job.Tree.Undone
	if undone == nil {
		return nil
	}
	if undone.All {
		groups = append(groups, w.treeGroup())
	}
	for _, task := range undone.Tasks {
		groups = append(groups, w.taskGroup(task))
	}
	for _, turn := range undone.Turns {
		groups = append(groups, w.turnGroup(turn))
	}
	return groups
}

// releaseFolder ends all that the tree's phases left running, and gives its folder back.
func (w *work) releaseFolder(ctx context.Context) error {
	owner := uint64(w.job.Tree.Owner)
	if w.endProcesses(ctx, w.treeGroup()) {
		return w.Trees.Release(ctx, owner)
	} else if ctx.Err() != nil {
		return ctx.Err()
	}
	return w.Trees.Remove(ctx, owner)
}

// EndSetups ends what the worktrees' setup scripts left running. Call it once the run has finished.
func (e *Executor) EndSetups(ctx context.Context) error { return e.Scripts.EndGroups(ctx, setupGroup) }

func (w *work) runInFolder(ctx context.Context) {
	if err := w.enter(ctx); err != nil {
		w.fail(w.gitFailure(ctx, "prepare the worktree", err))
		return
	}
	changes := func(context.Context) []string { return nil }
	if isAgent := scriptOf(w.step, w.job) == nil; isAgent || w.job.Phase == store.Action {
		changes = w.Trees.Watch(ctx, isAgent)
	}
	edited := w.editedProvided(ctx)
	w.run(ctx)

	// Work that is done must be recorded, even if the run is stopping just now.
	ctx = context.WithoutCancel(ctx)
	w.warnOnce(changes(ctx)...)
	after, err := w.snapshot(ctx)
	if err == nil {
		w.result.Tree.After = string(after)
		err = errors.Join(w.noteDiff(ctx, after), w.checkGuards(ctx, after), w.checkProvided(ctx, edited), w.checkFinished(ctx, after))
	}
	if err != nil && !w.result.Interrupted {
		w.fail(w.gitFailure(ctx, "record the worktree", err))
	}
}

func (w *work) enter(ctx context.Context) error {
	tree := w.job.Tree
	request := worktree.Request{
		At: w.start, Reset: tree.Reset || tree.Undone != nil, Undone: w.undoneGroups(), Refresh: tree.Begins,
		Options: w.treeOptions(), RunSetup: w.runSetup, Unsafe: w.Pool.MayStillWrite,
	}
	// An attached agent may still be at work in the folder, or have finished there.
	// Its claim does not count if a changed config has put a script in its place.
	if tree.Reset && scriptOf(w.step, w.job) == nil && w.Pool.Claimed(Key(w.RunID, w.job.ID)) {
		request.Reset, request.Refresh = false, false
	}
	space, err := w.Trees.Enter(ctx, uint64(tree.Owner), request)
	w.dir, w.tree.env = space.Dir, space.Env
	w.warnOnce(space.Warnings...)
	if tree.Aborting && isSetupError(err) {
		// A broken setup must not keep a run from being canceled.
		w.warn("%v; the cleanup runs without it", err)
		return nil
	}
	return err
}

func (w *work) runSetup(ctx context.Context, space worktree.Workspace) error {
	script := w.treeOptions().Setup
	w.dir, w.tree.env = space.Dir, space.Env
	call := w.call(script.Timeout)
	// What the script starts belongs to the folder, and lasts until it runs there again.
	call.Groups = []string{setupGroup, setupGroup + " " + space.Dir}
	w.endProcesses(ctx, call.Groups[1])
	call.Stall, call.MaxOutput, call.Writable, call.Stdout = 0, 0, nil, w.live
	out := w.Scripts.Run(ctx, script, call)
	sharedOurSignal(ctx, out.Failure) // waits for the stop, if that is what ended the script
	return setupFailure(w.job.Tree.OwnerStep, out)
}

func setupFailure(step string, out hooks.Output) error {
	const outputLimit = 4 << 10
	if out.Failure == nil {
		return nil
	}
	message := out.Failure.Message
	if stdout := strings.TrimSpace(string(out.Stdout)); !strings.Contains(message, stdout) {
		message = steps.JoinParts(message, steps.Clip(stdout, outputLimit))
	}
	return fmt.Errorf("worktree.setup of step %s failed: %s", step, message)
}

func isSetupError(err error) bool {
	var failed *worktree.SetupError
	return errors.As(err, &failed)
}

func (w *work) snapshot(ctx context.Context) (worktree.Snapshot, error) {
	phase := worktree.Phase{Pre: w.job.Phase == store.Pre, Interrupted: w.result.Interrupted, Groups: w.phaseGroups()}
	after, warnings, err := w.Trees.SnapshotAfter(ctx, uint64(w.job.Tree.Owner), phase)
	w.warnOnce(warnings...)
	return after, err
}
