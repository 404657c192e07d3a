package runner

import (
	"encoding/json"
	"fmt"

	"github.com/barnum/barnum/pool"
	"github.com/barnum/barnum/queue/internal/preflight"
	"github.com/barnum/barnum/steps"
	"github.com/barnum/barnum/store"
)

// Plan is the run as it will be once the user's choices are applied.
type Plan struct {
	Run      store.Run
	Workflow *steps.Workflow
	Mock     *pool.Mock
	// Before is the run's settings as they are stored.
	Before store.Settings
	// Edited names a file of the stored config that has since been changed.
	Edited string
	// Save stores the chosen config and mock, in the run's first commit.
	Save func(*store.Tx) error
}

// Load takes from the store the config, and with keepMock the mock, that the plan does not replace.
func (p *Plan) Load(tx *store.Tx, keepMock bool) (err error) {
	if replies := tx.Document(store.Mock); replies != nil && p.Mock == nil && keepMock {
		if err := json.Unmarshal(replies, &p.Mock); err != nil {
			return fmt.Errorf("the run's mock replies cannot be read: %w", err)
		}
	}
	switch stored, loadErr := steps.FromBundle(tx.Document(store.Config)); {
	case p.Workflow != nil:
		yieldToEdits(&p.Run.Settings, stored, p.Workflow)
		err = preflight.CheckFit(tx, p.Workflow)
	case loadErr != nil:
		err = fmt.Errorf("the run's stored config cannot be used; give a fixed one with --config: %w", loadErr)
	default:
		p.Workflow, p.Edited = stored, stored.Edited()
	}
	return err
}

// yieldToEdits lets a limit that the user has changed in the config beat an earlier flag.
func yieldToEdits(settings *store.Settings, before, after *steps.Workflow) {
	if before != nil && before.MaxBudget != after.MaxBudget {
		settings.MaxBudget = 0
	}
	if before != nil && before.MaxConcurrency != after.MaxConcurrency {
		settings.MaxConcurrency = 0
	}
}
