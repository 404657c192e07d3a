package worktree

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
)

// Merge makes the change c to the snapshot onto, by a three-way merge that
// touches no task's folder. A conflict is a [*Conflict].
//
// Uncommitted work stays uncommitted. Commits made within c are merged if
// onto's history has the commit that they started from, and otherwise copied
// one by one. Where the commits alone conflict though the files do not, one
// commit with the given message takes in all the files. Empty folders and what
// is staged are merged too, and never conflict.
func (t *Trees) Merge(ctx context.Context, onto Snapshot, c Change, message string) (Snapshot, error) {
	return t.merge(ctx, onto, c, message)
}

// MergeNested is [Trees.Merge] for the work of another tree. What that tree's
// pre borrowed stays behind, or the next tree would start with it.
func (t *Trees) MergeNested(ctx context.Context, onto Snapshot, c Change, message string) (Snapshot, error) {
	return t.merge(ctx, onto, c, message, borrowedLink, borrowedFile)
}

func (t *Trees) merge(ctx context.Context, onto Snapshot, c Change, message string, skip ...itemKind) (_ Snapshot, err error) {
	defer t.markNoSpace(&err)
	from, to, err := c.decode()
	if err != nil {
		return "", err
	}
	ours, err := onto.decode()
	if err != nil {
		return "", err
	}
	r, err := t.repository(ctx)
	if err != nil {
		return "", err
	}
	if err := t.makeHome(); err != nil {
		return "", err
	}
	result := to
	if ours != from {
		m := merger{trees: t, repo: r, scratch: t.notes("")}
		if result.files, err = m.files(ctx, []string{from.files}, ours.files, to.files); err != nil {
			return "", err
		}
		if result.head, err = m.history(ctx, from.head, ours.head, to.head, commit{files: result.files, message: message}); err != nil {
			return "", err
		}
	}
	if ours != from || len(skip) > 0 && from.extras != to.extras {
		if result.extras, err = r.mergeExtras(ctx, from, ours, to, result, skip...); err != nil {
			return "", err
		}
	}
	if err := t.pin(ctx, r, result, append(ours.revisions(), to.revisions()...)...); err != nil {
		return "", err
	}
	return result.snapshot(), nil
}

type merger struct {
	trees   *Trees
	repo    *repository
	scratch string // where temporary folders go
}

// inScratch runs work with an empty folder and an empty index.
func (m merger) inScratch(work func(folder, index string) error) error {
	scratch, err := os.MkdirTemp(m.scratch, "merge-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(scratch)
	if scratch, err = filepath.Abs(scratch); err != nil {
		return err
	}
	folder := filepath.Join(scratch, "files")
	if err := os.Mkdir(folder, 0o700); err != nil {
		return err
	}
	return work(folder, filepath.Join(scratch, "index"))
}

// files merges tree objects or commits, and returns a tree object. Unlike
// merge-tree, merge-recursive takes any base in every git that we support. It
// writes only the files that change.
func (m merger) files(ctx context.Context, bases []string, ours, theirs string) (merged string, err error) {
	err = m.inScratch(func(folder, index string) error {
		g := m.repo.git.on(folder, index)
		if err := g.run(ctx, "read-tree", ours); err != nil {
			return err
		}
		err := g.run(ctx, slices.Concat([]string{"merge-recursive"}, bases, []string{"--", ours, theirs})...)
		if exitedWith(err, answeredNo) {
			return conflictIn(ctx, g, ours, theirs, err)
		} else if err != nil {
			return err
		}
		merged, err = g.text(ctx, "write-tree")
		return err
	})
	return merged, err
}

// conflictIn names the files of a failed merge.
func conflictIn(ctx context.Context, g git, ours, theirs string, failure error) error {
	records, err := g.records(ctx, "ls-files", "-z", "--unmerged")
	if err != nil {
		return err
	}
	var files []string
	for _, record := range records {
		_, name, _ := strings.Cut(record, "\t")
		// A file that meets a folder is set aside under its side's name.
		files = append(files, strings.TrimSuffix(strings.TrimSuffix(name, "~"+ours), "~"+theirs))
	}
	if len(files) == 0 {
		// A folder that was renamed two ways leaves nothing unmerged; name what came in.
		if files, err = g.records(ctx, "diff-index", "-z", "--cached", "--name-only", ours, "--"); err != nil || len(files) == 0 {
			return errors.Join(failure, err)
		}
	}
	slices.Sort(files)
	return &Conflict{Files: slices.Compact(files)}
}

func isConflict(err error) bool {
	var conflict *Conflict
	return errors.As(err, &conflict)
}

// history returns the HEAD of a merge. whole is the merge's message and all its files.
func (m merger) history(ctx context.Context, base, ours, theirs string, whole commit) (string, error) {
	if theirs == base {
		return ours, nil
	}
	if merged, err := m.repo.isAncestor(ctx, theirs, ours); merged || err != nil {
		return ours, err
	}
	related, err := m.repo.isAncestor(ctx, base, ours)
	if err != nil {
		return "", err
	}
	if related {
		if behind, err := m.repo.isAncestor(ctx, ours, theirs); behind || err != nil {
			return theirs, err
		}
	}
	committer, err := m.trees.committer(ctx, m.repo)
	if err != nil {
		return "", err
	}
	if related {
		whole.parents = []string{ours, theirs}
		if committed, err := m.files(ctx, []string{base}, ours, theirs); err == nil {
			whole.files = committed
		} else if !isConflict(err) {
			return "", err
		}
	} else {
		// A merge commit would bring back the commits that were dropped from under base.
		whole.parents = []string{ours}
		if head, err := m.replay(ctx, committer, base, ours, theirs); !isConflict(err) {
			return head, err
		}
	}
	// A date taken from the inputs makes a repeated merge give the same commit.
	for _, id := range []string{ours, theirs} {
		input, err := m.repo.readCommit(ctx, id)
		if err != nil {
			return "", err
		}
		whole.time = max(whole.time, input.time)
	}
	return whole.write(ctx, committer)
}

// replay copies the commits from base to theirs onto head, less those that change nothing there.
func (m merger) replay(ctx context.Context, committer git, base, head, theirs string) (string, error) {
	ids, err := m.repo.git.text(ctx, "rev-list", "--reverse", "--first-parent", theirs, "^"+base, "^"+head, "--")
	if err != nil {
		return "", err
	}
	top, err := m.repo.readCommit(ctx, head)
	if err != nil {
		return "", err
	}
	for _, id := range strings.Fields(ids) {
		c, err := m.repo.readCommit(ctx, id)
		if err != nil {
			return "", err
		}
		if c.files, err = m.files(ctx, []string{base}, top.files, c.files); err != nil {
			return "", err
		}
		base = id
		if c.files == top.files {
			continue
		}
		c.parents, c.time = []string{head}, max(c.time, top.time)
		if head, err = c.write(ctx, committer); err != nil {
			return "", err
		}
		top = c
	}
	return head, nil
}
