package preflight

import (
	"slices"

	"github.com/barnum/barnum/hooks"
	"github.com/barnum/barnum/pool"
	"github.com/barnum/barnum/queue/internal/errs"
	"github.com/barnum/barnum/steps"
	"github.com/barnum/barnum/store"
)

// checkSandbox refuses a run that asks for a sandbox which could not be enforced.
func checkSandbox(run *store.Run, w *steps.Workflow, mock *pool.Mock) error {
	i := slices.IndexFunc(w.Steps, func(step *steps.Step) bool { return step.Tree.Sandbox })
	if i < 0 {
		return nil
	}
	name := w.Steps[i].Name
	if err := hooks.CheckSandbox(); err != nil {
		return errs.Invalid("step %s asks for a sandbox, but %w; run it on a machine that has Landlock, or turn the sandbox off", name, err)
	}
	if run.Settings.NATS != "" {
		w = withoutRemoteWork(w)
	}
	_, usesDefault := w.AgentNames()
	if agent, err := w.DefaultAgent(run.Settings.Agent); usesDefault && agent == nil && err == nil && mock == nil {
		return errs.Invalid("step %s asks for a sandbox, but the run would use attached agents, which barnum does not start and so cannot confine; name an agent with --agent, or turn the sandbox off", name)
	}
	return nil
}
