package replay

import (
	"cmp"
	"context"
	"encoding/json"
	"slices"
	"strings"

	"github.com/barnum/barnum/queue/internal/errs"
	"github.com/barnum/barnum/queue/internal/notify"
	"github.com/barnum/barnum/steps"
	"github.com/barnum/barnum/store"
)

// Notify is the Hook of a TrialRequest for the notify hook.
const Notify store.Phase = "notify"

// NewNotify readies a notify hook. Status is the status object of the run that it is told of.
func NewNotify(q TrialRequest, hook notify.Hook, status any) (*Trial, error) {
	hook.Workflow = cmp.Or(q.Workflow, &steps.Workflow{})
	hook.Workdir = cmp.Or(hook.Workdir, hook.Workflow.Dir)
	event := cmp.Or(q.Event, notify.Ended)
	if !slices.Contains(notify.Events, event) {
		return nil, errs.Invalid("%q is no event; choose from %s", event, strings.Join(notify.Events, ", "))
	}
	if hook.Script = notify.ScriptOf(q.Script, hook.Workflow); hook.Script == nil {
		return nil, errs.Invalid("there is no notify hook; add options.notify to the config, or give --notify SCRIPT")
	}
	hook.Workdir = cmp.Or(q.Workdir, hook.Workdir)
	object, err := json.Marshal(status)
	return &Trial{Input: notify.Input(event, "this is a trial of the notify hook", object), notify: &hook}, err
}

func (t *Trial) runNotify(ctx context.Context) (*TrialResult, error) {
	out, err := t.notify.Run(ctx, t.Input)
	result := &TrialResult{Stdout: out.Stdout, Stderr: out.Stderr, Next: "The hook succeeded. A run ignores what it prints."}
	if out.Failure != nil {
		result.Faulty, result.Next = true, "A run would warn of this failure, and go on: "+out.Failure.Message
	}
	return result, cmp.Or(err, ctx.Err())
}
