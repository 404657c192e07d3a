package hooks

import (
	"bytes"
	"context"
	"flag"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/barnum/barnum/steps"
)

// The properties are seeded. For other cases: -rapid.seed=0.
func init() { _ = flag.Set("rapid.seed", "1") }

func TestExitStatusGivesTheClass(t *testing.T) {
	r, dir := newRunner(t, Options{}), t.TempDir()
	write(t, dir, "plain.sh", "echo hi", 0o644)
	for _, c := range []struct {
		script, says string
		exit         int
		class        steps.Class
	}{
		{"echo out; echo err >&2; exit 3", "exit status 3: err", 3, steps.Transient},
		{"echo out; exit 1", "exit status 1: out", 1, steps.Transient},
		{"echo 'invalid api key' >&2; exit 1", "invalid api key", 1, steps.Transient},
		{"kill -9 $$", "SIGKILL", 137, steps.Transient},
		{"no-such-program --flag", "no-such-program", 127, steps.Deterministic},
		{"./plain.sh", "plain.sh", 126, steps.Deterministic},
		{"-x", "-x", 127, steps.Deterministic},
		{"echo \x00", "NUL", -1, steps.Deterministic},
	} {
		out := r.Run(t.Context(), command(c.script), Call{Dir: dir})
		wantFailure(t, out.Failure, c.class, "", c.says)
		if out.Exit != c.exit {
			t.Errorf("%q: exit %d, want %d", c.script, out.Exit, c.exit)
		}
	}
}

func TestWhatCannotStartIsDeterministic(t *testing.T) {
	r, dir := newRunner(t, Options{}), t.TempDir()
	gone := filepath.Join(dir, "gone")
	for _, script := range []string{"echo []", "jq -n 1", "cat", "cat; cat"} {
		wantFailure(t, r.Run(t.Context(), command(script), Call{Dir: gone}).Failure, steps.Deterministic, "", "working folder", gone)
	}
	for program, says := range map[string]string{
		"no-such-program": "PATH", "./missing": "check its path",
		write(t, dir, "private", "#!/bin/sh", 0o644): "chmod", write(t, dir, "bare", "echo", 0o755): "#!",
	} {
		wantFailure(t, r.Exec(t.Context(), []string{program}, Call{}).Failure, steps.Deterministic, "", program, says)
	}
	r = newRunner(t, Options{Shell: "no-such-shell"})
	wantFailure(t, r.Run(t.Context(), command("echo"), Call{}).Failure, steps.Deterministic, "", "no-such-shell", "options.shell")
}

func TestShellMayHaveFlags(t *testing.T) {
	out := newRunner(t, Options{Shell: "sh -e"}).Run(t.Context(), command("false; echo reached"), Call{})
	if out.Exit != 1 || len(out.Stdout) > 0 {
		t.Errorf("got %+v", out)
	}
}

func TestEnvironment(t *testing.T) {
	t.Setenv("KEPT", "kept")
	t.Setenv("DROPPED", "x")
	t.Setenv("REPLACED", "old")
	r, dir := newRunner(t, Options{Dir: filepath.Join(t.TempDir(), "a:b é")}), t.TempDir()
	call := Call{Dir: dir, Env: []string{"REPLACED=first", "REPLACED=new"}, Unset: []string{"DROPPED", "REPLACED"}}
	wantStdout(t, r.Run(t.Context(), command(`echo "$KEPT ${DROPPED-unset} $REPLACED $PWD"`), call), "kept unset new "+dir+"\n")
	wantStdout(t, r.Run(t.Context(), filter(`[env.KEPT, $ENV.DROPPED, {$ENV}.ENV.REPLACED]`), call), `["kept",null,"new"]`+"\n")
	if out := r.Exec(t.Context(), []string{"env"}, call); bytes.Count(out.Stdout, []byte("REPLACED=")) != 1 {
		t.Errorf("a name is not there once: %s", out.Stdout)
	}

	write(t, dir, "barnum", "#!/bin/sh\necho another barnum", 0o755)
	write(t, dir, "tool", "#!/bin/sh\necho tool", 0o755)
	call.Env = []string{"PATH=" + dir}
	wantStdout(t, r.Run(t.Context(), command("barnum which; tool"), call), "this barnum\ntool\n")
	wantStdout(t, r.Exec(t.Context(), []string{"tool"}, call), "tool\n")
	wantStdout(t, r.Exec(t.Context(), []string{"./tool"}, call), "tool\n")
}

