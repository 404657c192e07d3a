package store

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	bolt "go.etcd.io/bbolt"
)

var quick = Options{NoSync: true}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// newFile stores a run with that many queued tasks.
func newFile(t *testing.T, tasks int) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "run.db")
	check(t, Create(path, quick, func(tx *Tx) error {
		tx.Run().Status = RunRunning
		for i := range tasks {
			tx.Add(&Task{Step: "A", Status: Pending}, fmt.Appendf(nil, `{"i":%d}`, i))
		}
		return nil
	}))
	return path
}

func openChecked(t *testing.T, path string) *DB {
	t.Helper()
	db, err := Open(path, quick)
	check(t, err)
	t.Cleanup(func() { check(t, errors.Join(db.Check(), db.Close())) })
	return db
}

func update(t *testing.T, db *DB, change func(*Tx)) {
	t.Helper()
	check(t, db.Update(func(tx *Tx) error {
		change(tx)
		return nil
	}))
}

func TestQueueOrder(t *testing.T) {
	update(t, openChecked(t, newFile(t, 0)), func(tx *Tx) {
		for _, task := range []Task{
			{Step: "Shallow"}, {Step: "Shallow"}, {Step: "Deep", Depth: 2}, {Step: "Middle", Depth: 1},
			{Step: "Middle", Depth: 1, Phase: Finally, Verdict: Succeeded}, {Step: "Cut", Interrupted: true}, {Step: "Cut", Interrupted: true},
		} {
			task.Status = task.DerivedStatus()
			tx.Add(&task, []byte("{}"))
		}
		if got, want := tx.Heads(), []TaskID{6, 3, 5, 4, 1}; !slices.Equal(got, want) {
			t.Errorf("heads are %v, want %v", got, want)
		}
		if got, want := tx.Interrupted(), []TaskID{6, 7}; !slices.Equal(got, want) {
			t.Errorf("interrupted are %v, want %v", got, want)
		}
	})
}

func TestFailedTransactionLeavesNothing(t *testing.T) {
	db, refused := openChecked(t, newFile(t, 1)), errors.New("refused")
	// The run and the tasks in flight are cached from one commit to the next.
	update(t, db, func(tx *Tx) {
		task := tx.Task(1)
		task.State, task.Phase, task.Status = Active, Action, Running
		tx.Put(task)
	})
	err := db.Update(func(tx *Tx) error {
		tx.Task(1).Attempt = 7
		tx.Add(&Task{Step: "B", Status: Pending}, []byte("{}"))
		tx.Append(&Event{Type: "x"})
		return refused
	})
	if !errors.Is(err, refused) {
		t.Fatal(err)
	}
	update(t, db, func(tx *Tx) {
		if run := tx.Run(); run.LastTask != 1 || run.LastEvent != 0 || tx.Task(1).Attempt != 0 {
			t.Errorf("the run has %d tasks and %d events", run.LastTask, run.LastEvent)
		}
	})
}

func TestBytesOutliveTheirTransaction(t *testing.T) {
	db := openChecked(t, newFile(t, 1))
	stdout := []byte("not \xff UTF-8 <&>")
	update(t, db, func(tx *Tx) { tx.AddLog(&Log{Task: 1, Input: []byte("in"), Stdout: stdout, Stderr: []byte("err")}) })
	var value []byte
	var log *Log
	update(t, db, func(tx *Tx) {
		value = tx.Blob(1, Value)
		tx.Logs(1, 0, func(l *Log) bool { log = l; return true })
	})
	for i := range 20 {
		update(t, db, func(tx *Tx) {
			tx.SetBlob(1, Value, bytes.Repeat([]byte{'x'}, i+1))
			tx.AddLog(&Log{Task: 1})
		})
	}
	if string(value) != `{"i":0}` || !bytes.Equal(log.Stdout, stdout) || string(log.Input) != "in" || string(log.Stderr) != "err" {
		t.Errorf("got %q and %+v", value, log)
	}
}

