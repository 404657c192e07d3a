package durability_test

import (
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/barnum/barnum/cmd/internal/testbin"
)

func TestKillsFromSampleToLanding(t *testing.T) {
	dice := rand.New(rand.NewPCG(*seed, 2))
	killed, jobs := 0, 0
	for ; killed < *kills/2; jobs++ {
		p := newProject(t, dice, t.TempDir())
		p.wholeJob(func() {})
		killed += p.crashes
	}
	t.Logf("%d kills over %d jobs", killed, jobs)
}

// wholeJob takes a sample, does the rest, may do it all again from the cache, and lands it.
// It calls ready once the project is set up.
func (p *project) wholeJob(ready func()) {
	config, err := filepath.Abs("testdata/night.yaml")
	if err != nil {
		p.T.Fatal(err)
	}
	p.Sh("cp '" + config + "' barnum.yaml; mkdir src; for f in a b c d; do echo $f > src/$f; done; echo old > notes; git add .; git commit -qm files; echo mine > notes")
	ready()

	// This fails while nothing waits.
	approve := func() { _ = p.Command(testbin.Path, "approve", "--task", "1").Run() }
	p.finish(approve, "run", "--sample", "2")
	if p.dice.IntN(2) == 0 {
		p.finish(approve, "run")
	}
	p.checkMarks()
	p.persist(func() []string { return []string{"land", "--check", "grep edit deps/word"} })
	p.checkLanded()
}

func (p *project) checkLanded() {
	p.Expect("cat src/* notes; git status --porcelain", "a edit edit b edit edit c edit edit d edit edit mine M notes")
	p.Expect("git log --format=%s | sort", "Edit src/a Edit src/b Edit src/c Edit src/d base files")
	p.Expect(`git fsck --no-dangling --no-progress; git worktree list | wc -l; "$BARNUM" diff --json | grep -c '"state":"landed"'`, "1 4")
}

// checkMarks requires that no task went back to a phase once it had begun a later one.
func (p *project) checkMarks() {
	text, err := os.ReadFile(p.marks)
	if err != nil {
		p.T.Fatal(err)
	}
	byTask := map[string][]string{}
	for line := range strings.Lines(string(text)) {
		task, phase, _ := strings.Cut(strings.TrimSpace(line), " ")
		byTask[task] = append(byTask[task], phase)
	}
	whole := []string{"action1.1", "gate2.1", "action1.2", "gate2.2", "action2.1", "gate3.1"}
	for task, phases := range byTask {
		// Reused work only meets its gate.
		if phases = slices.Compact(phases); !slices.Equal(phases, whole) && !slices.Equal(phases, whole[5:]) {
			p.T.Fatalf("%s went through %v, want %v", task, phases, whole)
		}
	}
	if len(byTask) != 4*p.runs() {
		p.T.Fatalf("%d tasks ran in %d runs", len(byTask), p.runs())
	}
}
