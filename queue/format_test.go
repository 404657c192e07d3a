package queue_test

import (
	"bytes"
	"compress/gzip"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/barnum/barnum/queue"
	"github.com/barnum/barnum/store"
)

// Each fixture is a run of testdata/stored.yaml, written by the release that
// brought in its format and killed during the post hook of task 6. They are
// never written again.
func TestEveryFormatOpensWhole(t *testing.T) {
	t.Parallel()
	for format := 1; format <= store.Format; format++ {
		t.Run(fmt.Sprint("format ", format), func(t *testing.T) {
			b := newBench(t, t.TempDir())
			b.unpack(fmt.Sprintf("testdata/format-%d.db.gz", format))

			status, err := b.Status(t.Context(), b.id)
			noError(t, err)
			want := store.Counts{Pending: 2, Waiting: 2, Succeeded: 1, Failed: 1}
			if status.StopReason != store.StopCrash || status.Counts != want || len(status.Failures) != 3 {
				t.Errorf("the status is %+v", status)
			}
			page, err := b.Tasks(t.Context(), b.id, queue.TaskQuery{ID: 1})
			noError(t, err)
			if got := string(page.Tasks[0].Value); got != `{"z":12345678901234567890,"a":1.10}` {
				t.Errorf("the first value is %s", got)
			}
			logs, err := b.Logs(t.Context(), b.id, queue.LogQuery{Task: 2})
			noError(t, err)
			if len(logs.Phases) != 2 || logs.Phases[1].Stderr != "no luck\n" {
				t.Errorf("the log of the failed task is %+v", logs.Phases)
			}

			b.drive(queue.DriveOptions{Choices: queue.Choices{Workdir: b.dir}}, store.RunCompletedWithErrors)
			ran, err := os.ReadFile(filepath.Join(b.dir, "ran"))
			noError(t, err)
			if got := strings.Join(strings.Fields(string(ran)), " "); got != `post last finally {"prepared":true}` {
				t.Errorf("the resume ran: %s", got)
			}
		})
	}
}

// These fixtures are runs of testdata/stored-trees.yaml, each with a bundle of
// its repository. The folders are left out, as snapshots must be enough.
func TestStoredWorktreesAndLoopsGoOn(t *testing.T) {
	t.Parallel()
	for format := 1; format <= store.Format; format++ {
		t.Run(fmt.Sprint("format ", format), func(t *testing.T) {
			fixture, err := filepath.Abs(fmt.Sprintf("testdata/format-%d-trees", format))
			noError(t, err)
			b := newBench(t, t.TempDir())
			b.unpack(fixture + ".db.gz")
			b.shell("git init -q; git symbolic-ref HEAD refs/heads/main; git fetch -qu '" + fixture + ".bundle' 'refs/*:refs/*'; git reset -q --hard")

			status := b.drive(queue.DriveOptions{Choices: queue.Choices{Workdir: b.dir}}, store.RunCompletedWithErrors)
			if want := (store.Counts{Succeeded: 5, Failed: 1}); status.Counts != want {
				t.Errorf("the counts are %+v", status.Counts)
			}
			_, err = b.Apply(t.Context(), b.id)
			noError(t, err)
			if got := strings.Join(strings.Fields(b.shell("cat *.txt")), " "); got != "done line line line line nested outer" {
				t.Errorf("the applied work is: %s", got)
			}
		})
	}
}

// unpack puts a stored run in the state folder, under its own id.
func (b *bench) unpack(fixture string) {
	packed, err := os.ReadFile(fixture)
	noError(b.t, err)
	reader, err := gzip.NewReader(bytes.NewReader(packed))
	noError(b.t, err)
	content, err := io.ReadAll(reader)
	noError(b.t, err)
	folder := filepath.Join(b.StateDir(), "runs", "unpacked")
	noError(b.t, os.MkdirAll(folder, 0o700))
	noError(b.t, os.WriteFile(filepath.Join(folder, "run.db"), content, 0o600))
	summary, err := b.Summary(b.t.Context(), "unpacked")
	noError(b.t, err)
	b.id = summary.ID
	noError(b.t, os.Rename(folder, filepath.Join(b.StateDir(), "runs", b.id)))
}
