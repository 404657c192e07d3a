package main

import (
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
)

func TestBinaryWorksOutsideTheCheckout(t *testing.T) {
	folder := t.TempDir()
	binary := filepath.Join(t.TempDir(), "barnum")
	const stamp = "-w -X github.com/barnum/barnum/cmd/internal/version.release=v9.8.7"
	if out, err := exec.Command("go", "build", "-buildvcs=false", "-ldflags", stamp, "-o", binary, ".").CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, out)
	}
	barnum := func(args ...string) string {
		t.Helper()
		command := exec.Command(binary, args...)
		command.Dir, command.Env = folder, []string{"HOME=" + folder, "PATH=/usr/bin:/bin"}
		out, err := command.CombinedOutput()
		if err != nil {
			t.Fatalf("barnum %s: %v\n%s", args, err, out)
		}
		return string(out)
	}
	if got := barnum("version"); got != "9.8.7\n" {
		t.Errorf("the version is %q", got)
	}
	barnum("init")
	barnum("run")
	if got := barnum("status", "--json"); !strings.Contains(got, `"status":"completed"`) {
		t.Errorf("the status is %s", got)
	}
	if runs, _ := filepath.Glob(filepath.Join(folder, ".local/state/barnum/runs/*")); len(runs) != 1 {
		t.Errorf("the usual state folder holds %q", runs)
	}

	if runtime.GOOS == "linux" {
		// Only the real binary fits: the race detector reserves far more.
		wide := exec.Command("sh", "-c", `ulimit -v 2097152; seq 60 | "$0" each - --in-place --run 'sleep 0.2'`, binary)
		wide.Dir, wide.Env = folder, []string{"HOME=" + folder, "PATH=/usr/bin:/bin", "GOMAXPROCS=2"}
		if out, err := wide.CombinedOutput(); err != nil {
			t.Errorf("a wide run under ulimit -v: %v\n%.2000s", err, out)
		}
	}
}
