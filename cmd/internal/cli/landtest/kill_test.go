package landtest_test

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/barnum/barnum/cmd/internal/testbin"
)

var (
	kills = flag.Int("kills", 3, "how many times to kill barnum land")
	seed  = flag.Uint64("seed", 1, "the seed for when to kill it")
)

// withUncommittedWork returns a project that reset puts back as it is now.
func withUncommittedWork(t *testing.T) *project {
	p := newProject(t, "a", "b", "c")
	p.Sh(`git commit -q --allow-empty -m since; echo staged >> mine; git add mine; echo unstaged >> mine; echo untracked > loose
mkdir ../saved; cp -Rp ../repo ../state ../saved`)
	return p
}

func (p *project) reset() { p.Sh(`cd ..; rm -rf repo state; cp -Rp saved/repo saved/state .`) }

func (p *project) expectLandedOnce() {
	p.T.Helper()
	p.Expect(`git log --reverse --format=%s; cat a b c; cat new*/file | wc -l; git status --short; git show :mine; cat mine loose
git branch --list 'barnum/*'; find .git -name '*.lock' -o -name 'fast_import*' -o -name 'barnum-landing'; barnum status --json > /dev/null; barnum diff --json | grep -c '"landed"'`,
		"base since Edit a Edit b Edit c a edited b edited c edited 6000 MM mine ?? loose mine staged mine staged unstaged untracked 3")
}

func TestKillsAtAnyTime(t *testing.T) {
	p, dice := withUncommittedWork(t), rand.New(rand.NewPCG(*seed, 1))
	began := time.Now()
	p.Sh("barnum land")
	usual := time.Since(began)
	for killed := 0; killed < *kills; {
		p.reset()
		// Each life may be longer than the last, so that a busy machine gets there too.
		for life := time.Duration(0); p.landFor(time.Duration(dice.Int64N(int64(usual+life*usual/4))), dice.IntN(2) == 0); life++ {
			killed++
		}
		p.expectLandedOnce()
	}
}

// landFor reports whether barnum land had to be killed.
func (p *project) landFor(span time.Duration, gitToo bool) bool {
	cmd := p.Command(testbin.Path, "land")
	var stderr strings.Builder
	cmd.Stderr = &stderr
	if err := cmd.Start(); err != nil {
		p.T.Fatal(err)
	}
	defer time.AfterFunc(span, func() {
		if gitToo && cmd.Process.Signal(syscall.SIGSTOP) == nil {
			killChildren(cmd.Process.Pid)
		}
		_ = cmd.Process.Kill()
	}).Stop()
	err := cmd.Wait()
	killed := cmd.ProcessState.Sys().(syscall.WaitStatus).Signaled()
	if err != nil && !killed {
		p.T.Fatalf("%v\n%s", err, &stderr)
	}
	return killed
}

// killChildren finds none where there is no /proc. A stopped parent reaps no child, so their ids are still theirs.
func killChildren(parent int) {
	lists, _ := filepath.Glob(fmt.Sprintf("/proc/%d/task/*/children", parent))
	for _, list := range lists {
		text, _ := os.ReadFile(list)
		for _, word := range strings.Fields(string(text)) {
			if pid, err := strconv.Atoi(word); err == nil {
				_ = syscall.Kill(-pid, syscall.SIGKILL)
			}
		}
	}
}

// Chance seldom hits these moments.
func TestKillsAroundTheMove(t *testing.T) {
	git, err := exec.LookPath("git")
	if err != nil {
		t.Fatal(err)
	}
	p := withUncommittedWork(t)
	killAt := func(pattern, then string) {
		p.reset()
		p.program("git", fmt.Sprintf(`case "$*" in %s) rm "$0"; export BARNUM_PID=$PPID; %s; kill -9 $PPID; exit 1;; esac; exec %q "$@"`,
			pattern, strings.ReplaceAll(then, "GIT", strconv.Quote(git)), git))
		p.Expect("barnum land > /dev/null 2>&1 & wait $! 2> /dev/null || echo $?", "137")
	}

	killAt("*update-ref*", ":")
	p.Sh("barnum land")
	p.expectLandedOnce()

	// A filter kills git between two files.
	p.program("die", `kill -9 $BARNUM_PID 0`)
	killAt("*--ff-only*", `mkdir -p .git/info; echo 'b filter=die' > .git/info/attributes; GIT -c filter.die.smudge=die "$@"`)
	p.Expect("cat a; ls .git/index.lock; test ! -e b", "a edited .git/index.lock")
	p.Sh("barnum land")
	p.expectLandedOnce()

	// The branch has moved, the run does not know it yet, and the user rewrites the commits.
	killAt("*--ff-only*", `GIT "$@"`)
	p.Expect(`barnum diff --json | grep -c '"landed"'; echo more >> c; git commit -q --amend -m Mine c; barnum land 2>&1 | grep -c 'nothing to land'; git log --format=%s; cat c`,
		"3 1 Mine Edit b Edit a since base c edited more")
}
