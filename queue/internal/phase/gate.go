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
	if gate.Ask != nil {
		w.result.Failure = w.review(ctx, gate)
	} else {
		w.result.Failure = w.check(ctx, gate)
	}
}

func (w *work) check(ctx context.Context, gate *steps.Gate) *steps.Failure {
	out := w.script(ctx, w.outcome().JSON())
	if out.Failure == nil {
		return nil
	}
	failure := *out.Failure
	if failure.Class == steps.Transient && failure.Cause == "" {
		failure.Class = steps.TestFailure
		// Test runners print their findings on stdout, and noise on stderr.
		if stdout := strings.TrimSpace(string(out.Stdout)); stdout != "" && len(bytes.TrimSpace(out.Stderr)) > 0 {
			failure.Message = steps.JoinParts(failure.Message, steps.Clip(stdout, gateOutputLimit))
		}
	}
	failure.Message = fmt.Sprintf("gate %s failed: %s", gate.Name, failure.Message)
	return &failure
}

func (w *work) review(ctx context.Context, gate *steps.Gate) *steps.Failure {
	diff, err := w.diffSoFar(ctx)
	if err != nil {
		return w.gitFailure(ctx, "read the diff", err)
	}
	name := w.Agents.For(gate.Ask, w.job.Reviewer)
	reply := w.ask(ctx, gate.Ask, name, pool.Request{
		Gate: gate.Name, Guard: steps.Guard{NoWrite: true},
		Prompt: w.Workflow.ReviewPrompt(w.step, *gate, w.task(), w.job.Answer, diff, w.folderFor(name)),
	})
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
