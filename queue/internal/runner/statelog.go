package runner

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"syscall"

	"github.com/barnum/barnum/queue/internal/errs"
	"github.com/barnum/barnum/queue/internal/statelog"
	"github.com/barnum/barnum/steps"
)

// stateLog writes Barnum 0.2's log of a live run. The store stays the truth, so
// the log is rebuilt from it on every resume, and its faults stop nothing.
type stateLog struct {
	runner   *Runner
	workflow *steps.Workflow
	path     string
	file     *os.File
	writer   *statelog.Writer
	givenUp  bool
}

// openStateLog returns nil if the run keeps no such log. The file is not touched
// until the run has been accepted.
func (r *Runner) openStateLog(p *Plan) *stateLog {
	if p.Run.Settings.StateLog == "" {
		return nil
	}
	return &stateLog{runner: r, workflow: p.Workflow, path: p.Run.Settings.StateLog}
}

// writeFinishedLog writes the log of a run that has nothing left to do, if the user has named a new file for it.
func (r *Runner) writeFinishedLog(p *Plan) {
	if p.Workflow != nil && p.Run.Settings.StateLog != p.Before.StateLog {
		log := r.openStateLog(p)
		log.catchUp()
		log.close()
	}
}

// catchUp writes out what has been committed since the last call.
func (l *stateLog) catchUp() {
	switch {
	case l == nil || l.givenUp:
	case l.file == nil:
		l.check(l.begin())
	default:
		l.check(l.runner.DB.View(l.writer.CatchUp))
	}
}

func (l *stateLog) close() {
	if l != nil && l.file != nil {
		l.check(l.file.Close())
	}
}

func (l *stateLog) check(err error) {
	if err != nil && !l.givenUp {
		l.givenUp = true
		l.runner.notice(fmt.Sprintf("warning: the state log %s cannot be written (%v). The run goes on without it, and can still be resumed.", l.path, errs.WithoutPath(err)))
	}
}

func (l *stateLog) begin() error {
	info, err := os.Stat(l.path)
	if err == nil && info.Mode().IsRegular() && info.Size() > 0 {
		return l.replace()
	}
	// There is nothing to lose here, and it may be a pipe, which must not be waited for.
	if l.file, err = os.OpenFile(l.path, os.O_WRONLY|os.O_CREATE|os.O_APPEND|syscall.O_NONBLOCK, 0o600); err != nil {
		return err
	}
	return l.rebuild()
}

func (l *stateLog) rebuild() error {
	l.writer = statelog.NewWriter(l.file, l.workflow)
	return l.runner.DB.View(l.writer.CatchUp)
}

// replace puts the new log in the place of a file only once it is whole.
func (l *stateLog) replace() error {
	path, err := filepath.EvalSymlinks(l.path)
	if err != nil {
		return err
	}
	if l.file, err = os.CreateTemp(filepath.Dir(path), ".barnum-state-log-*"); err != nil {
		return err
	}
	defer os.Remove(l.file.Name())
	if err := errors.Join(l.rebuild(), l.file.Sync()); err != nil {
		return err
	}
	if !l.expendable(path) {
		kept, err := setAside(path)
		if err != nil {
			return err
		}
		l.runner.notice(fmt.Sprintf("warning: %s was not written by a run in this state folder, so it was kept as %s before the new log took its place", l.path, kept))
	}
	return os.Rename(l.file.Name(), path)
}

// expendable reports a log that the store could write again.
func (l *stateLog) expendable(path string) bool {
	file, err := os.Open(path)
	if err != nil {
		return false
	}
	defer file.Close()
	log, err := statelog.Open(file)
	if err != nil || log.Run() == l.runner.ID {
		return err == nil
	}
	// If that run's file is damaged, its log is all that is left of it.
	return l.runner.Readable(log.Run())
}

// setAside gives a file a second name that nothing else has.
func setAside(path string) (string, error) {
	for n, kept := 1, path+".old"; ; kept = path + ".old" + strconv.Itoa(n) {
		n++
		if _, err := os.Lstat(kept); err == nil {
			continue
		}
		if os.Link(path, kept) == nil {
			return kept, nil
		}
		// Not every file system has hard links.
		return kept, os.Rename(path, kept)
	}
}
