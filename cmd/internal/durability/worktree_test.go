package durability_test

import (
	"math/rand/v2"
	"testing"
)

// Every phase appends a line, so one that is repeated on a tree that was not put
// back, or whose work is lost, shows in the result.
const nestedTrees = `
entrypoint: Root
options: {max_concurrency: 3}
steps:
- name: Root
  worktree: true
  next: [Part]
  action:
    kind: Command
    script: |
      echo root >> root; git add root; git commit -qm root
      echo '[{kind: "Part", value: 1}, {kind: "Part", value: 2}, {kind: "Part", value: 3}]'
  finally: {kind: Command, script: echo finally >> root}
- name: Part
  worktree: true
  pre: {kind: Command, script: 'echo pre >> part$BARNUM_TASK_ID; cat'}
  action: {kind: Command, script: 'echo try$BARNUM_ATTEMPT >> part$BARNUM_TASK_ID; echo []'}
  gates: [{kind: Command, script: '[ $BARNUM_ATTEMPT = 2 ]'}]
  on_failure: {retry: 1}
`

func TestKillsDuringGitWork(t *testing.T) {
	dice := rand.New(rand.NewPCG(*seed, 1))
	killed, runs := 0, 0
	for ; killed < *kills/2; runs++ {
		p := newProject(t, dice, t.TempDir())
		p.finish(func() {}, "run", "--config", nestedTrees)
		p.Expect(`"$BARNUM" apply >/dev/null; cat root part*; git log --format=%s | grep -cx root; git worktree list | wc -l`,
			"root finally pre try2 pre try2 pre try2 1 1")
		killed += p.crashes
	}
	t.Logf("%d kills over %d runs", killed, runs)
}
