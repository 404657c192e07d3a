package phase

import (
	"context"

	"github.com/barnum/barnum/queue/internal/machine"
	"github.com/barnum/barnum/steps"
	"github.com/barnum/barnum/store"
)

// HookInput is the stdin that a run gives the hook of a job.
func HookInput(step *steps.Step, job machine.Job) []byte {
	if job.Phase != store.Post {
		return job.Input
	}
	return (&work{job: job, step: step}).outcome().JSON()
}

// TryHook runs the hook of a job on stdin, in the working folder as it is. It
// reports whether the hook itself went wrong, as against passing a failure on.
func (e *Executor) TryHook(ctx context.Context, job machine.Job, stdin []byte) (r machine.Result, faulty bool) {
	w := &work{Executor: e, job: job, step: e.Workflow.Step(job.Step), dir: e.Workdir}
	if job.Phase != store.Post {
		w.job.Input = stdin
		w.run(ctx)
		w.hideSecrets()
		return w.result, w.result.Failure != nil
	}
	faulty = w.post(ctx, stdin)
	w.hideSecrets()
	return w.result, faulty
}
