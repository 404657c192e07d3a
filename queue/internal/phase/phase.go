// Package phase runs the jobs that the state machine hands out. It decides
// nothing, and is the same code in a run and on a remote worker.
package phase

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strconv"
	"time"

	"github.com/tidwall/gjson"

	"github.com/barnum/barnum/hooks"
	"github.com/barnum/barnum/pool"
	"github.com/barnum/barnum/pool/worktree"
	"github.com/barnum/barnum/queue/internal/cache"
	"github.com/barnum/barnum/queue/internal/machine"
	"github.com/barnum/barnum/queue/internal/policy"
	"github.com/barnum/barnum/steps"
	"github.com/barnum/barnum/store"
)

// Executor runs phases of one run. It is safe for concurrent use.
type Executor struct {
	Workflow *steps.Workflow
	Agents   policy.Agents
	Scripts  *hooks.Runner
	Pool     *pool.Pool
	// Trees is nil for a workflow without worktrees.
	Trees *worktree.Trees
	// Cache is empty on a worker and in a replay.
	Cache cache.Cache
	// View reads the run's records. It is nil on a worker and in a replay.
	View func(read func(*store.Tx) error) error
	// Folder is the run's own, for notes about its worktrees.
	Folder string

	RunID, Workdir, ConfigDir, StateDir string
	// Withdraw, once closed, takes back work that no attached agent has taken.
	Withdraw <-chan struct{}

	cached cacheShared
}

// Key names a job among all runs, to the pool and to the processes that it starts.
func Key(runID string, job uint64) string { return runID + "-" + strconv.FormatUint(job, 10) }

// work is one job on its way.
type work struct {
	*Executor
	job  machine.Job
	step *steps.Step
	live io.Writer
	dir  string
	// start is the worktree's state as the phase begins.
	start worktree.Snapshot
	tree  treeWork
	// alreadyChanged reports reused work whose change the worktree held from the start.
	alreadyChanged bool
	result         machine.Result
}

// Run runs one phase. What it prints meanwhile also goes to live, if that is set.
func (e *Executor) Run(ctx context.Context, job machine.Job, live io.Writer) machine.Result {
	began := time.Now()
	w := &work{Executor: e, job: job, step: e.Workflow.Step(job.Step), live: live, dir: e.Workdir}
	w.result = machine.Result{Phase: job.Phase, Gate: job.Gate}
	w.whenThereIsRoom(ctx, func(ctx context.Context) {
		switch began = time.Now(); {
		case w.needsPerson():
			w.waitForPerson(ctx)
		case job.Phase.UsesCache():
			w.useCache(ctx)
		case job.Tree != nil:
			w.inTree(ctx)
		default:
			w.run(ctx)
		}
	})
	w.explainDenial()
	w.hideSecrets()
	r := &w.result
	r.Log.Started, r.Log.Micros = store.Instant(began.UnixMilli()), time.Since(began).Microseconds()
	return *r
}

// InProcess reports that the job will normally take microseconds.
func (e *Executor) InProcess(job machine.Job) bool {
	if job.Cache != nil {
		return job.Phase == store.CacheLookup
	}
	script := scriptOf(e.Workflow.Step(job.Step), job)
	return script != nil && script.Each == nil && script.Gather == "" && job.Tree == nil && job.Worker == "" && e.Scripts.InProcess(script)
}

func scriptOf(step *steps.Step, job machine.Job) *steps.Script {
	if step == nil {
		return nil
	}
	switch job.Phase {
	case store.Pre:
		return step.Pre
	case store.Action:
		return step.Action.Script
	case store.Post:
		return step.Post
	case store.Finally:
		return step.Finally
	case store.Until:
		return step.Loop.Until
	}
	if gate := machine.GateOf(step, job.Phase, job.Gate); gate != nil {
		return gate.Script
	}
	return nil
}

func (w *work) run(ctx context.Context) {
	switch w.job.Phase {
	case store.Pre:
		w.result.Value, w.result.Failure = hooks.ReadPre(w.job.Step, w.script(ctx, w.job.Input))
	case store.Action:
		if w.job.Cache != nil {
			w.reuse(ctx)
		} else {
			w.action(ctx)
		}
	case store.Gate, store.GroupGate:
		w.gate(ctx)
	case store.Until:
		w.result.Failure = w.check(ctx, "until")
	case store.Post:
		w.post(ctx, w.outcome().JSON())
	case store.Finally:
		next, failure := w.finally(ctx)
		w.result.Answer, w.result.Failure = &steps.Answer{Next: next}, failure
	}
}

func (w *work) finally(ctx context.Context) ([]steps.Task, *steps.Failure) {
	if w.step.Finally.Gather != "" {
		return w.gather()
	}
	out := w.script(ctx, w.job.Input)
	next, failure := hooks.ReadFinally(w.Workflow, w.job.Step, out)
	if failure == nil && len(next) == 0 {
		if warning := hooks.FinallyWarning(w.job.Step, out); warning != "" {
			w.warn("%s", warning)
		}
	}
	return next, failure
}

