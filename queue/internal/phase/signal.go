package phase

import (
	"context"
	"errors"
	"regexp"
	"sync"
	"time"

	"github.com/barnum/barnum/pool"
	"github.com/barnum/barnum/steps"
)

// signalSpread is how much sooner than barnum its children may get a signal meant for all.
const signalSpread = 3 * time.Second

// endedBySignal matches the statuses of HUP, INT and TERM.
var endedBySignal = sync.OnceValue(func() *regexp.Regexp { return regexp.MustCompile(`^[^\n]{0,200}?exit status (129|130|143)\b`) })

// sharedOurSignal reports a phase that died of the signal which is stopping the
// run, as when the machine shuts down. That must not cost the task an attempt.
func sharedOurSignal(ctx context.Context, f *steps.Failure) bool {
	if f == nil || f.Class != steps.Transient || f.Cause != "" {
		return false
	}
	if endedBySignal().MatchString(f.Message) {
		select {
		case <-ctx.Done():
		case <-time.After(signalSpread):
		}
	}
	return errors.Is(context.Cause(ctx), pool.ErrSuspended)
}
