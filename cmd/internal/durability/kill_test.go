// Package durability_test kills the real binary, over and over.
package durability_test

import (
	"bufio"
	"errors"
	"flag"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/barnum/barnum/cmd/internal/testbin"
	"github.com/barnum/barnum/store"
)

var (
	kills = flag.Int("kills", 15, "how many times to kill barnum")
	seed  = flag.Uint64("seed", 1, "the seed for when to kill it")
)

func TestMain(m *testing.M) { os.Exit(testbin.Main(m)) }

const (
	concurrency = 4
	// The workflow has a root, 4 parts of 5 leaves each, and a fix for each fifth leaf.
	wantSucceeded, wantRecovered = 1 + 4 + 16 + 4, 4
)

// mark is one line that a phase writes to a pipe as it begins or ends.
type mark struct {
	edge, phase string
	task        store.TaskID
	attempt     int
	pid         int
}

type phaseKey struct {
	task    store.TaskID
	phase   string
	attempt int
}

// trial is one run, from its start to its end through any number of kills.
type trial struct {
	t      *testing.T
	folder string
	marks  chan mark
	pipe   *os.File

	// committed holds the phases that the store has been seen to hold.
	committed map[phaseKey]bool
	begun     map[phaseKey]int
	// latest is the process that last began a phase of each task.
	latest map[store.TaskID]int
	order  []mark
}

func TestRepeatedKills(t *testing.T) {
	dice := rand.New(rand.NewPCG(*seed, 0))
	runs, killed, phases, repeats := 0, 0, 0, 0
	for ; killed < *kills; runs++ {
		r, killedHere := newTrial(t), 0
		for r.live(dice, killed+killedHere < *kills) {
			killedHere++
		}
		repeated := r.verify()
		if repeated > killedHere*concurrency {
			t.Fatalf("%d phases were repeated after %d kills", repeated, killedHere)
		}
		killed, phases, repeats = killed+killedHere, phases+len(r.committed), repeats+repeated
	}
	t.Logf("%d kills over %d runs: %d phases finished, %d were in flight and began again", killed, runs, phases, repeats)
}

func newTrial(t *testing.T) *trial {
	r := &trial{
		t: t, folder: t.TempDir(), marks: make(chan mark, 10_000),
		committed: map[phaseKey]bool{}, begun: map[phaseKey]int{}, latest: map[store.TaskID]int{},
	}
	path := filepath.Join(r.folder, "marks")
	r.must(syscall.Mkfifo(path, 0o600))
	var err error
	r.pipe, err = os.OpenFile(path, os.O_RDWR, 0)
	r.must(err)
	t.Cleanup(func() { _ = r.pipe.Close() })
	go func() {
		for lines := bufio.NewScanner(r.pipe); lines.Scan(); {
			var m mark
			_, _ = fmt.Sscan(lines.Text(), &m.edge, &m.phase, &m.task, &m.attempt, &m.pid)
			r.marks <- m
		}
	}()
	return r
}

func (r *trial) must(err error) {
	r.t.Helper()
	if err != nil {
		r.t.Fatal(err)
	}
}

func (r *trial) file() string {
	files, err := filepath.Glob(filepath.Join(r.folder, "state", "runs", "*", "run.db"))
	r.must(err)
	if len(files) == 0 {
		return ""
	}
	return files[0]
}

