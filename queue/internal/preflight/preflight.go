// Package preflight looks for what would keep a run from working, before any task starts.
package preflight

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"

	"github.com/barnum/barnum/pool"
	"github.com/barnum/barnum/pool/worktree"
	"github.com/barnum/barnum/queue/internal/errs"
	"github.com/barnum/barnum/queue/internal/machine"
	"github.com/barnum/barnum/steps"
	"github.com/barnum/barnum/store"
)

// Check looks at a run's working folder, agents and repository. It notes the repository in run.
func Check(ctx context.Context, run *store.Run, w *steps.Workflow, mock *pool.Mock) (warnings []string, err error) {
	if info, err := os.Stat(run.Workdir); err != nil || !info.IsDir() {
		return nil, errs.Invalid("the working folder %s is not there: put it back, or name another with --workdir", run.Workdir)
	}
	if err := checkSandbox(run, w, mock); err != nil {
		return nil, err
	}
	if warnings, err = checkAgents(run, w, mock); err != nil && run.Settings.NATS != "" {
		// An agent that only workers launch need not be installed here.
		_, err = checkAgents(run, withoutRemoteWork(w), mock)
	}
	if err != nil {
		return nil, errs.Invalid("%w", err)
	}
	for _, step := range w.Steps {
		if step.Cache != nil && step.Worker != "" && run.Settings.NATS != "" {
			warnings = append(warnings, fmt.Sprintf("step %s runs on workers, whose files this machine cannot compare, so its cache is not used and every task is done afresh", step.Name))
		}
	}
	i := slices.IndexFunc(w.Steps, func(step *steps.Step) bool { return step.Worktree })
	if i < 0 {
		return warnings, nil
	}
	origin, dirty, err := worktree.Find(ctx, run.Workdir)
	if err != nil {
		return nil, errs.Invalid("step %s has worktree: true, but %w", w.Steps[i].Name, err)
	}
	if dirty {
		warnings = append(warnings, fmt.Sprintf("%s has uncommitted changes; worktrees start from a commit and will not see them", origin.Root))
	}
	run.Repo = new(store.Repo(origin))
	return warnings, nil
}

func checkAgents(run *store.Run, w *steps.Workflow, mock *pool.Mock) ([]string, error) {
	defaultAgent, err := w.DefaultAgent(run.Settings.Agent)
	if err != nil || mock != nil {
		return nil, err
	}
	names, usesDefault := w.AgentNames()
	var agents []*steps.Agent
	for _, name := range names {
		agent, err := w.ResolveAgent(name)
		if err != nil {
			return nil, err
		}
		agents = append(agents, agent)
	}
	attached := usesDefault && defaultAgent == nil
	if !usesDefault {
		defaultAgent = nil
	}
	p := pool.New(pool.Options{RunID: run.ID, Root: run.Settings.Root, Pool: run.Settings.Pool, Workdir: run.Workdir})
	defer p.Close(false)
	return p.Check(w, agents, defaultAgent, attached)
}

// mostFaults is how many unfit tasks an error names.
const mostFaults = 5

// CheckFit refuses a changed config that a task which has not ended no longer fits.
func CheckFit(tx *store.Tx, w *steps.Workflow) error {
	var faults []error
	total := tx.Run().Total()
	for status, count := range map[store.Status]int{store.Pending: total.Pending, store.Running: total.Running, store.Waiting: total.Waiting} {
		if count == 0 {
			continue
		}
		tx.Scan(0, status, "", func(t *store.Task) bool {
			if err := fit(tx, w, t); err != nil {
				faults = append(faults, fmt.Errorf("  task %d (%s): %w", t.ID, t.Step, err))
			}
			return len(faults) < mostFaults
		})
	}
	if len(faults) > 0 {
		return errs.Invalid("the new config does not fit tasks that have not ended, so nothing was changed:\n%w", errors.Join(faults...))
	}
	return nil
}

func fit(tx *store.Tx, w *steps.Workflow, t *store.Task) error {
	if w.Step(t.Step) == nil {
		return fmt.Errorf("there is no step %q any more; keep that name", t.Step)
	}
	if t.Verdict != "" && !t.Restarting {
		return nil
	}
	tasks := []steps.Task{{Kind: t.Step, Value: tx.Blob(t.ID, store.Value)}}
	if machine.HoldsAnswer(t) {
		tasks = append(tasks, steps.StoredAnswer(tx.Blob(t.ID, store.Answer)).Next...)
	}
	for _, task := range tasks {
		if err := w.CheckTask(task); err != nil {
			return err
		}
	}
	return nil
}

// withoutRemoteWork keeps, of the steps that go to workers, only what runs with the run.
func withoutRemoteWork(w *steps.Workflow) *steps.Workflow {
	local := *w
	local.Steps = slices.Clone(w.Steps)
	for i, step := range local.Steps {
		if step.Worker != "" {
			local.Steps[i] = &steps.Step{Name: step.Name, Next: step.Next, Group: step.Group}
		}
	}
	return &local
}
