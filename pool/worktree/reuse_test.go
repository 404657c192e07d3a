package worktree

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/barnum/barnum/steps"
)

// wholeView shows all that a task could find in a folder.
const wholeView = `find . -path ./.git -prune -o -exec ls -ld {} + | awk '{print $1, $9}' | sort
find . -name .git -prune -o -type f -exec cksum {} + | sort; git status --short --branch; git log --format=%s`

func TestAReusedFolderHoldsNothingOfTheLastTree(t *testing.T) {
	t.Parallel()
	f := newFixture(t, withRival)
	dir := f.prepare(1, f.base, false)
	want := f.sh(dir, wholeView)
	for i, script := range []string{
		"echo x > a; rm lines; mkdir -p cache e/f; touch cache/x new; git checkout -qb mine",
		"chmod 600 a; chmod 700 sub; mkfifo pipe; git init -q sub",
		"echo x > a; git commit -qam x; git merge rival || true",
		`echo '* text eol=crlf' > .gitattributes; rm lines; git checkout -q lines`,
		"git sparse-checkout set --no-cone sub",
		`rm -r sub; ln -s "$(git rev-parse --git-common-dir)/../sub" sub`,
	} {
		id := uint64(i + 1)
		f.sh(dir, script)
		if i%2 == 0 { // the others were interrupted
			f.snapshot(id)
		}
		f.ok(f.Release(t.Context(), id))
		f.sh(f.root, "git worktree list --porcelain | grep -c ^branch | grep -qx 1; test -e sub/b")
		f.resume()
		f.equal(f.prepare(id+1, f.base, false), dir)
		f.equal(f.sh(dir, wholeView), want)
		f.equal(f.snapshot(id+1), f.base)
	}
	f.cleanupLeavesNothing()
}

func TestAReleasedTreeComesBackInAnyFolder(t *testing.T) {
	t.Parallel()
	f := newFixture(t, "")
	s := f.work(1, f.base, "echo mine > a")
	first := f.prepare(1, s, false)
	f.ok(f.Release(t.Context(), 1))
	f.equal(f.prepare(2, f.base, false), first)
	f.ok(f.Release(t.Context(), 1)) // as after a crash, and now a no-op
	f.equal(f.sh(f.prepare(1, s, false), "cat a")+f.sh(first, "cat a"), "minebase")
}

func TestAFolderOfTheReleasedFormatStaysWithItsTree(t *testing.T) {
	t.Parallel()
	f := newFixture(t, "")
	f.sh(f.prepare(7, f.base, false), "echo unrecorded > a")
	f.sh(f.notes(""), `sed 's/,"use".*/}/' 7.json > x; mv x 7.json`)
	f.resume()
	f.equal(f.sh(f.prepare(8, f.base, false), "cat a"), "base")
	f.equal(f.sh(f.prepare(7, f.base, false), "cat a"), "unrecorded")
}

func TestAnUnsafeFolderIsNeverUsedAgain(t *testing.T) {
	t.Parallel()
	f := newFixture(t, "")
	s := f.work(1, f.base, "echo mine > a; mkdir cache; echo built > cache/x")
	lapsed := f.prepare(1, s, false)
	enter := func(id uint64) string {
		space, err := f.Enter(t.Context(), id, Request{At: s, Unsafe: func(dir string) bool { return dir == lapsed }})
		f.ok(err)
		f.equal(space.Dir == lapsed, false)
		return space.Dir
	}
	f.equal(f.sh(enter(1), "cat a cache/x"), "mine built")
	f.sh(lapsed, "touch late")
	f.equal(f.snapshot(1), s)
	f.resume()
	enter(2)
	f.cleanupLeavesNothing()
	enter(1)
}

