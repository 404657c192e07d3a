package queue_test

import (
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/barnum/barnum/queue"
	"github.com/barnum/barnum/store"
)

func (b *bench) shell(script string) string {
	b.t.Helper()
	cmd := exec.Command("sh", "-ec", script)
	cmd.Dir = b.dir
	cmd.Env = []string{
		"PATH=" + os.Getenv("PATH"), "HOME=" + b.dir,
		"GIT_AUTHOR_NAME=t", "GIT_AUTHOR_EMAIL=t@example.com", "GIT_COMMITTER_NAME=t", "GIT_COMMITTER_EMAIL=t@example.com",
	}
	output, err := cmd.CombinedOutput()
	if err != nil {
		b.t.Fatalf("%s: %v\n%s", script, err, output)
	}
	return strings.TrimSpace(string(output))
}

func inRepository(t *testing.T) *bench {
	b := newBench(t, t.TempDir())
	b.shell("git init -q; mkdir sub; echo base > sub/a.txt; echo cache > .gitignore; git add -A; git commit -qm base")
	return b
}

func (b *bench) requireNoTrees() {
	b.t.Helper()
	folders, err := filepath.Glob(filepath.Join(b.StateDir(), "runs", "*", "worktrees", "*"))
	noError(b.t, err)
	if listed := b.shell("git worktree list | wc -l; git for-each-ref refs/barnum"); len(folders) > 0 || listed != "1" {
		b.t.Errorf("left behind: %v, %s", folders, listed)
	}
}

func TestTheCheckoutIsNeverTouched(t *testing.T) {
	b := inRepository(t)
	b.shell("echo stashed > sub/a.txt; git stash -q; echo staged > sub/a.txt; git add -A; echo edited >> sub/a.txt; echo new > new.txt")
	const picture = "git rev-parse HEAD; git stash list; git diff; git diff --cached; git status --short; git branch --show-current"
	before := b.shell(picture)
	t.Setenv("GIT_DIR", filepath.Join(b.dir, ".git"))
	b.dir = filepath.Join(b.dir, "sub")
	b.create(`
entrypoint: A
steps:
- name: A
  worktree: true
  options: {max_retries: 3}
  action:
    kind: Command
    script: |
      set -e
      [ "$(ls | xargs)" = "$([ $BARNUM_ATTEMPT = 1 ] && echo a.txt || echo a.txt cache)" ] && [ "$(cat a.txt)" = base ] || exit 127
      touch cache stray; echo "try $BARNUM_ATTEMPT" > a.txt
      case $BARNUM_ATTEMPT in
        1) git add -A; git -c user.name=a -c user.email=a@example.com commit -qm try; exit 1 ;;
        2) rm ../.git; exit 1 ;;
        3) touch "$(git rev-parse --git-dir)/index.lock"; exit 1 ;;
      esac
      echo []
`)
	status := b.drive(queue.DriveOptions{}, store.RunCompleted)
	b.dir = filepath.Dir(b.dir)
	if after := b.shell(picture); after != before {
		t.Errorf("the checkout was\n%s\nand is\n%s", before, after)
	}
	if got := b.shell("git show " + status.Branches[0] + ":sub/a.txt; git rev-list --count " + status.Branches[0]); got != "try 4\n2" {
		t.Errorf("the branch holds %q", got)
	}
	b.requireNoTrees()
}

func TestAWideFanOutKeepsFewFolders(t *testing.T) {
	t.Parallel()
	b := inRepository(t)
	b.create(`
entrypoint: A
options: {max_concurrency: 4}
steps:
- {name: A, next: [B], action: {kind: Jq, filter: '[range(40) | {kind: "B", value: .}]'}}
- name: B
  worktree: true
  action: {kind: Command, answer: text, script: 'ls -d ../tree-* | wc -l'}
`).drive(queue.DriveOptions{}, store.RunCompleted)
	noError(t, b.EachTask(t.Context(), b.id, queue.TaskQuery{Step: "B"}, func(task queue.Task) error {
		folders, err := strconv.Atoi(strings.Trim(string(task.Result), `" `))
		if folders < 1 || folders > 4 {
			t.Errorf("task %d saw %d folders", task.ID, folders)
		}
		return err
	}))
	b.requireNoTrees()
}

