package durability_test

import (
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/barnum/barnum/cmd/internal/testbin"
)

// project is a checkout and a state folder, in which barnum never lives for long.
type project struct {
	testbin.Shell
	dice  *rand.Rand
	state string
	// marks is a file that no crash touches.
	marks   string
	crashes int
	// prepare may change how barnum is started, and crash ends it.
	prepare func(*exec.Cmd)
	crash   func(*os.Process)
	// restart follows each crash.
	restart func()
}

func newProject(t *testing.T, dice *rand.Rand, folder string) *project {
	p := &project{
		dice: dice, state: filepath.Join(folder, "state"),
		marks:   filepath.Join(t.TempDir(), "marks"),
		prepare: func(*exec.Cmd) {}, crash: func(barnum *os.Process) { _ = barnum.Kill() }, restart: func() {},
	}
	p.Shell = testbin.Shell{T: t, Dir: filepath.Join(folder, "checkout"), Env: []string{
		"PATH=" + os.Getenv("PATH"), "HOME=" + p.state, "BARNUM_STATE_DIR=" + p.state, "BARNUM=" + testbin.Path, "MARKS=" + p.marks,
	}}
	if err := os.Mkdir(p.Dir, 0o700); err != nil {
		t.Fatal(err)
	}
	p.Sh("git init -q; git commit -q --allow-empty -m base")
	return p
}

func (p *project) runs() int {
	files, _ := filepath.Glob(filepath.Join(p.state, "runs", "*", "run.db"))
	return len(files)
}

// persist repeats a command until it succeeds. Each life may be longer than the last,
// so that a slow machine gets there too.
func (p *project) persist(args func() []string) {
	p.T.Helper()
	for longest := 150; ; longest += longest / 5 {
		if p.live(time.Duration(p.dice.IntN(longest))*time.Millisecond, args()...) {
			return
		}
	}
}

// finish starts a run and resumes it to its end. It calls between before each resume.
func (p *project) finish(between func(), start ...string) {
	p.T.Helper()
	before := p.runs()
	p.persist(func() []string {
		if p.runs() == before {
			return start
		}
		between()
		return []string{"resume"}
	})
}

var orderly = regexp.MustCompile("stopped after its sample|completed with errors")

// live runs barnum for no longer than span, and reports whether it succeeded.
func (p *project) live(span time.Duration, args ...string) bool {
	p.T.Helper()
	var output strings.Builder
	cmd := p.Command(testbin.Path, args...)
	cmd.Stdout, cmd.Stderr = &output, &output
	p.prepare(cmd)
	if err := cmd.Start(); err != nil {
		p.T.Fatal(err)
	}
	exited := make(chan struct{})
	go func() {
		_ = cmd.Wait()
		close(exited)
	}()
	select {
	case <-time.After(span):
		p.crash(cmd.Process)
		<-exited
		p.restart()
		if cmd.ProcessState.Sys().(syscall.WaitStatus).Signaled() {
			p.crashes++
		}
		return false
	case <-exited:
		if !cmd.ProcessState.Success() && !orderly.MatchString(output.String()) {
			p.T.Fatalf("barnum %s: %v\n%s", args[0], cmd.ProcessState, &output)
		}
		return cmd.ProcessState.Success()
	}
}