func TestCopiesLinksAndSetupAreNeverWork(t *testing.T) {
	t.Parallel()
	f := newFixture(t, "mkdir deps data; echo m > deps/m; echo A=1 > .env; echo local > sub/local; echo x > data/x; echo edited > a")
	o := withSetup("mkdir -p gen tmp cache; touch gen/made cache/built; echo B=2 >> .env; echo setup >> lines")
	o.Copy, o.Link = []string{".env", "su*", "a", "missing"}, []string{"deps"}
	user := f.userState()
	const view = "cat .env sub/local deps/m a; ls -d gen/* tmp cache/built; wc -l < lines"
	const want = "A=1 B=2 local m base cache/built gen/made tmp 9"

	space := f.enter(1, f.base, o)
	f.equal(f.sh(space.Dir, view), want)
	for _, warning := range []string{"git tracks a,", "matches missing", "put back so that they do not pass for a task's work: lines"} {
		f.contains(strings.Join(space.Warnings, "\n"), warning)
	}
	f.equal(f.snapshot(1), f.base)
	name, value, _ := strings.Cut(space.Env[0], "=")
	f.equal(f.sh(space.Dir, "export "+name+`="`+value+`"; git status --short; git -C "`+f.root+`" status --short .env`), "?? .env")

	f.sh(space.Dir, "touch gen/mine; echo task >> lines; echo x >> sub/local; git add -Af; git commit -qm all; git add -f .env")
	s := f.snapshot(1)
	f.equal(f.everStored(s), ".gitignore a gen/mine lines sub/b")
	f.equal(f.sh(space.Dir, "git log -1 --format=%s/%an"), "all/agent")
	f.equal(f.sh(f.enter(1, f.base, o).Dir, view), want)
	f.ok(f.Release(t.Context(), 1))
	f.resume()
	f.equal(f.sh(f.enter(2, f.base, o).Dir, view), want)
	f.equal(f.setupRuns(), 1)
	f.cleanupLeavesNothing()
	f.equal(f.userState(), user)
}

func TestWhenSetupRunsAgain(t *testing.T) {
	t.Parallel()
	f := newFixture(t, "echo 1 > sub/yarn.lock; git add -A; git commit -qm lock")
	o, id := withSetup("mkdir -p cache; touch cache/dep"), uint64(1)
	dir := f.enter(id, f.base, o).Dir
	for _, c := range []struct {
		why, task string
		between   func()
		runs      int
	}{
		{"an ordinary edit", "echo x > a; touch cache/mine", func() { f.snapshot(id) }, 0},
		{"a touched lock file", "test -e cache/mine; touch sub/yarn.lock", func() { f.snapshot(id) }, 0},
		{"an edited lock file", "echo 2 > sub/yarn.lock", func() { f.snapshot(id) }, 1},
		{"the same, interrupted", "echo 2 > sub/yarn.lock", func() {}, 1},
		{"its output was deleted", "git clean -qfdx", func() {}, 1},
		{"a power cut", ": > cache/cut", f.reboot, 1},
		{"a new base", "test ! -e cache/cut", func() {
			f.sh(f.root, "echo 3 > sub/yarn.lock; git commit -qam lock")
			f.base, _ = f.Head(t.Context())
		}, 1},
	} {
		before := f.setupRuns()
		f.sh(dir, c.task)
		c.between()
		f.ok(f.Release(t.Context(), id))
		id++
		f.sh(f.enter(id, f.base, o).Dir, "test -e cache/dep")
		if runs := f.setupRuns() - before; runs != c.runs {
			t.Errorf("after %s, setup ran %d times", c.why, runs)
		}
	}
	// A tree with another set-up leaves this folder for the next that can use it.
	f.ok(f.Release(t.Context(), id))
	o.SetupWhen = []string{"sub/b"}
	other := f.enter(50, f.base, o).Dir
	f.equal(other == dir, false)
	for script, runs := range map[string]int{"echo 4 > sub/yarn.lock": 0, "echo 4 > sub/b": 1} {
		before := f.setupRuns()
		f.sh(other, script)
		f.enter(50, f.base, o)
		f.equal(f.setupRuns()-before, runs)
	}
}

func TestAFailedSetupStartsAgainFromNothing(t *testing.T) {
	t.Parallel()
	f := newFixture(t, "")
	o := withSetup(`mkdir cache half; touch half/x cache/x; test -e "$0/../fixed"`)
	space, err := f.Enter(t.Context(), 1, f.request(f.base, o))
	var failed *SetupError
	f.equal(errors.As(err, &failed) && space.Dir != "", true)
	f.equal(f.snapshot(1), f.base)
	f.ok(os.WriteFile(filepath.Join(f.root, "..", "fixed"), nil, 0o600))
	f.resume()
	f.equal(f.sh(f.enter(1, f.base, o).Dir, "ls cache half"), "cache: x half: x")

	_, err = f.Enter(t.Context(), 2, f.request(f.base, steps.TreeOptions{Copy: []string{"../outside"}}))
	f.equal(errors.As(err, &failed), true)
}

