package landing

import (
	"fmt"

	"github.com/barnum/barnum/steps"
	"github.com/barnum/barnum/store"
)

// groupFailure describes the nearest group around a task that ended without passing its gates.
func groupFailure(tx *store.Tx, t *store.Task) string {
	for t.Group != 0 {
		if t = tx.Task(t.Group); t.Closing.Overturned != "" && t.Closing.In == store.GroupGate {
			return "its group's gates did not pass: " + describeFailure(t)
		}
	}
	return ""
}

// groupPending describes the nearest group around a task whose gates have yet to judge it.
func groupPending(tx *store.Tx, w *steps.Workflow, t *store.Task) string {
	for t.Group != 0 {
		t = tx.Task(t.Group)
		if step := w.Step(t.Step); t.State != store.Ended && !t.Closing.GatesDone && step != nil && step.Group != nil && len(step.Group.Gates) > 0 {
			return fmt.Sprintf("its group, task %d (%s), has not passed its gates yet", t.ID, t.Step)
		}
	}
	return ""
}
