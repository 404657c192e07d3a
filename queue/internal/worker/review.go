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
	"github.com/barnum/barnum/steps"
	"github.com/barnum/barnum/store"
)

// clockCheck is how often a long wait looks at the wall clock.
const clockCheck = 30 * time.Second

// recallWait gives a run the time to take back the attempts that would meet the same limit.
const recallWait = time.Second

// newsLimit keeps a question to the run within the smallest message limit.
const newsLimit = 500

// metLimit reports an attempt that goes back to the run because an agent is at a limit or down.
func metLimit(results []machine.Result) bool {
	return slices.ContainsFunc(results, func(r machine.Result) bool { return r.CutShort() && !r.Interrupted })
}

// reviewWaiter waits for one attempt's reviewers while they are at a limit or
// down. Handing the attempt back would have its action paid for again.
type reviewWaiter struct {
	worker   *worker
	delivery remote.Delivery
	agents   policy.Agents
	pauses   map[string]*store.Pause
}

// waitIfDown has the run judge a reviewer's fault, since only the run sees those of all workers.
func (rw *reviewWaiter) waitIfDown(ctx context.Context, job machine.Job, r *machine.Result) {
	name := r.Log.Agent
	select {
	case <-rw.delivery.Resumed():
		// The call began before the user could fix the cause, and must not stop the run again.
		r.Limited, r.Wait = true, machine.AskedAgain
		return
	default:
	}
	// With no answer, what was last known stands.
	excused := rw.pauses[name] != nil || slices.Contains(job.Down, name)
	question, err := payload.Encode(payload.LimitNews{Agent: name, Message: steps.Clip(r.Failure.Message, newsLimit), Fault: r.AgentFault})
	if err == nil {
		err = payload.Decode(rw.delivery.Ask(ctx, question), &excused)
	}
	if r.Limited = excused; excused {
		rw.wait(ctx, job, r)
	} else if err == nil {
		r.Wait = machine.NotExcused
	}
}

// wait sets r.Wait, unless the attempt is to be handed back.
func (rw *reviewWaiter) wait(ctx context.Context, job machine.Job, r *machine.Result) {
	name, now := r.Log.Agent, time.Now()
	agent := rw.agents.Named(name)
	if agent == nil {
		r.Wait = machine.GaveUp
		return
	}
	pause, probed := rw.pauses[name]
	if !probed {
		pause = &store.Pause{Since: store.InstantOf(now.Add(-job.PausedFor[name]))}
		rw.pauses[name] = pause
	}
	if r.AgentFault == store.Account {
		pause.Down = store.Account
	}
	switch _, failure := policy.ExtendPause(pause, agent, now, r.Limit(probed)); {
	case (failure != nil || pause.FarReset != 0) && job.Reviewer == "" && agent.Fallback != "":
		r.Wait, r.HandOver = machine.GaveUp, agent.Fallback
		return
	case failure != nil && r.AgentFault != "" && pause.Down != store.Account:
		// The outage now counts as a fault of the account, for which the user gets time too.
		rw.pauses[name] = &store.Pause{Since: store.InstantOf(now), Down: store.Account}
		rw.wait(ctx, job, r)
		return
	case failure != nil && r.AgentFault != "":
		return
	case failure != nil:
		r.Failure, r.Wait = failure, machine.GaveUp
		return
	}
	resumed, until, state := rw.delivery.Resumed(), pause.Until.Time(), "down"
	if r.AgentFault == "" {
		state = "at its limit"
		// If the run never hears of the limit, it only sends more attempts, which wait as well.
		if news, err := payload.Encode(payload.LimitNews{Agent: name, Message: pause.Message, ResetAt: r.ResetAt}); err == nil {
			rw.delivery.Tell(news)
		}
	}
	text := fmt.Sprintf("agent %s is %s, so the review of %s waits until %s", name, state, job.Title(), until.Local().Format(time.DateTime))
	rw.worker.OnNotice(text)
	_, _ = io.WriteString(rw.delivery.Live, text+"\n") // it never fails
	// The wall clock, unlike a timer, goes on while the machine sleeps.
	for time.Now().Before(until) {
		select {
		case <-ctx.Done():
			r.Interrupted = true
			return
		case <-rw.worker.Drain:
			return
		case <-resumed:
			// The user may have fixed the cause.
			until, pause.Until, pause.Probes = time.Time{}, 0, 0
		case <-time.After(min(time.Until(until), clockCheck)):
		}
	}
	r.Wait = machine.AskedAgain
}