// live starts or resumes the run, and reports whether it was killed before its end.
func (r *trial) live(dice *rand.Rand, mayKill bool) bool {
	config, err := filepath.Abs("testdata/workflow.yaml")
	r.must(err)
	args := []string{"run", "--config", config}
	if file := r.file(); file != "" {
		args = []string{"resume", filepath.Base(filepath.Dir(file))}
	}
	var stderr strings.Builder
	cmd := exec.Command(testbin.Path, args...)
	cmd.Env = append(os.Environ(), "BARNUM_STATE_DIR="+filepath.Join(r.folder, "state"), "MARKS="+r.pipe.Name())
	cmd.Stderr = &stderr
	r.must(cmd.Start())
	exited := make(chan error, 1)
	go func() { exited <- cmd.Wait() }()

	// Die after some marks and a little more time, so that kills land in
	// start-up, in commits and between them.
	wanted, extra := max(dice.IntN(30)-5, 0), time.Duration(dice.IntN(15_000))*time.Microsecond
	var fuse <-chan time.Time
	for seen := 0; ; {
		if mayKill && seen >= wanted && fuse == nil {
			fuse = time.After(extra)
		}
		select {
		case m := <-r.marks:
			r.note(m)
			seen++
		case <-fuse:
			_ = cmd.Process.Kill()
		case err := <-exited:
			status := cmd.ProcessState.Sys().(syscall.WaitStatus)
			if err != nil && !status.Signaled() {
				r.t.Fatalf("barnum %s: %v\n%s", args[0], err, &stderr)
			}
			r.drain()
			r.readStore()
			return status.Signaled()
		}
	}
}

// drain takes in every mark written so far.
func (r *trial) drain() {
	_, err := io.WriteString(r.pipe, "drained\n")
	r.must(err)
	for m := <-r.marks; m.edge != "drained"; m = <-r.marks {
		r.note(m)
	}
}

func (r *trial) note(m mark) {
	r.order = append(r.order, m)
	key := phaseKey{m.task, m.phase, m.attempt}
	switch {
	case m.edge == "begin" && r.committed[key]:
		r.t.Fatalf("%+v was finished, and began again", key)
	case m.edge == "begin":
		r.begun[key]++
		r.latest[m.task] = m.pid
	case r.latest[m.task] != m.pid:
		r.t.Fatalf("%+v was still at work when its task went on", key)
	}
}

func (r *trial) view(read func(*store.Tx)) {
	db, err := store.Open(r.file(), store.Options{ReadOnly: true, Wait: time.Minute})
	r.must(err)
	err = db.View(func(tx *store.Tx) error {
		read(tx)
		return nil
	})
	r.must(errors.Join(err, db.Check(), db.Close()))
}

func (r *trial) readStore() {
	if r.file() == "" {
		return
	}
	found := map[phaseKey]bool{}
	r.view(func(tx *store.Tx) {
		for id := store.TaskID(1); id <= tx.Run().LastTask; id++ {
			tx.Logs(id, 0, func(l *store.Log) bool {
				key := phaseKey{id, string(l.Phase), l.Attempt}
				if l.Phase == store.Finally {
					key.attempt = 1
				}
				if found[key] {
					r.t.Fatalf("%+v finished twice", key)
				}
				found[key] = true
				return true
			})
		}
	})
	for key := range r.committed {
		if !found[key] {
			r.t.Fatalf("%+v was finished, and has been lost", key)
		}
	}
	r.committed = found
}

// verify checks a finished run, and returns how many phases began more than once.
func (r *trial) verify() (repeated int) {
	r.view(func(tx *store.Tx) {
		run := tx.Run()
		if want := (store.Counts{Succeeded: wantSucceeded, Recovered: wantRecovered}); run.Status != store.RunCompleted || run.Total() != want {
			r.t.Fatalf("the run is %s with %+v, want %+v", run.Status, run.Total(), want)
		}
		closed := map[store.TaskID]bool{}
		for _, m := range r.order {
			for up := tx.Task(m.task).Parent; up != 0; up = tx.Task(up).Parent {
				if closed[up] {
					r.t.Fatalf("task %d was at work after the finally of task %d began", m.task, up)
				}
			}
			closed[m.task] = closed[m.task] || m.phase == "finally"
		}
		tx.Scan(0, "", "", func(t *store.Task) bool {
			if (t.Step == "Root" || t.Step == "Part") && !r.committed[phaseKey{t.ID, "finally", 1}] {
				r.t.Fatalf("the finally of task %d never finished", t.ID)
			}
			return true
		})
	})
	for key := range r.committed {
		if r.begun[key] == 0 {
			r.t.Fatalf("%+v is finished, but never began", key)
		}
		repeated += r.begun[key] - 1
	}
	return repeated
}
