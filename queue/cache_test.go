package queue_test

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/barnum/barnum/pool"
	"github.com/barnum/barnum/queue"
	"github.com/barnum/barnum/store"
)

// editAll is a workflow whose agent appends to each of the files, and logs its calls outside the repository.
func editAll(log, step string, files ...string) string {
	list, _ := json.Marshal(files)
	return fmt.Sprintf(`
entrypoint: List
options: {max_concurrency: 2}
agents:
  editor: {kind: Command, script: 'echo "$FILE" >> %s; echo edited >> "$FILE"; echo made > "$FILE.made"; echo []'}
steps:
- {name: List, action: {kind: Jq, filter: '%s | map({kind: "Edit", value: .})'}, next: [Edit]}
- name: Edit
  env: {FILE: "${{ value }}"}
  action: {kind: Pool, agent: editor, instructions: Edit.}
  cache: {files: ["${{ value }}"]}
  %s
`, log, list, step)
}

// cacheBench runs one workflow again and again in one repository.
type cacheBench struct {
	*bench
	log, config string
}

func newCacheBench(t *testing.T, step string) *cacheBench {
	b := &cacheBench{bench: inRepository(t), log: filepath.Join(t.TempDir(), "calls")}
	b.shell("echo p > p; echo q > q; git add -A; git commit -qm files")
	b.config = editAll(b.log, step, "p", "q")
	return b
}

// run requires that just those files are paid for.
func (b *cacheBench) run(c queue.Choices, paid string) {
	b.t.Helper()
	noError(b.t, os.WriteFile(b.log, nil, 0o600))
	status := b.create(b.config).drive(queue.DriveOptions{Choices: c}, store.RunCompleted)
	if got := strings.Join(strings.Fields(b.shell("sort "+b.log)), " "); got != paid || status.Cached != 2-len(strings.Fields(paid)) {
		b.t.Fatalf("the agent was called for %q, want %q; %d tasks are cached", got, paid, status.Cached)
	}
}

func (b *cacheBench) apply() {
	_, err := b.Apply(b.t.Context(), b.id)
	noError(b.t, err)
}

func TestCachedWorkIsReusedUntilItsFilesChange(t *testing.T) {
	t.Parallel()
	b := newCacheBench(t, "worktree: true\n  guard: {must_change: true}")
	b.run(queue.Choices{}, "p q")
	b.shell("echo other > other; git add -A; git commit -qm other")
	b.run(queue.Choices{}, "")
	b.apply()
	if got := b.shell("cat p p.made"); got != "p\nedited\nmade" {
		t.Errorf("the reused change gave %q", got)
	}
	b.run(queue.Choices{}, "")
	if branches := b.shell("git branch --list 'barnum/" + b.id + "/*'"); branches != "" {
		t.Errorf("there was nothing to do, but the run left %s", branches)
	}
	// A file that the task changed counts, though cache.files does not name it.
	b.shell("git rm -q q.made; git commit -qm gone")
	b.run(queue.Choices{}, "q")
	b.run(queue.Choices{NoCache: true}, "p q")
}

func TestReusedWorkThatNoLongerFitsIsDoneAfresh(t *testing.T) {
	t.Parallel()
	b := newCacheBench(t, "worktree: true\n  gates: ['! test -e strict || ! test $FILE = p || grep -qx p $(cat strict)']")
	b.run(queue.Choices{}, "p q")
	// The gate now passes p only once the agent has been called, and the change to q no longer applies.
	b.shell("echo " + b.log + " > strict; echo mine > q.made; git add -A; git commit -qm strict")
	b.run(queue.Choices{}, "p q")
}

func TestRejectingACopyEvictsTheResult(t *testing.T) {
	t.Parallel()
	b := newCacheBench(t, "worktree: true")
	b.run(queue.Choices{}, "p q")
	b.run(queue.Choices{}, "")
	_, err := b.Reject(t.Context(), b.id, queue.Decision{Tasks: []store.TaskID{2}})
	noError(t, err)
	b.run(queue.Choices{}, "p")
}

