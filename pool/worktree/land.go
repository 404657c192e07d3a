package worktree

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"os"
	"slices"
	"strings"
)

// ErrRefused is wrapped by the errors of a landing that the user must make way for. Nothing was changed.
var ErrRefused = errors.New("the landing was refused")

// ErrMoved reports that the target is no longer where the landing found it. Nothing was changed.
var ErrMoved = errors.New("the branch moved during the landing")

type landingRefusal struct{ error }

func (e landingRefusal) Unwrap() []error { return []error{e.error, ErrRefused} }

func refuseLanding(format string, args ...any) error {
	return landingRefusal{fmt.Errorf(format, args...)}
}

// A Lander moves the user's branches. A repository has one at a time.
type Lander struct {
	trees  *Trees
	repo   *repository
	held   *lock
	user   git    // in the user's checkout
	gitDir string // that of the checkout, which may be a linked worktree
}

// Lander waits for any other landing in the repository, and for the git
// processes of one that was killed. It calls waiting if it has to wait.
func (t *Trees) Lander(ctx context.Context, waiting func()) (_ *Lander, err error) {
	defer t.markNoSpace(&err)
	l := &Lander{trees: t}
	if l.repo, err = t.repository(ctx); err != nil {
		return nil, err
	}
	if l.gitDir, err = checkout(t.origin.Root).text(ctx, "rev-parse", "--absolute-git-dir"); err != nil {
		return nil, err
	}
	defer afterPatience(waiting)()
	if l.held, err = t.lock(ctx, l.repo.path("barnum-apply.lock")); err != nil {
		return nil, fmt.Errorf("cannot begin, perhaps because another land or apply is under way: %w", err)
	}
	l.user = checkout(t.origin.Root).holding(l.held).withConfig(l.repo.git.config...)
	return l, nil
}

// Close lets the next landing begin.
func (l *Lander) Close() { l.held.release() }

// LockFile is for a process that must end before the next landing begins, to inherit.
func (l *Lander) LockFile() *os.File { return l.held.file }

// A Target is where work is to land.
type Target struct {
	// Branch is empty for a detached HEAD.
	Branch string
	// Head is its commit, or the one that it is to be made from.
	Head string

	checkedOut, isNew bool
}

// IsNew reports that the branch is yet to be made.
func (t Target) IsNew() bool { return t.isNew }

// Current returns the user's branch. Its Head is empty if it has no commit.
func (t *Trees) Current(ctx context.Context) (Target, error) {
	if _, err := t.repository(ctx); err != nil {
		return Target{}, err
	}
	user := checkout(t.origin.Root)
	ref, err := user.text(ctx, "symbolic-ref", "--quiet", "HEAD")
	if err != nil && !exitedWith(err, answeredNo) {
		return Target{}, err
	}
	head, err := user.text(ctx, "rev-parse", "--quiet", "--verify", "HEAD^{commit}")
	if err != nil && !exitedWith(err, answeredNo) {
		return Target{}, err
	}
	return Target{Branch: strings.TrimPrefix(ref, branchRefs), Head: head, checkedOut: true}, nil
}

// IsResultBranch reports that a branch holds the work of one of the run's tasks.
func (t *Trees) IsResultBranch(branch string) bool {
	usual, spare := t.branchFolders()
	return strings.HasPrefix(branch, usual) || strings.HasPrefix(branch, spare)
}

// Target finds the branch onto, or the current one if that is empty, and refuses one that cannot be moved.
func (l *Lander) Target(ctx context.Context, onto string) (Target, error) {
	target, err := l.trees.Current(ctx)
	if err == nil && onto != "" && onto != target.Branch {
		target, err = l.otherBranch(ctx, onto, target.Head)
	}
	switch {
	case err != nil:
		return target, err
	case target.Head == "":
		return target, l.noCommit()
	case l.trees.IsResultBranch(target.Branch):
		return target, refuseLanding("%s is one of the run's own branches: switch to the branch that should take the results, or name it with --onto", target.Branch)
	case target.checkedOut:
		return target, l.checkIdle()
	}
	return target, nil
}

func (l *Lander) noCommit() error {
	return refuseLanding("the current branch in %s has no commit: switch to the branch that should take the results", l.user.dir)
}

func (l *Lander) checkBranchName(ctx context.Context, name string) error {
	err := l.repo.git.run(ctx, "check-ref-format", branchRefs+name)
	if exitedWith(err, answeredNo) || name == "HEAD" || name == "@" || strings.HasPrefix(name, "-") || strings.HasPrefix(name, "refs/") {
		return refuseLanding("%q cannot be the name of a branch: give another to --onto", name)
	}
	return err
}

