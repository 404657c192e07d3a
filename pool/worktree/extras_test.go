package worktree

import (
	"strings"
	"testing"
)

const extrasView = `git status --short | sed 's/ /_/g'; find . -name .git -prune -o -type d -empty -print | sort`

func TestExtrasAreRestoredButAreNoWork(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct{ work, extras, want string }{
		"folders":         {"", "mkdir -p out/deep/er sub/e ':(top)*' cache/no", "./:(top)* ./out/deep/er ./sub/e"},
		"bytes in a name": {"", `mkdir "$(printf 'a\nb')"`, "./a b"},
		"emptied folder":  {"rm -r sub", "mkdir sub", "_D_sub/b ./sub"},
		"folder for file": {"rm a", "mkdir a", "_D_a ./a"},
		"staged":          {"echo x > a; echo z > z; : > e; rm lines; chmod +x sub/b", "git add -A", "M__a A__e D__lines M__sub/b A__z"},
		"staged in part":  {"echo y > a", "echo x > a; git add a; echo y > a", "MM_a"},
		"staged and gone": {"", "echo z > z; git add z; rm z", "AD_z"},
		"untracked":       {"", "git rm -q --cached a", "D__a ??_a"},
		"intended":        {"echo z > 'z*'; touch zz", `git add -N 'z\*'`, "_A_z* ??_zz"},
		"split index":     {"echo x > a", "git update-index --split-index; git add a", "M__a"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			f := newFixture(t, "")
			plain := f.work(1, f.base, c.work)
			s := f.work(1, plain, c.extras+"; rm -rf cache")
			f.equal(s != plain && s.SameWork(plain), true)
			f.equal(s.SameWork(f.base), c.work == "")
			diff, err := f.Diff(t.Context(), Change{plain, s})
			f.ok(err)
			f.equal(diff+f.changed(plain, s), "")
			f.equal(f.sh(f.root, "git diff --raw "+f.keep(1, s)+" "+f.keep(2, plain)), "")

			f.work(1, s, "git reset -q --hard; git clean -qfd; mkdir junk; touch staged; git add staged")
			f.sh(f.root, "git gc -q --prune=now")
			f.resume()
			for id := range uint64(2) { // a new tree, then the same one
				f.equal(f.sh(f.prepare(id, s, true), "git diff --cached > /dev/null; "+extrasView), c.want)
				f.equal(f.snapshot(id), s)
			}
			f.cleanupLeavesNothing()
		})
	}
}

func TestIgnoredFoldersAreNotKept(t *testing.T) {
	t.Parallel()
	f := newFixture(t, "echo '*.log' >> .gitignore; mkdir cache; touch cache/x; git add -f cache .gitignore; git commit -qm x")
	f.equal(f.work(1, f.base, "mkdir -p cache/e sub/cache .venv/lib; echo '*' > .venv/.gitignore"), f.base)
	f.equal(f.look(f.work(2, f.base, "rm cache/x"), "ls"), "a lines sub")
	s := f.work(2, f.base, "mkdir logs")
	f.equal(f.work(2, s, "touch logs/a.log"), s)
}

func TestTheWorkingFolderIsNoChange(t *testing.T) {
	f := newFixture(t, "mkdir -p new/here")
	f.open(f.root+"/new/here", f.home, "r1")
	f.equal(f.work(1, f.base, "true"), f.base)
}

func TestWhatIsStagedFollowsHeadAndSurvivesDamage(t *testing.T) {
	t.Parallel()
	f := newFixture(t, "")
	s := f.work(1, f.base, commits("c"))
	f.equal(f.look(f.work(1, s, "git update-ref HEAD HEAD~"), extrasView), "A__c")
	f.equal(f.work(1, s, "git update-index --add --cacheinfo 100644,"+strings.Repeat("1", 40)+",ghost"), s)
	conflicted := f.work(1, f.base, "echo 1 > a; git stash -q; echo 2 > a; git commit -qam 2; git stash pop || true; echo z > z; git add z")
	f.equal(f.look(conflicted, extrasView), "_M_a A__z")
}

func TestMergeOfExtras(t *testing.T) {
	t.Parallel()
	const stagedLines = "; git show :lines | sed -n '1p;$p'"
	for name, c := range map[string]struct{ from, onto, to, look, want string }{
		"folders of all sides": {"mkdir p gone", "mkdir o", "mkdir -p t o/deep; rmdir gone", "", "./o/deep ./p ./t"},
		"filled folder":        {"", "mkdir n", "mkdir n; touch n/x", "", "??_n/"},
		"file in the way":      {"", "touch n", "mkdir -p n/m", "", "??_n"},
		"staged on all sides":  {"echo p > p; git add p", "echo o > o; git add o", "echo t > t; git add t", "", "A__o A__p A__t"},
		"child commits it":     {"echo p > p; git add p", "mkdir o", "git commit -qm p", "", "./o"},
		"both stage a file":    {"", "seq 0 9 > lines; git add lines", "seq 10 > lines; git add lines", stagedLines, "M__lines 0 10"},
		"commit under it":      {"", "seq 0 9 > lines; git add lines", "seq 10 > lines; git commit -qam t", stagedLines, "M__lines 0 10"},
		"parent's branch":      {"git checkout -qb p", "mkdir o", "git checkout -qb t", "; git branch --show-current", "./o p"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			f := newFixture(t, "")
			from := f.work(1, f.base, c.from)
			change := Change{from, f.work(2, from, c.to)}
			merged, err := f.Merge(t.Context(), f.work(1, from, c.onto), change, "merged")
			f.ok(err)
			f.sh(f.root, "git gc -q --prune=now")
			f.equal(f.sh(f.prepare(1, merged, true), extrasView+c.look), c.want)
			f.equal(f.snapshot(1), merged)
		})
	}
}

func TestResetReturnsToABranchOnlyWhereThatIsSafe(t *testing.T) {
	t.Parallel()
	const leave = "git checkout -q --detach"
	for name, c := range map[string]struct{ agent, user, want string }{
		"unmoved":      {"touch junk", "", "feat"},
		"left":         {"git checkout -qb other; " + commits("x"), "", "feat"},
		"rebuilt":      {`rm -r "$PWD"`, "", "feat"},
		"committed on": {commits("x"), "", ""},
		"deleted":      {leave, "git branch -qD feat", ""},
		"taken":        {leave, "git checkout -q feat", ""},
		"in a rebase":  {leave, "git checkout -q feat; git rebase -q --exec false HEAD~ || true", ""},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			f := newFixture(t, "")
			s := f.work(1, f.base, "git checkout -qb feat; "+commits("c"))
			f.sh(f.prepare(1, s, false), c.agent)
			branches := f.sh(f.root, c.user+"\ngit for-each-ref refs/heads")
			f.equal(f.look(s, "git branch --show-current"), "")
			f.equal(f.sh(f.prepare(1, s, true), "git branch --show-current"), c.want)
			f.equal(f.snapshot(1).SameWork(s), true)
			f.equal(f.sh(f.root, "git for-each-ref refs/heads"), branches)
		})
	}
}

func TestHasBranchLeavesNothingAfterCleanup(t *testing.T) {
	f := newFixture(t, "")
	kept := f.keep(1, f.work(1, f.base, "touch x"))
	f.cleanupLeavesNothing()
	for branch, want := range map[string]bool{kept: true, "barnum/r1/2": false, "barnum/r1": false} {
		found, err := f.HasBranch(t.Context(), branch)
		f.ok(err)
		f.equal(found, want)
	}
	f.equal(exists(f.home), false)
	f.equal(f.sh(f.root, "git for-each-ref refs/barnum"), "")
}
