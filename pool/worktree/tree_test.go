package worktree

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"sync"
	"testing"
)

func TestFindExplainsWhatIsMissing(t *testing.T) {
	f := &fixture{TB: t}
	dir := t.TempDir()
	t.Setenv("GIT_CEILING_DIRECTORIES", filepath.Dir(dir))
	find := func() error { _, _, err := Find(t.Context(), dir); return err }
	f.fails(find(), "need a git repository")
	f.sh(dir, "git init -q .")
	f.fails(find(), "has no commit")
	_, path := f.shim("echo git version 2.25.1; exit")
	t.Setenv("PATH", path)
	f.fails(find(), "2.30 or later")
	t.Setenv("PATH", dir)
	f.fails(find(), "install git")
}

func TestFindReportsUncommittedWork(t *testing.T) {
	f := newFixture(t, "")
	for _, step := range []struct {
		script string
		dirty  bool
	}{{"mkdir cache; touch cache/x a", false}, {"touch new", true}, {"rm new; echo x > a", true}} {
		f.sh(f.root, step.script)
		origin, dirty, err := Find(t.Context(), filepath.Join(f.root, "sub"))
		f.ok(err)
		f.equal(origin, Origin{f.root, "sub"})
		f.equal(dirty, step.dirty)
	}
}

func TestResetUndoesWhatAnAgentDid(t *testing.T) {
	t.Parallel()
	const diverge = "git commit -qam one; git checkout -q -b side HEAD~; echo side > a; git commit -qam two; "
	for name, script := range map[string]string{
		"edits":             "echo x > a; rm lines draft; mkdir -p n/m; touch n/m/new; chmod +x sub/b",
		"commits":           "echo x > new; git add -A; git commit -qm more",
		"branch":            "git checkout -qb feature; git commit -qam more",
		"orphan branch":     "git checkout -q --orphan fresh",
		"unfinished merge":  diverge + "git merge @{-1} || true",
		"unfinished rebase": diverge + "git rebase @{-1} || true",
		"deleted .git":      "rm .git; echo x > a",
		"replaced .git":     "rm .git; git init -q .; git add -A; git commit -qm own",
		"index.lock":        `touch "$(git rev-parse --git-dir)/index.lock" new`,
		"damaged index":     `echo junk > "$(git rev-parse --git-dir)/index"; echo junk > ../.notes/1.index`,
		"damaged HEAD":      `echo junk > "$(git rev-parse --git-dir)/HEAD"`,
		"unregistered":      `rm -r "$(git rev-parse --git-dir)"`,
		"hidden edit":       "git update-index --assume-unchanged lines; echo x > lines",
		"new ignore rules":  "echo junk >> .gitignore; mkdir n; echo more > n/.gitignore; touch junk n/more",
		"no ignore rules":   "rm .gitignore; git add -A; git commit -qm all",
		"nested repository": "git init -q n; touch n/x",
		"swapped kinds":     "rm -r a sub; mkdir a; touch a/x sub",
		"link to outside":   `rm -r sub; ln -s "$(git rev-parse --git-common-dir)/../sub" sub`,
		"read-only folders": "mkdir n; touch n/x sub/y; chmod 555 n sub",
		"named pipe":        "rm a; mkfifo a",
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			f := newFixture(t, uncommittedWork)
			user := f.userState()
			before := f.work(1, f.base, "echo c > c; git add c; git commit -qm earlier; echo edit > a; echo draft > draft; mkdir cache; echo built > cache/x")
			dir := f.prepare(1, before, false)
			const view = "git status --short; git log --format=%s; cat a draft sub/b lines cache/x; ls -A . sub; git branch --show-current"
			want := f.sh(dir, view)
			f.sh(dir, script)
			f.snapshot(1)
			f.equal(f.sh(f.prepare(1, before, true), view), want)
			f.equal(f.sh(dir, `ls "$(git rev-parse --git-dir)" | grep -v reftable`), "HEAD commondir gitdir index locked")
			f.equal(f.snapshot(1), before)
			f.cleanupLeavesNothing()
			f.equal(f.userState(), user)
		})
	}
}

