package worktree

import (
	"context"
	"fmt"
	"maps"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"
)

// leftOut holds the paths of a tree that are not work, whether or not git ignores them.
type leftOut map[string]leftOutKind

type leftOutKind int

const (
	// onlyItself is a file, or a folder in which a task's new files are work.
	onlyItself leftOutKind = iota + 1
	withContents
	// replacing is a link that pre made. It also hides any tracked files that it took the place of.
	replacing
)

// leftOut returns what was provided in the folder, the uncovered leftovers, and what pre borrowed according to s.
func (w *tree) leftOut(s extras) leftOut {
	out := w.provided.leftOut()
	for _, name := range w.uncovered {
		if folder, whole := strings.CutSuffix(name, "/"); whole {
			out[folder] = withContents
		} else {
			out[name] = onlyItself
		}
	}
	for _, name := range s.names(borrowedFile) {
		out[name] = onlyItself
	}
	for _, name := range s.names(borrowedLink) {
		out[name] = replacing
	}
	return out
}

func (l leftOut) kindOf(name string) leftOutKind {
	if len(l) == 0 {
		return 0
	}
	name = strings.TrimSuffix(name, "/")
	for parent := path.Dir(name); parent != "."; parent = path.Dir(parent) {
		if l[parent] > onlyItself {
			return l[parent]
		}
	}
	return l[name]
}

// covers reports that a path is not work, unless git tracks it.
func (l leftOut) covers(name string) bool { return l.kindOf(name) != 0 }

// hides reports that a path is not work even if git tracks it.
func (l leftOut) hides(name string) bool { return l.kindOf(name) == replacing }

// undoes reports that a change in the agent's index is not work.
func (l leftOut) undoes(c fileChange) bool { return l.hides(c.path) || c.added && l.covers(c.path) }

// keepList is what a reset spares: the paths that are left out, and the folders above them.
type keepList struct {
	leftOut
	above map[string]bool
}

func (l leftOut) keepList() keepList {
	k := keepList{l, map[string]bool{}}
	for name := range l {
		for name = path.Dir(name); name != "." && !k.above[name]; name = path.Dir(name) {
			k.above[name] = true
		}
	}
	return k
}

// removeOthers removes all at a path that is not to be kept. It follows no link.
func (k keepList) removeOthers(root, name string) error {
	full := filepath.Join(root, name)
	switch kind := k.kindOf(name); {
	case kind > onlyItself:
		return nil
	case kind == 0 && !k.above[name]:
		return removeAll(full)
	case !isFolder(full):
		if kind == onlyItself {
			return nil
		}
		return removeAll(full)
	}
	list, err := names(full)
	for _, child := range list {
		if err == nil {
			err = k.removeOthers(root, path.Join(name, child))
		}
	}
	return err
}

// excludeLeftOut returns the environment in which git in this tree, and in no
// other repository, ignores what is left out. Git's own info/exclude will not
// do, since all worktrees share it.
func (w *tree) excludeLeftOut(ctx context.Context) ([]string, error) {
	last, err := w.Last.decode()
	if err != nil {
		return nil, err
	}
	s, err := w.repo.readExtras(ctx, last.extras)
	out := w.leftOut(s)
	if err != nil || len(out) == 0 {
		return nil, err
	}
	users, _ := os.ReadFile(w.repo.settings.excludesFile)
	rules := string(users) + "\n"
	patterns, err := w.excludePatterns(ctx, out, last.files)
	if err != nil {
		return nil, err
	}
	if err := replaceFile(w.note("exclude"), rules+strings.Join(patterns, "\n")+"\n"); err != nil {
		return nil, err
	}
	quoted := gitQuoter.Replace(w.note("exclude"))
	if err := replaceFile(w.note("gitconfig"), "[core]\n\texcludesFile = \""+quoted+"\"\n"); err != nil {
		return nil, err
	}
	// GIT_CONFIG_KEY_0 would not do: some agents drop every variable with KEY in its name.
	setting := fmt.Sprintf("includeIf.gitdir:worktrees/%s.path=%s", w.name, w.note("gitconfig"))
	value := os.Getenv("GIT_CONFIG_PARAMETERS") + " '" + strings.ReplaceAll(setting, "'", `'\''`) + "'"
	return []string{"GIT_CONFIG_PARAMETERS=" + strings.TrimSpace(value)}, nil
}

