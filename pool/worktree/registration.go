package worktree

import (
	"context"
	"crypto/sha256"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
)

// registration is a worktree's entry in the repository, as gitrepository-layout(5)
// describes it. We write it ourselves because `git worktree add` builds it in
// place, where a half-made one fails other git commands, the user's included.
type registration struct {
	repo   *repository
	name   string
	runID  string
	folder string
}

// registrationPrefix is hashed because git names the user's own worktrees after
// their folders, which they may well name after a run.
func (t *Trees) registrationPrefix() string {
	sum := sha256.Sum256([]byte(t.runID))
	return fmt.Sprintf("barnum-%x-", sum[:8])
}

func (g registration) gitDir() string { return g.repo.path("worktrees", g.name) }

// draft is out of git's sight, and a rename away from gitDir.
func (g registration) draft() string { return g.repo.path(g.name) }

func (g registration) link() (path, text string) {
	return filepath.Join(g.folder, ".git"), "gitdir: " + g.gitDir() + "\n"
}

func (g registration) linked() bool {
	path, text := g.link()
	return readSmall(path) == text
}

func (g registration) fixedFiles() map[string]string {
	home, err := filepath.EvalSymlinks(filepath.Dir(g.folder))
	if err != nil {
		home = filepath.Dir(g.folder)
	}
	return map[string]string{
		"gitdir":    filepath.Join(home, filepath.Base(g.folder), ".git") + "\n",
		"commondir": "../..\n",
		// Locked, so that `git worktree prune` spares it when an agent deletes .git.
		"locked": "in use by barnum run " + g.runID + "\n",
	}
}

func (g registration) hasHead() bool {
	head := strings.TrimSpace(readSmall(filepath.Join(g.gitDir(), "HEAD")))
	return objectID.MatchString(head) || strings.HasPrefix(head, "ref: refs/")
}

func (g registration) registered() bool {
	for name, text := range g.fixedFiles() {
		if readSmall(filepath.Join(g.gitDir(), name)) != text {
			return false
		}
	}
	return isFolder(g.gitDir()) && g.hasHead()
}

func (g registration) usesReftable() bool { return isFolder(g.repo.path("reftable")) }

// register makes or repairs the registration. A HEAD that is there is kept.
func (w *tree) register(ctx context.Context, head string) error {
	if w.registered() {
		return nil
	}
	if isFolder(w.gitDir()) && w.hasHead() {
		return writeFiles(w.gitDir(), w.fixedFiles())
	}
	if err := w.unregister(); err != nil {
		return err
	}
	files := w.fixedFiles()
	files["HEAD"] = head + "\n"
	if err := os.Mkdir(w.draft(), 0o777); err != nil {
		return err
	}
	if w.usesReftable() {
		files["HEAD"] = "ref: refs/heads/.invalid\n"
		if err := os.Mkdir(filepath.Join(w.draft(), "reftable"), 0o777); err != nil {
			return err
		}
	}
	if err := writeFiles(w.draft(), files); err != nil {
		return err
	}
	// Were these empty after a power cut, the user's git would fail on them.
	if err := syncUnder(w.draft(), "HEAD", "commondir", "gitdir"); err != nil {
		return err
	}
	var err error
	for range 3 { // git removes the parent folder whenever it finds it empty
		if err = os.MkdirAll(filepath.Dir(w.gitDir()), 0o777); err == nil {
			if err = os.Rename(w.draft(), w.gitDir()); err == nil {
				return w.detach(ctx, head)
			}
		}
	}
	return err
}

func writeFiles(folder string, files map[string]string) error {
	for name, text := range files {
		if err := replaceFile(filepath.Join(folder, name), text); err != nil {
			return err
		}
	}
	return nil
}

// detach moves HEAD without moving a branch that the agent switched to.
func (w *tree) detach(ctx context.Context, head string) error {
	if file := filepath.Join(w.gitDir(), "HEAD"); !w.usesReftable() {
		if readSmall(file) == head+"\n" {
			return nil
		}
		// If it were empty after a power cut, the user's git would fail on it.
		return replaceDurably(file, []byte(head+"\n"), 0o666)
	}
	if err := removeAll(filepath.Join(w.gitDir(), "reftable", "tables.list.lock")); err != nil {
		return err
	}
	return w.git.run(ctx, "update-ref", "--no-deref", "HEAD", head)
}

// forgetOperations drops the agent's index, its stale locks, and any merge, rebase or bisection under way.
// With keepForeign, the files that other programs keep in the git folder stay.
func (g registration) forgetOperations(keepForeign bool) error {
	keep := []string{"HEAD", "gitdir", "commondir", "locked", "modules", "reftable"}
	list, err := names(g.gitDir())
	for _, name := range list {
		if err == nil && !slices.Contains(keep, name) && (!keepForeign || gitsOwn.MatchString(name)) {
			err = removeAll(filepath.Join(g.gitDir(), name))
		}
	}
	return err
}

func (g registration) unregister() error {
	if err := removeAll(g.draft()); err != nil || !exists(g.gitDir()) {
		return err
	}
	if err := os.Rename(g.gitDir(), g.draft()); err != nil {
		return err
	}
	return removeAll(g.draft())
}
