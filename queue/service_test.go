package queue_test

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/barnum/barnum/queue"
	"github.com/barnum/barnum/steps"
	"github.com/barnum/barnum/store"
)

const twoLevels = `
entrypoint: Root
options: {max_concurrency: 1}
steps:
- {name: Root, next: [Part], action: {kind: Jq, filter: '[range(2) | {kind: "Part", value: {}}]'}}
- {name: Part, next: [Leaf], action: {kind: Jq, filter: '[range(150) | {kind: "Leaf", value: .}]'}}
- {name: Leaf, action: {kind: Jq, filter: 'if .value == 7 then error("seven") else {next: [], result: .value} end'}}
`

func TestTaskQueries(t *testing.T) {
	t.Parallel()
	b := created(t, twoLevels)
	status := b.drive(queue.DriveOptions{}, store.RunCompletedWithErrors)
	if len(status.Failures) != 1 || status.Failures[0].Count != 2 {
		t.Fatalf("the failures are %+v", status.Failures)
	}
	through := func(first, last store.TaskID) (ids []store.TaskID) {
		for ; first <= last; first++ {
			ids = append(ids, first)
		}
		return ids
	}
	for query, want := range map[queue.TaskQuery][]store.TaskID{
		{}:                                through(1, 303),
		{Under: 1}:                        through(2, 303),
		{Under: 3}:                        through(154, 303),
		{Parent: 1}:                       {2, 3},
		{Roots: true}:                     {1},
		{Step: "Part"}:                    {2, 3},
		{Status: store.Failed}:            {11, 161},
		{Status: store.Failed, Under: 3}:  {161},
		{Cause: status.Failures[0].Cause}: {11, 161},
		{Status: store.Pending}:           nil,
	} {
		if got := b.ids(query); !slices.Equal(got, want) {
			t.Errorf("%+v gives %v", query, got)
		}
	}
	for query, want := range map[queue.TaskQuery]error{
		{Under: 304}: queue.ErrNotFound, {Step: "Leef"}: queue.ErrInvalid, {Status: "broken"}: queue.ErrInvalid,
	} {
		if _, err := b.Tasks(t.Context(), b.id, query); !errors.Is(err, want) {
			t.Errorf("%+v gives %v", query, err)
		}
	}
}

const hanging = `
entrypoint: A
steps:
- name: A
  action: {kind: Command, script: 'echo working >&2; echo > began; sleep 600'}
`

func TestALiveRunIsReadThroughItsSocket(t *testing.T) {
	t.Parallel()
	for name, folder := range map[string]string{"short": "s", "too long for a socket": strings.Repeat("long é ", 20)} {
		t.Run(name, func(t *testing.T) {
			b := newBench(t, filepath.Join(t.TempDir(), folder)).create(hanging)
			began := b.signal("began")
			interrupt := b.background()
			began()

			status, err := b.Status(t.Context(), b.id)
			noError(t, err)
			if status.Status != store.RunRunning || len(status.Running) != 1 || status.PID != os.Getpid() {
				t.Errorf("the status is %+v", status)
			}
			found := errors.New("found")
			err = b.EachLog(t.Context(), b.id, queue.LogQuery{Task: 1}, true, func(page *queue.LogPage) error {
				if page.Live != nil && page.Live.Text == "working\n" {
					return found
				}
				return nil
			})
			if !errors.Is(err, found) {
				t.Errorf("the live log ended with %v", err)
			}
			if _, err := b.Drive(t.Context(), b.id, queue.DriveOptions{}); !errors.Is(err, queue.ErrLive) || !strings.Contains(err.Error(), fmt.Sprint(os.Getpid())) {
				t.Errorf("a second driver got %v", err)
			}
			if _, err := b.Retry(t.Context(), b.id, queue.Selection{Task: 1}); !errors.Is(err, queue.ErrInvalid) {
				t.Errorf("retrying a running task gave %v", err)
			}
			if status := interrupt(); status.StopReason != store.StopSignal || status.Counts.Pending != 1 {
				t.Errorf("the status is %+v", status)
			}
			if err := b.Stop(t.Context(), b.id); !errors.Is(err, queue.ErrNotLive) {
				t.Errorf("stopping it again gave %v", err)
			}
		})
	}
}

