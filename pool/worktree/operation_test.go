package worktree

import (
	"strings"
	"testing"
)

func TestAnUnfinishedOperationIsNoticedAndCanBeFinishedAfterARebuild(t *testing.T) {
	t.Parallel()
	const ours, resolve = "echo ours > a; git commit -qam ours; ", "export GIT_EDITOR=true; echo both > a; git add a; "
	for name, c := range map[string]struct{ begin, finish, log string }{
		"git merge,":      {ours + "git merge rival", resolve + "git merge --continue", "r1"},
		"git rebase":      {ours + "git rebase rival", resolve + "git rebase --continue", "ours r2 r1"},
		"git am":          {ours + "git format-patch --stdout ..rival | git am -3", resolve + "git am --continue", "r2 r1 ours"},
		"git cherry-pick": {ours + "git cherry-pick ..rival", resolve + "git cherry-pick --continue", "r2 r1 ours"},
		"git revert":      {ours + "git revert -n HEAD", "git commit -qm undone", "undone ours"},
		"git bisect":      {ours + "git bisect start rival main", "git bisect reset", "ours"},
		"a stash":         {"echo mine > a; git stash -q; " + ours + "git stash pop", "echo both > a", "ours"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			f := newFixture(t, withRival)
			s := f.work(1, f.base, "("+c.begin+") || true")
			f.contains(f.unfinished(1, s).Operation, name)
			f.equal(f.unfinished(1, s).NeedsOnlyCommit, name == "git revert")
			f.equal(f.unfinished(2, s).Operation, "")
			f.ok(f.Remove(t.Context(), 1))
			f.equal(f.work(1, s, "true"), s)
			f.equal(f.unfinished(1, f.work(1, s, c.finish)).Operation, "")
			f.contains(f.sh(f.prepare(1, s, false), "git log --topo-order --format=%s"), c.log)
		})
	}
}

func TestFilesOutsideASparseCheckoutAreNotDeleted(t *testing.T) {
	t.Parallel()
	f := newFixture(t, `mkdir out; touch out/x out/y; echo '*.o' >> .gitignore; git add -A; git commit -qm out
git checkout -qb other; echo changed > out/x; git rm -q out/y; touch out/z; git add -A; git commit -qm other; git checkout -q main`)
	for script, want := range map[string]string{
		"git sparse-checkout set sub; echo x > sub/b; rm a":           "a sub/b",
		"git sparse-checkout set --sparse-index sub; git merge other": "out/x out/y out/z",
		"git sparse-checkout set --no-cone /sub; touch sub/x.o sub/n": "sub/n",
		"git update-index --skip-worktree a; rm a":                    "",
	} {
		s := f.work(1, f.base, script)
		f.equal(f.changed(f.base, s), want)
		f.equal(f.snapshot(1), s)
		f.sh(f.prepare(1, s, false), "rm -f sub/x.o")
	}
	deleted := f.work(1, f.base, "rm out/x")
	f.equal(f.changed(deleted, f.work(1, deleted, "git sparse-checkout set sub")), "")
}

func TestWorkInsideASubmoduleIsNeverLostSilently(t *testing.T) {
	t.Parallel()
	f := newFixture(t, withSubmodule+`git checkout -qb bump; (cd lib; git commit -q --allow-empty -m new; git push -q origin HEAD:refs/heads/new)
git commit -qam bump; git checkout -q main`)
	const checkOut = localClones + "submodule -q update --init; cd lib; "
	left := func(s Snapshot) string { return strings.Join(f.unfinished(1, s).Submodules, "") }
	merged := f.work(1, f.base, "git merge -q bump")
	f.equal(f.changed(f.base, merged)+left(merged), "lib")
	f.contains(left(f.work(1, f.base, "touch lib/unseen")), "uncommitted changes inside the submodule lib")

	edited := f.work(1, f.base, checkOut+"echo x > a")
	f.contains(left(edited), "uncommitted changes")
	f.contains(left(f.work(1, edited, "true")), "uncommitted changes") // the reset has destroyed them
	committed := f.work(1, f.base, checkOut+"echo x > a; git commit -qam x")
	f.contains(left(committed), "not pushed")
	f.contains(left(f.work(1, committed, "touch other")), "not pushed")
	f.equal(left(f.work(1, committed, "cd lib; git push -q origin HEAD:refs/heads/x")), "")

	o := withSetup(checkOut + "touch built")
	f.enter(1, f.base, o)
	f.sh(f.enter(1, f.base, o).Dir, "test -e lib/built")
	f.equal(f.snapshot(1), f.base)
}

func TestEachPartGetsACommit(t *testing.T) {
	t.Parallel()
	f := newFixture(t, "")
	scaffold := f.work(1, f.base, "seq 9 > new")
	first, second := f.work(2, scaffold, "seq 0 9 > new"), f.work(2, scaffold, "seq 10 > new")
	all := f.work(1, f.base, "seq 0 10 > new; touch last")
	parts := []Part{
		{[]Change{{f.base, scaffold}}, "scaffold"}, {[]Change{{scaffold, first}}, "one"}, {[]Change{{scaffold, second}}, "two"},
		{[]Change{{scaffold, f.work(2, scaffold, "seq -1 9 > new")}}, "conflicts"},
	}
	branch, tip, err := f.Commit(t.Context(), "1", all, Message("the\nrest", " Why. ", "r1", 1), parts)
	f.ok(err)
	f.equal(f.changed(all, tip), "")
	f.equal(f.sh(f.root, "git log --format=%s --name-only main.."+branch), "the rest last two new one new scaffold new")
	f.equal(f.sh(f.root, "git log -1 --format='%b/%(trailers:key=Barnum-Task,valueonly)' "+branch), "Why. Barnum-Run: r1 Barnum-Task: 1 /1")
}
