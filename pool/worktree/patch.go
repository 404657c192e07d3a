package worktree

import (
	"bytes"
	"cmp"
	"context"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"
)

// A Patch is a change in a form that needs none of the repository's objects, so that it outlasts git gc.
type Patch struct {
	// Files is the whole change, committed or not.
	Files []byte `json:"files,omitempty"`
	// Commits are those made within it, parents first.
	Commits []PatchCommit `json:"commits,omitempty"`
	// Staged are the paths that it left staged, for a post to commit.
	Staged []string `json:"staged,omitempty"`
}

// A PatchCommit is one commit of a [Patch].
type PatchCommit struct {
	// Parents count the patch's commits from 1. Zero is the HEAD that it is applied to.
	Parents []int `json:"parents"`
	// Files is the change from the first parent.
	Files   []byte `json:"files,omitempty"`
	Message string `json:"message"`
	// Author holds a name, an email and a date.
	Author []string `json:"author"`
}

// Adds reports whether holds is true of the whole change, or of any commit or its message.
func (p Patch) Adds(holds func(patch string) bool) bool {
	return holds(string(p.Files)) || slices.ContainsFunc(p.Commits, func(c PatchCommit) bool {
		return holds(string(c.Files)) || holds(asAddedLines(c.Message))
	})
}

// Patch returns a change as a patch. It is not whole if the change moves a submodule.
func (t *Trees) Patch(ctx context.Context, c Change) (p Patch, whole bool, err error) {
	from, to, err := c.decode()
	if err != nil {
		return p, false, err
	}
	r, err := t.repository(ctx)
	if err != nil {
		return p, false, err
	}
	left, err := r.readExtras(ctx, to.extras)
	if err != nil {
		return p, false, err
	}
	p.Staged = left.names(stagedFile)
	if p.Files, err = r.patch(ctx, from.files, to.files); err == nil && from.head != to.head {
		p.Commits, err = r.patchCommits(ctx, from.head, to.head)
	}
	return p, err == nil && !p.Adds(submoduleHeader().MatchString), err
}

var submoduleHeader = sync.OnceValue(func() *regexp.Regexp { return regexp.MustCompile(`(?m)^(index|new|deleted) .* 160000$`) })

func (r *repository) patch(ctx context.Context, from, to string) ([]byte, error) {
	if from == to {
		return nil, nil
	}
	var out bytes.Buffer
	err := r.git.withConfig("diff.suppressBlankEmpty=false").stream(ctx, &out, "diff-tree", "-r", "--binary", "--full-index", "--no-renames", "--unified=3",
		"--src-prefix=a/", "--dst-prefix=b/", "--no-color", "--no-ext-diff", "--no-textconv", "--ignore-submodules=none", from, to, "--")
	return out.Bytes(), err
}

// patchCommits describes the commits from base to head. Base stands in for any older parent, as after an amend.
func (r *repository) patchCommits(ctx context.Context, base, head string) (described []PatchCommit, err error) {
	commits, err := r.listCommits(ctx, head, "^"+base)
	if err != nil {
		return nil, err
	}
	ids, numbers := []string{base}, map[string]int{}
	for _, c := range commits {
		d := PatchCommit{Message: c.Message, Author: []string{c.name, c.email, c.date}}
		for _, parent := range c.parents {
			if !slices.Contains(d.Parents, numbers[parent]) {
				d.Parents = append(d.Parents, numbers[parent])
			}
		}
		if len(d.Parents) == 0 {
			d.Parents = []int{0}
		}
		if d.Files, err = r.patch(ctx, ids[d.Parents[0]], c.ID); err != nil {
			return nil, err
		}
		numbers[c.ID] = len(ids)
		ids, described = append(ids, c.ID), append(described, d)
	}
	return described, nil
}

// ApplyPatch makes the change that [Trees.Patch] gave in a tree's folder. After an error the tree must be reset.
func (t *Trees) ApplyPatch(ctx context.Context, id uint64, p Patch) (err error) {
	defer t.markNoSpace(&err)
	w, err := t.openHeld(ctx, id)
	if w == nil {
		return cmp.Or(err, errLost)
	}
	defer w.held.release()
	written, err := applyPatch(ctx, w.git, p.Files)
	if err != nil {
		return err
	}
	if len(p.Commits) > 0 {
		if err := t.recommit(ctx, w, p.Commits); err != nil {
			return err
		}
	}
	wasStaged := coverOf(p.Staged)
	staged := slices.DeleteFunc(slices.Clone(written), func(name string) bool { return !wasStaged.covers(name) })
	if err := w.agentGit().feed(ctx, staged, "update-index", "--add", "--remove", "--replace", "-z", "--stdin"); err != nil {
		return err
	}
	// An ignored file is in the patch because it was added by force, and must be so again.
	written = slices.DeleteFunc(written, func(name string) bool { return !exists(filepath.Join(w.folder, name)) })
	ignored, err := w.agentGit().ignoredAmong(ctx, written)
	if err != nil {
		return err
	}
	return w.agentGit().withEnv("GIT_LITERAL_PATHSPECS=1").feed(ctx, ignored, "add", "--force", "--pathspec-from-file=-", "--pathspec-file-nul")
}

// applyPatch returns the paths that it changed.
func applyPatch(ctx context.Context, g git, patch []byte, flags ...string) (paths []string, err error) {
	if len(patch) == 0 {
		return nil, nil
	}
	stats, err := g.withConfig("apply.ignoreWhitespace=no").fed(string(patch)).records(ctx,
		append([]string{"apply", "--whitespace=nowarn", "--apply", "--numstat", "-z"}, flags...)...)
	for _, stat := range stats {
		if fields := strings.SplitN(stat, "\t", 3); len(fields) == 3 {
			paths = append(paths, fields[2])
		}
	}
	return paths, err
}

// recommit makes a patch's commits on top of HEAD, and moves HEAD and the agent's index as git commit would.
func (t *Trees) recommit(ctx context.Context, w *tree, commits []PatchCommit) error {
	committer, err := t.committer(ctx, w.repo)
	if err != nil {
		return err
	}
	head, err := w.git.text(ctx, "rev-parse", "--verify", "HEAD")
	if err != nil {
		return err
	}
	ids := []string{head}
	for _, c := range commits {
		made := commit{message: c.Message, author: c.Author}
		for _, parent := range c.Parents {
			made.parents = append(made.parents, ids[parent])
		}
		made.files, err = t.editTree(ctx, w.repo, made.parents[0], func(g git) error {
			_, err := applyPatch(ctx, g, c.Files, "--cached")
			return err
		})
		if err != nil {
			return err
		}
		if head, err = made.write(ctx, committer); err != nil {
			return err
		}
		ids = append(ids, head)
	}
	if err := w.git.run(ctx, "update-ref", "HEAD", head); err != nil {
		return err
	}
	if err := w.agentGit().run(ctx, "read-tree", "--reset", head); err != nil {
		return err
	}
	return w.agentGit().run(ctx, "update-index", "-q", "--refresh")
}
