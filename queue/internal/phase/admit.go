package phase

import (
	"context"

	"github.com/barnum/barnum/hooks"
	"github.com/barnum/barnum/steps"
	"github.com/barnum/barnum/store"
)

// whenThereIsRoom runs the phase once the machine has file descriptors and processes
// for it. A shortage is no fault of the task, so it counts as an interruption.
func (w *work) whenThereIsRoom(ctx context.Context, run func(context.Context)) {
	if w.InProcess(w.job) {
		run(ctx)
		return
	}
	// A stop does not wait for new work to get its turn, but lets begun work go on.
	var giveUp <-chan struct{}
	if w.job.Phase == store.Pre || w.job.Phase == store.Action {
		giveUp = w.Withdraw
	}
	r := &w.result
	admitted := w.Scripts.Admit(ctx, giveUp, func(ctx context.Context) {
		if run(ctx); r.Failure != nil && hooks.Starved(ctx, r.Log.Stderr) {
			r.Interrupted, r.Failure = true, &steps.Failure{Class: steps.Canceled, Message: "the machine ran out of processes"}
		}
	})
	if !admitted {
		r.Interrupted, r.Failure = true, &steps.Failure{Class: steps.Canceled, Message: "canceled"}
	}
}
