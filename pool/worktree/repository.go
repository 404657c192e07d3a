package worktree

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
)

var errRepositoryGone = errors.New("the run's git repository is gone")

// Find locates the repository of a working folder, and reports whether it has
// uncommitted work, which worktrees will not see.
func Find(ctx context.Context, workdir string) (o Origin, dirty bool, err error) {
	if _, err := gitVersion(ctx); err != nil {
		return o, false, err
	}
	if _, err := os.Stat(workdir); err != nil {
		return o, false, fmt.Errorf("cannot open the working folder: %w", err)
	}
	g := git{dir: workdir}
	o.Root, err = g.text(ctx, "rev-parse", "--show-toplevel")
	if exitedWith(err, refused) {
		return Origin{}, false, fmt.Errorf("worktrees need a git repository, and %s is not in a usable one: run from a checkout, or `git init` and commit, or remove `worktree: true` (%w)", workdir, err)
	} else if err != nil {
		return Origin{}, false, err
	}
	if o.Prefix, err = g.text(ctx, "rev-parse", "--show-prefix"); err != nil {
		return Origin{}, false, err
	}
	o.Prefix = strings.TrimSuffix(o.Prefix, "/")
	status, err := readStatus(ctx, checkout(o.Root), "--untracked-files=normal")
	if err != nil {
		return Origin{}, false, err
	}
	if status.head == "" {
		return Origin{}, false, noCommit(o.Root)
	}
	return o, len(status.entries)+len(status.untracked) > 0, nil
}

func noCommit(root string) error {
	return fmt.Errorf("worktrees start from a commit, and the git repository at %s has no commit on its current branch: make one, or remove `worktree: true`", root)
}

// checkout runs git in the user's checkout, where reading must not refresh the
// index. Naming the git folder keeps it from finding an enclosing repository.
func checkout(root string) git {
	return git{dir: root}.withEnv("GIT_DIR="+filepath.Join(root, ".git"), "GIT_WORK_TREE="+root, "GIT_OPTIONAL_LOCKS=0")
}

// gitVersion returns 239 for git 2.39.
func gitVersion(ctx context.Context) (int, error) {
	out, err := git{dir: "/"}.text(ctx, "version")
	if err != nil {
		return 0, err
	}
	var major, minor int
	if _, err := fmt.Sscanf(out, "git version %d.%d", &major, &minor); err != nil || major*100+minor < 230 {
		return 0, fmt.Errorf("worktrees need git 2.30 or later, and found %q: upgrade git, or remove `worktree: true`", out)
	}
	return major*100 + minor, nil
}

// repository is the storage that the user's checkout and our trees share.
type repository struct {
	common string // the git folder with the objects and refs
	git    git    // for commands that need neither files nor an index

	settings  settings
	committer atomic.Pointer[git]

	commitFiles memo[string, string]
	listings    memo[string, listing]
	extras      memo[string, extras]
	diffs       memo[[2]string, string]
	treeChanges memo[[2]string, []fileChange]
}

// knownRepository is nil until a call has needed the repository.
func (t *Trees) knownRepository() *repository {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.repo
}

func (t *Trees) repository(ctx context.Context) (*repository, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.repo != nil {
		return t.repo, nil
	}
	if err := t.check(); err != nil {
		return nil, err
	}
	root := t.origin.Root
	if _, err := os.Stat(filepath.Join(root, ".git")); errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("%w: put it back at %s", errRepositoryGone, root)
	}
	common, err := checkout(root).text(ctx, "rev-parse", "--git-common-dir")
	if exitedWith(err, refused) && strings.Contains(err.Error(), "not a git repository") {
		return nil, fmt.Errorf("%w: put it back at %s (%w)", errRepositoryGone, root, err)
	} else if err != nil {
		return nil, err
	}
	if !filepath.IsAbs(common) {
		common = filepath.Join(root, common)
	}
	r, err := openRepository(ctx, common)
	if err != nil {
		return nil, err
	}
	if r.settings, err = readSettings(ctx, checkout(root)); err != nil {
		return nil, err
	}
	t.repo = r
	return r, nil
}

func (t *Trees) check() error {
	if !filepath.IsAbs(t.home) || !filepath.IsAbs(t.origin.Root) || !filepath.IsLocal("./"+t.origin.Prefix) {
		return errors.New("the run does not record a repository and a folder for its worktrees: start a new run")
	}
	return checkName("run id", t.runID)
}

func openRepository(ctx context.Context, common string) (*repository, error) {
	version, err := gitVersion(ctx)
	if err != nil {
		return nil, err
	}
	g := git{dir: common}.withEnv("GIT_DIR=" + common)
	// Unsynced, a power cut could leave empty objects and refs in the user's repository.
	switch {
	case version >= 237:
		g = g.withConfig("core.fsync=loose-object,reference", "core.fsyncMethod=batch")
	case version == 236:
		g = g.withConfig("core.fsync=loose-object,reference")
	default:
		g = g.withConfig("core.fsyncObjectFiles=true")
	}
	return &repository{common: common, git: g}, nil
}

func (r *repository) path(parts ...string) string {
	return filepath.Join(r.common, filepath.Join(parts...))
}

// resolve returns the state that a ref names, with nothing uncommitted.
func resolve(ctx context.Context, g git, ref string) (s state, found bool, err error) {
	out, err := g.text(ctx, "rev-list", "--ignore-missing", "--max-count=1", "--format=%T", ref+"^{commit}", "--")
	if f := strings.Fields(out); err == nil && len(f) == 3 {
		return state{head: f[1], files: f[2]}, true, nil
	}
	return state{}, false, err
}

// filesOf returns the git tree object of a commit.
func (r *repository) filesOf(ctx context.Context, commit string) (string, error) {
	return r.commitFiles.get(commit, func() (string, error) { return r.git.text(ctx, "rev-parse", "--verify", commit+"^{tree}") })
}

// Head returns the user's current commit, without their uncommitted work.
func (t *Trees) Head(ctx context.Context) (Snapshot, error) {
	s, found, err := t.tip(ctx, "HEAD")
	if err == nil && !found {
		err = noCommit(t.origin.Root)
	}
	return s, err
}

// BranchTip returns the last commit of a branch.
func (t *Trees) BranchTip(ctx context.Context, branch string) (s Snapshot, found bool, err error) {
	return t.tip(ctx, branchRefs+branch)
}

func (t *Trees) tip(ctx context.Context, ref string) (_ Snapshot, _ bool, err error) {
	defer t.markNoSpace(&err)
	r, err := t.repository(ctx)
	if err != nil {
		return "", false, err
	}
	s, found, err := resolve(ctx, checkout(t.origin.Root), ref)
	if !found {
		return "", false, err
	}
	r.commitFiles.put(s.head, s.files)
	if err := t.pin(ctx, r, s, s.head+"^@"); err != nil {
		return "", false, err
	}
	return s.snapshot(), true, nil
}

func (r *repository) isAncestor(ctx context.Context, older, newer string) (bool, error) {
	if older == newer {
		return true, nil
	}
	err := r.git.run(ctx, "merge-base", "--is-ancestor", older, newer)
	if exitedWith(err, answeredNo) {
		return false, nil
	}
	return err == nil, err
}
