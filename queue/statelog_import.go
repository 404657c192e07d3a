package queue

import (
	"context"
	"fmt"
	"os"
	"path/filepath"

	"github.com/barnum/barnum/queue/internal/errs"
	"github.com/barnum/barnum/queue/internal/machine"
	"github.com/barnum/barnum/queue/internal/statelog"
	"github.com/barnum/barnum/store"
)

// FromStateLog returns the run that a Barnum 0.2 state log belongs to. A log
// that the store does not know is imported as a new run, with those choices.
func (s *Service) FromStateLog(ctx context.Context, path string, c Choices) (id string, warnings []string, err error) {
	unusable := func(err error) error {
		return errs.Invalid("cannot resume from %s: %w", path, errs.WithoutPath(err))
	}
	file, err := os.Open(path)
	if err != nil {
		return "", nil, unusable(err)
	}
	defer file.Close()
	log, err := statelog.Open(file)
	if err != nil {
		return "", nil, unusable(err)
	}
	if s.home.Has(log.Run()) {
		return log.Run(), nil, nil
	}
	if warnings, err = log.ReadAll(); err != nil {
		return "", nil, unusable(err)
	}
	folder, err := currentFolder()
	if err != nil {
		return "", nil, err
	}
	imports, err := log.Imports(filepath.Join(s.StateDir(), "imports"), path, folder)
	if err != nil {
		return "", nil, fmt.Errorf("the run cannot be stored (%w): free some room, or give another --state-dir", err)
	}
	defer imports.Close()

	switch id = imports.Earlier(); {
	case s.home.Has(id):
		return id, append(warnings, fmt.Sprintf("%s was imported before, so its run %s goes on from where it stands now", path, id)), nil
	case id != "":
		return "", nil, unusable(fmt.Errorf("it was imported before as run %s, which has been removed, so importing it again would repeat that run's work. To do so anyway, delete %s", id, imports.Path()))
	}
	changed := c.Workflow != nil
	if !changed {
		if c.Workflow, err = log.Workflow(folder); err != nil {
			return "", nil, unusable(fmt.Errorf("its config cannot be used; give a fixed one with --config:\n%w", err))
		}
	}
	roots, doubts, err := log.Tasks(c.Workflow)
	if err == nil {
		err = statelog.CheckFit(roots, c.Workflow, changed)
	}
	if err != nil {
		return "", nil, unusable(err)
	}
	if c.Workdir == "" {
		c.Workdir = folder
	}
	id, err = s.create(ctx, c, func(tx *store.Tx) error {
		machine.New(machine.Config{Workflow: c.Workflow}).Import(tx, roots)
		return nil
	})
	if err == nil {
		err = imports.Add(id)
	}
	return id, append(warnings, doubts...), err
}
