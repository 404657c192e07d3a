package phase

import (
	"context"
	"errors"
	"path/filepath"
	"slices"

	"github.com/barnum/barnum/hooks"
	"github.com/barnum/barnum/pool/worktree"
	"github.com/barnum/barnum/steps"
)

// ScratchOptions describes a worktree that belongs to no task.
type ScratchOptions struct {
	Origin worktree.Origin
	// Home is a folder for this tree alone. RunID tells it from other runs' scratch trees.
	Home, RunID string
	// Step, if set, gives the copy, link and setup keys.
	Step    *steps.Step
	Scripts *hooks.Runner
	// Env is added to the environment of the setup script, and of Call.
	Env []string
}

// Scratch is a worktree for running a script on some commit, prepared as a step's would be.
type Scratch struct {
	options ScratchOptions
	trees   *worktree.Trees
	space   worktree.Workspace
	// prepared is what the folder held when At last returned, if there is a setup script.
	prepared worktree.Inventory
}

const scratchGroup = "scratch"

// OpenScratch removes what a killed scratch tree left in the same home. Only one may be open there.
func OpenScratch(ctx context.Context, o ScratchOptions) (*Scratch, error) {
	s := &Scratch{options: o, trees: worktree.Open(o.Origin, o.Home, o.RunID+"-scratch")}
	return s, s.Close(ctx)
}

// At puts the tree at a commit, or with none at the user's HEAD, and returns its
// working folder. A failure of copy, link or setup is a [*worktree.SetupError].
func (s *Scratch) At(ctx context.Context, commit string) (dir string, err error) {
	request := worktree.Request{Reset: true, Refresh: true, RunSetup: s.runSetup}
	if s.options.Step != nil {
		request.Options = s.options.Step.Tree
	}
	if commit == "" {
		request.At, err = s.trees.Head(ctx)
	} else {
		request.At, err = s.trees.At(ctx, commit)
	}
	if err != nil {
		return "", err
	}
	// Nothing that the last script left, running or on disk, may decide the next one's outcome.
	if err := errors.Join(s.options.Scripts.EndGroups(ctx, scratchGroup), s.release(ctx)); err != nil {
		return "", err
	}
	if s.space, err = s.trees.Enter(ctx, 1, request); err == nil && request.Options.Setup != nil {
		// Without a whole list, the next use starts from an empty folder.
		if s.prepared, err = s.trees.Inventory(ctx, 1); err != nil {
			s.prepared, err = worktree.Inventory{}, ctx.Err()
		}
	}
	return s.space.Dir, err
}

// release gives the folder back. One with a setup script keeps its ignored files,
// so it is first put as it was prepared, or removed if that cannot be done.
func (s *Scratch) release(ctx context.Context) error {
	prepared := s.prepared
	if s.prepared = nil; prepared == nil {
		return s.trees.Release(ctx, 1)
	}
	if len(prepared) > 0 {
		if intact, err := s.trees.RemoveAdded(ctx, 1, prepared); intact && err == nil {
			return s.trees.Release(ctx, 1)
		}
	}
	return errors.Join(s.options.Scripts.EndGroups(ctx, setupGroup), s.trees.Remove(ctx, 1))
}

// Edited lists the tracked files that have changed since At.
func (s *Scratch) Edited(ctx context.Context) ([]string, error) { return s.trees.Edited(ctx, 1) }

// Call is how to run a script in the tree, once At has succeeded.
func (s *Scratch) Call() hooks.Call {
	ceiling := "GIT_CEILING_DIRECTORIES=" + filepath.Dir(s.options.Home)
	return hooks.Call{
		Dir: s.space.Dir, Unset: worktree.Unset, Groups: []string{scratchGroup},
		Env: slices.Concat(s.options.Env, s.space.Env, []string{ceiling}),
	}
}

func (s *Scratch) runSetup(ctx context.Context, space worktree.Workspace) error {
	if err := s.options.Scripts.EndGroups(ctx, setupGroup); err != nil {
		return err
	}
	s.space = space
	call, script := s.Call(), s.options.Step.Tree.Setup
	call.Groups, call.Timeout = []string{setupGroup}, script.Timeout
	return setupFailure(s.options.Step.Name, s.options.Scripts.Run(ctx, script, call))
}

// Close ends what was left running in the tree, and removes it.
func (s *Scratch) Close(ctx context.Context) error {
	ctx = context.WithoutCancel(ctx)
	return errors.Join(s.options.Scripts.EndGroups(ctx, scratchGroup, setupGroup), s.trees.Cleanup(ctx))
}
