package runner

import (
	"context"
	"errors"

	"github.com/barnum/barnum/pool/worktree"
	"github.com/barnum/barnum/queue/internal/errs"
	"github.com/barnum/barnum/queue/internal/landing"
	"github.com/barnum/barnum/queue/internal/machine"
	"github.com/barnum/barnum/store"
)

// ErrEnding is the answer to an order that came too late for the loop.
var ErrEnding = errors.New("the run is ending")

// order is an event from outside the loop.
type order struct {
	event machine.Event
	// done gets the effects of the commit that applied the event.
	done chan machine.Effects
}

// Submit has the loop apply an event, and returns once that is committed.
func (r *Runner) Submit(event machine.Event) (effects machine.Effects, err error) {
	if retry, ok := event.(machine.Retry); ok {
		if err := r.prepareRedo(retry); err != nil {
			return effects, err
		}
	}
	o := order{event, make(chan machine.Effects, 1)}
	select {
	case r.orders <- o:
	case <-r.closed:
		return effects, ErrEnding
	}
	select {
	case effects = <-o.done:
	case <-r.closed:
		if len(o.done) == 0 {
			return effects, ErrEnding
		}
		effects = <-o.done
	}
	return effects, refusal(effects)
}

// prepareRedo precedes a retry of the unlanded results. It adds those that were rejected
// in another run, and makes new worktrees start from the branch last landed on.
func (r *Runner) prepareRedo(retry machine.Retry) error {
	if !retry.Unlanded {
		return nil
	}
	return r.DB.Update(func(tx *store.Tx) error {
		landing.RejectCopies(tx, r.Home.Cache())
		if branch := tx.Run().Landing.Branch; branch != "" {
			return worktree.PinBase(string(r.Home.Run(r.ID)), branch)
		}
		return nil
	})
}

// tell is like Submit, but gives up with no effects once ctx has ended.
func (r *Runner) tell(ctx context.Context, event machine.Event) (effects machine.Effects) {
	o := order{event, make(chan machine.Effects, 1)}
	select {
	case r.orders <- o:
	case <-ctx.Done():
	}
	select {
	case effects = <-o.done:
	case <-ctx.Done():
		// Those very effects may have ended ctx.
		if len(o.done) > 0 {
			effects = <-o.done
		}
	}
	return effects
}

func refusal(effects machine.Effects) error {
	if effects.Refused == nil {
		return nil
	}
	return errs.Invalid("%w", effects.Refused)
}