func TestARestartKeepsTheWorkOfOthers(t *testing.T) {
	t.Parallel()
	b := inRepository(t)
	// The first Impl fails, and waits for long enough that Docs takes its turn.
	status := b.create(`
entrypoint: Root
steps:
- {name: Root, worktree: true, next: [Tests, Docs], action: {kind: Jq, filter: '[{kind: "Tests", value: 0}, {kind: "Docs", value: 0}]'}}
- name: Tests
  next: [Impl]
  action: {kind: Command, script: 'touch tests$BARNUM_ATTEMPT; echo "[{kind: \"Impl\", value: 0}]"'}
- name: Impl
  action: {kind: Command, script: 'touch impl; [ -e tests2 ] && echo []'}
  retry: {base_delay: 10ms}
  on_failure: {strategy: [same], restart_from: Tests}
- {name: Docs, action: {kind: Command, script: 'touch docs; echo []'}}
`).drive(queue.DriveOptions{}, store.RunCompleted)
	if got := b.shell("git ls-tree --name-only " + status.Branches[0] + " | xargs"); got != ".gitignore docs impl sub tests2" {
		t.Errorf("the branch holds %s", got)
	}
}

func TestAConflictIsRetriedFromTheNewBase(t *testing.T) {
	t.Parallel()
	const config = `
entrypoint: Root
steps:
- {name: Root, worktree: true, next: [B], action: {kind: Jq, filter: '[range(2) | {kind: "B", value: .}]'}}
- {name: B, worktree: true, options: {max_retries: RETRIES}, action: {kind: Command, script: 'echo $BARNUM_TASK_ID >> sub/a.txt; echo []'}}
`
	b := inRepository(t)
	b.create(strings.ReplaceAll(config, "RETRIES", "0"))
	status := b.drive(queue.DriveOptions{}, store.RunCompletedWithErrors)
	if failure := status.Failures[0]; failure.Class != "test_failure" || !strings.Contains(failure.Error, status.Branches[1]) {
		t.Errorf("the failure is %+v, with branches %v", failure, status.Branches)
	}
	if applied, err := b.Apply(t.Context(), b.id); err != nil || len(applied.Merged) > 0 || len(applied.Left) != 2 {
		t.Errorf("apply gave %+v, %v", applied, err)
	}

	b.drive(queue.DriveOptions{Retry: &queue.Selection{}}, store.RunCompleted)
	b.create(strings.ReplaceAll(config, "RETRIES", "1")).drive(queue.DriveOptions{}, store.RunCompleted)
	_, err := b.Apply(t.Context(), b.id)
	noError(t, err)
	if got := b.shell("sort sub/a.txt | xargs"); got != "2 3 base" {
		t.Errorf("the file holds %s", got)
	}
	b.requireNoTrees()
}

func TestAReviewerSeesTheDiffAndMayNotWrite(t *testing.T) {
	t.Parallel()
	b := inRepository(t)
	status := b.create(`
entrypoint: A
agents:
  judge: {kind: Command, script: 'grep -q "^+changed" && touch notes && echo "{\"pass\": true}"'}
steps:
- name: A
  worktree: true
  action: {kind: Command, script: 'echo changed > sub/a.txt; echo []'}
  gates: [{kind: Pool, agent: judge, instructions: Review it.}]
`).drive(queue.DriveOptions{}, store.RunCompletedWithErrors)
	if failure := status.Failures[0]; failure.Class != "contract_failure" || !strings.Contains(failure.Error, "notes") {
		t.Errorf("the failure is %+v", failure)
	}
}

