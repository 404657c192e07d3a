package phase

import (
	"context"
	"encoding/json"
	"fmt"

	"github.com/barnum/barnum/pool"
	"github.com/barnum/barnum/steps"
	"github.com/barnum/barnum/store"
)

// attachedAgents is the name under which calls to no agent in particular are counted.
const attachedAgents = "(pool)"

func (w *work) askForAnswer(ctx context.Context, ask *steps.Ask) ([]byte, *steps.Failure) {
	name := w.job.Agent
	request := pool.Request{
		Prompt: w.Workflow.ActionPrompt(w.step, w.task(), w.job.Context, steps.Place{Dir: w.folderFor(name), InWorktree: w.job.Tree != nil}),
		Text:   w.step.Action.Text, Guard: w.step.Guard,
	}
	if kept := w.job.Session; ask.ReuseSession && kept != nil && kept.Agent == name {
		// A conversation that cannot be read is simply not continued.
		_ = json.Unmarshal(kept.State, &request.Session)
	}
	reply := w.ask(ctx, ask, name, request)
	if ask.ReuseSession && reply.Session != nil {
		if state, err := json.Marshal(reply.Session); err == nil {
			w.result.Session = &store.Session{Agent: name, State: state}
		}
	}
	return w.result.Log.Stdout, reply.Failure
}

// folderFor is the folder to name in a prompt. Launched agents start in theirs.
func (w *work) folderFor(agent string) string {
	if agent == "" && w.job.Tree != nil {
		return w.dir
	}
	return ""
}

func (w *work) ask(ctx context.Context, ask *steps.Ask, name string, request pool.Request) pool.Reply {
	request.Agent = w.Agents.Named(name)
	if request.Agent == nil && name != "" {
		return pool.Reply{Failure: &steps.Failure{
			Class: steps.Deterministic, Message: fmt.Sprintf("the config no longer has an agent %q", name),
		}}
	}
	request.Key, request.Step, request.Task = Key(w.RunID, w.job.ID), w.job.Step, w.task()
	request.Envelope, request.Call = w.task().Envelope(w.job.Context), w.call(ask.Timeout)
	request.InWorktree, request.Turn, request.Withdraw = w.job.Tree != nil, w.job.MockTurn, w.Withdraw
	reply := w.Pool.Ask(ctx, request)

	r := &w.result
	r.Interrupted, r.Limited, r.ResetAt = wasCanceled(reply.Failure) || sharedOurSignal(ctx, reply.Failure), reply.Limited, reply.ResetAt
	r.AgentFault = store.Fault(reply.Fault)
	r.Log.Input, r.Log.Stdout, r.Log.Stderr = []byte(request.Prompt), []byte(reply.Text), []byte(reply.Log)
	r.Log.Warnings = append(r.Log.Warnings, reply.Warnings...)
	if r.Log.Agent = name; name == "" || reply.Inherited {
		r.Log.Agent = attachedAgents
	}
	if usage := reply.Usage; usage != (pool.Usage{}) || !r.Interrupted && !r.Limited && r.AgentFault == "" {
		r.Log.Usage = store.Usage{
			Calls: 1, CostUSD: usage.CostUSD, Turns: usage.Turns,
			InputTokens: usage.InputTokens, OutputTokens: usage.OutputTokens,
		}
		if !usage.CostKnown {
			r.Log.Usage.Unpriced = 1
		}
	}
	return reply
}