func TestNoSizeDeadlocks(t *testing.T) {
	r := newRunner(t, Options{})
	big := strings.Repeat("0123456789", 500_000)
	call := Call{Stdin: []byte(big)}
	wantStdout(t, r.Run(t.Context(), command("cat"), call), big)
	wantStdout(t, r.Run(t.Context(), command("echo unread; :"), call), "unread\n")
	wantStdout(t, r.Run(t.Context(), command("exec <&-; echo closed"), call), "closed\n")
	wantStdout(t, r.Run(t.Context(), command("cat; echo ended"), Call{}), "ended\n")
	wantStdout(t, r.Run(t.Context(), command("echo a; echo b >/dev/stdout; echo c"), Call{}), "a\nb\nc\n")

	out := r.Run(t.Context(), command("{ printf head; cat; printf tail; } >&2; exit 1"), call)
	wantFailure(t, out.Failure, steps.Transient, "", ": head0123", "789tail", "left out")
	if n := len(out.Stderr); n < 2*stderrEnds || n > 2*stderrEnds+100 || len(out.Failure.Message) > 2*quotedEnds+100 {
		t.Errorf("kept %d bytes of stderr, and %d in the message", n, len(out.Failure.Message))
	}
}

func TestLongScriptStillGetsItsStdin(t *testing.T) {
	script := command("# " + strings.Repeat("x", 300<<10) + "\ncat")
	for _, shell := range []string{"", "sh"} {
		wantStdout(t, newRunner(t, Options{Shell: shell}).Run(t.Context(), script, Call{Stdin: []byte("in")}), "in")
	}
}

func TestOutputLimit(t *testing.T) {
	r := newRunner(t, Options{})
	for _, s := range []*steps.Script{
		command("yes"), command("echo 0123456789"), command("printf 01234567890"),
		command("jq -n 'range(1000000000)'"), filter("[range(100)]"),
	} {
		out := r.Run(t.Context(), s, Call{MaxOutput: 10})
		wantFailure(t, out.Failure, steps.ContractFailure, "", "10 bytes", "max_output")
		if len(out.Stdout) > 10 {
			t.Errorf("%v: kept %d bytes", s, len(out.Stdout))
		}
	}
	wantStdout(t, r.Run(t.Context(), command("printf 0123456789"), Call{MaxOutput: 10}), "0123456789")
	for _, s := range []*steps.Script{command("echo 1234; :"), command("echo 1234"), filter("1234")} {
		var live bytes.Buffer
		wantStdout(t, r.Run(t.Context(), s, Call{MaxOutput: 2, DiscardStdout: true, Stdout: &live}), "")
		if live.String() != "1234\n" {
			t.Errorf("%v: the writer got %q", s, live.String())
		}
	}
}

func TestTimeoutAndStall(t *testing.T) {
	t.Parallel()
	r := newRunner(t, Options{})
	const limit = 150 * time.Millisecond
	for _, s := range []*steps.Script{command("sleep 600"), command("exec >&- 2>&-; sleep 600"), filter("until(false; .)")} {
		wantFailure(t, r.Run(t.Context(), s, Call{Timeout: limit}).Failure, steps.Transient, steps.TimedOut, "timed out after 150ms")
		wantFailure(t, r.Run(t.Context(), s, Call{Stall: limit}).Failure, steps.Transient, steps.TimedOut, "nothing for 150ms")
	}
	// A busy machine can silence any script for some seconds.
	out := r.Run(t.Context(), command("while :; do echo . >&2; sleep 0.05; done"), Call{Stall: 8 * time.Second, Timeout: 9 * time.Second})
	wantFailure(t, out.Failure, steps.Transient, steps.TimedOut, "timed out after 9s")
}

