package worktree

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

// result makes a task's branch by running a script on the fixture's base.
func (f *fixture) result(id int, script string) Source {
	f.Helper()
	branch := fmt.Sprintf("barnum/r1/%d", id)
	f.sh(f.root, fmt.Sprintf("git checkout -qb %s %s\n%s\ngit add -A; git diff --cached --quiet || git commit -qm 'task %d'; git checkout -q main",
		branch, f.base.headCommit(), script, id))
	return Source{Branch: branch, Base: f.base}
}

func (f *fixture) lander() *Lander {
	f.Helper()
	l, err := f.Lander(f.Context(), func() {})
	f.ok(err)
	return l
}

// land returns the files in which each source conflicts.
func (f *fixture) land(sources ...Source) (conflicts string) {
	f.Helper()
	l := f.lander()
	defer l.Close()
	f.ok(l.Repair(f.Context()))
	target, err := l.Target(f.Context(), "")
	f.ok(err)
	works, err := f.Works(f.Context(), target.Head, sources)
	f.ok(err)
	var picks []Pick
	for _, w := range works {
		picks = append(picks, Pick{w, "as one"})
	}
	picked, err := l.Stack(f.Context(), target.Head, picks)
	f.ok(err)
	f.ok(l.Advance(f.Context(), target, picked[len(picked)-1].After, "test", func() error { return nil }))
	for _, p := range picked {
		conflicts += fmt.Sprint(p.Conflicts)
	}
	return conflicts
}

func TestLandingTakesOnlyTheTasksOwnChange(t *testing.T) {
	t.Parallel()
	const (
		commit = "c() { echo $1 > $1; git add -A; git commit -qm $1; }; "
		branch = "git checkout -q barnum/r1/1; "
	)
	for name, c := range map[string]struct{ task, user, log, files string }{
		"own commits":   {"c one; c two; touch x", "c mine", "mine one two task 1", "mine one two x"},
		"nested merge":  {"git checkout -qb n; c one; git checkout -q -; c two; git merge -q --no-edit n", "", "two one", "one two"},
		"rebased":       {"c one", "c mine; " + branch + "git rebase -q main; c fix; git checkout -q main", "mine one fix", "fix mine one"},
		"amended base":  {"touch x; git add x; git commit -q --amend -m amended", "", "amended", "x"},
		"older start":   {"git reset -q --hard HEAD~; c one", "", "one", "one"},
		"base not here": {"c one", "git reset -q --hard HEAD~", "one", "-second one"},
		"by hand":       {"c one; c two", "c mine; git cherry-pick barnum/r1/1~ > /dev/null", "mine one two", "mine one two"},
		"resolved by a merge": {
			"c one; echo task > a", "echo user > a; c mine; " + branch + "git merge -q main || true; echo both > a; git commit -qam merged; git checkout -q main",
			"mine as one", "a mine one",
		},
		"folder renamed": {"echo task >> sub/b", "git mv sub moved; git commit -qm mine", "mine task 1", "-sub/b moved/b"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			f := newFixture(t, commit+"c second")
			source := f.result(1, commit+c.task)
			f.sh(f.root, commit+c.user)
			f.equal(f.land(source), "[]")
			base := f.base.headCommit()
			f.equal(f.sh(f.root, "git log --reverse --format=%s "+base+"..; git log --merges --oneline; git status --short"), c.log)
			f.equal(f.sh(f.root, "git diff --no-renames --name-status "+base+" | sed 's/^D./-/; s/^[AM].//' | sort"), c.files)
		})
	}
}

// Most changes are copied without asking git to merge them, which must make no difference.
func TestLandingAgreesWithCherryPick(t *testing.T) {
	t.Parallel()
	edits := []string{
		"echo $n >> lines", "(echo $n; cat lines) > t; mv t lines", "echo $n > a", "rm a", "mv a b", "chmod +x a", "rm a; mkdir a; echo $n > a/x",
		"rm -r sub; echo $n > sub", "echo $n > sub/new$n", "echo $n > new", "mkdir new; echo $n > new/x", "rm sub/b", "ln -s a link$n",
		`echo $n > "$(printf 'é "q\\\nx')"`, "mv lines sub/lines", "rm a; ln -s lines a",
	}
	for seed := range 2 * *seeds {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			t.Parallel()
			f := newFixture(t, "git branch plain")
			var sources []Source
			order := rand.New(rand.NewPCG(seed, 1)).Perm(len(edits))[:9]
			for i, edit := range order {
				sources = append(sources, f.result(i+1, fmt.Sprintf("n=%d; %s", i, edits[edit])))
			}
			f.land(sources...)
			f.sh(f.root, `git checkout -q plain
for b in $(git for-each-ref --format='%(refname)' refs/heads/barnum); do git cherry-pick $b > /dev/null 2>&1 || git reset -q --hard; done`)
			f.equal(f.sh(f.root, "git log --format='%s %T %an' main; git fsck --no-dangling"), f.sh(f.root, "git log --format='%s %T %an' plain"))
		})
	}
}