func TestCheckFindsDrift(t *testing.T) {
	for want, drift := range map[string]func(*Tx){
		"missing from queue":    func(tx *Tx) { must(tx.bucket(queueIndex).Delete(queueKey(tx.Task(1)))) },
		"counts of tasks":       func(tx *Tx) { tx.Run().Counts["A"].Pending++; tx.Put(tx.Task(1)) },
		"open children":         func(tx *Tx) { tx.Task(1).Open = 1; tx.Put(tx.Task(1)) },
		"delayed until no time": func(tx *Tx) { tx.Task(1).State = Delayed; tx.Put(tx.Task(1)) },
		"held for nothing":      func(tx *Tx) { tx.Task(1).State = Held; tx.Put(tx.Task(1)) },
		"is not in flight":      func(tx *Tx) { tx.Task(1).Void = true; tx.Put(tx.Task(1)) },
		"state does not give":   func(tx *Tx) { tx.Task(1).Status = Waiting; tx.Put(tx.Task(1)) },
		"with tasks open":       func(tx *Tx) { tx.Run().Status = RunCompleted },
		"the ledger has gaps":   func(tx *Tx) { tx.Run().LastEvent++ },
		"task 1 is missing":     func(tx *Tx) { must(tx.bucket(batchBucket).Delete(numberKey(nil, TaskID(1)))) },
		"active has 1 keys":     func(tx *Tx) { must(tx.bucket(activeIndex).Put(numberKey(nil, TaskID(1)), []byte{})) },
		"match its checksum":    func(tx *Tx) { must(tx.bucket(blobBucket).Put(blobKey(1, Value), []byte("no checksum"))) },
		"counts of causes are":  func(tx *Tx) { tx.recount(nil, &Cause{ID: "x"}) },
	} {
		db, err := Open(newFile(t, 2), quick)
		check(t, err)
		update(t, db, drift)
		if err := db.Check(); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
		check(t, db.Close())
	}
}

func TestSecondWriterDoesNotWait(t *testing.T) {
	path := newFile(t, 1)
	openChecked(t, path)
	for _, o := range []Options{{}, {ReadOnly: true}} {
		if _, err := Open(path, o); !errors.Is(err, ErrBusy) {
			t.Errorf("%+v: %v", o, err)
		}
	}
}

func requireRefused(t *testing.T, content []byte, want error) {
	t.Helper()
	path := filepath.Join(t.TempDir(), "run.db")
	check(t, os.WriteFile(path, content, 0o600))
	// Twice, since a refusal must not leave the file locked.
	for range 2 {
		if _, err := Open(path, quick); !errors.Is(err, want) {
			t.Fatalf("got %v, want %v", err, want)
		}
	}
	if after, err := os.ReadFile(path); err != nil || !bytes.Equal(after, content) {
		t.Fatal("the file was changed", err)
	}
}

func withMeta(t *testing.T, change func(*bolt.Tx) error) []byte {
	t.Helper()
	path := newFile(t, 1)
	db, err := bolt.Open(path, 0o600, nil)
	check(t, err)
	check(t, errors.Join(db.Update(change), db.Close()))
	content, err := os.ReadFile(path)
	check(t, err)
	return content
}

func TestRefusedFilesAreLeftAlone(t *testing.T) {
	sound, err := os.ReadFile(newFile(t, 500))
	check(t, err)
	for _, size := range []int{0, 100, 4096, 9000, 5 * os.Getpagesize()} {
		requireRefused(t, sound[:size], ErrDamaged)
	}
	requireRefused(t, bytes.Repeat([]byte("text\n"), 10_000), ErrDamaged)
	requireRefused(t, bytes.Replace(sound, []byte(`{"i":250}`), []byte(`{"i":999}`), 1), ErrDamaged)
	requireRefused(t, withMeta(t, func(tx *bolt.Tx) error { return tx.DeleteBucket([]byte("meta")) }), ErrDamaged)
	requireRefused(t, withMeta(t, func(tx *bolt.Tx) error {
		return tx.Bucket([]byte("meta")).Put(formatKey, []byte(strconv.Itoa(Format+1)))
	}), ErrNewer)
}

