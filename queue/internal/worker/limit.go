package worker

import (
	"context"
	"fmt"
	"io"
	"slices"
	"time"

	"github.com/barnum/barnum/pool/remote"
	"github.com/barnum/barnum/queue/internal/machine"
	"github.com/barnum/barnum/queue/internal/payload"
	"github.com/barnum/barnum/queue/internal/policy"
	"github.com/barnum/barnum/store"
)

// clockCheck is how often a long wait looks at the wall clock.
const clockCheck = 30 * time.Second

// recallWait gives a run the time to take back the attempts that would meet the same limit.
const recallWait = time.Second

// metLimit reports an attempt that goes back to the run because of a limit.
func metLimit(results []machine.Result) bool {
	return slices.ContainsFunc(results, func(r machine.Result) bool { return r.CutShort() && !r.Interrupted })
}

// limitWaiter waits out the limits of one attempt's reviewers. Handing the
// attempt back would have its action paid for again.
type limitWaiter struct {
	worker   *worker
	delivery remote.Delivery
	agents   policy.Agents
	pauses   map[string]*store.Pause
}

// wait sets r.Wait, unless the attempt is ended or the worker drained first.
func (lw *limitWaiter) wait(ctx context.Context, job machine.Job, r *machine.Result) {
	name, now := r.Log.Agent, time.Now()
	agent := lw.agents.Named(name)
	if agent == nil {
		r.Wait = machine.GaveUp
		return
	}
	pause, probed := lw.pauses[name]
	if !probed {
		pause = &store.Pause{Since: store.InstantOf(now.Add(-job.PausedFor[name]))}
		lw.pauses[name] = pause
	}
	switch _, failure := policy.ExtendPause(pause, agent, now, r.Limit(probed)); {
	case failure != nil:
		r.Failure, r.Wait = failure, machine.GaveUp
		return
	case pause.FarReset != 0 && job.Reviewer == "" && agent.Fallback != "":
		r.Wait, r.HandOver = machine.GaveUp, agent.Fallback
		return
	}
	until := pause.Until.Time()
	// If the run never hears of the limit, it only sends more attempts, which wait as well.
	if news, err := payload.Encode(payload.LimitNews{Agent: name, Message: pause.Message, ResetAt: r.ResetAt, Fault: r.AgentFault}); err == nil {
		lw.delivery.Tell(news)
	}
	state := "at its limit"
	if r.AgentFault != "" {
		state = "down"
	}
	text := fmt.Sprintf("agent %s is %s, so the review of %s waits until %s", name, state, job.Title(), until.Local().Format(time.DateTime))
	lw.worker.OnNotice(text)
	_, _ = io.WriteString(lw.delivery.Live, text+"\n") // it never fails
	// The wall clock, unlike a timer, goes on while the machine sleeps.
	for time.Now().Before(until) {
		select {
		case <-ctx.Done():
			r.Interrupted = true
			return
		case <-lw.worker.Drain:
			return
		case <-time.After(min(time.Until(until), clockCheck)):
		}
	}
	r.Wait = machine.AskedAgain
}
