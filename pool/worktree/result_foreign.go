package worktree

import (
	"context"
	"slices"
	"strings"
)

// foreignCommits finds what a rebase or a merge has brought onto a result's
// branch from elsewhere. The task's commits, their rebased copies and all that
// builds on those belong to the branch. Kept, if known, holds only the task's commits.
func (h *resultHistory) foreignCommits(ctx context.Context, base, kept, tip string) (map[string]bool, error) {
	commits, err := h.repo.listCommits(ctx, tip, "^"+base)
	if err != nil {
		return nil, err
	}
	var originals []Commit
	if kept != "" {
		if originals, err = h.repo.listCommits(ctx, kept, "^"+base); err != nil {
			return nil, err
		}
	}
	// A rebase keeps a commit's author and date, and its message unless the user edits that.
	sameAuthor := func(a, b Commit) bool { return a.email == b.email && a.date == b.date }
	isCopy := func(a, b Commit) bool { return sameAuthor(a, b) && subjectOf(a) == subjectOf(b) }
	sure := len(originals) > 0 && slices.ContainsFunc(commits, func(c Commit) bool { return isCopy(c, originals[0]) })
	own, foreign := map[string]bool{}, map[string]bool{}
	for _, c := range commits {
		own[c.ID] = slices.ContainsFunc(c.parents, func(id string) bool { return own[id] }) ||
			slices.ContainsFunc(originals, func(o Commit) bool { return isCopy(c, o) || !sure && sameAuthor(c, o) }) ||
			!sure && strings.Contains(c.Message, "\nBarnum-Run: "+h.trees.runID+"\n")
		if !own[c.ID] && !h.inTarget(c.ID) {
			foreign[c.ID] = true
		}
	}
	if sure || len(foreign) == 0 {
		return foreign, nil
	}
	// The task's first commit is rewritten or unknown, so only what another branch holds is known not to be it.
	private, err := h.privateCommits(ctx, base, tip)
	for _, id := range private {
		delete(foreign, id)
	}
	return foreign, err
}

func subjectOf(c Commit) string {
	subject, _, _ := strings.Cut(c.Message, "\n")
	return strings.TrimSpace(subject)
}

// privateCommits lists the commits from base to tip that no other line of work has.
func (h *resultHistory) privateCommits(ctx context.Context, base, tip string) ([]string, error) {
	refs, err := h.repo.git.text(ctx, "for-each-ref", "--format=%(refname)", "--no-contains", tip, "refs/heads", "refs/remotes")
	if err != nil {
		return nil, err
	}
	usual, spare := h.trees.branchFolders()
	revisions := []string{tip, "^" + base}
	for ref := range strings.FieldsSeq(refs) {
		if !strings.Contains(ref, "/"+usual) && !strings.Contains(ref, "/"+spare) {
			revisions = append(revisions, "^"+ref)
		}
	}
	out, err := h.repo.git.fed(strings.Join(revisions, "\n")+"\n").text(ctx, "rev-list", "--stdin")
	return strings.Fields(out), err
}

// join returns a commit that holds the work of all the given ones, or none if they conflict.
func (h *resultHistory) join(ctx context.Context, commits []string) (string, error) {
	joined := commits[0]
	for _, next := range commits[1:] {
		bases, err := h.repo.git.text(ctx, "merge-base", "--all", joined, next)
		if exitedWith(err, answeredNo) {
			return "", nil
		} else if err != nil {
			return "", err
		}
		files, err := merger{trees: h.trees, repo: h.repo}.files(ctx, strings.Fields(bases), joined, next)
		if isConflict(err) {
			return "", nil
		} else if err != nil {
			return "", err
		}
		committer, err := h.trees.committer(ctx, h.repo)
		if err != nil {
			return "", err
		}
		if joined, err = (commit{files: files, parents: []string{joined, next}, message: "Join what a result builds on"}).write(ctx, committer); err != nil {
			return "", err
		}
	}
	return joined, nil
}