func TestADamagedCacheIsAMiss(t *testing.T) {
	t.Parallel()
	b := newCacheBench(t, "")
	b.run(queue.Choices{}, "p q")
	b.run(queue.Choices{}, "")
	for _, damage := range []func([]byte) []byte{
		func(entry []byte) []byte { return entry[:len(entry)/2] },
		func(entry []byte) []byte { return bytes.Replace(entry, []byte(`"run":"`), []byte(`"run":"x`), 1) },
	} {
		entries, err := filepath.Glob(filepath.Join(b.StateDir(), "cache", "*", "*", "*"))
		noError(t, err)
		for _, path := range entries {
			entry, err := os.ReadFile(path)
			noError(t, errors.Join(err, os.WriteFile(path, damage(entry), 0o600)))
		}
		b.run(queue.Choices{}, "p q")
	}
	cache := filepath.Join(b.StateDir(), "cache")
	noError(t, errors.Join(os.RemoveAll(cache), os.WriteFile(cache, nil, 0o600)))
	b.run(queue.Choices{}, "p q")
}

func TestMockedWorkIsNeverCached(t *testing.T) {
	t.Parallel()
	b := newCacheBench(t, "")
	mock := &pool.Mock{Replies: map[string][]pool.Reply{"Edit": {{Text: "[]"}}}}
	b.create(b.config).drive(queue.DriveOptions{Choices: queue.Choices{Mock: mock}}, store.RunCompleted)
	b.run(queue.Choices{}, "p q")
}

func TestTwoRunsMayShareTheCache(t *testing.T) {
	t.Parallel()
	b := newCacheBench(t, "worktree: true")
	var runs sync.WaitGroup
	for range 2 {
		id := b.create(b.config).id
		runs.Go(func() {
			if status, err := b.Drive(t.Context(), id, queue.DriveOptions{}); err != nil || status.Status != store.RunCompleted {
				t.Errorf("got %+v, %v", status, err)
			}
		})
	}
	runs.Wait()
	b.run(queue.Choices{}, "")
}

func TestTheCacheFollowsTheScriptsThatRan(t *testing.T) {
	t.Parallel()
	b := newCacheBench(t, "worktree: true\n  gates: [env X=1 sh -e check.sh]")
	b.shell("echo true > check.sh; git add -A; git commit -qm check; echo : > check.sh")
	b.run(queue.Choices{}, "p q")
	b.run(queue.Choices{}, "")
	b.shell("git commit -qam stricter")
	b.run(queue.Choices{}, "p q")
}

func TestTheCacheFollowsAScriptInTheCheckout(t *testing.T) {
	t.Parallel()
	b := newCacheBench(t, "worktree: true")
	script := filepath.Join(b.dir, "check.sh")
	b.config += "  gates: ['env X=1 sh " + script + "']\n"
	b.shell("echo true > check.sh; git add -A; git commit -qm check")
	b.run(queue.Choices{}, "p q")
	b.run(queue.Choices{}, "")
	// By its time, this edit comes while the tasks run.
	b.shell("echo : > check.sh; touch -t 209901010000 check.sh")
	b.run(queue.Choices{}, "p q")
	b.run(queue.Choices{}, "p q")
}

func TestTheCacheFollowsLinks(t *testing.T) {
	t.Parallel()
	b := newCacheBench(t, "worktree: true")
	b.shell("git mv p target; ln -s target p; git add -A; git commit -qm link")
	b.config = strings.Replace(b.config, `echo edited >> "$FILE"; `, "", 1)
	b.run(queue.Choices{}, "p q")
	b.run(queue.Choices{}, "")
	b.shell("echo more >> target; git commit -qam target")
	b.run(queue.Choices{}, "p")
}

func TestTheCacheComparesWhatPreGives(t *testing.T) {
	t.Parallel()
	source := filepath.Join(t.TempDir(), "source")
	b := newCacheBench(t, "worktree: true\n  pre: cat "+source)
	b.config = strings.Replace(b.config, `FILE: "${{ value }}"`, "FILE: p", 1)
	for _, run := range [][2]string{{`"old"`, "p p"}, {`"old"`, ""}, {`"new"`, "p p"}} {
		noError(t, os.WriteFile(source, []byte(run[0]), 0o600))
		b.run(queue.Choices{}, run[1])
	}
}

func TestFilesEditedUnderAReaderAreNotCached(t *testing.T) {
	t.Parallel()
	b := newCacheBench(t, "guard: {no_write: true}\n  finally: '[ $FILE = q ] || touch -t 209901010000 p'")
	b.config = strings.Replace(b.config, `echo edited >> "$FILE"; echo made > "$FILE.made"; `, "", 1)
	b.run(queue.Choices{}, "p q")
	b.run(queue.Choices{}, "p")
}