func TestSnapshotHoldsEveryFileThatIsNotIgnored(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		phases []string
		want   string
	}{
		"nothing":                {[]string{"touch a; mkdir -p cache/empty; touch cache/x"}, ""},
		"undone":                 {[]string{"echo x > a; touch n", "echo base > a; rm n"}, ""},
		"same size at once":      {[]string{"echo BASE > a"}, "a"},
		"odd names":              {[]string{`touch -- '-é *' ':(top)x'`}, "-é * :(top)x"},
		"deleted .git":           {[]string{"rm .git lines; cd ../../../my*; git worktree prune"}, "lines"},
		"index.lock":             {[]string{`touch "$(git rev-parse --git-dir)/index.lock" n`}, "n"},
		"forced commit":          {[]string{"mkdir cache; touch cache/x cache/y; git add -f cache/x; git commit -qm x"}, "cache/x"},
		"ignored later":          {[]string{"mkdir deps; touch deps/x", "echo deps >> .gitignore"}, ".gitignore"},
		"untracked on purpose":   {[]string{"echo a >> .gitignore", "git rm -q --cached a; git commit -qam x"}, ".gitignore a"},
		"nested repositories":    {[]string{"git init -q n; git init -q n/m; git init -q e; mkdir n/cache; touch n/x n/m/y n/cache/z"}, "n/m/y n/x"},
		"committed nested":       {[]string{"git init -q n; cd n; touch x; git add x; git commit -qm x; cd ..; git add -A; git commit -qm n"}, "n/x"},
		"file to repository":     {[]string{"rm a; git init -q a; cd a; touch x; git add x; git commit -qm x"}, "a a/x"},
		"file to new repository": {[]string{"rm a; git init -q a; touch a/x"}, "a a/x"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			f := newFixture(t, "")
			s := f.base
			for _, script := range c.phases {
				f.sh(f.prepare(1, s, false), script)
				s = f.snapshot(1)
			}
			f.equal(f.changed(f.base, s), c.want)
			f.equal(s == f.base, c.want == "")
			f.equal(f.snapshot(1), s)
			f.equal(f.work(2, s, "true"), s)
		})
	}
}

func TestAFileCommittedAgainstItsAttributesIsNoWrite(t *testing.T) {
	f := newFixture(t, `printf 'x\r\n' > dos; git add dos; git commit -qm dos; echo '* text' > .gitattributes; git add .gitattributes; git commit -qm text`)
	f.equal(f.work(1, f.base, "touch -t 200101010000 dos"), f.base)
	f.equal(f.changed(f.base, f.work(1, f.base, "echo y >> dos")), "dos")
}

func TestAgentKeepsItsIndexAndBranchBetweenPhases(t *testing.T) {
	f := newFixture(t, "")
	s := f.work(1, f.base, "git checkout -qb feature; echo x > a; git add a; touch new")
	f.resume()
	f.equal(f.sh(f.prepare(1, s, false), "git status -sb"), "## feature M a ?? new")
}

func TestSnapshotsSurviveGC(t *testing.T) {
	f := newFixture(t, "")
	s := f.work(1, f.base, "echo c > c; git add c; git commit -qm earlier; echo draft > draft")
	f.ok(f.Remove(t.Context(), 1))
	const gc = "git reflog expire --expire=now --all; git gc -q --prune=now"
	f.sh(f.root, "git commit -q --amend -m rewritten; git log --all; "+gc)
	f.equal(f.look(s, "git log --format=%s; git status --short; cat draft"), "earlier first ?? draft draft")
	f.cleanupLeavesNothing()
	f.sh(f.root, gc)
	_, err := f.Prepare(t.Context(), 1, s, false)
	f.fails(err, "no longer has")
}

func TestPrepareRepairsWithoutBeingToldTo(t *testing.T) {
	f := newFixture(t, "")
	s := f.work(1, f.base, "echo draft > draft")
	for _, damage := range []string{
		"rm .git draft", `rm -r "$PWD"`, "rm ../.notes/1.json draft", `rm -r draft "$(git rev-parse --git-dir)"`,
		`: > draft; sed 's/"boot":"/&earlier/' ../.notes/1.json > x; mv x ../.notes/1.json`,
	} {
		f.sh(f.prepare(1, s, false), damage)
		f.equal(f.sh(f.prepare(1, s, false), "git status --short; cat draft"), "?? draft draft")
	}
}

