package policy

import (
	"fmt"
	"time"

	"github.com/barnum/barnum/steps"
	"github.com/barnum/barnum/store"
)

const (
	firstProbe   = time.Second
	slowestProbe = 5 * time.Minute
	// messageLimit keeps a pause small, since it is stored with every commit.
	messageLimit = 500
)

// Limit is an agent's report of a rate or usage limit.
type Limit struct {
	Message string
	// ResetAt is zero unless the agent said when the limit lifts.
	ResetAt time.Time
	// Probe reports a call that was made to find out whether the pause is over.
	Probe bool
}

// ExtendPause sets when a paused agent is next asked, and reports whether that has
// changed. After max_wait it returns the failure that the limit has become instead.
func ExtendPause(pause *store.Pause, agent *steps.Agent, now time.Time, limit Limit) (changed bool, failure *steps.Failure) {
	if limit.Probe {
		pause.Probes++
	}
	deadline := pause.Since.Time().Add(agent.MaxWait)
	until := now.Add(probeDelay(pause))
	if limit.ResetAt.After(deadline) {
		pause.FarReset = store.InstantOf(limit.ResetAt)
	}
	switch {
	case !now.Before(deadline):
		return false, &steps.Failure{Class: steps.Transient, Message: fmt.Sprintf(
			"agent %s is still at its limit after %s (max_wait): %s", agent.Name, agent.MaxWait, limit.Message)}
	case limit.ResetAt.After(now):
		until = limit.ResetAt
	case pause.Until != 0 && !limit.Probe:
		// A call that was already out when the pause began tells nothing new.
		return false, nil
	}
	pause.Until = max(pause.Until, min(store.InstantOf(until), store.InstantOf(deadline)))
	pause.Message = steps.Clip(limit.Message, messageLimit)
	return true, nil
}

func probeDelay(pause *store.Pause) time.Duration {
	return min(firstProbe<<min(pause.Probes, 16), slowestProbe)
}