// A page of zeros or noise gives a plain error, unless nothing uses that page.
func TestRuinedPagesNeverPanic(t *testing.T) {
	sound, err := os.ReadFile(newFile(t, 300))
	check(t, err)
	dice, size, refusals := rand.NewChaCha8([32]byte{1}), os.Getpagesize(), 0
	for page := 2; page < min(len(sound)/size, 24); page++ {
		for _, ruin := range []func([]byte){func(p []byte) { clear(p) }, func(p []byte) { _, _ = dice.Read(p) }, func(p []byte) { _, _ = dice.Read(p[16:]) }} {
			content := bytes.Clone(sound)
			ruin(content[page*size : (page+1)*size])
			path := filepath.Join(t.TempDir(), "run.db")
			check(t, os.WriteFile(path, content, 0o600))
			db, err := Open(path, quick)
			if err == nil {
				err = db.View(func(tx *Tx) error {
					if found := tx.Blob(300, Value); string(found) != `{"i":299}` {
						t.Errorf("page %d: read %q", page, found)
					}
					return nil
				})
				check(t, errors.Join(err, db.Close()))
			} else if refusals++; !errors.Is(err, ErrDamaged) {
				t.Errorf("page %d: %v", page, err)
			}
		}
	}
	if refusals == 0 {
		t.Error("no damage was noticed")
	}
}

func TestLikeFailuresShareACause(t *testing.T) {
	update(t, openChecked(t, newFile(t, 0)), func(tx *Tx) {
		for _, message := range []string{
			"exit status 1: compiling 7 of a.go: out of memory", "exit status 1: compiling 12 of lib/b.rs: out of memory",
			"exit status 2: compiling 7 of a.go: out of memory", "exit status 1: compiling 7 of a.go: no such user",
			"HTTP 401 from example.com/a", "HTTP 404 from example.com/a", "HTTP 404 from example.com/b",
		} {
			tx.Add(&Task{Step: "A", Status: Failed, Verdict: Failed, State: Ended, Failure: &Failure{Message: message}}, []byte("{}"))
		}
		var groups []string
		tx.Causes(func(c Cause) bool {
			groups = append(groups, fmt.Sprint(tx.TasksOfCause(c.ID, All)))
			return true
		})
		if slices.Sort(groups); fmt.Sprint(groups) != "[[1 2] [3] [4] [5] [6 7]]" {
			t.Errorf("the groups are %v", groups)
		}
	})
}

func TestAnInstantIsNeverEarly(t *testing.T) {
	exact := time.UnixMilli(5000)
	if got := []Instant{InstantOf(exact), InstantOf(exact.Add(time.Nanosecond)), InstantOf(time.Time{})}; !slices.Equal(got, []Instant{5000, 5001, 0}) {
		t.Errorf("got %v", got)
	}
}

func TestASupersededFailureIsNoCause(t *testing.T) {
	update(t, openChecked(t, newFile(t, 2)), func(tx *Tx) {
		for _, id := range []TaskID{1, 2} {
			task := tx.Task(id)
			task.State, task.Verdict, task.Failure, task.Replaced = Ended, Failed, &Failure{Message: "no"}, id == 1
			task.Status = task.DerivedStatus()
			tx.Put(task)
		}
		if got := tx.TasksOfCause("", All); !slices.Equal(got, []TaskID{2}) {
			t.Errorf("the failed tasks are %v", got)
		}
	})
}

func TestManySpansOfChildrenAreKept(t *testing.T) {
	want := Task{Step: "A", Status: Pending, Attempt: 2}
	for i := range 300 {
		want.Children = append(want.Children, Span{First: TaskID(2 + i*i), Count: i + 1, Finally: i%3 == 0})
		var got Task
		if unmarshalTask(marshalTask(&want), &got); !reflect.DeepEqual(got, want) {
			t.Fatalf("got %+v, want %+v", got, want)
		}
	}
}