func TestNothingStartsOnceCanceled(t *testing.T) {
	r, dir := newRunner(t, Options{}), t.TempDir()
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	wantFailure(t, r.Run(ctx, command("touch ran"), Call{Dir: dir}).Failure, steps.Canceled, "")
	wantFailure(t, r.Exec(ctx, []string{"touch", "ran"}, Call{Dir: dir}).Failure, steps.Canceled, "")
	r.Close()
	wantFailure(t, r.Exec(t.Context(), []string{"touch", "ran"}, Call{Dir: dir}).Failure, steps.Canceled, "")
	if _, err := os.Stat(filepath.Join(dir, "ran")); err == nil {
		t.Error("it ran")
	}
}

func TestWithoutExitNotices(t *testing.T) {
	defer func(usual func(int) int) { exitNotice = usual }(exitNotice)
	exitNotice = func(int) int { return -1 }
	r := newRunner(t, Options{})
	wantStdout(t, r.Run(t.Context(), command("cat"), Call{Stdin: []byte("in")}), "in")
	wantFailure(t, r.Run(t.Context(), command("exit 4"), Call{}).Failure, steps.Transient, "", "status 4")
	wantFailure(t, r.Run(t.Context(), command("sleep 600"), Call{Timeout: time.Millisecond}).Failure, steps.Transient, steps.TimedOut)
}

func TestCallsLeaveNoFilesOpen(t *testing.T) {
	r := newRunner(t, Options{})
	open := func() int {
		for _, script := range []string{"cat", "exit 1", "./missing", "yes"} {
			r.Run(t.Context(), command(script), Call{MaxOutput: 10})
		}
		dir, err := os.Open("/dev/fd")
		if err != nil {
			t.Fatal(err)
		}
		defer dir.Close()
		names, _ := dir.Readdirnames(-1)
		return len(names)
	}
	if before, after := open(), open(); after > before {
		t.Errorf("%d files were open, then %d", before, after)
	}
}

func TestEndsKeepsBothEnds(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		kept, all := ends{size: rapid.IntRange(1, 8).Draw(t, "size")}, ""
		for _, piece := range rapid.SliceOf(rapid.StringMatching("[a-z]{0,30}")).Draw(t, "pieces") {
			kept.add([]byte(piece))
			all += piece
		}
		got := string(kept.bytes())
		if len(all) <= 2*kept.size && got != all ||
			len(all) > 2*kept.size && (!strings.HasPrefix(got, all[:kept.size]+"\n") || !strings.HasSuffix(got, "\n"+all[len(all)-kept.size:])) {
			t.Fatalf("%q became %q", all, got)
		}
	})
}

func TestOuterTaskIsNotInherited(t *testing.T) {
	for _, name := range []string{"BARNUM_FAILED", "BARNUM_TASK_FILE", "BARNUM_STEP"} {
		t.Setenv(name, "outer")
	}
	r, call := newRunner(t, Options{}), Call{Env: []string{"BARNUM_STEP=inner"}}
	wantStdout(t, r.Run(t.Context(), command(`echo "$BARNUM_FAILED$BARNUM_TASK_FILE$BARNUM_STEP"`), call), "inner\n")
	wantStdout(t, r.Run(t.Context(), filter(`env.BARNUM_FAILED`), call), "null\n")
}

func TestLineEndsAreNamedAsTheCause(t *testing.T) {
	need(t, "bash")
	r, dir := newRunner(t, Options{}), t.TempDir()
	write(t, dir, "a.sh", "#!/bin/sh\r\necho []\r\n", 0o755)
	write(t, dir, "env.sh", "#!/usr/bin/env sh\r\necho []\r\n", 0o755)
	write(t, dir, "body.sh", "echo []\r\n\r\n", 0o755)
	call := Call{Dir: dir, Env: []string{"HERE=" + dir}}
	for _, script := range []string{"./a.sh", `cat | "$HERE/a.sh" x`, "./env.sh", "bash -e body.sh"} {
		failure := r.Run(t.Context(), command(script), call).Failure
		if wantFailure(t, failure, steps.Deterministic, "", "CRLF"); strings.Contains(failure.Message, "required file") {
			t.Errorf("%s: %s", script, failure.Message)
		}
	}
	wantFailure(t, r.Exec(t.Context(), []string{"./a.sh"}, call).Failure, steps.Deterministic, "", "CRLF")
	if failure := r.Run(t.Context(), command("cat a.sh; missing-a.sh"), call).Failure; strings.Contains(failure.Message, "CRLF") {
		t.Errorf("a file that was only read is blamed: %s", failure.Message)
	}
}
