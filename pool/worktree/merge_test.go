package worktree

import (
	"strings"
	"testing"
)

func commits(name string) string {
	return "echo " + name + " > " + name + "; git add " + name + "; git commit -qm " + name + "; "
}

func TestMerge(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		from, onto, to string // onto and to start at from
		dropped        bool   // onto starts from before from instead
		look, want     string
		conflict       []string
	}{
		"uncommitted on all sides": {
			from: "echo p > p", onto: "(echo 0; seq 9) > lines", to: "seq 10 > lines; rm p; touch n",
			look: "git status --short; git log --format=%s; cat lines", want: "M lines ?? n first 0 1 2 3 4 5 6 7 8 9 10",
		},
		"parent did not commit": {
			onto: "touch o", to: commits("t"), look: "git status --short; git log --format=%s", want: "?? o t first",
		},
		"both committed": {
			from: "touch p", onto: commits("o"), to: commits("t") + "touch u",
			look: "git status --short; git log --format=%s | sort", want: "?? p ?? u first merged o t",
		},
		"both committed a draft of the parent's": {
			from: "seq 9 > p", onto: "seq 0 9 > p; git add p; git commit -qm o", to: "seq 10 > p; git add p; git commit -qm t",
			look: "git status --short; git log --format=%s | sort; cat p", want: "first merged o t 0 1 2 3 4 5 6 7 8 9 10",
		},
		"rename meets edit": {onto: "mv lines moved", to: "seq 10 > lines", look: "ls; tail -1 moved", want: "a moved sub 10"},
		"merge attribute": {
			from: "echo 'a merge=union' > .gitattributes", onto: "echo o >> a", to: "echo t >> a", look: "cat a", want: "base o t",
		},
		"dropped commits stay dropped": {
			from: commits("gone") + "touch draft", dropped: true, onto: commits("o"), to: commits("t1") + commits("t2") + "touch u",
			look: "git status --short; git log --format=%s/%an; ls", want: "?? u t2/agent t1/agent o/agent first/agent a lines o sub t1 t2 u",
		},
		"commits that cannot be copied": {
			from: commits("gone"), dropped: true, to: "echo x > gone; git commit -qam x; echo gone > gone; git commit -qam y; " + commits("t"),
			look: "git log --format=%s; ls", want: "merged first a lines sub t",
		},
		"same lines":      {onto: "echo o > a; echo o > 'é n'", to: "echo t > a; echo t > 'é n'; touch fine", conflict: []string{"a", "é n"}},
		"edit and delete": {onto: "rm lines", to: "seq 10 > lines", conflict: []string{"lines"}},
		"file and folder": {onto: "echo o > n", to: "mkdir n; echo t > n/x", conflict: []string{"n"}},
		"binary":          {onto: `printf 'o\0' > a`, to: `printf 't\0' > a`, conflict: []string{"a"}},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			f := newFixture(t, "")
			from := f.work(1, f.base, c.from)
			change := Change{from, f.work(2, from, c.to)}
			if c.dropped {
				from = f.base
			}
			onto := f.work(1, from, c.onto)
			merged, err := f.Merge(t.Context(), onto, change, "merged")
			f.equal(f.snapshot(1), onto)
			if c.conflict != nil {
				f.conflicts(err, c.conflict...)
				return
			}
			f.ok(err)
			again, err := f.Merge(t.Context(), onto, change, "merged")
			f.ok(err)
			f.equal(again, merged)
			f.sh(f.root, "git gc -q --prune=now")
			f.equal(f.sh(f.prepare(1, merged, true), c.look), c.want)
			f.equal(f.snapshot(1), merged)
		})
	}
}

func TestDiffIsBounded(t *testing.T) {
	f := newFixture(t, "")
	diff, err := f.Diff(t.Context(), Change{f.base, f.work(1, f.base, "seq 400000 > big")})
	f.ok(err)
	f.equal(len(diff) > diffLimit-100 && len(diff) < diffLimit+100, true)
	f.equal(strings.HasSuffix(diff, "\n"+diffCutOff), true)
}

func TestKeep(t *testing.T) {
	f := newFixture(t, "")
	s := f.work(1, f.base, commits("earlier")+"touch draft")
	f.equal(f.keep(1, s), "barnum/r1/1")
	f.equal(f.sh(f.root, "git log --format=%s/%an barnum/r1/1"), "kept/Barnum earlier/agent first/agent")
	tip, found, err := f.BranchTip(t.Context(), "barnum/r1/1")
	f.ok(err)
	f.equal(found && f.changed(s, tip) == "", true)

	f.sh(f.root, "git config user.name user; git config user.email user@example.com")
	f.resume()
	f.keep(1, s)
	later := f.work(1, tip, "touch more")
	f.keep(1, later)
	f.equal(f.sh(f.root, "git log -3 --format=%s/%an barnum/r1/1"), "kept/user kept/Barnum earlier/agent")

	f.sh(f.root, "git checkout -q barnum/r1/1")
	user := f.userState()
	f.equal(f.keep(1, later), "barnum/r1/1")
	f.equal(f.keep(1, s), "barnum/r1/1.2")
	f.fails(f.DropBranch(t.Context(), "barnum/r1/1"), "checked out")
	for _, branch := range []string{"main", "barnum/r2/1", "barnum/r1/../../main", "barnum/r1/"} {
		f.fails(f.DropBranch(t.Context(), branch), "not a branch of run")
	}
	for range 2 {
		f.ok(f.DropBranch(t.Context(), "barnum/r1/1.2"))
	}
	_, found, err = f.BranchTip(t.Context(), "barnum/r1/1.2")
	f.ok(err)
	f.equal(found, false)
	f.cleanupLeavesNothing()
	f.equal(f.userState(), user)
}

func TestKeepBesideABranchCalledBarnum(t *testing.T) {
	f := newFixture(t, "git branch barnum")
	f.equal(f.keep(1, f.base), "barnum-r1/1")
	f.ok(f.DropBranch(t.Context(), "barnum-r1/1"))
	f.equal(f.sh(f.root, "git branch"), "barnum * main")
}
