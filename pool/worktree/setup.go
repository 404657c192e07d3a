package worktree

import (
	"context"
	"maps"
	"os"
	"path"
	"path/filepath"
	"slices"

	"github.com/barnum/barnum/steps"
)

// A SetupError says that a tree's copy, link or setup script failed. The fault
// lies with the config or the machine, and not with any task.
type SetupError struct{ Err error }

func (e *SetupError) Error() string { return e.Err.Error() }

func (e *SetupError) Unwrap() error { return e.Err }

// lockFiles are the names, in any folder, whose change runs the setup script again by default.
var lockFiles = []string{
	"package-lock.json", "npm-shrinkwrap.json", "yarn.lock", "pnpm-lock.yaml", "bun.lock", "bun.lockb", "deno.lock",
	"Cargo.lock", "go.sum", "go.work.sum", "Gemfile.lock", "composer.lock", "mix.lock", "pubspec.lock", "flake.lock",
	"poetry.lock", "uv.lock", "pdm.lock", "pixi.lock", "Pipfile.lock", "pylock.toml", "requirements*.txt", "conda-lock.yml",
	"Podfile.lock", "Package.resolved", "packages.lock.json", "gradle.lockfile", "conan.lock", "renv.lock",
	"stack.yaml.lock", "cabal.project.freeze", ".terraform.lock.hcl", ".gitmodules",
}

// noteChanged is told of every change to the folder's files, and marks the setup
// as out of date if one is a lock file. Changing it back does not undo that,
// since a task that edits a lock file has usually installed from it too.
func (w *tree) noteChanged(paths []string) {
	w.SetUp = w.SetUp && !slices.ContainsFunc(paths, func(name string) bool {
		if w.When == nil {
			return steps.Match(lockFiles, path.Base(name))
		}
		return steps.Match(w.When, Origin{Prefix: w.prefix}.FromWorkdir(name))
	})
}

func (w *tree) setupDue(refresh bool) bool {
	switch {
	case !w.Scripted:
		return false
	case !w.provided.Finished || !refresh:
		return !w.provided.Finished
	}
	for name := range w.provided.Made {
		// A task may have run `git clean -x`, and the next one must not fail for that.
		if !exists(filepath.Join(w.folder, name)) {
			return true
		}
	}
	return !w.SetUp || len(w.editedMade()) > 0
}

// discardSetup removes the ignored files of a setup that failed or was cut
// short, which the script might take for a finished installation.
func (w *tree) discardSetup(ctx context.Context) error {
	s, err := w.status(ctx)
	if err != nil {
		return err
	}
	keep := provided{Copies: w.provided.Copies, Links: w.provided.Links}.leftOut().keepList()
	for _, name := range s.ignored {
		if !w.provided.Before[name] {
			if err := keep.removeOthers(w.folder, path.Clean(name)); err != nil {
				return err
			}
		}
	}
	w.provided.Started = false
	return w.saveProvided()
}

// setUp runs the setup script in a folder that is at target, and leaves it there.
func (t *Trees) setUp(ctx context.Context, w *tree, target state, req Request) error {
	// The script might take a file that a task has edited for up to date.
	for _, name := range w.editedMade() {
		if holdsFile(w.folder, name) {
			if err := os.Remove(filepath.Join(w.folder, name)); err != nil {
				return err
			}
		}
	}
	before, err := w.status(ctx)
	if err != nil {
		return err
	}
	space, err := w.workspace(ctx)
	if err != nil {
		return err
	}
	earlier := w.provided.leftOut()
	w.provided.Started, w.provided.Finished, w.provided.Before = true, false, map[string]bool{}
	for _, name := range before.ignored {
		if !earlier.covers(name) {
			w.provided.Before[name] = true
		}
	}
	w.Ready, w.SetUp = false, false
	if err := w.save(); err != nil {
		return err
	}
	if err := w.saveProvided(); err != nil {
		return err
	}
	failure := req.RunSetup(ctx, space)
	if failure == nil {
		// This counts only once the list of what was made says that the script has finished.
		w.SetUp, w.SetupSessions = true, t.occupants()[w.number]
		if err := w.save(); err != nil {
			return err
		}
		if err := w.noteSetup(ctx, target, before); err != nil {
			return err
		}
	} else if ctx.Err() != nil {
		return ctx.Err()
	}
	// This undoes the script's changes to tracked files, which would pass for a task's work.
	if err := t.restore(ctx, w, target); err != nil {
		return err
	}
	if failure != nil {
		return &SetupError{failure}
	}
	return nil
}

// noteSetup records what a setup script that has just ended well made.
func (w *tree) noteSetup(ctx context.Context, target state, before status) error {
	after, err := w.status(ctx)
	if err != nil {
		return err
	}
	known, err := w.repo.readExtras(ctx, target.extras)
	if err != nil {
		return err
	}
	made := maps.Clone(w.provided.Made)
	if made == nil {
		made = map[string]bool{}
	}
	maps.DeleteFunc(made, func(name string, _ bool) bool { return !exists(filepath.Join(w.folder, name)) })
	inSubmodules, err := w.untrackedInSubmodules(ctx)
	if err != nil {
		return err
	}
	old := maps.Clone(w.provided.Before)
	for _, name := range before.untracked {
		old[name] = true
	}
	placed := provided{Copies: w.provided.Copies, Links: w.provided.Links}.leftOut()
	for _, name := range slices.Concat(after.untracked, after.ignored, inSubmodules) {
		if !old[name] && !placed.covers(name) {
			made[name] = true
		}
	}
	w.provided.Made = made
	folders := maps.Clone(known)
	if err := w.noteEmptyFolders(ctx, folders, after.ignored, w.provided.leftOut()); err != nil {
		return err
	}
	for _, name := range folders.names(emptyFolder) {
		if !known.has(item{emptyFolder, name}) {
			made[name] = true
		}
	}
	w.provided.Identities = map[string]string{}
	for name := range made {
		w.provided.Identities[name] = w.identity(name)
	}
	w.provided.Unignored = slices.DeleteFunc(slices.Clone(after.untracked), func(name string) bool { return !made[name] })
	for name, was := range w.provided.Copies {
		if now := stamp(os.Lstat(filepath.Join(w.folder, name))); now != was.Copy {
			w.provided.Copies[name] = copied{Source: was.Source, Copy: now, Edited: true}
		}
	}
	w.warnOfTrackedEdits(after, known)
	w.provided.Finished, w.provided.Before = true, nil
	return w.saveProvided()
}

func (w *tree) warnOfTrackedEdits(s status, known extras) {
	if edited := slices.DeleteFunc(w.edited(s), w.leftOut(known).covers); len(edited) > 0 {
		w.warn("worktree.setup changed tracked files, which were put back so that they do not pass for a task's work: %s; make such changes in pre",
			listFiles(edited))
	}
}
