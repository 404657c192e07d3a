package phase

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"strings"

	"github.com/barnum/barnum/pool"
	"github.com/barnum/barnum/queue/internal/machine"
	"github.com/barnum/barnum/steps"
)

// gateOutputLimit bounds each of a failed gate's streams in its error.
const gateOutputLimit = 16 << 10

func (w *work) gate(ctx context.Context) {
	gate := machine.GateOf(w.step, w.job.Phase, w.job.Gate)
	w.result.Log.Gate = gate.Name
	if gate.Script == nil {
		w.result.Failure = w.review(ctx, gate)
	} else {
		w.result.Failure = w.check(ctx, "gate "+gate.Name)
	}
}

// check runs a script that judges a Success outcome by its exit status.
func (w *work) check(ctx context.Context, name string) *steps.Failure {
	out := w.script(ctx, w.outcome().JSON())
	if out.Failure == nil {
		return nil
	}
	failure := *out.Failure
	if failure.Class == steps.Transient && failure.Cause == "" {
		failure.Class = steps.TestFailure
		// Test runners print their findings on stdout, and noise on stderr.
		if stdout := strings.TrimSpace(w.secrets().Mask(string(out.Stdout))); stdout != "" && len(bytes.TrimSpace(out.Stderr)) > 0 {
			failure.Message = steps.JoinParts(failure.Message, steps.ClipOutput(stdout, gateOutputLimit))
		}
	}
	failure.Message = fmt.Sprintf("%s failed: %s", name, failure.Message)
	return &failure
}

// needsPerson reports a Human gate that the run's mock, if it has one, does not answer.
func (w *work) needsPerson() bool {
	gate := machine.GateOf(w.step, w.job.Phase, w.job.Gate)
	return gate != nil && gate.Human != nil && !w.Pool.Mocks(w.job.Step, gate.Name)
}

// waitForPerson gives up the task's folder if it may. The wait itself needs no job.
func (w *work) waitForPerson(ctx context.Context) {
	w.result.Log.Gate = machine.GateOf(w.step, w.job.Phase, w.job.Gate).Name
	if w.job.Tree != nil {
		w.endUndone(ctx)
		// Work that cannot be shown would pass for no change, so nobody is asked about it.
		if err := w.showWork(ctx); err != nil {
			w.fail(w.gitFailure(ctx, "read the diff", err))
			return
		}
	}
	if w.result.NeedsPerson = true; w.job.Tree == nil || !w.job.FreeFolder {
		return
	}
	// A folder that stays taken costs only disk space, so it stays if git fails.
	if needed, err := w.Trees.NeedsFolder(ctx, uint64(w.job.Tree.Owner)); err == nil && !needed {
		_ = w.releaseFolder(ctx)
	}
}

// review asks a reviewing agent, or the mock that stands in for a person.
func (w *work) review(ctx context.Context, gate *steps.Gate) *steps.Failure {
	diff, err := w.diffSoFar(ctx)
	if err != nil {
		return w.gitFailure(ctx, "read the diff", err)
	}
	var reply pool.Reply
	if gate.Human != nil {
		reply = w.Pool.Ask(ctx, pool.Request{Step: w.job.Step, Gate: gate.Name, Turn: w.job.MockTurn})
		w.result.Log.Stdout, w.result.Interrupted = []byte(reply.Text), wasCanceled(reply.Failure)
	} else {
		name, work := w.Agents.For(gate.Ask, w.job.Reviewer), steps.Review{Answer: w.job.Answer, Explanation: w.job.Explanation, Diff: diff}
		reply = w.ask(ctx, gate.Ask, name, pool.Request{
			Gate: gate.Name, Guard: steps.Guard{NoWrite: true}, Prompt: w.Workflow.GatePrompt(w.step, *gate, w.task(), work, w.folderFor(name)),
		})
	}
	if reply.Failure != nil {
		failure := *reply.Failure
		if failure.Cause != steps.TimedOut {
			failure.Cause = steps.ReviewerFailed
		}
		failure.Message = fmt.Sprintf("review %s: %s", gate.Name, failure.Message)
		return &failure
	}
	pass, comment, err := steps.ReadVerdict([]byte(reply.Text))
	switch {
	case err != nil:
		return invalid(fmt.Sprintf("step %s, review %s: %v", w.job.Step, gate.Name, err))
	case !pass:
		return &steps.Failure{
			Class: steps.TestFailure, Cause: steps.ReviewRefused,
			Message: cmp.Or(strings.TrimSpace(comment), fmt.Sprintf("review %s did not pass, and gave no comment", gate.Name)),
		}
	}
	return nil
}