func TestANewFileInARenamedFolderIsAConflict(t *testing.T) {
	t.Parallel()
	for _, scripts := range [][2]string{{"mv sub moved", "echo n > sub/n"}, {"echo n > sub/n", "mv sub moved"}} {
		f := newFixture(t, "")
		f.equal(f.land(f.result(1, scripts[0]), f.result(2, scripts[1])), "[][moved/n]")
	}
}

func TestStatsAndPatches(t *testing.T) {
	t.Parallel()
	f := newFixture(t, "")
	works, err := f.Works(t.Context(), "", []Source{
		f.result(1, `mv lines ':moved'; rm a; printf '\0hunter2' > bin; printf '/\n/\n' >> sub/b`), f.result(2, "git commit -q --allow-empty -m none"),
		f.result(3, "echo hunter2 > a; git commit -qam leak; echo fine > a"), {Branch: "barnum/r1/4", Base: f.base},
	})
	f.ok(err)
	var spans []Span
	for _, w := range works {
		spans = append(spans, w.Span)
	}
	stats, err := f.Stats(t.Context(), spans)
	f.ok(err)
	f.equal(fmt.Sprint(stats), "[[{:moved 0 0 false false false lines} {a 0 1 false true false } {bin 0 0 true false true } "+
		"{sub/b 2 0 false false false }] [] [{a 1 1 false false false }] []]")
	patches := make([]string, len(spans))
	f.ok(f.Patches(t.Context(), spans, func(i int, line []byte) error { patches[i] += string(line); return nil }))
	f.equal(strings.HasPrefix(patches[2], "diff --git a/a b/a\n") && strings.HasSuffix(patches[2], "-base\n+fine\n") && patches[1] == "", true)
	for i, want := range []bool{true, false, true} {
		found, err := f.Adds(t.Context(), Change{f.base, Snapshot(works[i].Tip)}, func(patch string) bool { return strings.Contains(patch, "hunter2") })
		f.ok(err)
		f.equal(found, want)
	}
}

func TestRepairAfterGitDied(t *testing.T) {
	t.Parallel()
	const locks = "; touch .git/index.lock .git/HEAD.lock"
	for name, c := range map[string]struct {
		left, status string
		rebooted     bool
	}{
		"writing files":     {left: "echo theirs > a; rm lines; mkdir new; seq 50 > new/big" + locks},
		"index written":     {left: "git read-tree -mu HEAD barnum/r1/1"},
		"edited since":      {left: "echo mine > a; rm lines", status: "M a"},
		"finished":          {left: "git merge -q barnum/r1/1; : > a", status: "M a"},
		"finished, unsaved": {left: "git merge -q barnum/r1/1; : > a; rm new/big; seq 9 > lines", rebooted: true},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			f := newFixture(t, "")
			f.result(1, "echo theirs > a; rm lines; mkdir new; seq 100 > new/big")
			l := f.lander()
			defer l.Close()
			f.ok(l.writeNote(moveNote{From: f.base.headCommit(), To: f.sh(f.root, "git rev-parse barnum/r1/1"), Locks: []string{filepath.Join(l.gitDir, "HEAD.lock")}}))
			if c.rebooted {
				f.ok(os.WriteFile(l.notePath(), []byte(strings.Replace(readSmall(l.notePath()), `"boot":"`, `"boot":"earlier`, 1)), 0o600))
			}
			f.sh(f.root, c.left+"; echo mine >> sub/b")
			f.ok(l.Repair(t.Context()))
			f.equal(f.sh(f.root, "git status --short; find .git -name '*.lock' ! -name 'barnum*'"), strings.TrimSpace(c.status+" M sub/b"))
		})
	}
}

func TestTargetsThatCannotMove(t *testing.T) {
	t.Parallel()
	f := newFixture(t, "git worktree add -q -b busy ../busy")
	l := f.lander()
	defer l.Close()
	for onto, want := range map[string]string{
		"a b": "cannot be the name", "-x": "cannot be the name", "main/x": "beside the branch main", "busy": "checked out in", "barnum/r1/7": "run's own",
	} {
		_, err := l.Target(t.Context(), onto)
		f.fails(err, want)
		f.equal(errors.Is(err, ErrRefused), true)
	}
	target, err := l.Target(t.Context(), "")
	f.ok(err)
	f.sh(f.root, "git commit -q --allow-empty -m meanwhile")
	f.equal(l.CheckWay(t.Context(), target, target.Head), ErrMoved)
}

func TestApplyNamesEveryConflict(t *testing.T) {
	t.Parallel()
	f := newFixture(t, "")
	branches := []string{f.result(1, "echo 1 > a; echo 1 > lines").Branch, f.result(2, "echo 2 > a").Branch, f.result(3, "echo 3 > lines").Branch}
	_, err := f.Apply(t.Context(), branches)
	f.fails(err, "barnum/r1/2 in a")
	f.fails(err, "barnum/r1/3 in lines")
}
