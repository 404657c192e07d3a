package hooks

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/barnum/barnum/steps"
)

func needSandbox(t testing.TB) {
	t.Helper()
	if err := CheckSandbox(); err != nil {
		t.Skip(err)
	}
}

func TestConfinedCallWritesOnlyWhereItMay(t *testing.T) {
	needSandbox(t)
	r, inside, outside := newRunner(t, Options{}), t.TempDir(), t.TempDir()
	kept, log := write(t, outside, "kept", "kept", 0o644), write(t, t.TempDir(), "log", "", 0o644)
	call := Call{Dir: inside, Env: []string{"OUT=" + outside, "LOG=" + log}, Writable: []string{inside, log, filepath.Join(inside, "missing")}}
	for _, script := range []string{
		`echo x >> "$OUT/kept"`, `: > "$OUT/kept"`, `echo x > "$OUT/new"`, `mkdir "$OUT/new"`, `rm "$OUT/kept"`, `mv "$OUT/kept" moved`,
		`ln -s "$OUT" link && echo x > link/kept`, `ln "$OUT/kept" hard`, `sh -c 'echo x > "$OUT/new"'`, "touch " + outside + "/new",
	} {
		if out := r.Run(t.Context(), command(script), call); out.Failure == nil {
			t.Errorf("%s was allowed", script)
		}
	}
	if text, _ := os.ReadFile(kept); string(text) != "kept" {
		t.Errorf("the file outside now holds %q", text)
	}
	wantStdout(t, r.Run(t.Context(), command(`mkdir a b && echo x > a/f && mv a/f b && ln b/f g && rm -r a && echo y > "$LOG" &&
		echo z > /dev/null && cat "$OUT/kept" > /dev/stdout`), call), "kept")

	// Neither this process nor its later calls are confined.
	write(t, outside, "ours", "", 0o644)
	wantStdout(t, r.Run(t.Context(), command(`echo x > "$OUT/free"`), Call{Env: call.Env}), "")
	wantFailure(t, r.Run(t.Context(), command("echo x > here"), Call{Dir: inside, Writable: []string{}}).Failure, steps.Transient, "", "ermission denied")
}

func TestConfinedCallHasATempDirOfItsOwn(t *testing.T) {
	needSandbox(t)
	dir, system := t.TempDir(), t.TempDir()
	t.Setenv("TMPDIR", system)
	r := newRunner(t, Options{Dir: dir})
	out := r.Run(t.Context(), command(`cd "$TMPDIR" && mkdir a && : > a/f && chmod 500 a && ! touch ../beside && printf %s "$TMPDIR"`), Call{Writable: []string{}})
	if _, err := os.Stat(string(out.Stdout)); out.Failure != nil || !strings.HasPrefix(string(out.Stdout), system+"/") || err == nil {
		t.Errorf("TMPDIR was %q, and is still there: %v; the failure is %v", out.Stdout, err == nil, out.Failure)
	}
	r.Close()
	if left, _ := os.ReadDir(system); len(left) > 0 {
		t.Errorf("%v is left", left)
	}
}

func BenchmarkSandbox(b *testing.B) {
	needSandbox(b)
	r := newRunner(b, Options{})
	for name, writable := range map[string][]string{"free": nil, "confined": {b.TempDir(), b.TempDir(), b.TempDir()}} {
		b.Run(name, func(b *testing.B) {
			for b.Loop() {
				wantStdout(b, r.Exec(b.Context(), []string{"true"}, Call{Writable: writable}), "")
			}
		})
	}
}
