// Package queue says what happens next. Its Service starts, drives, inspects and
// steers runs; the CLI, the HTTP server and the MCP server are thin over it.
package queue

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/barnum/barnum/queue/internal/errs"
	"github.com/barnum/barnum/queue/internal/home"
	"github.com/barnum/barnum/queue/internal/replay"
	"github.com/barnum/barnum/queue/internal/worker"
)

// The kinds of error that a caller may want to tell apart, with errors.Is.
var (
	// ErrNotFound is a run or task that does not exist.
	ErrNotFound = errs.ErrNotFound
	// ErrInvalid is a request that cannot be met as it stands.
	ErrInvalid = errs.ErrInvalid
	// ErrLive is a request to take a run that another process holds.
	ErrLive = errs.ErrLive
	// ErrNotLive is a request that only a live run can meet.
	ErrNotLive = errs.ErrNotLive
	// ErrStopped is a fault, such as a full disk, that has stopped a run which can be resumed.
	ErrStopped = errs.ErrStopped
)

// Service works on the runs in one state folder. It is safe for concurrent use.
type Service struct{ home home.Home }

// NewService returns the service for a state folder. An empty one means
// $BARNUM_STATE_DIR, else $XDG_STATE_HOME/barnum, else ~/.local/state/barnum.
func NewService(stateDir string) (*Service, error) {
	switch xdg := os.Getenv("XDG_STATE_HOME"); {
	case stateDir != "":
	case os.Getenv("BARNUM_STATE_DIR") != "":
		stateDir = os.Getenv("BARNUM_STATE_DIR")
	case filepath.IsAbs(xdg):
		stateDir = filepath.Join(xdg, "barnum")
	default:
		user, err := os.UserHomeDir()
		if err != nil {
			return nil, fmt.Errorf("there is nowhere to keep runs (%w): give --state-dir", err)
		}
		stateDir = filepath.Join(user, ".local", "state", "barnum")
	}
	stateDir, err := filepath.Abs(stateDir)
	return &Service{home: home.Home(stateDir)}, err
}

// StateDir is the absolute path of the state folder.
func (s *Service) StateDir() string { return string(s.home) }

// Resolve finds the run that an id or a unique prefix stands for. An empty one
// means $BARNUM_RUN_ID, else the latest run started from the current folder.
func (s *Service) Resolve(ctx context.Context, run string) (string, error) {
	if run == "" {
		if run = os.Getenv("BARNUM_RUN_ID"); run == "" {
			return s.latest(ctx)
		}
	}
	if s.home.Has(run) {
		return run, nil
	}
	ids, err := s.home.IDs(run)
	switch {
	case err != nil:
		return "", err
	case len(ids) == 0:
		return "", s.noSuchRun(run)
	case len(ids) > 1:
		return "", errs.Invalid("%q is the start of several runs (%s): give more of the id", run, strings.Join(ids[:min(len(ids), 5)], ", "))
	}
	return ids[0], nil
}

func (s *Service) noSuchRun(id string) error {
	if id == replay.NoRun {
		return errs.New(ErrNotFound, "a made-up task belongs to no run; try this hook on a past task, with barnum hook --task")
	}
	return errs.New(ErrNotFound, "there is no run %q in %s; barnum runs lists them", id, s.home)
}

func currentFolder() (string, error) {
	folder, err := os.Getwd()
	if err != nil {
		return "", fmt.Errorf("the current folder cannot be read: %w", err)
	}
	return filepath.EvalSymlinks(folder)
}

func (s *Service) latest(ctx context.Context) (string, error) {
	folder, err := currentFolder()
	if err != nil {
		return "", err
	}
	if id, found := s.home.Latest(folder); found {
		return id, nil
	}
	runs, _, err := s.Runs(ctx)
	if err != nil {
		return "", err
	}
	if i := slices.IndexFunc(runs, func(r Summary) bool { return r.Folder == folder }); i >= 0 {
		return runs[i].ID, nil
	}
	return "", errs.New(ErrNotFound, "no run was started from %s; name one (barnum runs lists them)", folder)
}

// Runs lists the runs, newest first, and says why any others could not be read.
func (s *Service) Runs(ctx context.Context) (runs []Summary, unreadable []error, err error) {
	ids, err := s.home.IDs("")
	if err != nil {
		return nil, nil, err
	}
	runs = []Summary{}
	for _, id := range ids {
		summary, err := s.Summary(ctx, id)
		if err == nil {
			runs = append(runs, *summary)
		} else if !errors.Is(err, ErrNotFound) {
			unreadable = append(unreadable, err)
		}
	}
	slices.SortFunc(runs, func(a, b Summary) int { return b.Started.Compare(a.Started) })
	return runs, unreadable, ctx.Err()
}

// WorkOptions describes a remote worker.
type WorkOptions worker.WorkOptions

// Work runs attempts for any run on a NATS server, until it is drained. Ending
// ctx also ends the attempts in hand, which go to another worker.
func (s *Service) Work(ctx context.Context, o WorkOptions) error {
	return worker.Serve(ctx, s.StateDir(), worker.WorkOptions(o))
}
