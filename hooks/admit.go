package hooks

import (
	"context"
	"sync"

	"github.com/barnum/barnum/hooks/internal/capacity"
)

// limiter is shared by all runners, since the limits are those of the process.
var limiter = sync.OnceValue(func() *capacity.Limiter { return capacity.New(capacity.Measure()) })

type slotKey struct{}

func slotOf(ctx context.Context) *capacity.Slot {
	slot, _ := ctx.Value(slotKey{}).(*capacity.Slot)
	return slot
}

// OnNotice sets where the runner says, once, that it runs fewer calls at a time
// than it was asked to. Call it before any call is made.
func (r *Runner) OnNotice(notify func(message string)) { r.notify = notify }

// Admit waits until the machine has file descriptors and processes for one more
// phase, and then calls it. The phase may run one process at a time under the
// context that it is given. Admit returns false, without calling it, if ctx ends
// or giveUp is closed during the wait. A call made outside Admit waits by itself.
func (r *Runner) Admit(ctx context.Context, giveUp <-chan struct{}, phase func(context.Context)) bool {
	slot := limiter().Take(ctx, giveUp, false, r.notify)
	if slot == nil {
		return false
	}
	defer slot.Release()
	phase(context.WithValue(ctx, slotKey{}, slot))
	return true
}

// Starved reports that an admitted phase, which failed with this stderr, could not
// fork because other phases held the processes. Fewer then run at once, so it is
// worth running again.
func Starved(ctx context.Context, stderr []byte) bool {
	slot := slotOf(ctx)
	return slot != nil && slot.Starved(stderr)
}

// RetryStart calls start, which starts a process, and calls it again for as long as
// the machine is short of file descriptors, processes or memory and waiting may help.
func RetryStart(ctx context.Context, start func() error) error { return slotOf(ctx).Retry(ctx, start) }
