package worktree

import (
	"context"
	"fmt"
	"slices"
	"strconv"
	"strings"
)

// branchFolders returns where the run's branches go, and where they go when a
// branch called barnum takes that place.
func (t *Trees) branchFolders() (usual, spare string) {
	return "barnum/" + t.runID + "/", "barnum-" + t.runID + "/"
}

// Keep is [Trees.KeepAs] under the id of the tree.
func (t *Trees) Keep(ctx context.Context, id uint64, s Snapshot, message string) (branch string, err error) {
	return t.KeepAs(ctx, strconv.FormatUint(id, 10), s, message)
}

// KeepAs is [Trees.Commit] with no parts.
func (t *Trees) KeepAs(ctx context.Context, name string, s Snapshot, message string) (branch string, err error) {
	branch, _, err = t.Commit(ctx, name, s, message, nil)
	return branch, err
}

// Commit points the branch barnum/RUN/NAME at a snapshot's commits, with more
// for its uncommitted work if it has any, and returns the branch's tip. Use the
// name that it returns: that is NAME.2 if someone has the branch checked out,
// and under barnum-RUN/ if the user has a branch called barnum.
func (t *Trees) Commit(ctx context.Context, name string, s Snapshot, message string, parts []Part) (branch string, tip Snapshot, err error) {
	defer t.markNoSpace(&err)
	if err := checkName("name", name); err != nil {
		return "", "", err
	}
	kept, err := s.decode()
	if err != nil {
		return "", "", err
	}
	r, err := t.repository(ctx)
	if err != nil {
		return "", "", err
	}
	if err := t.makeHome(); err != nil {
		return "", "", err
	}
	top := state{files: kept.files}
	if top.head, err = t.commitWork(ctx, r, kept, message, parts); err == nil {
		branch, top.head, err = t.point(ctx, r, name, kept, top.head)
	}
	if err != nil {
		return "", "", fmt.Errorf("cannot keep the work on a branch: %w", err)
	}
	return branch, top.snapshot(), nil
}

// point moves a branch to the commit that holds kept, unless it holds that already.
func (t *Trees) point(ctx context.Context, r *repository, name string, kept state, commit string) (branch, tip string, err error) {
	l, err := t.lockRefs(ctx)
	if err != nil {
		return "", "", err
	}
	defer l.release()
	// The reflog keeps whatever the branch is moved away from.
	set := func(verb, branch string) error {
		refs := []string{branchRefs + branch, t.pinRefs() + commit}
		script := fmt.Sprintf("%s %s %s\nupdate %s %[3]s\n", verb, refs[0], commit, refs[1])
		if err := r.updateRefs(ctx, l, refs, script, "-m", "barnum: keep a task's work"); err != nil {
			return err
		}
		t.pinned.Store(commit, true)
		return syncUnder(r.common, refs...)
	}
	usual, spare := t.branchFolders()
	// Most branches are new, and listing the others would take longer with each one.
	if err := set("create", usual+name); !exitedWith(err, refused) {
		return usual + name, commit, err
	}
	// The brackets make a pattern that does not also match what lies below.
	existing, err := r.branches(ctx, "barnu[m]", usual+name+"*", spare+name+"*")
	if err != nil {
		return "", "", err
	}
	first := usual + name
	if _, blocked := existing["barnum"]; blocked {
		first = spare + name
	}
	branch = first
	for n := 2; !existing[branch].holds(kept); n++ {
		if existing[branch].checkedOut == "" {
			return branch, commit, set("update", branch)
		}
		branch = fmt.Sprintf("%s.%d", first, n)
	}
	return branch, existing[branch].head, syncUnder(r.common, branchRefs+branch)
}

// BranchHead returns the commit of a branch, or nothing if there is none. Unlike
// [Trees.BranchTip] it writes nothing, so it may follow [Trees.Cleanup].
func (t *Trees) BranchHead(ctx context.Context, branch string) (string, error) {
	r, err := t.repository(ctx)
	if err != nil || branch == "" {
		return "", err
	}
	s, _, err := resolve(ctx, r.git, branchRefs+branch)
	return s.head, err
}

// HasBranch reports whether a branch exists. It writes nothing.
func (t *Trees) HasBranch(ctx context.Context, branch string) (bool, error) {
	head, err := t.BranchHead(ctx, branch)
	return head != "", err
}

// DropBranch deletes a branch of this run, if it exists. It refuses one that is checked out.
func (t *Trees) DropBranch(ctx context.Context, branch string) (err error) {
	defer t.markNoSpace(&err)
	usual, spare := t.branchFolders()
	slash := strings.LastIndexByte(branch, '/') + 1
	if !slices.Contains([]string{usual, spare}, branch[:slash]) || checkName("name", branch[slash:]) != nil {
		return fmt.Errorf("%q is not a branch of run %s, so it was left alone", branch, t.runID)
	}
	r, err := t.repository(ctx)
	if err != nil {
		return err
	}
	l, err := t.lockRefs(ctx)
	if err != nil {
		return err
	}
	defer l.release()
	existing, err := r.branches(ctx, branch)
	found, ok := existing[branch]
	if err != nil || !ok {
		return err
	}
	if found.checkedOut != "" {
		return fmt.Errorf("the branch %s is checked out in %s, so it was left alone: switch away from it to delete it", branch, found.checkedOut)
	}
	return r.deleteRefs(ctx, l, []string{branchRefs + branch})
}

type branchInfo struct {
	state
	parents    string
	checkedOut string // the folder, if any
}

func (b branchInfo) holds(s state) bool {
	return b.files == s.files && (b.head == s.head || b.parents == s.head)
}

func (r *repository) branches(ctx context.Context, patterns ...string) (map[string]branchInfo, error) {
	args := []string{"for-each-ref", "--format=%(refname:strip=2)%00%(objectname)%00%(tree)%00%(parent)%00%(worktreepath)%00"}
	for _, pattern := range patterns {
		args = append(args, branchRefs+pattern)
	}
	f, err := r.git.records(ctx, args...)
	found := map[string]branchInfo{}
	for ; len(f) >= 5; f = f[5:] {
		found[strings.TrimSpace(f[0])] = branchInfo{state{head: f[1], files: f[2]}, f[3], f[4]}
	}
	return found, err
}