func TestReadersNeverBreakAResume(t *testing.T) {
	t.Parallel()
	b := created(t, twoLevels)
	ctx, stop := context.WithCancel(t.Context())
	var readers sync.WaitGroup
	defer readers.Wait()
	defer stop()
	for range 4 {
		readers.Go(func() {
			for ctx.Err() == nil {
				if _, err := b.Tasks(ctx, b.id, queue.TaskQuery{}); err != nil && ctx.Err() == nil {
					t.Error(err)
					return
				}
			}
		})
	}
	b.drive(queue.DriveOptions{}, store.RunCompletedWithErrors)
	for range 10 {
		b.drive(queue.DriveOptions{Retry: &queue.Selection{}}, store.RunCompletedWithErrors)
	}
}

func TestAStalledReaderHoldsNothing(t *testing.T) {
	t.Parallel()
	b := created(t, twoLevels)
	noError(t, b.EachTask(t.Context(), b.id, queue.TaskQuery{Roots: true}, func(queue.Task) error {
		b.drive(queue.DriveOptions{}, store.RunCompletedWithErrors)
		return nil
	}))
	if n := len(b.ids(queue.TaskQuery{})); n != 303 {
		t.Errorf("the run has %d tasks", n)
	}
}

func TestARefusedConfigChangesNothing(t *testing.T) {
	t.Parallel()
	b := created(t, twoLevels)
	fixed := func(from, to string) queue.DriveOptions {
		workflow, err := steps.Load(strings.ReplaceAll(twoLevels, from, to))
		noError(t, err)
		return queue.DriveOptions{Choices: queue.Choices{Workflow: workflow}, Retry: &queue.Selection{}}
	}
	refused := func(o queue.DriveOptions, name string) {
		t.Helper()
		if _, err := b.Drive(t.Context(), b.id, o); !errors.Is(err, queue.ErrInvalid) || !strings.Contains(err.Error(), name) {
			t.Fatalf("got %v, want a refusal that names %s", err, name)
		}
	}
	refused(fixed("Root", "Start"), "Root")
	refused(fixed("name: Root,", "name: Root, value_schema: {required: [path]},"), "path")
	b.drive(queue.DriveOptions{}, store.RunCompletedWithErrors)
	refused(fixed("Leaf", "Twig"), "Leaf")
	refused(fixed("Part", "Half"), "Part")
	if status := b.drive(fixed("== 7", "== -1"), store.RunCompleted); status.Counts.Succeeded != 303 {
		t.Errorf("the counts are %+v", status.Counts)
	}
}

func TestRunsArePrivate(t *testing.T) {
	t.Parallel()
	b := created(t, twoLevels)
	b.drive(queue.DriveOptions{}, store.RunCompletedWithErrors)
	for _, name := range []string{"", b.id, b.id + "/run.db"} {
		info, err := os.Stat(filepath.Join(b.StateDir(), "runs", name))
		noError(t, err)
		if info.Mode().Perm()&0o077 != 0 {
			t.Errorf("runs/%s has mode %v", name, info.Mode())
		}
	}
}

func TestCollectKeepsWhatCanBeResumed(t *testing.T) {
	t.Parallel()
	b := created(t, twoLevels)
	stopped := b.id
	b.create(twoLevels).drive(queue.DriveOptions{}, store.RunCompletedWithErrors)
	for _, c := range []struct {
		age  time.Duration
		want []string
	}{{time.Hour, nil}, {0, []string{b.id}}, {0, nil}} {
		removed, problems, err := b.Collect(t.Context(), c.age)
		noError(t, errors.Join(append(problems, err)...))
		if !slices.Equal(removed, c.want) {
			t.Errorf("older than %v: removed %v, want %v", c.age, removed, c.want)
		}
	}
	if _, err := os.Stat(filepath.Join(b.StateDir(), "runs", b.id)); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("the folder is left: %v", err)
	}
	if id, err := b.Resolve(t.Context(), stopped[:6]); id != stopped {
		t.Errorf("the prefix gives %q, %v", id, err)
	}
}

