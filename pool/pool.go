// Package pool hands one task to one agent and reports what happened. An agent
// is launched for the call, attached through get_task or troupe, or mocked.
// Retries, pauses and totals are the caller's business.
package pool

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/barnum/barnum/hooks"
	"github.com/barnum/barnum/pool/internal/adapter"
	"github.com/barnum/barnum/steps"
)

// ErrSuspended is the cause of a context's end when the run is only stopping:
// an attached agent keeps its claim for the resume. Any other cause drops the
// claim and its late answer.
var ErrSuspended = errors.New("the run is stopping")

// Options configures a Pool.
type Options struct {
	Runner *hooks.Runner
	// Dir is the run's private folder, the same on every resume.
	Dir   string
	RunID string
	// Root and Pool say where attached agents wait. Empty means the defaults.
	Root, Pool string
	// Workdir is the user's working folder. An agent that is named by a relative path
	// is looked for there, by Check and from a worktree that lacks it.
	Workdir string
	// Resumed says that attached agents may hold requests from before, which
	// then stay theirs, whichever agent is named now.
	Resumed bool
	// Reclaim takes back the tasks that attached agents held before a resume.
	Reclaim bool
	// Mock, when set, answers every request.
	Mock *Mock
	// Notify gets one-off notices for the user, from any goroutine.
	Notify func(text string)
}

// Request is one call to one agent.
type Request struct {
	// Agent is nil for attached agents, or the user's live troupe daemon.
	Agent *steps.Agent
	// Key names the task's phase and attempt, and is the same after a resume.
	Key string
	// Gate is set for a review.
	Step, Gate string
	Task       steps.Task
	// Envelope is the task as a Command action would read it.
	Envelope []byte
	Prompt   string
	// Call gives the folder, environment and limits. Its Stderr, when set,
	// gets a readable live account of what the agent is doing.
	Call hooks.Call
	// InWorktree gives an attached agent Call.Dir as cwd.
	InWorktree bool
	// Text says that the answer is free text, not JSON.
	Text  bool
	Guard steps.Guard
	// Session is the conversation to continue, if any.
	Session *Session
	// Turn is how many mock replies this step or gate has already used.
	Turn int
	// Withdraw, once closed, takes back an offer that no attached agent has taken.
	Withdraw <-chan struct{}
}

// Reply is what came of a Request.
type Reply struct {
	Text string `json:"text,omitempty"`
	// Log is the readable account and stderr, bounded.
	Log     string         `json:"log,omitempty"`
	Failure *steps.Failure `json:"failure,omitempty"`
	// Limited marks a rate or usage limit, whose message is in Failure.
	Limited bool `json:"limited,omitempty"`
	// Fault is set when the failure is the agent's or its service's, not the task's.
	Fault Fault `json:"fault,omitempty"`
	// ResetAt is zero unless the agent said when its limit ends.
	ResetAt time.Time `json:"reset_at,omitzero"`
	// Usage is of this call alone, however it ended.
	Usage    Usage    `json:"usage,omitzero"`
	Session  *Session `json:"session,omitempty"`
	Warnings []string `json:"warnings,omitempty"`
	// Inherited marks the reply to a claim from before a resume, in which the
	// request's Agent had no part.
	Inherited bool `json:"inherited,omitempty"`
}

// Usage is what an agent reported having used. Nothing in it is estimated.
type Usage struct {
	Turns        int     `json:"turns,omitempty"`
	InputTokens  int64   `json:"input_tokens,omitempty"`
	OutputTokens int64   `json:"output_tokens,omitempty"`
	CostUSD      float64 `json:"cost_usd,omitempty"`
	CostKnown    bool    `json:"cost_known,omitempty"`
}

// Session is a conversation that a later Request can continue.
type Session struct {
	ID string `json:"id"`
	// Kind is the CLI that holds the conversation. Any other starts afresh.
	Kind steps.AgentKind `json:"kind,omitempty"`
	// Total is what has been reported for the conversation so far, since some
	// CLIs repeat it when they resume.
	Total Usage `json:"total,omitzero"`
}

// Pool reaches the agents of one run. It is safe for concurrent use.
type Pool struct {
	options  Options
	attached attached
	troupe   troupe
	noticed  sync.Map
	// abandoned holds the folders that MayStillWrite reports.
	abandoned sync.Map
}

// New returns a Pool. It touches the pool's folder only when an attached agent
// is first needed, or a resumed run first asks any agent.
func New(o Options) *Pool { return &Pool{options: o} }

// Ask makes one call, and returns once the agent has answered, failed or been ended.
func (p *Pool) Ask(ctx context.Context, r Request) Reply {
	reply := p.ask(ctx, r)
	switch {
	case !r.Text:
		reply.Text = adapter.PlainJSON(reply.Text)
	case r.Agent == nil || r.Agent.Kind == steps.CommandAgent || reply.Inherited:
		// A built-in CLI's text came in a JSON string, where escape codes are data.
		reply.Text = adapter.PlainText(reply.Text)
	}
	return reply
}

func (p *Pool) ask(ctx context.Context, r Request) Reply {
	if ctx.Err() != nil {
		return canceled(ctx)
	}
	if p.options.Resumed {
		if reply, held := p.awaitHolder(ctx, r, false); held {
			reply.Inherited = true
			return reply
		}
	}
	switch {
	case p.options.Mock != nil:
		return p.options.Mock.reply(r)
	case r.Agent == nil:
		return p.askAttached(ctx, r)
	case r.Agent.Kind == steps.CommandAgent:
		return p.askCommand(ctx, r)
	default:
		return p.askCLI(ctx, r)
	}
}

// Mocks reports whether a mock scripts this gate. If so, Ask answers for it.
func (p *Pool) Mocks(step, gate string) bool { return p.options.Mock.Has(step, gate) }

// notifyOnce tells the user something, unless it has been said already.
func (p *Pool) notifyOnce(text string) {
	if _, said := p.noticed.LoadOrStore(text, true); !said && p.options.Notify != nil {
		p.options.Notify(text)
	}
}

func failed(class steps.Class, message string) Reply {
	return Reply{Failure: &steps.Failure{Class: class, Message: message}}
}

func timedOut(message string) Reply {
	return Reply{Failure: &steps.Failure{Class: steps.Transient, Cause: steps.TimedOut, Message: message}}
}

func canceled(ctx context.Context) Reply {
	return failed(steps.Canceled, context.Cause(ctx).Error())
}