func TestARetryKeepsWhatTheUserCommitted(t *testing.T) {
	t.Parallel()
	const own = `{name: A, worktree: true, action: {kind: Command, script: 'echo work >> w; [ -e fix ] && echo []'}}`
	const below = `{name: A, worktree: true, next: [B], action: {kind: Command, script: 'echo work > w; echo "[{kind: \"B\", value: 0}]"'}},
		{name: B, action: {kind: Command, script: '[ -e fix ] && echo []'}}`
	for name, list := range map[string]string{"its own task failed": own, "a task below failed": below} {
		t.Run(name, func(t *testing.T) {
			b := inRepository(t)
			b.create("entrypoint: A\nsteps: [" + strings.ReplaceAll(list, "\n\t\t", " ") + "]\n")
			branch := b.drive(queue.DriveOptions{}, store.RunCompletedWithErrors).Branches[0]
			commit := func(file string) {
				b.shell("git checkout -q " + branch + "; touch " + file + "; git add " + file + "; git commit -qm " + file + "; git checkout -q -")
			}
			commit("note")
			b.drive(queue.DriveOptions{Retry: &queue.Selection{}}, store.RunCompletedWithErrors)
			b.drive(queue.DriveOptions{Retry: &queue.Selection{}}, store.RunCompletedWithErrors)
			commit("fix")
			b.drive(queue.DriveOptions{Retry: &queue.Selection{}}, store.RunCompleted)
			_, err := b.Apply(t.Context(), b.id)
			noError(t, err)
			if got := b.shell("ls | xargs; git log --format=%s | grep -cxE 'note|fix'"); got != "fix note sub w\n2" {
				t.Errorf("the checkout holds %q", got)
			}

			b.shell("git branch -qd " + branch)
			if applied, err := b.Apply(t.Context(), b.id); err != nil || len(applied.Deleted) != 1 {
				t.Errorf("apply gave %+v, %v", applied, err)
			}
		})
	}
}

func TestRetryingOneTaskUndoesItsWorkFirst(t *testing.T) {
	t.Parallel()
	b := inRepository(t)
	b.create(`
entrypoint: A
steps:
- {name: A, worktree: true, next: [B], action: {kind: Jq, filter: '[range(2) | {kind: "B", value: .}]'}}
- {name: B, action: {kind: Command, script: 'echo line >> f$BARNUM_TASK_ID; echo []'}}
`).drive(queue.DriveOptions{}, store.RunCompleted)
	status := b.drive(queue.DriveOptions{Retry: &queue.Selection{Task: 2}}, store.RunCompleted)
	if got := b.shell("git show " + status.Branches[0] + ":f2 " + status.Branches[0] + ":f3 | xargs"); got != "line line" {
		t.Errorf("the files hold %q", got)
	}
	b.requireNoTrees()
}

func TestAFullDiskUnderGitStopsTheRun(t *testing.T) {
	b := inRepository(t)
	bin, git := t.TempDir(), b.shell("command -v git")
	full := filepath.Join(bin, "full")
	wrapper := "#!/bin/sh\n[ -e '" + full + "' ] && { echo 'fatal: unable to write: No space left on device' >&2; exit 128; }\nexec '" + git + "' \"$@\"\n"
	noError(t, os.WriteFile(filepath.Join(bin, "git"), []byte(wrapper), 0o700))
	t.Setenv("PATH", bin+":"+os.Getenv("PATH"))
	t.Setenv("FULL", full)
	b.create(`
entrypoint: A
steps:
- {name: A, worktree: true, action: {kind: Command, script: 'touch work; [ -e "$FULL.once" ] || touch "$FULL" "$FULL.once"; echo []'}}
`)
	if _, err := b.Drive(t.Context(), b.id, queue.DriveOptions{}); !errors.Is(err, queue.ErrStopped) || !strings.Contains(err.Error(), "No space") {
		t.Fatalf("got %v", err)
	}
	noError(t, os.Remove(full))
	b.drive(queue.DriveOptions{}, store.RunCompleted)
	page, err := b.Tasks(t.Context(), b.id, queue.TaskQuery{})
	noError(t, err)
	if task := page.Tasks[0]; task.Attempts != 1 || task.Branch == "" {
		t.Errorf("the task is %+v", task)
	}
}
