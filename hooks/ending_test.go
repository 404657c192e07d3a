package hooks

import (
	"context"
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/barnum/barnum/steps"
)

// family starts five processes that are each hard to find in another way.
const family = `echo $$ >&2
sleep 600 & echo $! >&2
(sleep 600 & echo $! >&2)
(env -i sleep 600 >/dev/null & echo $! >&2)
barnum setsid sleep 600 >/dev/null
wait`

// stubborn outlasts TERM, and so does its child.
const stubborn = `trap '' TERM; sleep 600 & echo $! >&2; echo $$ >&2; wait`

func TestCancelEndsAllThatThePhaseStarted(t *testing.T) {
	t.Parallel()
	r := newRunner(t, Options{})
	scripts := map[string]int{
		family: 5,
		`sleep 600 & kill -STOP $!; echo $! >&2; wait`:                           1,
		"barnum host '" + t.TempDir() + "' 'barnum setsid sleep 600; sleep 600'": 1,
	}
	if runtime.GOOS == "linux" {
		scripts["barnum setsid env -i sleep 600; sleep 600"] = 1
	}
	bystander, bystanderDone := begin(t.Context(), r, "echo $$ >&2; sleep 600")
	other := bystander.await(t, 1)[0]
	for script, count := range scripts {
		ctx, cancel := context.WithCancel(t.Context())
		log, done := begin(ctx, r, script)
		pids := log.await(t, count)
		cancel()
		wantFailure(t, (<-done).Failure, steps.Canceled, "")
		wantGone(t, pids)
	}
	if !alive(other) {
		t.Error("another phase was ended too")
	}
	r.Close()
	wantFailure(t, (<-bystanderDone).Failure, steps.Canceled, "")
	wantGone(t, []int{other})
}

func TestTermLeavesTimeToCleanUp(t *testing.T) {
	t.Parallel()
	ctx, cancel := context.WithCancel(t.Context())
	log, done := begin(ctx, newRunner(t, Options{}),
		`trap 'sleep 0.1 && head -c 200000 /dev/zero && echo cleaned; exit 0' TERM; echo $$ >&2; while :; do :; done`)
	log.await(t, 1)
	cancel()
	out := <-done
	wantFailure(t, out.Failure, steps.Canceled, "")
	if !strings.HasSuffix(string(out.Stdout), "cleaned\n") {
		t.Error("the trap did not finish")
	}
}

func TestKillFollowsTerm(t *testing.T) {
	t.Parallel()
	ctx, cancel := context.WithCancel(t.Context())
	log, done := begin(ctx, newRunner(t, Options{}), stubborn)
	pids := log.await(t, 2)
	cancel()
	wantFailure(t, (<-done).Failure, steps.Canceled, "")
	wantGone(t, pids)
}

func TestKillGivesNoTimeToCleanUp(t *testing.T) {
	t.Parallel()
	r := newRunner(t, Options{})
	log, done := begin(t.Context(), r, `trap 'echo cleaned; exit' TERM; echo $$ >&2; while :; do :; done`)
	pids := log.await(t, 1)
	r.Kill()
	if out := <-done; out.Exit != 137 || len(out.Stdout) > 0 || out.Failure.Class != steps.Canceled {
		t.Errorf("got %+v", out)
	}
	wantGone(t, pids)
}

func TestRelayedOutputIsKept(t *testing.T) {
	defer func(usual time.Duration) { relayWait = usual }(relayWait)
	relayWait = patience
	r := newRunner(t, Options{})
	wantStdout(t, r.Run(t.Context(), command(`echo '[]' | { sleep 0.05; cat; } &`), Call{}), "[]\n")
}

// startHost runs a barnum of its own, which the test can kill.
func startHost(t *testing.T, part, dir string, scripts ...string) (*exec.Cmd, *pidLog) {
	t.Helper()
	log := &pidLog{}
	host := exec.Command(self(), append([]string{part, dir}, scripts...)...)
	host.Dir, host.Stderr, host.SysProcAttr = dir, log, &syscall.SysProcAttr{Setpgid: true}
	if err := host.Start(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = host.Process.Kill() })
	return host, log
}

func crash(host *exec.Cmd) {
	_ = syscall.Kill(-host.Process.Pid, syscall.SIGKILL)
	_ = host.Wait()
}

func TestBackgroundProcessOutlivesPhaseAndBarnum(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	host, log := startHost(t, "host", dir,
		`(until [ -e go ]; do sleep 0.02; done; head -c 200000 /dev/zero && echo late >&2 && touch lived) & echo '[]'`,
		"echo $$ >&2; sleep 600")
	log.await(t, 1)
	crash(host)
	if err := newRunner(t, Options{Dir: dir}).EndStrays(t.Context(), []string{"1"}); err != nil {
		t.Fatal(err)
	}
	write(t, dir, "go", "", 0o644)
	eventually(t, "the background process has written", func() bool {
		_, err := os.Stat(filepath.Join(dir, "lived"))
		return err == nil
	})
}

