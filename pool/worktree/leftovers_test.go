package worktree

import (
	"strings"
	"testing"
)

const selfIgnoring = "mkdir -p v/lib; echo '*' > v/.gitignore; touch v/lib/x"

func TestLeftoversNeitherInventNorHideWork(t *testing.T) {
	t.Parallel()
	const built = "mkdir cache; touch cache/old cache/again"
	for name, c := range map[string]struct{ first, second, want string }{
		"uncovered":             {built, ": > .gitignore; touch cache/again cache/new", ".gitignore cache/again cache/new"},
		"uncovered, committed":  {built, ": > .gitignore; git add -A; git commit -qm all", ".gitignore"},
		"uncovered, staged":     {built, ": > .gitignore; git add -A", ".gitignore"},
		"uncovered by force":    {built, "touch cache/new; git add -f cache", "cache/new"},
		"uncovered by a commit": {built, "touch cache/new; git add -f cache; git commit -qm all; git tag all", "cache/new"},
		"earlier work":          {built + "; git add -f cache", "test ! -e cache/old", ""},
		"moved on purpose":      {built, "mv cache out", "out/again out/old"},
		"hidden rule":           {selfIgnoring, "test -e env/x; mkdir v; touch v/real env/y", "v/real"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			f, o := newFixture(t, ""), withSetup("mkdir env; echo '*' > env/.gitignore; touch env/x")
			f.sh(f.enter(1, f.base, o).Dir, c.first)
			f.snapshot(1)
			f.ok(f.Release(t.Context(), 1))
			f.sh(f.enter(2, f.base, o).Dir, c.second)
			f.resume()
			s, warnings, err := f.SnapshotAfter(t.Context(), 2, Phase{})
			f.ok(err)
			f.equal(f.changed(f.base, s), c.want)
			f.equal(strings.Contains(f.everStored(s), "cache/old"), false)
			f.equal(strings.Contains(strings.Join(warnings, ""), "cache/old"), strings.HasPrefix(name, "uncovered"))
			f.equal(f.snapshot(2), s)
			f.equal(f.setupRuns(), 1)
		})
	}
}

func TestAnUndonePhasesIgnoredFilesAreNoLaterPhasesWork(t *testing.T) {
	t.Parallel()
	f := newFixture(t, "")
	dir := f.prepare(1, f.base, false)
	for _, p := range []struct {
		script string
		Phase
	}{
		{"mkdir -p cache/d; touch cache/d/junk cache/again", Phase{Groups: []string{"failed"}}},
		{"touch cache/kept", Phase{Groups: []string{"kept"}}},
		{"touch cache/built; git add -f cache/built", Phase{Groups: []string{"failed"}}},
		{"touch cache/cut", Phase{Interrupted: true}},
	} {
		f.sh(dir, p.script)
		_, _, err := f.SnapshotAfter(t.Context(), 1, p.Phase)
		f.ok(err)
	}
	f.resume()
	_, err := f.Enter(t.Context(), 1, Request{At: f.base, Reset: true, Undone: []string{"failed"}})
	f.ok(err)
	f.equal(f.sh(dir, "ls cache; : > .gitignore; touch cache/again; git add -A; git commit -qm all"), "again cut d kept")
	s, warnings, err := f.SnapshotAfter(t.Context(), 1, Phase{})
	f.ok(err)
	f.contains(strings.Join(warnings, ""), "cache/cut, cache/d/junk;")
	f.equal(f.everStored(s), ".gitignore a cache/again cache/kept lines sub/b")
	f.equal(f.sh(dir, "ls cache; git status --short"), "again kept")
	f.equal(f.snapshot(1), s)
}

func TestAFileInAFolderThatSetupMadeIsLeftOutWithAWarning(t *testing.T) {
	t.Parallel()
	f := newFixture(t, "")
	f.sh(f.enter(1, f.base, withSetup("mkdir cache; touch cache/made")).Dir, ": > .gitignore; touch cache/mine")
	s, warnings, err := f.SnapshotAfter(t.Context(), 1, Phase{})
	f.ok(err)
	f.equal(f.changed(f.base, s), ".gitignore")
	f.contains(strings.Join(warnings, ""), "the folder of cache/mine, so")
}

func TestAHiddenRuleGoesWithThePhaseThatMadeIt(t *testing.T) {
	t.Parallel()
	f := newFixture(t, "")
	dir := f.prepare(1, f.base, false)
	for name, phase := range map[string]Phase{"kept": {Groups: []string{"1"}}, "failed": {Groups: []string{"2"}}} {
		f.sh(dir, "mkdir "+name+"; cd "+name+"; "+selfIgnoring)
		_, _, err := f.SnapshotAfter(t.Context(), 1, phase)
		f.ok(err)
	}
	f.sh(dir, selfIgnoring+"; mkdir cache; touch cache/x")
	_, _, err := f.SnapshotAfter(t.Context(), 1, Phase{Interrupted: true})
	f.ok(err)
	f.resume()
	_, err = f.Enter(t.Context(), 1, Request{At: f.base, Reset: true, Undone: []string{"2"}})
	f.ok(err)
	f.equal(f.sh(dir, "ls; ls cache kept/v/lib"), "a cache kept lines sub cache: x kept/v/lib: x")
}

func TestATreeNeedsItsFolderOnlyForFilesOfItsOwn(t *testing.T) {
	t.Parallel()
	f, o := newFixture(t, "echo A=1 > .env; echo deps >> .gitignore; git commit -qam deps"), withSetup("mkdir -p deps/d; touch deps/d/x")
	o.Copy = []string{".env"}
	for i, c := range []struct {
		script string
		want   bool
	}{
		{"echo x > a", false},
		{"mkdir -p cache/d; echo 1 > cache/d/o", true},
		{"test -e cache/d/o", false},
		{"echo 2 > cache/d/o; touch -t 200101010000 cache/d/o", true},
		{"echo 2 > deps/d/x", true},
		{"echo B=2 >> .env", true},
	} {
		id := uint64(i + 1)
		f.sh(f.enter(id, f.base, o).Dir, c.script)
		if needed, err := f.NeedsFolder(t.Context(), id); err != nil || needed != c.want {
			t.Errorf("after %q: got %v, %v", c.script, needed, err)
		}
		f.ok(f.Release(t.Context(), id))
	}
}

func TestIgnoredFilesFollowTheAgentsIndex(t *testing.T) {
	t.Parallel()
	const forced, untracked = "mkdir cache; touch cache/x cache/y; git add -f cache/x", "git rm -q --cached a; echo a >> .gitignore"
	for name, c := range map[string]struct {
		phases []string
		want   string
	}{
		"forced":        {[]string{forced, "echo z >> .gitignore"}, ".gitignore cache/x"},
		"intended":      {[]string{"mkdir cache; echo x > cache/x; git add -fN cache"}, "cache/x"},
		"taken back":    {[]string{forced, "git reset -q"}, ""},
		"untracked":     {[]string{untracked, "test -e a"}, ".gitignore a"},
		"tracked again": {[]string{untracked, "git add -f a"}, ".gitignore"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			f := newFixture(t, "")
			s := f.base
			for _, script := range c.phases {
				s = f.work(1, s, script)
			}
			f.equal(f.changed(f.base, s), c.want)
			f.equal(f.sh(f.root, "git diff --name-only main "+f.keep(1, s)), c.want)
			f.equal(f.work(2, s, "true"), s)
		})
	}
}