func TestAFolderThatIsNotOursIsNeverResetOrRemoved(t *testing.T) {
	f := newFixture(t, uncommittedWork)
	user := f.userState()
	dir := f.prepare(1, f.base, false)
	swap := func() {
		f.ok(os.RemoveAll(dir))
		f.ok(os.Symlink(f.root, dir))
	}
	swap()
	_, err := f.Snapshot(t.Context(), 1)
	f.equal(errors.Is(err, errLost), true)
	f.equal(f.sh(f.prepare(1, f.base, true), "ls"), "a lines sub")
	swap()
	f.ok(f.Remove(t.Context(), 1))

	f.sh(f.home, "mkdir tree-1; echo precious > tree-1/x")
	f.prepare(1, f.base, true)
	f.ok(f.Trees.Cleanup(t.Context()))
	f.equal(f.sh(f.home, "cat found-*/tree-1/x"), "precious")

	f.ok(os.RemoveAll(f.home))
	f.ok(os.Symlink(f.root, f.home))
	f.fails(f.Trees.Cleanup(t.Context()), "is a link")
	f.equal(f.userState(), user)
}

func TestStateFolderInsideTheCheckout(t *testing.T) {
	f := newFixture(t, uncommittedWork)
	const view = "git status --short; cat a sub/b mine"
	want := f.sh(f.root, view)
	f.open(f.root, filepath.Join(f.root, "state"), "r2")
	f.work(1, f.base, "rm .git; touch new")
	f.equal(f.sh(f.prepare(1, f.base, true), "ls"), "a lines sub")
	f.equal(f.sh(f.root, view), want)
}

func TestUsersEnvironmentAndConfigDoNotReachUs(t *testing.T) {
	f := newFixture(t, uncommittedWork+`
printf '#!/bin/sh\ntouch "%s/.git/ran"; exit 1\n' "$PWD" > .git/trap; chmod +x .git/trap; mkdir -p .git/hooks
for hook in post-checkout pre-commit post-merge post-index-change reference-transaction; do cp .git/trap .git/hooks/$hook; done
git config gpg.program "$PWD/.git/trap"
for key in core.fsmonitor diff.external; do git config $key "'$PWD/.git/trap'"; done
for key in commit.gpgSign diff.noprefix core.ignoreStat core.splitIndex merge.verifySignatures merge.autoStash; do git config $key true; done
git config color.ui always; git config status.showUntrackedFiles no; git config branch.main.mergeOptions --squash`)
	other := newFixture(t, uncommittedWork)
	otherState := other.userState()
	t.Setenv("GIT_DIR", filepath.Join(other.root, ".git"))
	t.Setenv("GIT_WORK_TREE", other.root)
	t.Setenv("GIT_INDEX_FILE", filepath.Join(other.root, ".git", "index"))
	t.Setenv("GIT_DIFF_OPTS", "-u0")
	f.open(f.root, f.home, "r2")
	s := f.work(1, f.base, "echo 10 >> lines; echo new > né")
	diff, err := f.Diff(t.Context(), Change{f.base, s})
	f.ok(err)
	f.contains(diff, "+++ b/lines\n@@ -7,3 +7,4 @@\n 7\n")
	f.contains(diff, "+++ b/né\n@@ -0,0 +1 @@\n+new\n")
	_, err = f.Apply(t.Context(), []string{f.keep(1, s), f.keep(2, f.work(1, f.base, "touch two"))})
	f.ok(err)
	f.ok(f.Trees.Cleanup(t.Context()))
	f.equal(exists(filepath.Join(f.root, ".git", "ran")), false)
	f.equal(f.sh(f.root, "git show HEAD:né HEAD:two"), "new")
	f.equal(other.userState(), otherState)
}

func TestFromAnUntrackedSubfolderOfALinkedWorktree(t *testing.T) {
	f := newFixture(t, "git worktree add -q -b other ../linked; cd ../linked; git commit -q --allow-empty -m linked; mkdir -p sub/new")
	linked := filepath.Join(f.root, "..", "linked")
	f.open(filepath.Join(linked, "sub", "new"), f.home, "r1")
	f.equal(f.sh(f.prepare(1, f.base, false), "git rev-parse --show-prefix; git log --format=%s"), "sub/new/ linked first")
	_, err := f.Apply(t.Context(), []string{f.keep(1, f.work(1, f.base, "echo x > x"))})
	f.ok(err)
	f.equal(f.sh(linked, "cat sub/new/x; git log -1 --format=%s main"), "x first")
	f.ok(os.RemoveAll(linked))
	f.resume()
	f.cleanupLeavesNothing()
	f.equal(f.sh(f.root, "ls .git/worktrees"), "linked")
}