func TestWhatPreBorrowsIsNoWork(t *testing.T) {
	t.Parallel()
	f := newFixture(t, "mkdir deps; echo m > deps/m; echo A=1 > .env; echo B=1 > .env.example; git add .env.example; git commit -qm x")
	user := f.userState()
	pre := `u='` + f.root + `'; ln -s "$u/deps" deps; cp "$u/.env" sub/.env.local; rm lines; ln -s "$u/lines" lines
cp .env.example .env.test; ln -s a inside`
	dir := f.prepare(1, f.base, false)
	f.sh(dir, pre)
	s, warnings, err := f.SnapshotAfter(t.Context(), 1, Phase{Pre: true})
	f.ok(err)
	f.equal(f.changed(f.base, s), ".env.test inside")
	f.contains(strings.Join(warnings, "\n"), "link: [deps]")
	f.contains(strings.Join(warnings, "\n"), "copy: [sub/.env.local]")
	f.equal(f.look(s, "cat deps/m sub/.env.local; test -L lines"), "m A=1")

	committed := f.work(1, s, "git add -A; git commit -qm all")
	f.equal(f.changed(s, committed)+f.sh(dir, "git show --format= --name-only"), ".env.test inside")
	f.equal(f.changed(s, f.work(1, s, "echo C=1 >> sub/.env.local")), "sub/.env.local")
	merged, err := f.MergeNested(t.Context(), f.base, Change{f.base, s}, "merged")
	f.ok(err)
	f.equal(f.look(merged, "ls"), "a inside lines sub")
	// A pre that runs again must not find its link, or `ln -s` would write through it.
	f.sh(f.prepare(1, f.base, true), pre)
	f.cleanupLeavesNothing()
	f.equal(f.userState()+f.sh(f.root, "ls deps"), user+"m")
}

func TestAFilterFindsItsKeyUnderTheGitFolder(t *testing.T) {
	t.Parallel()
	f := newFixture(t, `mkdir .git/crypt; echo n-za-m > .git/crypt/key; git config filter.rot.required true
for way in clean smudge; do git config filter.rot.$way 'key=$(cat "$(git rev-parse --git-dir)/crypt/key") && tr a-z $key'; done
echo 'secret filter=rot' > .gitattributes; echo hello > secret; git add -A; git commit -qm secret`)
	s := f.work(1, f.base, `grep -q hello secret; echo bye > secret`)
	f.equal(f.sh(f.root, "git cat-file blob "+f.keep(1, s)+":secret"), "olr")
	f.sh(f.prepare(1, s, true), `rm -r "$(git rev-parse --git-dir)/crypt"`)
	f.equal(f.sh(f.prepare(1, f.base, true), "cat secret"), "hello")
}

func TestWarningsAboutTheUsersRepository(t *testing.T) {
	t.Parallel()
	f := newFixture(t, "mkdir -p .husky/_; echo '*' > .husky/_/.gitignore; git config core.hooksPath .husky/_; echo dirty > a; touch log")
	f.contains(strings.Join(f.enter(1, f.base, steps.TreeOptions{}).Warnings, ""), "git hooks need .husky/_")
	space := f.enter(2, f.base, steps.TreeOptions{Copy: []string{".husky/_"}})
	f.equal(len(space.Warnings), 0)
	during := func(dir, script string) string {
		changes := f.Watch(t.Context(), true)
		f.sh(dir, script)
		return strings.Join(changes(t.Context()), "\n")
	}
	f.equal(during(space.Dir, "echo x > a; git commit -qam x")+during(f.root, "echo line >> log"), "")
	f.contains(during(space.Dir, "echo y > a; git stash -q"), "stash changed")
	f.contains(during(f.root, "echo dirtier > a; touch new"), "(a, new)")
	f.equal(during(f.root, "touch another"), "")
}

func TestTheBaseIsTheFirstBranch(t *testing.T) {
	t.Parallel()
	f := newFixture(t, withRival)
	run := t.TempDir()
	subject := func(wantWarning string) string {
		f.resume()
		s, warning, err := f.Base(t.Context(), run)
		f.ok(err)
		f.equal(warning == "", wantWarning == "")
		f.contains(warning, wantWarning)
		return f.sh(f.root, "git log -1 --format=%s "+strings.Split(string(s), ":")[0])
	}
	f.equal(subject(""), "first")
	f.sh(f.root, "git commit -q --allow-empty -m second; git checkout -q rival")
	f.ok(f.Trees.Cleanup(t.Context()))
	f.equal(subject(""), "second")
	f.sh(f.root, "git branch -qD main")
	f.equal(subject("main, which this run started from, is gone"), "second")
	f.ok(PinBase(run, "rival"))
	f.equal(subject(""), "r2")

	run = t.TempDir()
	f.sh(f.root, "git checkout -q --detach HEAD~")
	f.equal(subject(""), "r1")
	f.sh(f.root, "git checkout -q rival")
	f.equal(subject(""), "r1")
}