var patternEscaper = strings.NewReplacer(`\`, `\\`, "*", `\*`, "?", `\?`, "[", `\[`, " ", `\ `, "\n", "?", "\r", "?")

// excludePatterns names whole untracked folders in place of their files when
// there are many, since git tries every pattern on every path.
func (w *tree) excludePatterns(ctx context.Context, out leftOut, files string) ([]string, error) {
	const many = 500
	var tracked listing
	if len(out) > many {
		var err error
		if tracked, err = w.repo.list(ctx, files); err != nil {
			return nil, err
		}
	}
	patterns := map[string]bool{}
	for name, kind := range out {
		for tracked != nil && path.Dir(name) != "." && tracked[path.Dir(name)] == "" {
			name, kind = path.Dir(name), withContents
		}
		if kind != onlyItself || !isFolder(filepath.Join(w.folder, name)) {
			patterns["/"+patternEscaper.Replace(name)] = true
		}
	}
	return slices.Sorted(maps.Keys(patterns)), nil
}

// uncommit takes what is left out back out of the commits that a phase made
// with `git add --force`, or without our environment. If it had to, it detaches
// HEAD at the new commits, and reports so. No branch is moved.
func (t *Trees) uncommit(ctx context.Context, w *tree, out leftOut, last string, now status) (moved bool, err error) {
	ids, err := w.repo.git.text(ctx, "rev-list", "--reverse", "--topo-order", now.head, "--not", last, "--")
	if err != nil {
		return false, err
	}
	private, err := w.repo.git.text(ctx, "rev-list", now.head, "--not", last, "--exclude="+now.branch, "--branches", "--remotes", "--tags", "--")
	if err != nil {
		return false, err
	}
	committer, err := t.committer(ctx, w.repo)
	if err != nil {
		return false, err
	}
	rewritten := map[string]string{}
	var unstage []string
	for id := range strings.FieldsSeq(ids) {
		c, err := w.repo.readCommit(ctx, id)
		if err != nil {
			return false, err
		}
		if !strings.Contains(private, id) && c.time < w.Since.Unix() {
			continue // the phase only merged it or checked it out
		}
		changed := false
		for i, parent := range c.parents {
			if replacement, found := rewritten[parent]; found {
				c.parents[i], changed = replacement, true
			}
		}
		reverts, err := w.repo.revertsFor(ctx, c, last, out)
		if err != nil {
			return false, err
		}
		if len(reverts) > 0 {
			revert := func(g git) error { return g.setEntries(ctx, reverts) }
			if c.files, err = t.editTree(ctx, w.repo, c.files, revert); err != nil {
				return false, err
			}
		} else if !changed {
			continue
		}
		if rewritten[id], err = c.write(ctx, committer); err != nil {
			return false, err
		}
		unstage = append(unstage, reverts...)
	}
	if rewritten[now.head] == "" {
		return false, nil
	}
	if err := w.agentGit().setEntries(ctx, unstage); err != nil && !exitedWith(err, refused) {
		return false, err
	}
	return true, w.detach(ctx, rewritten[now.head])
}

// revertsFor returns the index entries that undo what a commit itself did to paths that are left out.
// A commit with no parent is compared with last.
func (r *repository) revertsFor(ctx context.Context, c commit, last string, out leftOut) (reverts []string, err error) {
	if len(c.parents) == 0 {
		c.parents = []string{last}
	}
	var first []fileChange
	differs := map[string]int{}
	for i, parent := range c.parents {
		back, err := r.changes(ctx, c.files, parent)
		if err != nil {
			return nil, err
		}
		for _, change := range back {
			if out.hides(change.path) || change.deleted && out.covers(change.path) {
				if differs[change.path]++; i == 0 {
					first = append(first, change)
				}
			}
		}
	}
	for _, change := range first {
		if differs[change.path] == len(c.parents) {
			reverts = append(reverts, change.entry()+"\t"+change.path)
		}
	}
	return reverts, nil
}

// editTree returns a git tree object as edit changes it, in an index of its own.
func (t *Trees) editTree(ctx context.Context, r *repository, files string, edit func(git) error) (edited string, err error) {
	err = merger{trees: t, repo: r, scratch: t.notes("")}.inScratch(func(folder, index string) error {
		g := r.git.on(folder, index)
		if err := g.run(ctx, "read-tree", files); err != nil {
			return err
		}
		if err := edit(g); err != nil {
			return err
		}
		edited, err = g.text(ctx, "write-tree")
		return err
	})
	return edited, err
}
