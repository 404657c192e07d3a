package worktree

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"
)

const (
	crashEnv    = "WORKTREE_TEST_CALL"
	exitNoSpace = 28
)

// call is one call of the API, which a process of its own can make.
type call struct {
	Name     string
	Origin   Origin
	Home     string
	At       Snapshot
	Change   Change
	Branches []string
	NoRoom   bool // the process and its gits can write no byte to a file
}

func (c call) run(ctx context.Context) (s Snapshot, err error) {
	t := Open(c.Origin, c.Home, "r1")
	switch c.Name {
	case "create", "reset":
		_, err = t.Prepare(ctx, 1, c.At, c.Name == "reset")
	case "reuse":
		if err = t.Release(ctx, 1); err == nil {
			_, err = t.Enter(ctx, 2, Request{At: c.At, Refresh: true, Options: withSetup("install"), RunSetup: install})
		}
	case "snapshot":
		return t.Snapshot(ctx, 1)
	case "merge":
		return t.Merge(ctx, c.At, c.Change, "merged")
	case "keep":
		_, err = t.Keep(ctx, 1, c.At, "kept")
	case "apply":
		_, err = t.Apply(ctx, c.Branches)
	case "cleanup":
		err = t.Cleanup(ctx)
	}
	return "", err
}

// install fails if it finds half of an earlier installation.
func install(_ context.Context, space Workspace) error {
	if err := os.Mkdir(filepath.Join(space.Dir, "cache"), 0o777); err != nil {
		return err
	}
	return os.WriteFile(filepath.Join(space.Dir, "installed"), nil, 0o666)
}

func runUntilKilled(request string) {
	var c call
	err := json.Unmarshal([]byte(request), &c)
	if err == nil && c.NoRoom {
		err = syscall.Setrlimit(syscall.RLIMIT_FSIZE, &syscall.Rlimit{})
	}
	if err == nil {
		_, err = c.run(context.Background())
	}
	if errors.Is(err, ErrNoSpace) {
		syscall.Exit(exitNoSpace)
	} else if err != nil {
		fmt.Println(err)
		os.Exit(1)
	}
	syscall.Exit(0) // os.Exit waits a second under the race detector
}

// shim returns a PATH whose git first runs script, with its own folder in $here and the real git in $git.
func (f *fixture) shim(script string) (here, path string) {
	realGit, err := exec.LookPath("git")
	f.ok(err)
	here = f.TempDir()
	text := fmt.Sprintf("#!/bin/sh\nhere=${0%%/*} git='%s'\n%s\nexec \"$git\" \"$@\"\n", realGit, script)
	// Written by a shell: a file that this process had open for writing could be busy when run.
	f.sh(here, "cat > git <<'END'\n"+text+"END\nchmod +x git; echo 0 > count")
	return here, here + string(os.PathListSeparator) + os.Getenv("PATH")
}

// crash makes the call in a process whose nth git runs death instead. It reports whether it got that far.
func (f *fixture) crash(c call, n int, death string) bool {
	f.Helper()
	here, path := f.shim(fmt.Sprintf(`read n < "$here/count"; echo $((n+1)) > "$here/count"
if [ $n = %d ]; then : > "$here/reached"; %s; fi`, n, death))
	f.spawn(c, path)
	return exists(filepath.Join(here, "reached"))
}

// spawn makes the call in a process that may succeed, be killed or find no room. It reports the last.
func (f *fixture) spawn(c call, path string) (noSpace bool) {
	f.Helper()
	request, err := json.Marshal(c)
	f.ok(err)
	self, err := os.Executable()
	f.ok(err)
	cmd := exec.Command(self)
	cmd.Env = append(os.Environ(), crashEnv+"="+string(request), "PATH="+path)
	out, err := cmd.CombinedOutput()
	if err != nil && !exitedWith(err, -1) && !exitedWith(err, exitNoSpace) {
		f.Fatalf("%v: %s", err, out)
	}
	return exitedWith(err, exitNoSpace)
}

func TestResumeWaitsForALeftoverGit(t *testing.T) {
	f := newFixture(t, "")
	stale, wanted := f.work(1, f.base, "echo stale > a"), f.work(1, f.base, "echo wanted > a")
	gate := filepath.Join(t.TempDir(), "gate")
	f.ok(syscall.Mkfifo(gate, 0o600))
	c := call{Name: "reset", Origin: f.origin, Home: f.home, At: stale}
	here, path := f.shim(`case "$*" in *read-tree*) : > "$here/reached"; kill -9 $PPID; read go < '` + gate + `';; esac`)
	f.spawn(c, path)
	f.equal(exists(filepath.Join(here, "reached")), true)

	ctx, cancel := context.WithTimeout(t.Context(), 200*time.Millisecond)
	defer cancel()
	_, err := f.Prepare(ctx, 1, wanted, false)
	f.ok(os.WriteFile(gate, []byte("\n"), 0o600))
	f.equal(errors.Is(err, context.DeadlineExceeded), true)
	f.equal(f.sh(f.prepare(1, wanted, false), "cat a"), "wanted")
}

func TestCancelEndsAStuckFilter(t *testing.T) {
	f := newFixture(t, "echo 'a filter=stuck' > .git/info/attributes; mkfifo .git/started")
	started := filepath.Join(f.root, ".git", "started")
	f.sh(f.root, `git config filter.stuck.smudge "trap '' TERM; exec sleep 600 9> '`+started+`'"`)
	ctx, cancel := context.WithCancel(t.Context())
	done := make(chan error)
	go func() {
		_, err := f.Prepare(ctx, 1, f.base, false)
		done <- err
	}()
	pipe, err := os.Open(started)
	f.ok(err)
	defer pipe.Close()
	cancel()
	f.equal(errors.Is(<-done, context.Canceled), true)
	_, err = pipe.Read(make([]byte, 1))
	f.fails(err, "EOF") // the filter is gone
	f.sh(f.root, "git config --unset filter.stuck.smudge")
	f.equal(f.sh(f.prepare(1, f.base, false), "cat a"), "base")
}

func TestAPhaseStartsFewProcesses(t *testing.T) {
	f := newFixture(t, "")
	f.prepare(1, f.base, false)
	here, path := f.shim(`echo >> "$here/calls"`)
	t.Setenv("PATH", path)
	for _, phase := range []struct {
		script string
		gits   int
	}{{"true", 1}, {"echo x > a; touch new", 5}, {"true", 1}, {"mkdir -p cache/x", 1}, {"mkdir out", 7}, {"true", 4}} {
		f.sh(here, ": > calls")
		f.sh(f.prepare(1, f.base, false), phase.script)
		f.snapshot(1)
		f.equal(strings.Count(readSmall(filepath.Join(here, "calls")), "\n"), phase.gits)
	}
}

func TestATaskInAReusedFolderStartsFewProcesses(t *testing.T) {
	f := newFixture(t, "")
	run := t.TempDir()
	here, path := f.shim(`echo >> "$here/calls"`)
	t.Setenv("PATH", path)
	for id := range uint64(2) {
		f.sh(here, ": > calls")
		base, _, err := f.Base(t.Context(), run)
		f.ok(err)
		f.sh(f.prepare(id, base, false), fmt.Sprint("echo ", id, " >> a"))
		f.snapshot(id)
		f.prepare(id, base, false)
		f.keep(id, f.snapshot(id))
		f.ok(f.Release(t.Context(), id))
	}
	f.equal(strings.Count(readSmall(filepath.Join(here, "calls")), "\n"), 10)
}
