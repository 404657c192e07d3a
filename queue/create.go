package queue

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"github.com/barnum/barnum/pool"
	"github.com/barnum/barnum/queue/internal/dispatch"
	"github.com/barnum/barnum/queue/internal/errs"
	"github.com/barnum/barnum/queue/internal/machine"
	"github.com/barnum/barnum/queue/internal/preflight"
	"github.com/barnum/barnum/steps"
	"github.com/barnum/barnum/store"
)

// Choices are the settings that a run keeps from one resume to the next. When
// it is resumed, those left at zero stay as they were.
type Choices struct {
	// Workflow, on a resume, replaces the stored config.
	Workflow *steps.Workflow
	// Agent takes the Pool actions that name none: an agent's name or a command line.
	Agent string
	// Pool and Root say where attached agents wait.
	Pool, Root string
	// Workdir is where scripts run, by default the config's folder.
	Workdir        string
	MaxConcurrency int
	MaxBudget      float64
	// Mock stands in for every agent. Naming an Agent on a resume drops it.
	Mock *pool.Mock
	// StateLog is a file for Barnum 0.2's log of the run.
	StateLog string
	// NATS is the server through which remote workers are reached. Credentials
	// in it are used, but never stored. "off" makes a resumed run do without.
	NATS string
	// Notify is a script that takes the place of the config's notify hook.
	Notify string
	// NoCache has every task done afresh.
	NoCache bool
}

// FirstTasks works out how a run begins: from an array of tasks, or from the
// config's entrypoint and a value, which is {} if nil.
func FirstTasks(w *steps.Workflow, value, tasks json.RawMessage) ([]steps.Task, error) {
	switch {
	case tasks != nil && value != nil:
		return nil, errs.Invalid("give an entrypoint value or an initial state, not both")
	case tasks != nil:
		first, err := w.ReadTasks(tasks)
		if err != nil {
			return nil, errs.Invalid("the initial state: %w", err)
		}
		return first, nil
	case w.Entrypoint == "":
		return nil, errs.Invalid(`the config has no entrypoint: add one, or give the first tasks with --initial-state '[{"kind": STEP, "value": VALUE}]'`)
	}
	first, advice := steps.Task{Kind: w.Entrypoint, Value: value}, ""
	if value == nil {
		first.Value, advice = json.RawMessage("{}"), "\nGive a value with --entrypoint-value."
	}
	if err := w.CheckTask(first); err != nil {
		return nil, errs.Invalid("the entrypoint value: %w%s", err, advice)
	}
	return []steps.Task{first}, nil
}

// Create stores a new run with its first tasks, and returns its id. It refuses
// one that could not work, and starts nothing: that is Drive's job.
func (s *Service) Create(ctx context.Context, c Choices, tasks []steps.Task) (string, error) {
	return s.create(ctx, c, func(tx *store.Tx) error {
		machine.New(machine.Config{Workflow: c.Workflow}).Seed(tx, tasks)
		return nil
	})
}

func (s *Service) create(ctx context.Context, c Choices, seed func(*store.Tx) error) (string, error) {
	folder, err := currentFolder()
	if err != nil {
		return "", err
	}
	draft := store.Run{Folder: folder, Workdir: c.Workflow.Dir, Started: store.Instant(time.Now().UnixMilli())}
	// An agent that attaches later must meet the run in the same place.
	c.Root = cmp.Or(c.Root, os.Getenv("AGENT_POOL_ROOT"))
	if err := c.applyTo(&draft); err != nil {
		return "", err
	}
	if _, err := preflight.Check(ctx, &draft, c.Workflow, c.Mock); err != nil {
		return "", err
	}

	id, err := s.home.NewRun()
	if err != nil {
		return "", fmt.Errorf("the run cannot be stored (%w): free some room, or give another --state-dir", err)
	}
	// The note comes first, or after a crash it could name an older run as the latest.
	if err = s.home.SetLatest(folder, id); err == nil {
		err = store.Create(s.home.Run(id).File(), store.Options{}, func(tx *store.Tx) error {
			draft.ID = id
			*tx.Run() = draft
			if err := c.storeDocuments(tx); err != nil {
				return err
			}
			return seed(tx)
		})
	}
	if err != nil {
		return "", errors.Join(fmt.Errorf("the run cannot be stored in %s: %w", s.home, err), s.home.Remove(id, folder))
	}
	return id, nil
}

func (c Choices) applyTo(run *store.Run) error {
	if c.MaxConcurrency < 0 || c.MaxBudget < 0 {
		return errs.Invalid("the concurrency and the budget cannot be negative")
	}
	for _, path := range []*string{&c.Root, &c.Workdir, &c.StateLog} {
		if *path == "" {
			continue
		}
		absolute, err := filepath.Abs(*path)
		if err != nil {
			return err
		}
		*path = absolute
	}
	if c.Workflow != nil {
		run.ConfigPath = c.Workflow.Path
	}
	was := run.Settings
	server, err := dispatch.Address(c.NATS, was.NATS)
	if err != nil {
		return err
	}
	run.Workdir = cmp.Or(c.Workdir, run.Workdir)
	run.Settings = store.Settings{
		Agent: cmp.Or(c.Agent, was.Agent), Pool: cmp.Or(c.Pool, was.Pool), Root: cmp.Or(c.Root, was.Root),
		MaxConcurrency: cmp.Or(c.MaxConcurrency, was.MaxConcurrency), MaxBudget: cmp.Or(c.MaxBudget, was.MaxBudget),
		StateLog: cmp.Or(c.StateLog, was.StateLog), NATS: server, Notify: cmp.Or(c.Notify, was.Notify),
		NoCache: c.NoCache || was.NoCache,
	}
	return nil
}

func (c Choices) storeDocuments(tx *store.Tx) error {
	if c.Workflow != nil {
		list, err := outline(c.Workflow)
		if err != nil {
			return err
		}
		tx.SetDocument(store.Outline, list)
		tx.SetDocument(store.Config, c.Workflow.Bundle())
	}
	if c.Mock != nil {
		replies, err := json.Marshal(c.Mock)
		if err != nil {
			return err
		}
		tx.SetDocument(store.Mock, replies)
		tx.Run().MockTurns = nil
	} else if c.Agent != "" {
		tx.SetDocument(store.Mock, nil)
	}
	return nil
}
