package worktree

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"
)

// Apply merges branches into the user's current branch, all or none, and
// returns those that were not merged already. When they conflict, or
// uncommitted work is in their way, the error holds a [*Conflict] for each
// cause. All other uncommitted work is left as it is.
func (t *Trees) Apply(ctx context.Context, branches []string) (applied []string, err error) {
	l, err := t.Lander(ctx, func() {})
	if err != nil {
		return nil, err
	}
	defer l.Close()
	if err := l.Repair(ctx); err != nil {
		return nil, err
	}
	target, err := l.Target(ctx, "")
	if err != nil {
		return nil, err
	}
	head, applied, err := l.Merge(ctx, target.Head, branches, nil)
	if err != nil || len(applied) == 0 {
		return nil, err
	}
	if err := l.Advance(ctx, target, head, "barnum apply", func() error { return nil }); err != nil {
		return nil, err
	}
	return applied, nil
}

// Merge builds the history in which the branches are merged into head, and
// moves no ref. It goes on past a conflict, so that its error names them all.
// For a branch whose earlier work head has, since gives the commit that held that work.
func (l *Lander) Merge(ctx context.Context, head string, branches []string, since map[string]string) (result string, merged []string, err error) {
	defer l.trees.markNoSpace(&err)
	var conflicts applyConflicts
	for _, branch := range branches {
		next, err := l.mergeBranch(ctx, head, branch, since[branch])
		if conflict, ok := errors.AsType[*Conflict](err); ok {
			conflict.Branch = branch
			conflicts = append(conflicts, conflict)
		} else if err != nil {
			return "", nil, err
		} else if next != head {
			head, merged = next, append(merged, branch)
		}
	}
	if len(conflicts) > 0 {
		return "", nil, conflicts
	}
	return head, merged, nil
}

// applyConflicts is the error of an apply in which some branches do not merge.
type applyConflicts []*Conflict

func (all applyConflicts) Error() string {
	var text strings.Builder
	text.WriteString("nothing was changed, because not every branch merges:")
	for _, c := range all {
		fmt.Fprintf(&text, "\n  merge conflict with %s in %s", c.Branch, listFiles(c.Files))
	}
	return text.String()
}

func (all applyConflicts) Unwrap() (each []error) {
	for _, c := range all {
		each = append(each, c)
	}
	return each
}

func (l *Lander) mergeBranch(ctx context.Context, head, branch, since string) (string, error) {
	tip, err := l.repo.git.text(ctx, "rev-parse", "--quiet", "--verify", branchRefs+branch+"^{commit}")
	if exitedWith(err, answeredNo) {
		return "", fmt.Errorf("the branch %s no longer exists; nothing was changed: restore it, or merge the others with `git merge`", branch)
	} else if err != nil {
		return "", err
	}
	out, err := l.repo.git.text(ctx, "merge-base", "--all", head, tip)
	switch {
	case exitedWith(err, answeredNo):
		return "", fmt.Errorf("the branch %s shares no history with the current one; nothing was changed: switch to the branch that the run started from", branch)
	case err != nil:
		return "", err
	case out == tip:
		return head, nil
	case out == head:
		return tip, nil
	}
	files, err := merger{trees: l.trees, repo: l.repo}.files(ctx, strings.Fields(cmp.Or(since, out)), head, tip)
	if err != nil {
		return "", err
	}
	committer, err := l.trees.committer(ctx, l.repo)
	if err != nil {
		return "", err
	}
	return commit{files: files, parents: []string{head, tip}, message: "Merge branch '" + branch + "'"}.write(ctx, committer)
}
