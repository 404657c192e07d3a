package worktree

import (
	"context"
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/barnum/barnum/steps"
)

func TestMain(m *testing.M) {
	if request := os.Getenv(crashEnv); request != "" {
		runUntilKilled(request)
	}
	for _, entry := range os.Environ() {
		if name, _, _ := strings.Cut(entry, "="); strings.HasPrefix(name, "GIT_") || name == "EMAIL" || name == "XDG_CONFIG_HOME" {
			os.Unsetenv(name)
		}
	}
	os.Setenv("HOME", "/nonexistent")
	os.Setenv("GIT_CONFIG_NOSYSTEM", "1")
	scriptEnv = append(os.Environ(), "GIT_AUTHOR_NAME=agent", "GIT_AUTHOR_EMAIL=agent@example.com",
		"GIT_COMMITTER_NAME=agent", "GIT_COMMITTER_EMAIL=agent@example.com", "GIT_OPTIONAL_LOCKS=0", "LC_ALL=C",
		"GIT_CONFIG_COUNT=1", "GIT_CONFIG_KEY_0=maintenance.auto", "GIT_CONFIG_VALUE_0=false")
	os.Exit(m.Run())
}

// scriptEnv gives the tests' scripts a git identity, which the code under test lacks.
var scriptEnv []string

// fixture is a user's repository and one run in it.
type fixture struct {
	testing.TB
	*Trees
	root string
	base Snapshot
}

const firstCommit = `git init -q .; git symbolic-ref HEAD refs/heads/main
mkdir sub; seq 9 > lines; echo base > a; echo base > sub/b; echo cache/ > .gitignore
git add -A; git commit -qm first
`

func newFixture(t testing.TB, setup string) *fixture {
	t.Helper()
	top, err := filepath.EvalSymlinks(t.TempDir())
	f := &fixture{TB: t, root: filepath.Join(top, "my répo")}
	f.ok(err)
	f.ok(os.Mkdir(f.root, 0o777))
	f.sh(f.root, firstCommit+setup)
	f.open(f.root, filepath.Join(top, "état dir", "trees"), "r1")
	return f
}

func (f *fixture) open(workdir, home, run string) {
	f.Helper()
	origin, _, err := Find(f.Context(), workdir)
	f.ok(err)
	f.Trees = Open(origin, home, run)
	f.base, err = f.Head(f.Context())
	f.ok(err)
}

// resume forgets all that the process knew.
func (f *fixture) resume() { f.Trees = Open(f.origin, f.home, f.runID) }

func (f *fixture) ok(err error) {
	f.Helper()
	if err != nil {
		f.Fatal(err)
	}
}

func (f *fixture) fails(err error, want string) {
	f.Helper()
	if err == nil || !strings.Contains(err.Error(), want) {
		f.Fatalf("got error %v, want one with %q", err, want)
	}
}

func (f *fixture) contains(text, want string) {
	f.Helper()
	if !strings.Contains(text, want) {
		f.Fatalf("%q is not in:\n%s", want, text)
	}
}

func (f *fixture) conflicts(err error, files ...string) {
	f.Helper()
	var conflict *Conflict
	if !errors.As(err, &conflict) || !slices.Equal(conflict.Files, files) {
		f.Fatalf("got error %v, want a conflict in %q", err, files)
	}
}

func (f *fixture) equal(got, want any) {
	f.Helper()
	if got != want {
		f.Fatalf("got  %v\nwant %v", got, want)
	}
}

// sh returns a script's output with each run of white space as one space.
func (f *fixture) sh(dir, script string) string {
	f.Helper()
	var stderr strings.Builder
	cmd := exec.Command("sh", "-ec", script)
	cmd.Dir, cmd.Env, cmd.Stderr = dir, scriptEnv, &stderr
	out, err := cmd.Output()
	if err != nil {
		f.Fatalf("%s\n%v: %s%s", script, err, out, &stderr)
	}
	return strings.Join(strings.Fields(string(out)), " ")
}

func (f *fixture) prepare(id uint64, at Snapshot, reset bool) string {
	f.Helper()
	dir, err := f.Prepare(f.Context(), id, at, reset)
	f.ok(err)
	return dir
}