// post reports whether the hook itself went wrong, as against passing a failure on.
func (w *work) post(ctx context.Context, stdin []byte) (faulty bool) {
	verdict := hooks.ReadPost(w.Workflow, w.job.Step, w.outcome(), w.script(ctx, stdin))
	w.result.Answer = &steps.Answer{Next: verdict.Next, Result: verdict.Result}
	w.result.Failure, w.result.Recovered = verdict.Failure, verdict.Recovered
	return verdict.Faulty
}

func (w *work) task() steps.Task { return steps.Task{Kind: w.job.Step, Value: w.job.Input} }

func (w *work) outcome() hooks.Outcome {
	o := hooks.Outcome{Attempt: w.job.Attempt, Input: w.job.Input, Failure: w.job.Failure}
	if o.Failure == nil {
		o.Answer = steps.StoredAnswer(w.job.Answer)
	}
	o.WillRetry = w.job.Standing.WillRetry(w.step, o.Failure)
	return o
}

func (w *work) call(timeout time.Duration) hooks.Call {
	call := hooks.Call{
		Dir: w.dir, Timeout: timeout, Stall: w.step.StallTimeout, MaxOutput: w.step.MaxOutput,
		Mark: Key(w.RunID, w.job.ID), Stderr: w.live,
		Env: []string{
			"BARNUM_RUN_ID=" + w.RunID,
			"BARNUM_TASK_ID=" + strconv.FormatUint(uint64(w.job.Task), 10),
			"BARNUM_STEP=" + w.job.Step,
			"BARNUM_ATTEMPT=" + strconv.Itoa(w.job.Attempt),
			"BARNUM_CONFIG_DIR=" + w.ConfigDir,
			"BARNUM_STATE_DIR=" + w.StateDir,
		},
	}
	// A path that the value lacks fails the action. Hooks get what could be filled.
	filled, _ := w.step.Fill(w.job.Input)
	call.Env = slices.Concat(filled.Env, call.Env)
	if w.job.Phase == store.Finally {
		call.Env = append(call.Env, "BARNUM_FAILED="+strconv.Itoa(w.job.Failed))
	}
	if w.job.Tree != nil {
		w.treeCall(&call)
	}
	w.confine(&call)
	return call
}

func (w *work) script(ctx context.Context, stdin []byte) hooks.Output {
	script := scriptOf(w.step, w.job)
	call := w.call(script.Timeout)
	call.Stdin, call.Stdout = stdin, w.live
	out := w.Scripts.Run(ctx, script, call)
	log := &w.result.Log
	log.Input, log.Stdout, log.Stderr = stdin, out.Stdout, out.Stderr
	w.result.Interrupted = wasCanceled(out.Failure) || sharedOurSignal(ctx, out.Failure)
	return out
}

func wasCanceled(f *steps.Failure) bool { return f != nil && f.Class == steps.Canceled }

func (w *work) action(ctx context.Context) {
	filled, err := w.step.Fill(w.job.Input)
	if err == nil {
		err = w.checkStillThere(ctx, filled.CacheFiles)
	}
	if err != nil {
		w.result.Failure = &steps.Failure{Class: steps.Deterministic, Cause: policy.Unfilled, Message: err.Error()}
		return
	}
	if w.result.Failure = w.guardNeedsTree(); w.result.Failure != nil {
		return
	}
	var output []byte
	ask := w.step.Action.Ask
	switch {
	case ask != nil:
		output, w.result.Failure = w.askForAnswer(ctx, ask)
	case w.step.Action.Script.Each != nil:
		output, w.result.Failure = w.each(ctx)
	default:
		out := w.script(ctx, w.task().Envelope(w.job.Context))
		output, w.result.Failure = out.Stdout, out.Failure
		// A filter prints JSON, but the text that it means is inside the quotes.
		if action := w.step.Action; action.Text && action.Script.Filter != "" && bytes.HasPrefix(output, []byte(`"`)) {
			output = []byte(gjson.ParseBytes(output).Str)
		}
	}
	if w.result.Failure != nil {
		return
	}
	answer, err := w.Workflow.ReadAnswer(w.step, output, ask != nil)
	if _, gaveUp := errors.AsType[*steps.GaveUp](err); gaveUp {
		w.result.Failure = &steps.Failure{Class: steps.ContractFailure, Message: err.Error()}
	} else if err != nil {
		w.result.Failure = invalid(err.Error())
	} else if ask != nil {
		w.result.Explanation = w.secrets().Mask(steps.Explanation(output))
	}
	w.result.Answer = answer
}

func invalid(message string) *steps.Failure {
	return &steps.Failure{Class: steps.ContractFailure, Cause: steps.InvalidAnswer, Message: message}
}

func transient(format string, args ...any) *steps.Failure {
	return &steps.Failure{Class: steps.Transient, Message: fmt.Sprintf(format, args...)}
}