func TestAChangeThatAddsASecretIsNotCached(t *testing.T) {
	t.Setenv("DEPLOY_TOKEN", "made-up-token-0123456789")
	b := newCacheBench(t, "worktree: true")
	b.config = strings.Replace(b.config, "echo made >", "echo $DEPLOY_TOKEN >", 1)
	b.run(queue.Choices{}, "p q")
	b.run(queue.Choices{}, "p q")

	_, err := b.Reject(t.Context(), b.id, queue.Decision{Tasks: []store.TaskID{2}, Note: "it holds made-up-token-0123456789"})
	noError(t, err)
	if found := b.shell("grep -rl 'holds made-up' " + b.StateDir() + " || true"); found != "" {
		t.Errorf("the secret was stored: %s", found)
	}
}

func TestReusedWorkKeepsAFileThatWasAddedByForce(t *testing.T) {
	t.Parallel()
	b := newCacheBench(t, "worktree: true")
	b.shell("echo '*.made' > .gitignore; git add -A; git commit -qm ignore")
	b.config = strings.Replace(b.config, "echo []", `git add -f "$FILE.made"; echo []`, 1)
	b.run(queue.Choices{}, "p q")
	b.run(queue.Choices{}, "")
	b.apply()
	if got := b.shell("git ls-files '*.made'"); got != "p.made\nq.made" {
		t.Errorf("the reused change added %q", got)
	}
}

func TestReusedWorkKeepsTheAgentsCommits(t *testing.T) {
	t.Parallel()
	b := newCacheBench(t, "worktree: true\n  title: Rest\n  gates: ['test \"$(git status --short)\" = \"A  $FILE.made\"']")
	b.config = strings.Replace(b.config, "echo made >", `git -c user.name=Agent -c user.email=a@example.com commit -qam "Edit $FILE"; echo made >`, 1)
	b.config = strings.Replace(b.config, "echo []", "git add -A; echo []", 1)
	b.run(queue.Choices{}, "p q")
	b.shell("echo other > other; git add -A; git commit -qm other")
	b.run(queue.Choices{}, "")
	_, err := b.Land(t.Context(), b.id, queue.LandRequest{})
	noError(t, err)
	if got := b.shell("{ git log -4 --format=%s --name-only; git log --author=Agent --format=%s; } | xargs"); got != "Rest q.made Edit q q Rest p.made Edit p p Edit q Edit p" {
		t.Errorf("the history is: %s", got)
	}
}

func TestACopyOfRejectedWorkCountsAsRejected(t *testing.T) {
	t.Parallel()
	b := newCacheBench(t, "worktree: true")
	b.run(queue.Choices{}, "p q")
	first := b.id
	b.run(queue.Choices{}, "")
	_, err := b.Reject(t.Context(), first, queue.Decision{Tasks: []store.TaskID{2}})
	noError(t, err)
	decided, err := b.Approve(t.Context(), b.id, queue.Decision{All: true})
	if noError(t, err); !slices.Equal(decided.Results, []store.TaskID{3}) {
		t.Errorf("it approved %v", decided.Results)
	}
	b.hasResults("map[approved:1 rejected:1]")
	b.redoes("p")
}

func TestACopyOfWorkThatBrokeTheCheckDoesNotLandUnchecked(t *testing.T) {
	t.Parallel()
	b := newCacheBench(t, "worktree: true")
	b.run(queue.Choices{}, "p q")
	_, err := b.Land(t.Context(), b.id, queue.LandRequest{Check: "! test -e p.made", Tasks: []store.TaskID{2}})
	noError(t, err)
	b.run(queue.Choices{}, "")
	b.hasResults("map[check_failed:1 ready:1]")
	report, err := b.Land(t.Context(), b.id, queue.LandRequest{})
	if noError(t, err); !slices.Equal(report.Landed, []store.TaskID{3}) || !report.Incomplete() {
		t.Errorf("the report is %+v", report)
	}
	b.redoes("p")
	b.hasResults("map[landed:1 ready:1]")
}

func (b *cacheBench) hasResults(want string) {
	b.t.Helper()
	status, err := b.Status(b.t.Context(), b.id)
	if noError(b.t, err); fmt.Sprint(status.Results) != want {
		b.t.Errorf("the results are %v, want %s", status.Results, want)
	}
}

// redoes requires that a retry of the unlanded results pays for just that file.
func (b *cacheBench) redoes(file string) {
	b.t.Helper()
	b.drive(queue.DriveOptions{Retry: &queue.Selection{Unlanded: true}}, store.RunCompleted)
	if got := b.shell("cat " + b.log); got != file {
		b.t.Errorf("the retry did %q, want %q", got, file)
	}
}
