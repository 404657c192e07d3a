// Package notify runs the hook that tells someone when a run needs them, or has ended.
package notify

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"
	"time"

	"github.com/barnum/barnum/hooks"
	"github.com/barnum/barnum/queue/internal/machine"
	"github.com/barnum/barnum/steps"
	"github.com/barnum/barnum/store"
)

const (
	// longPause is the pause of an agent that someone should hear of.
	longPause = 10 * time.Minute
	// burstDelay lets the tasks that ask for approval together share one call.
	burstDelay = time.Second
	// reminder spaces the calls out while more tasks ask, and nobody answers.
	reminder = 10 * time.Minute
)

// Notifier follows one run's ledger. Its hook runs beside the tasks, one call at
// a time. The nil Notifier does nothing.
type Notifier struct {
	hook   Hook
	status func() ([]byte, error)
	warn   func(string)
	// send starts a call.
	send func(event, detail string)

	mu sync.Mutex
	// last is closed once the latest call has ended.
	last chan struct{}
	// pausedSince holds the paused agents, and told what has been said of each.
	pausedSince map[string]time.Time
	told        map[string]string
	// burst is set while a call about approvals is due, and quietUntil is the earliest time for one.
	burst      *time.Timer
	quietUntil time.Time
	// stopDetail is why the run is stopping.
	stopDetail string
}

// New returns nil if the hook has no script. Status reads the run's status object.
func New(ctx context.Context, hook Hook, status func() ([]byte, error), warn func(string)) *Notifier {
	if hook.Script == nil {
		return nil
	}
	n := &Notifier{hook: hook, status: status, warn: warn, last: make(chan struct{}), pausedSince: map[string]time.Time{}, told: map[string]string{}}
	close(n.last)
	n.send = func(event, detail string) {
		previous, done := n.last, make(chan struct{})
		n.last = done
		go func() {
			defer close(done)
			<-previous
			n.call(ctx, event, detail)
		}()
	}
	return n
}

func (n *Notifier) call(ctx context.Context, event, detail string) {
	run, err := n.status()
	if err == nil && event == Approval && !waiting(run) {
		n.mu.Lock()
		defer n.mu.Unlock()
		n.endQuiet()
		return
	}
	var out hooks.Output
	if err == nil {
		out, err = n.hook.Run(ctx, Input(event, detail, run))
	}
	if err == nil && out.Failure != nil {
		err = errors.New(out.Failure.Message)
	}
	if err != nil && ctx.Err() == nil && n.warn != nil {
		n.warn(fmt.Sprintf("warning: the notify hook failed for the event %s: %s. Try it with barnum hook notify.", event, steps.Clip(err.Error(), messageLimit)))
	}
}

// Follow takes the events of one commit.
func (n *Notifier) Follow(events []store.Event) {
	if n == nil {
		return
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	for _, e := range events {
		switch e.Type {
		case machine.AgentDown, machine.AgentPaused:
			n.agentPaused(e)
		case machine.AgentResumed:
			delete(n.pausedSince, e.Agent)
			delete(n.told, e.Agent)
		case machine.ApprovalRequested, machine.RunResumed:
			// A crash may have come between a request and its call.
			n.scheduleApproval()
		case machine.Approved, machine.Rejected:
			n.endQuiet()
		case machine.RunStopping:
			n.stopDetail = e.Reason
		}
	}
}

func (n *Notifier) agentPaused(e store.Event) {
	since := cmp.Or(n.pausedSince[e.Agent], e.Time.Time())
	n.pausedSince[e.Agent] = since
	var state string
	switch {
	case e.Status == string(store.Account):
		state = "is down, and needs you"
	case e.Status != "":
		state = "is down, and its tasks wait for it"
	case e.Until.Time().Sub(since) > longPause:
		state = "is paused at its limit"
	}
	if state != "" && state != n.told[e.Agent] {
		n.told[e.Agent] = state
		n.send(AgentDown, fmt.Sprintf("agent %s %s: %s", e.Agent, state, e.Reason))
	}
}

// endQuiet makes the next request news again: someone has answered, or nobody was told.
func (n *Notifier) endQuiet() {
	n.quietUntil = time.Time{}
	if n.burst != nil {
		n.burst.Reset(burstDelay)
	}
}

func (n *Notifier) scheduleApproval() {
	if n.burst != nil {
		return
	}
	n.burst = time.AfterFunc(max(burstDelay, time.Until(n.quietUntil)), func() {
		n.mu.Lock()
		defer n.mu.Unlock()
		if n.burst != nil {
			n.burst, n.quietUntil = nil, time.Now().Add(reminder)
			n.send(Approval, "")
		}
	})
}

// Close tells how the run has ended or stopped, and waits for the calls. Fault is
// the error that stopped it, if one did. A stop that the user asked for is not told.
func (n *Notifier) Close(status store.RunStatus, reason store.StopReason, fault error) {
	if n == nil {
		return
	}
	n.mu.Lock()
	if n.burst != nil {
		n.burst.Stop()
		n.burst = nil
	}
	switch {
	case fault != nil:
		cause, _, _ := strings.Cut(fault.Error(), "\n")
		n.send(Stopped, strings.TrimPrefix(cause, "run "+n.hook.RunID+" has stopped: "))
	case status == store.RunStopped && reason != store.StopSignal && reason != store.StopRequested:
		n.send(Stopped, n.stopDetail)
	case status != "" && status.Finished():
		n.send(Ended, "")
	}
	last := n.last
	n.mu.Unlock()
	<-last
}