func TestADamagedRunDoesNotHideOthers(t *testing.T) {
	t.Parallel()
	b := created(t, twoLevels)
	damaged := filepath.Join(b.StateDir(), "runs", "damaged")
	noError(t, os.Mkdir(damaged, 0o700))
	defer os.RemoveAll(damaged)
	noError(t, os.WriteFile(filepath.Join(damaged, "run.db"), nil, 0o600))
	runs, unreadable, err := b.Runs(t.Context())
	noError(t, err)
	if len(runs) != 1 || len(unreadable) != 1 || !errors.Is(unreadable[0], store.ErrDamaged) {
		t.Errorf("got %v and %v", runs, unreadable)
	}
}

func TestAFilterCanAnswerInText(t *testing.T) {
	t.Parallel()
	b := created(t, `
entrypoint: A
steps:
- {name: A, loop: {max_runs: 3}, action: {kind: Jq, filter: '(.context.previous_response // "") + "<é>"'}}
`)
	b.drive(queue.DriveOptions{}, store.RunCompleted)
	page, err := b.Tasks(t.Context(), b.id, queue.TaskQuery{})
	noError(t, err)
	if got := string(page.Tasks[0].Result); got != `"<é><é><é>"` {
		t.Errorf("the result is %s", got)
	}
}

func TestASignalForEveryProcessSpendsNoAttempt(t *testing.T) {
	t.Parallel()
	b := created(t, `
entrypoint: A
steps:
- {name: A, action: {kind: Command, script: 'exec 3> dying; kill -TERM $$'}}
`)
	died := b.signal("dying")
	interrupt := b.background()
	died()
	if status := interrupt(); status.Counts != (store.Counts{Pending: 1}) {
		t.Errorf("the counts are %+v", status.Counts)
	}
}

func TestSupersededTasksHaveNoResult(t *testing.T) {
	t.Parallel()
	b := created(t, twoLevels)
	b.drive(queue.DriveOptions{}, store.RunCompletedWithErrors)
	b.drive(queue.DriveOptions{Retry: &queue.Selection{Task: 2}}, store.RunCompletedWithErrors)
	results := 0
	noError(t, b.EachTask(t.Context(), b.id, queue.TaskQuery{Under: 2}, func(task queue.Task) error {
		if task.Result != nil {
			results++
		}
		return nil
	}))
	if results != 149 {
		t.Errorf("%d tasks have a result", results)
	}
}

func TestAnEditedLimitBeatsAnEarlierFlag(t *testing.T) {
	t.Parallel()
	b := created(t, twoLevels)
	for _, c := range []struct {
		flag, edited, want int
	}{{7, 1, 7}, {0, 1, 7}, {0, 3, 0}} {
		workflow, err := steps.Load(strings.Replace(twoLevels, "max_concurrency: 1", fmt.Sprint("max_concurrency: ", c.edited), 1))
		noError(t, err)
		b.drive(queue.DriveOptions{Choices: queue.Choices{Workflow: workflow, MaxConcurrency: c.flag}, Retry: &queue.Selection{}}, store.RunCompletedWithErrors)
		db, err := store.Open(filepath.Join(b.StateDir(), "runs", b.id, "run.db"), store.Options{ReadOnly: true})
		noError(t, err)
		noError(t, errors.Join(db.View(func(tx *store.Tx) error {
			if got := tx.Run().Settings.MaxConcurrency; got != c.want {
				t.Errorf("%+v: the flag that is remembered is %d", c, got)
			}
			return nil
		}), db.Close()))
	}
}
