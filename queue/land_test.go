package queue_test

import (
	"fmt"
	"path/filepath"
	"strings"
	"testing"

	"github.com/barnum/barnum/queue"
	"github.com/barnum/barnum/store"
)

func TestResultsOfTheFirstFormatLandUnderTitles(t *testing.T) {
	t.Parallel()
	fixture, err := filepath.Abs("testdata/format-1-trees")
	noError(t, err)
	b := newBench(t, t.TempDir())
	b.unpack(fixture + ".db.gz")
	b.shell("git init -q; git symbolic-ref HEAD refs/heads/main; git fetch -qu '" + fixture + ".bundle' 'refs/*:refs/*'; git reset -q --hard")
	b.drive(queue.DriveOptions{Choices: queue.Choices{Workdir: b.dir}}, store.RunCompletedWithErrors)

	report, err := b.Land(t.Context(), b.id, queue.LandRequest{})
	noError(t, err)
	if fmt.Sprint(report.Landed) != "[2 4]" || len(report.Left) != 1 || report.Left[0].State != store.ResultFailed {
		t.Errorf("the report is %+v", report)
	}
	if got := strings.Join(strings.Fields(b.shell("cat *.txt")), " "); got != "done line line line line nested outer" {
		t.Errorf("the landed work is: %s", got)
	}
	if log := b.shell("git log --format=%s"); strings.Contains(log, b.id) || !strings.Contains(log, "Done") {
		t.Errorf("the subjects are:\n%s", log)
	}
}

func TestWorkAddedToALandedResultLandsAlone(t *testing.T) {
	t.Parallel()
	b := inRepository(t)
	b.create(`
entrypoint: A
steps:
- {name: A, worktree: true, next: [B], action: {kind: Command, script: 'echo a >> a; echo "[{kind: \"B\", value: 0}]"'}}
- name: B
  action: {kind: Command, script: '[ -e "$BARNUM_STATE_DIR/go" ] && echo b > b && echo []'}
  gates: [{kind: Command, name: tests, script: echo all fine}]
`).drive(queue.DriveOptions{}, store.RunCompletedWithErrors)
	_, err := b.Land(t.Context(), b.id, queue.LandRequest{Tasks: []store.TaskID{1}})
	noError(t, err)
	b.shell("echo mine > a; git -c user.name=t -c user.email=t@example.com commit -qam mine; touch '" + b.StateDir() + "/go'")
	b.drive(queue.DriveOptions{Retry: &queue.Selection{}}, store.RunCompleted)

	detail, err := b.Result(t.Context(), b.id, 1)
	noError(t, err)
	if detail.State != store.ResultReady || len(detail.Files) != 1 || !strings.HasSuffix(detail.Patch, "+b\n") || fmt.Sprint(detail.Gates) != "[{2 tests true all fine}]" {
		t.Errorf("the result is %+v", detail)
	}
	report, err := b.Land(t.Context(), b.id, queue.LandRequest{})
	noError(t, err)
	if got := b.shell("cat a b | xargs"); got != "mine b" {
		t.Errorf("the files hold %q, after %+v", got, report)
	}
}
