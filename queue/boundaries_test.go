package queue_test

import (
	"bytes"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/barnum/barnum/hooks"
	"github.com/barnum/barnum/queue"
	"github.com/barnum/barnum/steps"
	"github.com/barnum/barnum/store"
)

// sandboxBench has its checkout and its state folder inside the cache folder of a new home.
func sandboxBench(t *testing.T) *bench {
	t.Helper()
	if err := hooks.CheckSandbox(); err != nil {
		t.Skip(err)
	}
	home := t.TempDir()
	t.Setenv("HOME", home)
	t.Setenv("XDG_CACHE_HOME", "")
	b := newBench(t, filepath.Join(home, ".cache/state"))
	b.dir = filepath.Join(home, ".cache/src/checkout")
	noError(t, os.MkdirAll(b.dir, 0o700))
	t.Setenv("CHECKOUT", b.dir)
	b.shell(`git init -q; git config user.name t; git config user.email t@example.com
		echo base > a.txt; echo deps > .gitignore; git add -A; git commit -qm base; mkdir deps ../../tool; touch deps/file; ln -s "$PWD" ../../link`)
	return b
}

func (b *bench) errorOf(id store.TaskID) (text string) {
	b.t.Helper()
	noError(b.t, b.EachTask(b.t.Context(), b.id, queue.TaskQuery{}, func(t queue.Task) error {
		if t.ID == id {
			text = string(t.Error)
		}
		return nil
	}))
	return text
}

func TestSandboxKeepsWritesInsideTheTree(t *testing.T) {
	b := sandboxBench(t)
	t.Setenv("BARNUM_TOKEN", "made-up")
	noError(t, os.WriteFile(filepath.Join(os.Getenv("HOME"), "probe"), []byte(`set -e
test -z "$BARNUM_TOKEN" || { echo "it has the server's token" >&2; exit 1; }
other=$(cat ~/out/other)
for path in "$CHECKOUT/a.txt" "$CHECKOUT/new" "$CHECKOUT/.git/config" "$CHECKOUT/.git/hooks/pre-push" "$CHECKOUT/.git/HEAD" \
	deps/file ~/new ~/.cache/link/new "$BARNUM_STATE_DIR/runs/$BARNUM_RUN_ID/run.db" "$BARNUM_STATE_DIR/new" \
	"$other/a.txt" "$(git -C "$other" rev-parse --absolute-git-dir)/HEAD"; do
	(: >> "$path") 2>&1 | grep -q 'ermission denied' || { echo "$path can be written" >&2; exit 1; }
done
touch ~/.cache/tool/entry "$TMPDIR/file"
echo "$1" >> ~/out/log
`), 0o600))
	b.create(`
entrypoint: Outer
agents:
  reviewer: {kind: Command, script: 'sh ~/probe reviewer && echo "{\"pass\": true}"'}
steps:
- name: Outer
  worktree: true
  action: {kind: Command, script: 'mkdir ~/out; pwd > ~/out/other; echo "[{\"kind\": \"Boxed\", \"value\": 1}]"'}
  next: [Boxed]
- name: Boxed
  worktree: {sandbox: true, link: [deps], writable: [~/out, ~/made/for/it]}
  pre: {kind: Command, script: 'touch ~/pre && cat'}
  action:
    kind: Command
    script: |
      sh ~/probe action && touch ~/made/for/it/file && echo more >> a.txt && git commit -qam inside || exit 1
      echo '[{"kind": "Child", "value": 1}]'
  gates:
  - {kind: Command, script: 'sh ~/probe gate'}
  - {kind: Pool, agent: reviewer, instructions: Look.}
  next: [Child]
- name: Child
  action: {kind: Command, script: 'sh ~/probe child && echo []'}
`)
	b.drive(queue.DriveOptions{}, store.RunCompleted)
	if got := b.shell(`xargs < ../../../out/log; git status --short; git show $(git for-each-ref --format='%(refname)' refs/heads/barnum):a.txt`); got != "action gate reviewer child\nbase\nmore" {
		t.Errorf("got %q", got)
	}
}

