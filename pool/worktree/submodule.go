package worktree

import (
	"context"
	"maps"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"time"
)

// declaredSubmodules returns the paths that .gitmodules names.
func (w *tree) declaredSubmodules(ctx context.Context) (map[string]bool, error) {
	if !holdsFile(w.folder, ".gitmodules") {
		return nil, nil
	}
	records, err := w.git.records(ctx, "config", "-z", "--file", ".gitmodules", "--get-regexp", `^submodule\..*\.path$`)
	if err != nil && !exitedWith(err, answeredNo) && !exitedWith(err, refused) {
		return nil, err
	}
	paths := map[string]bool{}
	for _, record := range records {
		_, name, _ := strings.Cut(record, "\n")
		paths[name] = true
	}
	return paths, nil
}

func (w *tree) hasSubmodules() bool { return w.Gitlinks || holdsFile(w.folder, ".gitmodules") }

// gitlinks returns the commits that the index of g has, by their paths.
func gitlinks(ctx context.Context, g git) (map[string]string, error) {
	records, err := g.records(ctx, "ls-files", "-z", "--stage")
	commits := map[string]string{}
	for _, record := range records {
		if entry, name, _ := strings.Cut(record, "\t"); strings.HasPrefix(entry, submoduleMode) {
			commits[name] = strings.Fields(entry)[1]
		}
	}
	return commits, err
}

// submodule is the folder of a submodule in a tree.
type submodule struct {
	name   string // from the top of the tree
	commit string // as the repository around it records it
	// git is nil unless the submodule is checked out, with its git folder in the tree's.
	git    *git
	gitDir string
}

// eachSubmodule visits each submodule, and then those within it.
func (w *tree) eachSubmodule(ctx context.Context, visit func(*submodule) error) error {
	if !w.hasSubmodules() {
		return nil
	}
	return w.eachSubmoduleOf(ctx, w.git, ".", visit)
}

func (w *tree) eachSubmoduleOf(ctx context.Context, parent git, folder string, visit func(*submodule) error) error {
	commits, err := gitlinks(ctx, parent)
	if err != nil {
		return err
	}
	for name, commit := range commits {
		m := &submodule{name: path.Join(folder, name), commit: commit}
		if !holdsFolder(w.folder, m.name) {
			continue
		}
		if g := checkout(filepath.Join(w.folder, m.name)).holding(w.held); exists(filepath.Join(g.dir, ".git")) {
			if m.gitDir, err = g.text(ctx, "rev-parse", "--absolute-git-dir"); err != nil && !exitedWith(err, refused) {
				return err
			}
			if within(w.gitDir(), m.gitDir) || within(w.folder, m.gitDir) {
				m.git = &g
			}
		}
		if err := visit(m); err != nil {
			return err
		}
		if m.git != nil && holdsFile(m.git.dir, ".gitmodules") {
			if err := w.eachSubmoduleOf(ctx, *m.git, m.name, visit); err != nil {
				return err
			}
		}
	}
	return nil
}

// resetSubmodules puts the submodules that are checked out back at the commits
// in our index. One that cannot be put back is emptied, as it was at first.
func (w *tree) resetSubmodules(ctx context.Context, keep keepList) error {
	return w.eachSubmodule(ctx, func(m *submodule) error {
		if m.git != nil {
			if err := w.resetSubmodule(ctx, m, keep); !exitedWith(err, refused) {
				return err
			}
			// The setup script may be what checks it out.
			m.git, w.SetUp = nil, false
			if err := removeAll(filepath.Join(w.folder, m.name)); err != nil {
				return err
			}
		}
		if err := keep.removeOthers(w.folder, m.name); err != nil {
			return err
		}
		return makeFolder(w.folder, m.name)
	})
}

func (w *tree) resetSubmodule(ctx context.Context, m *submodule, keep keepList) error {
	if err := removeAll(filepath.Join(m.gitDir, "index.lock"), filepath.Join(m.gitDir, "HEAD.lock")); err != nil {
		return err
	}
	if err := m.git.run(ctx, "update-ref", "--no-deref", "HEAD", m.commit); err != nil {
		return err
	}
	if err := m.git.run(ctx, "reset", "--hard", "--quiet"); err != nil {
		return err
	}
	return w.clean(ctx, *m.git, m.name, keep)
}

// changesIn lists the paths in a submodule that are not as its HEAD has them, from the top of the tree.
func (w *tree) changesIn(ctx context.Context, m *submodule) (tracked, untracked []string, err error) {
	if m.git == nil {
		// Git does not look into the folder of a submodule that is not checked out.
		list, err := names(filepath.Join(w.folder, m.name))
		for _, name := range list {
			if name != ".git" {
				untracked = append(untracked, m.name+"/"+name)
			}
		}
		return nil, untracked, err
	}
	s, err := readStatus(ctx, *m.git)
	for _, name := range slices.AppendSeq(s.unmerged, maps.Keys(s.byPath())) {
		tracked = append(tracked, m.name+"/"+name)
	}
	for _, name := range s.untracked {
		untracked = append(untracked, m.name+"/"+name)
	}
	return tracked, untracked, err
}

func (w *tree) untrackedInSubmodules(ctx context.Context) (all []string, err error) {
	err = w.eachSubmodule(ctx, func(m *submodule) error {
		_, untracked, err := w.changesIn(ctx, m)
		all = append(all, untracked...)
		return err
	})
	return all, err
}

// noteSubmodules brings what s says of work inside submodules up to date. A
// snapshot holds only their commit ids, so such work would go with the folder.
func (w *tree) noteSubmodules(ctx context.Context, s extras, last, now state, out leftOut) error {
	if !w.LostInSubmodules {
		w.dropOwn(s, submoduleEdits)
	}
	moved := w.own(s, submoduleCommit)
	w.dropOwn(s, submoduleCommit)
	if !w.hasSubmodules() {
		return nil
	}
	changes, err := w.repo.changes(ctx, last.files, now.files)
	if err != nil {
		return err
	}
	touched := pathsOf(changes)
	return w.eachSubmodule(ctx, func(m *submodule) error {
		tracked, untracked, err := w.changesIn(ctx, m)
		if err != nil {
			return err
		}
		if len(tracked)+len(slices.DeleteFunc(untracked, out.covers)) > 0 {
			s[w.ownItem(submoduleEdits, m.name)] = ""
		}
		unpushed := moved[m.name] == m.commit
		if m.git != nil && (unpushed || slices.Contains(touched, m.name)) {
			unpushed = !m.onRemote(ctx)
		}
		if unpushed {
			s[w.ownItem(submoduleCommit, m.name)] = m.commit
		}
		return ctx.Err()
	})
}

// onRemote reports whether someone else could fetch the submodule's commit.
func (m *submodule) onRemote(ctx context.Context) bool {
	if local, err := m.git.text(ctx, "rev-list", "--max-count=1", m.commit, "--not", "--remotes", "--"); err == nil && local == "" {
		return true
	}
	if fetched, _ := os.ReadFile(filepath.Join(m.gitDir, "FETCH_HEAD")); strings.Contains(string(fetched), m.commit) {
		return true
	}
	// A tag that is on no branch has no remote-tracking ref.
	ctx, stop := context.WithTimeout(ctx, 30*time.Second)
	defer stop()
	refs, _ := m.git.text(ctx, "ls-remote")
	return strings.Contains(refs, m.commit)
}

// within reports whether the resolved path lies inside folder.
func within(folder, path string) bool {
	folder, err := filepath.EvalSymlinks(folder)
	return err == nil && strings.HasPrefix(path, folder+string(filepath.Separator))
}