func TestNextRunnerWaitsForTheGuardian(t *testing.T) {
	t.Parallel()
	for script, count := range map[string]int{family: 5, stubborn: 2} {
		dir := t.TempDir()
		host, log := startHost(t, "host", dir, script)
		pids := log.await(t, count)
		crash(host)
		newRunner(t, Options{Dir: dir})
		wantGone(t, pids)
	}
}

func TestGuardianCatchesPhasesThatWereStarting(t *testing.T) {
	for round := range 10 {
		dir := t.TempDir()
		host, log := startHost(t, "swarm", dir, "echo $$ >>pids; echo $$ >&2; exec sleep 600")
		log.await(t, 1+round)
		crash(host)
		newRunner(t, Options{Dir: dir})
		started, _ := os.ReadFile(filepath.Join(dir, "pids"))
		log = &pidLog{}
		_, _ = log.Write(started)
		wantGone(t, log.await(t, 1))
	}
}

func guardianOf(t *testing.T, host *exec.Cmd) (pid int) {
	t.Helper()
	need(t, "ps")
	eventually(t, "there is a guardian", func() bool {
		table, _ := exec.Command("ps", "-A", "-o", "pid=,ppid=,args=").Output()
		for line := range strings.Lines(string(table)) {
			if f := strings.Fields(line); len(f) > 3 && f[1] == strconv.Itoa(host.Process.Pid) && f[3] == "__guardian" {
				pid, _ = strconv.Atoi(f[0])
			}
		}
		return pid != 0
	})
	return pid
}

func TestKilledGuardianIsReplaced(t *testing.T) {
	t.Parallel()
	host, log := startHost(t, "host", t.TempDir(), "echo $$ >&2; sleep 600")
	phase, first := log.await(t, 1)[0], guardianOf(t, host)
	_ = syscall.Kill(first, syscall.SIGKILL)
	eventually(t, "there is another guardian", func() bool { return guardianOf(t, host) != first })
	crash(host)
	eventually(t, "the phase is gone", func() bool { return !alive(phase) })
}

func TestEndStraysWhenTheGuardianDiedToo(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	host, log := startHost(t, "host", dir, "sleep 600 & echo $! >&2; echo []", family)
	pids, guardian := log.await(t, 6), guardianOf(t, host)
	_ = syscall.Kill(guardian, syscall.SIGSTOP)
	eventually(t, "the guardian is stopped", func() bool { return isStopped(guardian) })
	crash(host)
	_ = syscall.Kill(guardian, syscall.SIGKILL)

	// Another run's marks are its own, even where they are spelled the same.
	if err := newRunner(t, Options{}).EndStrays(t.Context(), []string{"0", "1"}); err != nil || !alive(pids[1]) {
		t.Fatalf("another run ended the phase, or failed: %v", err)
	}
	r := newRunner(t, Options{Dir: dir})
	if err := r.EndStrays(t.Context(), []string{"1"}); err != nil || !alive(pids[0]) {
		t.Fatalf("a finished phase's process was ended, or EndStrays failed: %v", err)
	}
	wantGone(t, pids[1:])
	// That phase had finished, but a crash can come before the caller records so.
	if err := r.EndStrays(t.Context(), []string{"0"}); err != nil {
		t.Fatal(err)
	}
	wantGone(t, pids[:1])
}

func TestWaitForTheFolderCanBeCanceled(t *testing.T) {
	dir := t.TempDir()
	newRunner(t, Options{Dir: dir})
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if _, err := NewRunner(ctx, Options{Dir: dir}); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
}

func TestEndGroupsEndsWhatFinishedCallsLeft(t *testing.T) {
	t.Parallel()
	dir, log := t.TempDir(), &pidLog{}
	r := newRunner(t, Options{Dir: dir})
	for _, groups := range [][]string{{"tree", "attempt"}, {"tree"}, nil} {
		r.Run(t.Context(), command("sleep 600 >/dev/null 2>&1 & echo $! >&2"), Call{Groups: groups, Stderr: log})
	}
	pids := log.await(t, 3)
	defer func() { _ = syscall.Kill(pids[2], syscall.SIGKILL) }()
	r.Close()
	r = newRunner(t, Options{Dir: dir})
	for i, group := range []string{"attempt", "tree"} {
		if err := r.EndGroups(t.Context(), "unused", group); err != nil || !alive(pids[i+1]) {
			t.Errorf("ending %s took another process too, or failed: %v", group, err)
		}
		wantGone(t, pids[i:i+1])
	}
}

func BenchmarkEndEmptyGroup(b *testing.B) {
	r := newRunner(b, Options{})
	for b.Loop() {
		_ = r.EndGroups(b.Context(), "tree")
	}
}