func TestSubmodules(t *testing.T) {
	f := newFixture(t, `git clone -q . ../lib; `+localClones+`submodule -q add "$PWD/../lib" lib; git commit -qm lib; echo mine > lib/a`)
	user := f.userState()
	f.equal(f.work(1, f.base, localClones+"submodule -q update --init"), f.base)
	moved := f.work(1, f.base, "cd lib; echo x > a; git commit -qam x; touch junk")
	f.equal(f.changed(f.base, moved), "lib")
	f.equal(f.sh(f.prepare(1, f.base, true), "git status --short; cat lib/a"), "base")
	f.equal(f.snapshot(1), f.base)
	added := f.work(1, f.base, localClones+`submodule -q add "$(git config submodule.lib.url)" more`)
	f.equal(f.changed(f.base, added), ".gitmodules more")
	f.equal(f.work(1, f.base, "test ! -e more"), f.base)
	f.cleanupLeavesNothing()
	f.sh(f.root, "git config --remove-section submodule.more")
	f.equal(f.userState(), user)
}

func TestManyTreesOfTwoRunsAtOnce(t *testing.T) {
	f := newFixture(t, "")
	runs := []*Trees{f.Trees, Open(f.origin, f.home+"2", "r2")}
	var wg sync.WaitGroup
	for id := range uint64(24) {
		wg.Go(func() {
			trees, ctx := runs[id%2], t.Context()
			dir, prepared := trees.Prepare(ctx, id/2, f.base, false)
			if prepared != nil {
				t.Error(prepared)
				return
			}
			written := os.WriteFile(filepath.Join(dir, fmt.Sprint(id)), nil, 0o666)
			s, recorded := trees.Snapshot(ctx, id/2)
			_, kept := trees.Keep(ctx, id/2, s, "kept")
			if err := errors.Join(written, recorded, kept, trees.Remove(ctx, id/2)); err != nil {
				t.Error(err)
			}
		})
	}
	wg.Wait()
	f.equal(f.sh(f.root, "git branch --list 'barnum/*' | wc -l; git worktree list | wc -l"), "24 1")
	f.equal(f.sh(f.home, "ls . ; ls .notes"), "repository")
	f.ok(runs[1].Cleanup(t.Context()))
	f.cleanupLeavesNothing()
}

func TestCleanupWhenTheRepositoryIsGone(t *testing.T) {
	f := newFixture(t, "")
	f.work(1, f.base, "mkdir -p cache/x; touch cache/x/y; chmod -R a-w cache")
	f.ok(os.RemoveAll(f.root))
	f.resume()
	_, err := f.Head(t.Context())
	f.fails(err, "put it back")
	for range 2 {
		f.ok(f.Trees.Cleanup(t.Context()))
		f.equal(exists(f.home) || exists(f.root), false)
	}
}

func TestSHA256Repository(t *testing.T) {
	f := newFixture(t, "rm -rf .git; git init -q --object-format=sha256 .; git add -A; git commit -qm first")
	f.equal(f.changed(f.base, f.work(1, f.base, "git init -q n; touch n/x")), "n/x")
}

func TestBadArguments(t *testing.T) {
	f := newFixture(t, "")
	_, err := f.Prepare(t.Context(), 1, "--help", false)
	f.fails(err, "not a worktree snapshot")
	_, err = f.KeepAs(t.Context(), "../../main", f.base, "")
	f.fails(err, "cannot be part of a git branch")
	f.fails(Open(f.origin, f.home, "..").Cleanup(t.Context()), "run id")
	f.fails(Open(Origin{}, "", "r1").Cleanup(t.Context()), "does not record")
}

func BenchmarkPhase(b *testing.B) {
	f := newFixture(b, "for d in $(seq 200); do mkdir d$d; (cd d$d; seq $d $((d+99)) | split -l1); done; git add -A; git commit -qm many")
	for _, mode := range []string{"unchanged", "edit", "reset", "create"} {
		b.Run(mode, func(b *testing.B) {
			f.prepare(1, f.base, true)
			for n := 0; b.Loop(); n++ {
				if mode == "create" {
					f.ok(f.Remove(b.Context(), 1))
				}
				dir := f.prepare(1, f.base, mode == "reset")
				if mode != "unchanged" {
					f.ok(os.WriteFile(filepath.Join(dir, "a"), fmt.Append(nil, mode, n), 0o666))
				}
				f.snapshot(1)
			}
		})
	}
}
