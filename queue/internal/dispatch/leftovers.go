package dispatch

import (
	"context"
	"fmt"
	"slices"

	"github.com/barnum/barnum/pool/remote"
	"github.com/barnum/barnum/queue/internal/machine"
	"github.com/barnum/barnum/steps"
	"github.com/barnum/barnum/store"
)

// UnfinishedJobs finds the jobs that an earlier process may have left with workers.
func UnfinishedJobs(tx *store.Tx, w *steps.Workflow) map[uint64]machine.Job {
	jobs := map[uint64]machine.Job{}
	for _, id := range slices.Concat(tx.Active(), tx.Interrupted()) {
		if t := tx.Task(id); t.Job != 0 && w.Step(t.Step) != nil && (t.Phase == store.Pre || t.Phase == store.Action) {
			jobs[t.Job] = machine.Job{ID: t.Job, Task: t.ID, Step: t.Step, Phase: t.Phase}
		}
	}
	return jobs
}

// takeOver deals with the attempts that workers have begun or finished. Those
// of steps that now run here are ended first, so that none runs beside itself.
func (d *Dispatcher) takeOver(run *remote.Run) {
	var local []uint64
	for _, id := range run.Found() {
		if job := d.options.Unfinished[id]; d.server != nil && d.options.Workflow.Step(job.Step).Worker != "" {
			d.Rejoined = append(d.Rejoined, machine.Rejoin{Task: job.Task, Job: id})
		} else {
			local = append(local, id)
		}
	}
	if len(local) == 0 {
		return
	}
	d.options.Notify("Taking back the attempts that workers have for steps that now run here.")
	for i, outcome := range run.Cancel(local) {
		job := d.options.Unfinished[local[i]]
		collected := machine.Collected{Task: job.Task, Job: job.ID}
		if outcome != nil && outcome.Fault == "" {
			collected.Results = d.read(job, outcome)
		} else if worker := run.Holder(job.ID); outcome == nil && worker != "" {
			d.options.Notify(fmt.Sprintf("warning: worker %s has not reported the end of %s, and may still be running it", worker, job.Title()))
		}
		d.Collected = append(d.Collected, collected)
	}
}

func (d *Dispatcher) warnOfLeftovers(name string, cause error) {
	d.options.Notify(fmt.Sprintf("warning: attempts that workers hold are not ended, those that wait for one may still run, "+
		"and the stream and object store BARNUM_RUN_%s stay on the server until you delete them: %v", name, cause))
}

// visitFormerServer takes back what a run has on the server that it is told to forget.
func (d *Dispatcher) visitFormerServer(ctx context.Context) error {
	if d.options.Former == "" || d.options.Run.Status.Finished() {
		return nil
	}
	options, err := d.serverOptions(d.options.Former)
	if err != nil {
		return err
	}
	if d.former, err = remote.Open(ctx, options); err == nil {
		d.takeOver(d.former)
	} else if d.options.Run.LastJob > 0 {
		d.warnOfLeftovers(options.Name, err)
	}
	return nil
}

// CloseFormerServer disconnects from the server that the run is leaving. It
// removes the run's data there only if what was collected has been committed.
func (d *Dispatcher) CloseFormerServer(committed bool) {
	d.close(d.former, committed)
	d.former = nil
}
