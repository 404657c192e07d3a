package worktree

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"github.com/barnum/barnum/steps"
)

// A Request says how a tree must be when a phase starts in it.
type Request struct {
	// At is the state for a folder that is new, half made or damaged, or that dates
	// from before the machine last started. With Reset a sound folder is put there
	// too, and only files that At ignores, or that Options made, survive.
	At    Snapshot
	Reset bool
	// Undone names the groups of the phases that the reset undoes. An ignored
	// .gitignore that one of them made is removed, with what it hid.
	Undone []string
	// Options says what to copy, link and run in the folder.
	Options steps.TreeOptions
	// Refresh brings what Options made up to date, as is right before an attempt
	// but not between its phases.
	Refresh bool
	// RunSetup runs Options.Setup.
	RunSetup func(context.Context, Workspace) error
	// Unsafe, if set, reports a Workspace.Dir that something may still write to.
	// No tree is given that folder again.
	Unsafe func(dir string) bool
}

// A Workspace is a tree that is ready for a phase.
type Workspace struct {
	// Dir is the tree's counterpart of the working folder.
	Dir string
	// Env makes git in the tree ignore the files that snapshots leave out.
	Env []string
	// Warnings have the same text whichever tree of a run gives them.
	Warnings []string
}

// Prepare is [Trees.Enter] for a tree with nothing to copy, link or run.
func (t *Trees) Prepare(ctx context.Context, id uint64, at Snapshot, reset bool) (dir string, err error) {
	space, err := t.Enter(ctx, id, Request{At: at, Reset: reset})
	return space.Dir, err
}

// Enter makes sure that a tree has a folder, which is a released one if there is
// any. No branch is moved: HEAD is detached, unless this tree was on a branch
// that is still at that commit and that no other worktree has.
//
// With a [*SetupError] the workspace is usable, but lacks what the script makes.
func (t *Trees) Enter(ctx context.Context, id uint64, req Request) (space Workspace, err error) {
	defer t.markNoSpace(&err)
	target, err := req.At.decode()
	if err != nil {
		return space, err
	}
	r, err := t.repository(ctx)
	if err != nil {
		return space, err
	}
	unsafe := func(number uint64) bool {
		return req.Unsafe != nil && req.Unsafe(filepath.Join(t.folderPath(number), t.origin.Prefix))
	}
	bringIgnored, err := t.retire(ctx, id, unsafe)
	if err != nil {
		return space, err
	}
	number, surplus, err := t.assign(id, provisionFor(req.Options), unsafe)
	if err != nil {
		return space, err
	}
	for _, other := range surplus {
		_ = t.removeFolder(ctx, r, other) // Cleanup tries again
	}
	w, err := t.openTree(ctx, r, id, number)
	if err != nil {
		return space, err
	}
	defer w.held.release()
	err = t.ready(ctx, w, target, req)
	if failed := (*SetupError)(nil); err != nil && !errors.As(err, &failed) {
		return space, fmt.Errorf("cannot prepare the worktree %s: %w", w.folder, err)
	}
	if err := w.adoptLeftovers(bringIgnored(w.folder)); err != nil {
		return space, err
	}
	space, unusable := w.workspace(ctx)
	if unusable != nil {
		return space, unusable
	}
	if missing := w.missingHooks(t.origin.Root); missing != "" && err == nil {
		space.Warnings = append(space.Warnings, missing)
	}
	return space, err
}

// ready brings a folder to what a request asks for.
func (t *Trees) ready(ctx context.Context, w *tree, target state, req Request) error {
	want := provisionFor(req.Options)
	w.undone = req.Undone
	// What another tree installed may not fit this one's lock files, even in the middle of an attempt.
	req.Refresh = req.Refresh || w.Inherited
	if !req.Reset && w.sound() && (w.Kind == want.Kind || !req.Refresh) {
		// Whatever left these behind was part of a phase, and that phase is over.
		if err := removeAll(filepath.Join(w.gitDir(), "index.lock"), filepath.Join(w.gitDir(), "HEAD.lock")); err != nil || !req.Refresh {
			return err
		}
		return t.provide(ctx, w, target, req)
	}
	if err := t.noteRepository(w.repo); err != nil {
		return err
	}
	// Files are not synced, so after a power cut any of them may be cut short.
	if w.Kind != want.Kind || w.Boot != thisBoot() || !w.ours() {
		if err := w.unprovide(want); err != nil {
			return err
		}
	}
	if err := t.restore(ctx, w, target); err != nil {
		return err
	}
	if err := t.provide(ctx, w, target, req); err != nil || !w.newTree || !w.Scripted {
		return err
	}
	// The tree begins only now, so that what setup wrote does not pass for its own.
	return w.beginTree(w.readLeftovers().Inherited)
}

func (w *tree) sound() bool {
	return w.Ready && !w.Inherited && w.Boot == thisBoot() && w.ours() && w.linked() && w.registered() &&
		exists(w.agentIndex())
}

func (w *tree) workspace(ctx context.Context) (Workspace, error) {
	root, err := os.OpenRoot(w.folder)
	if err != nil {
		return Workspace{}, err
	}
	defer root.Close()
	if err := root.MkdirAll(filepath.Clean(w.prefix), 0o777); lacksSpace(err) {
		return Workspace{}, err
	} else if err != nil {
		return Workspace{}, fmt.Errorf("%s is not a folder inside the worktree %s: commit it as one, or run from another folder (%w)", w.prefix, w.folder, err)
	}
	env, err := w.excludeLeftOut(ctx)
	return Workspace{Dir: filepath.Join(w.folder, w.prefix), Env: env, Warnings: w.warnings}, err
}