func TestARevertOrCherryPickEndsInsideTheSandbox(t *testing.T) {
	b := sandboxBench(t)
	b.shell(`echo more >> a.txt; git commit -qam more`)
	b.create(`{entrypoint: A, steps: [{name: A, worktree: {sandbox: true}, action: {kind: Command, answer: text, script: "git revert --no-edit HEAD && git cherry-pick HEAD~1"}}]}`)
	b.drive(queue.DriveOptions{}, store.RunCompleted)
}

func TestDeniedWritePointsToWritable(t *testing.T) {
	for script, points := range map[string]bool{"touch ~/new": true, "false": false} {
		b := sandboxBench(t)
		b.create(`{entrypoint: A, steps: [{name: A, worktree: {sandbox: true}, action: {kind: Command, script: "` + script + `"}}]}`)
		b.drive(queue.DriveOptions{}, store.RunCompletedWithErrors)
		if got := b.errorOf(1); strings.Contains(got, "worktree.writable of step A") != points {
			t.Errorf("%s failed with %q", script, got)
		}
	}
}

func TestSandboxIsRefusedWithAttachedAgents(t *testing.T) {
	b := sandboxBench(t)
	workflow, err := steps.Load(`{entrypoint: A, steps: [{name: A, worktree: {sandbox: true}, action: {kind: Pool, instructions: Work.}}]}`)
	noError(t, err)
	tasks, err := queue.FirstTasks(workflow, nil, nil)
	noError(t, err)
	if _, err := b.Create(t.Context(), queue.Choices{Workflow: workflow, Workdir: b.dir}, tasks); err == nil || !strings.Contains(err.Error(), "cannot confine") {
		t.Errorf("got %v", err)
	}
}

func TestSecretsAreNeverStoredOrPrompted(t *testing.T) {
	t.Setenv("DEPLOY_TOKEN", "made-up-0123456789")
	t.Setenv("PIN", "hunter2")
	b := created(t, `
entrypoint: A
options: {secrets: [PIN]}
agents:
  talker:
    kind: Command
    script: |
      cat >> prompts; echo "thinking of $DEPLOY_TOKEN" >&2
      case $BARNUM_ATTEMPT in
        1) echo "no answer, only $PIN" ;;
        2) echo "{\"error\": \"refused $DEPLOY_TOKEN\"}" ;;
        *) echo [] ;;
      esac
steps:
- name: A
  action: {kind: Pool, agent: talker, instructions: Work.}
  gates: [{kind: Command, script: 'echo "out $DEPLOY_TOKEN"; set -x; pin=$PIN; false'}]
  post: {kind: Command, script: 'tee -a outcomes'}
  on_failure: {retry: 3}
`)
	var notices []string
	b.drive(queue.DriveOptions{
		Wake: `echo "woke $PIN"`, OnNotice: func(text string) { notices = append(notices, text) },
	}, store.RunCompletedWithErrors)
	if !slices.Contains(notices, "woke ***") {
		t.Errorf("the notices are %q", notices)
	}
	seen := b.shell("cat prompts")
	for _, want := range []string{"only ***", "refused ***", "out ***", "pin=***"} {
		if !strings.Contains(seen, want) {
			t.Errorf("no prompt says %q", want)
		}
	}
	for _, folder := range []string{b.dir, b.StateDir()} {
		noError(t, filepath.WalkDir(folder, func(path string, entry fs.DirEntry, err error) error {
			if err == nil && entry.Type().IsRegular() {
				if text, _ := os.ReadFile(path); bytes.Contains(text, []byte("made-up-")) || bytes.Contains(text, []byte("hunter2")) {
					t.Errorf("%s holds a secret", path)
				}
			}
			return err
		}))
	}
}

func TestSecretsInAnswersPassUnchanged(t *testing.T) {
	t.Setenv("DEPLOY_TOKEN", "made-up-0123456789")
	b := created(t, `
entrypoint: A
steps:
- {name: A, action: {kind: Jq, filter: '[{kind: "B", value: env.DEPLOY_TOKEN}]'}, next: [B]}
- {name: B, action: {kind: Command, script: 'cat > task; echo []'}}
`)
	b.drive(queue.DriveOptions{}, store.RunCompleted)
	if got := b.shell("cat task"); !strings.Contains(got, `"made-up-0123456789"`) {
		t.Errorf("the task was %s", got)
	}
}