func (f *fixture) snapshot(id uint64) Snapshot {
	f.Helper()
	s, err := f.Snapshot(f.Context(), id)
	f.ok(err)
	return s
}

// work runs a script in a tree that is put at a snapshot.
func (f *fixture) work(id uint64, at Snapshot, script string) Snapshot {
	f.Helper()
	f.sh(f.prepare(id, at, true), script)
	return f.snapshot(id)
}

// look runs a script in a tree that is rebuilt from nothing but a snapshot.
func (f *fixture) look(at Snapshot, script string) string {
	f.Helper()
	const id = 999
	out := f.sh(f.prepare(id, at, false), script)
	f.ok(f.Remove(f.Context(), id))
	return out
}

func (f *fixture) changed(from, to Snapshot) string {
	f.Helper()
	paths, err := f.Changed(f.Context(), Change{from, to})
	f.ok(err)
	return strings.Join(paths, " ")
}

func (f *fixture) keep(id uint64, s Snapshot) string {
	f.Helper()
	branch, err := f.Keep(f.Context(), id, s, "kept")
	f.ok(err)
	return branch
}

const uncommittedWork = `echo stashed > a; git stash -q
echo staged > sub/b; git add sub/b; echo unstaged >> sub/b; echo mine > mine; mkdir cache; echo mine > cache/mine
`

// userState is all that only Apply may change.
func (f *fixture) userState() string {
	f.Helper()
	return f.sh(f.root, `cksum .git/index .git/HEAD .git/config; git rev-parse HEAD; git stash list
find . -name .git -prune -o -type f -exec cksum {} + | sort`)
}

func (f *fixture) cleanupLeavesNothing() {
	f.Helper()
	f.ok(f.Trees.Cleanup(f.Context()))
	f.equal(exists(f.home), false)
	f.equal(f.sh(f.root, `git for-each-ref refs/barnum; git fsck --no-dangling
find "$(git rev-parse --git-common-dir)" -name '*.lock' -o -name 'barnum-*'`), "")
}

// request asks for a tree at the start of an attempt. Each run of the setup script adds a line to ../runs.
func (f *fixture) request(at Snapshot, o steps.TreeOptions) Request {
	return Request{At: at, Reset: true, Refresh: true, Options: o, RunSetup: func(_ context.Context, space Workspace) error {
		cmd := exec.Command("sh", "-ec", `echo >> "$0/../runs"; `+o.Setup.Command, f.root)
		cmd.Dir, cmd.Env = space.Dir, scriptEnv
		return cmd.Run()
	}}
}

func (f *fixture) enter(id uint64, at Snapshot, o steps.TreeOptions) Workspace {
	f.Helper()
	space, err := f.Enter(f.Context(), id, f.request(at, o))
	f.ok(err)
	return space
}

func (f *fixture) setupRuns() int {
	return strings.Count(readSmall(filepath.Join(f.root, "..", "runs")), "\n")
}

func (f *fixture) unfinished(id uint64, s Snapshot) Unfinished {
	f.Helper()
	u, err := f.Unfinished(f.Context(), id, s)
	f.ok(err)
	return u
}

// everStored lists each path in a snapshot's files or in any of its commits.
func (f *fixture) everStored(s Snapshot) string {
	f.Helper()
	at, err := s.decode()
	f.ok(err)
	return f.sh(f.root, "for t in "+at.files+" $(git rev-list "+at.head+"); do git ls-tree -r --name-only $t; done | sort -u")
}

// reboot makes the folders' records date from before the machine last started.
func (f *fixture) reboot() {
	f.sh(f.notes(""), `for r in *.json; do sed 's/"boot":"/&earlier/' $r > x; mv x $r; done`)
	f.resume()
}

func withSetup(script string) steps.TreeOptions {
	return steps.TreeOptions{Setup: &steps.Script{Command: script}}
}

const (
	localClones   = "git -c protocol.file.allow=always "
	withSubmodule = `git clone -q . ../lib; ` + localClones + `submodule -q add "$PWD/../lib" lib; git commit -qm lib` + "\n"
	// withRival makes a branch whose two commits conflict with any other edit of a.
	withRival = "git checkout -qb rival; echo rival > a; git commit -qam r1; echo r2 > r2; git add r2; git commit -qm r2; git checkout -q main\n"
)