func (l *Lander) otherBranch(ctx context.Context, name, head string) (Target, error) {
	if err := l.checkBranchName(ctx, name); err != nil {
		return Target{}, err
	}
	top, _, _ := strings.Cut(name, "/")
	branches, err := l.repo.branches(ctx, top)
	if err != nil {
		return Target{}, err
	}
	for other := range branches {
		if strings.HasPrefix(name, other+"/") || strings.HasPrefix(other, name+"/") {
			return Target{}, refuseLanding("git cannot have a branch %s beside the branch %s: give another name to --onto", name, other)
		}
	}
	branch, found := branches[name]
	switch {
	case !found:
		return Target{Branch: name, Head: head, isNew: true}, nil
	case branch.checkedOut != "":
		return Target{}, refuseLanding("the branch %s is checked out in %s: switch away from it there, or land on another branch and merge that", name, branch.checkedOut)
	}
	reserved, err := l.repo.reserved(name)
	if reserved {
		err = refuseLanding("the branch %s is being rebased or bisected: finish or abort that, then try again", name)
	}
	return Target{Branch: name, Head: branch.head}, err
}

// Uncommitted lists the tracked files that the user has changed and not committed.
func (l *Lander) Uncommitted(ctx context.Context) (paths []string, err error) {
	s, err := readStatus(ctx, l.user, "--untracked-files=no")
	for _, entry := range s.entries {
		paths = append(paths, entry.path)
	}
	return paths, err
}

// CheckWay returns the error that Advance would, and changes nothing.
func (l *Lander) CheckWay(ctx context.Context, target Target, head string) error {
	_, _, err := l.findWay(ctx, target, head)
	return err
}

// Advance moves the target forward to head, with the user's files if it is
// checked out. Once the way is clear it calls announce, and goes on only if
// that succeeds. The move is on disk when it returns.
func (l *Lander) Advance(ctx context.Context, target Target, head, action string, announce func() error) (err error) {
	defer l.trees.markNoSpace(&err)
	if err := l.repo.syncObjects(ctx, []string{head}, []string{target.Head}); err != nil {
		return err
	}
	if err := syncUnder(l.repo.path("objects"), "pack"); err != nil {
		return err
	}
	changes, arrived, err := l.findWay(ctx, target, head)
	if err != nil {
		return err
	}
	if err := announce(); err != nil {
		return err
	}
	if err := ctx.Err(); err != nil {
		return err
	}
	ctx, stop := withGrace(ctx)
	defer stop()
	if target.checkedOut {
		return l.fastForward(ctx, target, head, action, changes, arrived)
	}
	ref, old := branchRefs+target.Branch, target.Head
	if target.isNew {
		old = ""
	}
	return l.noted(moveNote{Locks: []string{l.repo.path(ref + ".lock")}}, func() error {
		if err := l.user.run(ctx, "update-ref", "--create-reflog", "-m", action, ref, head, old); err != nil {
			return err
		}
		return syncUnder(l.repo.common, ref, "logs/"+ref)
	})
}

// DeleteBranches deletes those of the run's branches that are still at the
// given commits. It returns the ones that stay because they are checked out.
func (l *Lander) DeleteBranches(ctx context.Context, tips map[string]string) (inUse []string, err error) {
	if len(tips) == 0 {
		return nil, nil
	}
	usual, spare := l.trees.branchFolders()
	existing, err := l.repo.branches(ctx, usual, spare)
	if err != nil {
		return nil, err
	}
	var script strings.Builder
	locks := []string{l.repo.path("packed-refs.lock"), l.repo.path("packed-refs.new")}
	for _, name := range slices.Sorted(maps.Keys(tips)) {
		switch branch, found := existing[name]; {
		case !found || branch.head != tips[name]:
		case branch.checkedOut != "":
			inUse = append(inUse, name)
		default:
			fmt.Fprintf(&script, "delete %s %s\n", branchRefs+name, branch.head)
			locks = append(locks, l.repo.path(branchRefs+name+".lock"))
		}
	}
	if script.Len() == 0 {
		return inUse, nil
	}
	return inUse, l.noted(moveNote{Locks: locks}, func() error {
		return l.user.withConfig("core.packedRefsTimeout=5000").fed(script.String()).run(ctx, "update-ref", "--no-deref", "--stdin")
	})
}
