package phase

import (
	"context"

	"github.com/barnum/barnum/steps"
)

// each does an action of kind Each, and gives what a script with the same answer would print.
func (w *work) each(ctx context.Context) ([]byte, *steps.Failure) {
	call := steps.EachCall{Dir: w.dir, Value: w.job.Input, InWorktree: w.job.Tree != nil}
	if w.step.Action.Script.Command != "" {
		out := w.script(ctx, w.task().Envelope(w.job.Context))
		if out.Failure != nil {
			return nil, out.Failure
		}
		call.Printed = out.Stdout
	}
	answer, warnings, err := w.Workflow.EachAnswer(ctx, w.step, call)
	w.result.Log.Warnings = append(w.result.Log.Warnings, warnings...)
	switch {
	case err == nil:
		return answer, nil
	case ctx.Err() != nil:
		w.result.Interrupted = true
		return nil, &steps.Failure{Class: steps.Canceled, Message: "canceled"}
	case call.Printed != nil:
		return nil, invalid(err.Error())
	}
	return nil, &steps.Failure{Class: steps.Deterministic, Message: err.Error()}
}
