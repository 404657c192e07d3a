package worktree

import (
	"context"
	"fmt"
	"strings"
)

// Message is the commit message of a task's work.
func Message(title, explanation, runID string, task uint64) string {
	parts := []string{strings.Join(strings.Fields(title), " ")}
	if body := strings.TrimSpace(explanation); body != "" {
		parts = append(parts, body)
	}
	return strings.Join(append(parts, fmt.Sprintf("Barnum-Run: %s\nBarnum-Task: %d", runID, task)), "\n\n")
}

// A Part is a piece of a tree's work that gets a commit of its own, such as a nested tree's.
type Part struct {
	// Changes are in the order in which they were made.
	Changes []Change
	Message string
}

// commitWork returns a commit that holds exactly the files of s. On top of its
// HEAD comes a commit for each part that is not committed yet, then one for the rest.
func (t *Trees) commitWork(ctx context.Context, r *repository, s state, message string, parts []Part) (string, error) {
	committed, err := r.filesOf(ctx, s.head)
	if err != nil || committed == s.files {
		return s.head, err
	}
	committer, err := t.committer(ctx, r)
	if err != nil {
		return "", err
	}
	tip := state{head: s.head, files: committed}
	var written []string
	add := func(files, message string) error {
		if files == tip.files {
			return nil
		}
		id, err := commit{files: files, parents: []string{tip.head}, message: message}.write(ctx, committer)
		if err == nil {
			tip, written = state{head: id, files: files}, append(written, loosePath(id))
		}
		return err
	}
	m := merger{trees: t, repo: r, scratch: t.notes("")}
	for _, part := range parts {
		files, err := m.applyPart(ctx, tip.files, part)
		if err != nil {
			return "", err
		}
		if err := add(files, part.Message); err != nil {
			return "", err
		}
	}
	if err := add(s.files, message); err != nil {
		return "", err
	}
	if len(parts) > 0 {
		return tip.head, r.syncObjects(ctx, []string{tip.head}, s.revisions())
	}
	return tip.head, syncUnder(r.path("objects"), written...)
}

// applyPart skips a change that does not apply, or whose snapshots git has pruned.
// Its work is not lost, since the last commit has all the tree's files.
func (m merger) applyPart(ctx context.Context, files string, part Part) (string, error) {
	for _, change := range part.Changes {
		from, to, err := change.decode()
		if err != nil {
			return "", err
		}
		switch files {
		case to.files:
		case from.files:
			files = to.files
		default:
			if merged, err := m.files(ctx, []string{from.files}, files, to.files); err == nil {
				files = merged
			} else if !isConflict(err) && !exitedWith(err, refused) {
				return "", err
			}
		}
	}
	return files, nil
}
