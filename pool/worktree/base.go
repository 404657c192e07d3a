package worktree

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"strings"
)

// These files lie in the run's folder and not in the trees' home, so that they
// outlast [Trees.Cleanup] and hold for a retry.
const (
	baseFile      = "base"
	baseSeenFile  = "base-seen"
	baseFirstFile = "base-first"
)

// PinnedBase returns what the trees of the run in a folder start from: the full
// name of a branch, or a commit id. It is empty until the first tree is made.
func PinnedBase(runFolder string) string {
	return strings.TrimSpace(readSmall(filepath.Join(runFolder, baseFile)))
}

// PinBase makes the run's new trees start from a branch from now on.
func PinBase(runFolder, branch string) error {
	return pinBase(runFolder, branchRefs+strings.TrimPrefix(branch, branchRefs))
}

func pinBase(runFolder, ref string) error {
	return replaceDurably(filepath.Join(runFolder, baseFile), []byte(ref+"\n"), 0o600)
}

// Base returns the state that a new outermost tree starts from: the tip of the
// branch, or the detached commit, that the user was on at the first call.
// Once that branch is gone it is the last tip seen, with a warning.
func (t *Trees) Base(ctx context.Context, runFolder string) (_ Snapshot, warning string, err error) {
	defer t.markNoSpace(&err)
	ref, err := t.baseRef(ctx, runFolder)
	if err != nil {
		return "", "", err
	}
	seenFile := filepath.Join(runFolder, baseSeenFile)
	seen, _ := os.Readlink(seenFile)
	s, found, err := t.tip(ctx, ref)
	if err != nil {
		return "", "", err
	}
	if found {
		if head := s.headCommit(); head != seen {
			// A link appears whole or not at all, and it is only a fallback.
			_ = os.Remove(seenFile)
			_ = os.Symlink(head, seenFile)
			_ = os.Symlink(head, filepath.Join(runFolder, baseFirstFile))
		}
		return s, "", nil
	}
	name := strings.TrimPrefix(ref, branchRefs)
	if objectID.MatchString(seen) {
		if s, found, err = t.tip(ctx, seen); found || err != nil {
			return s, fmt.Sprintf("the branch %s, which this run started from, is gone, so new worktrees start from its last commit, %.12s", name, seen), err
		}
	}
	return "", "", &SetupError{fmt.Errorf("the run's worktrees start from %s, which the repository no longer has: restore it, or start a new run", name)}
}

// DeletedFromBase lists, from the working folder, the files that the run's first base had and a later one lacks.
func (t *Trees) DeletedFromBase(ctx context.Context, runFolder string, later Snapshot) (paths []string, err error) {
	first, _ := os.Readlink(filepath.Join(runFolder, baseFirstFile))
	if first == "" || first == later.headCommit() {
		return nil, nil
	}
	r, err := t.repository(ctx)
	if err != nil {
		return nil, err
	}
	changes, err := r.changes(ctx, first, later.headCommit())
	for _, c := range changes {
		if c.deleted {
			paths = append(paths, t.origin.FromWorkdir(c.path))
		}
	}
	return paths, err
}

func (t *Trees) baseRef(ctx context.Context, runFolder string) (string, error) {
	t.baseMu.Lock()
	defer t.baseMu.Unlock()
	if ref := PinnedBase(runFolder); ref != "" {
		return ref, nil
	}
	head, err := t.Head(ctx)
	if err != nil {
		return "", err
	}
	ref, err := checkout(t.origin.Root).text(ctx, "symbolic-ref", "--quiet", "HEAD")
	if exitedWith(err, answeredNo) {
		ref = head.headCommit()
	} else if err != nil {
		return "", err
	}
	return ref, pinBase(runFolder, ref)
}

// At returns the snapshot of a commit.
func (t *Trees) At(ctx context.Context, commit string) (Snapshot, error) {
	if !objectID.MatchString(commit) {
		return "", fmt.Errorf("%q is not a commit id", commit)
	}
	s, found, err := t.tip(ctx, commit)
	if err == nil && !found {
		err = fmt.Errorf("the repository has no commit %s", commit)
	}
	return s, err
}
