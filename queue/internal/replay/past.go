package replay

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"
	"time"

	"github.com/tidwall/gjson"

	"github.com/barnum/barnum/queue/internal/errs"
	"github.com/barnum/barnum/queue/internal/machine"
	"github.com/barnum/barnum/queue/internal/phase"
	"github.com/barnum/barnum/steps"
	"github.com/barnum/barnum/store"
)

// Past is a task of a stored run.
type Past struct {
	*History
	// StoredConfig reads the run's own copy of its config.
	StoredConfig func() (*steps.Workflow, error)
}

// fromPast readies a trial on the input that the hook of a past task got.
func (t *Trial) fromPast(q TrialRequest, past *Past) (err error) {
	task, phases := past.History, past.Phases
	if q.Step != "" && q.Step != task.Step {
		return errs.Invalid("task %d is of step %q, not %q; leave --step out", task.Task, task.Step, q.Step)
	}
	w := q.Workflow
	if w == nil {
		if w, err = t.todaysConfig(past); err != nil {
			return err
		}
	}
	if err := t.choose(w, task.Step, q.Hook); err != nil {
		return err
	}
	i, attempt := pickPhase(phases, q)
	if i < 0 && !slices.ContainsFunc(phases, func(p Phase) bool { return p.Phase == q.Hook }) {
		phases = t.withNewHook(task, phases, q)
		i, attempt = pickPhase(phases, q)
	}
	if i < 0 {
		return nothingToReplay(task, phases, q)
	}

	t.Input, t.executor.RunID, t.executor.Workdir = phases[i].Input, q.Run, task.Workdir
	job := &t.job
	job.Task, job.Attempt, job.Input = task.Task, attempt, t.Input
	job.Standing = t.executor.Agents.StateAfter(t.step, earlierFailures(phases, i), task.Ancestors)
	if t.step.Worktree || slices.ContainsFunc(task.Ancestors, func(name string) bool { return w.Step(name) != nil && w.Step(name).Worktree }) {
		job.Tree = &machine.TreeJob{}
	}
	switch q.Hook {
	case store.Post:
		readOutcome(job, phases[:i])
	case store.Finally:
		t.countFailures(task, phases[:i+1])
	}
	return nil
}

func (t *Trial) todaysConfig(past *Past) (*steps.Workflow, error) {
	if _, err := os.Stat(past.ConfigPath); !errors.Is(err, fs.ErrNotExist) {
		return steps.Load(past.ConfigPath)
	}
	t.Notes = append(t.Notes, "the run's config is in no file now, so this uses the stored copy; --config names another")
	return past.StoredConfig()
}

// pickPhase finds the last run of the hook that fits the request, or gives -1.
func pickPhase(phases []Phase, q TrialRequest) (index, attempt int) {
	index = -1
	failures := 0
	for i, p := range phases {
		if p.Phase != q.Hook {
			continue
		}
		number := p.Attempt
		if p.Phase == store.Finally {
			// Finally counts its own attempts.
			if number = failures + 1; !p.failed() {
				failures = 0
			} else if p.Failure.Class != string(steps.Canceled) {
				failures++
			}
		}
		// A phase that could not be started has no input.
		if len(p.Input) > 0 && (q.Attempt == 0 || q.Attempt == number) && (q.Iteration == 0 || q.Iteration == p.Iteration) {
			index, attempt = i, number
		}
	}
	return index, attempt
}

// withNewHook cuts a task's log where a hook that has since been added would
// have run, and ends it with the input that the hook would have got.
func (t *Trial) withNewHook(task *History, phases []Phase, q TrialRequest) []Phase {
	before := slices.DeleteFunc(slices.Clone(phases), func(p Phase) bool {
		return p.Phase.Closing() || q.Hook != store.Finally && q.Attempt != 0 && p.Attempt > q.Attempt || q.Iteration != 0 && p.Iteration > q.Iteration
	})
	if len(before) == 0 {
		return phases
	}
	last := before[len(before)-1]
	job := machine.Job{Phase: q.Hook, Attempt: last.Attempt, Input: task.Value}
	for _, p := range before {
		switch {
		case p.Failure != nil:
		case p.Phase == store.Pre && q.Hook != store.Pre:
			job.Input, _ = steps.ExtractJSON(p.Stdout, false)
		case p.Phase == store.Action:
			if answer, err := t.executor.Workflow.ReadAnswer(t.step, p.Stdout, p.Agent != ""); err == nil {
				job.Answer = answer.Raw
			}
		}
	}
	if last.failed() {
		job.Failure = last.failure()
		job.Standing = t.executor.Agents.StateAfter(t.step, earlierFailures(before, len(before)-1), nil)
	}
	if q.Hook == store.Post && job.Failure == nil && job.Answer == nil {
		return phases
	}
	if q.Hook == store.Post && last.Phase == store.Pre {
		job.Input = task.Value
	}
	t.Notes = append(t.Notes, fmt.Sprintf("task %d has run no %s hook, so this is the input that one would have got", task.Task, q.Hook))
	log := store.Log{Phase: q.Hook, Attempt: last.Attempt, Iteration: last.Iteration, Started: store.InstantOf(time.Now())}
	return append(before, Phase{Log: log, Input: phase.HookInput(t.step, job)})
}

func nothingToReplay(task *History, phases []Phase, q TrialRequest) error {
	see := fmt.Sprintf("barnum logs %s --task %d", q.Run, task.Task)
	if slices.ContainsFunc(phases, func(p Phase) bool { return p.Phase == q.Hook }) {
		return errs.New(errs.ErrNotFound, "the %s hook of task %d did not run in that attempt or iteration; %s shows when it did", q.Hook, task.Task, see)
	}
	return errs.New(errs.ErrNotFound, "task %d has run no %s hook, so there is no input to give it again; make one up with --step and --value (%s shows the task)",
		task.Task, q.Hook, see)
}

// earlierFailures lists how the attempts before that of one phase ended.
func earlierFailures(phases []Phase, i int) (failures []*steps.Failure) {
	attempt := phases[i].Attempt
	for j := i - 1; j >= 0 && phases[j].Iteration == phases[i].Iteration && phases[j].Attempt <= attempt; j-- {
		if phases[j].Attempt == attempt {
			continue
		}
		if attempt = phases[j].Attempt; !phases[j].failed() || phases[j].Phase.Closing() {
			// A restart followed, and brought fresh attempts.
			break
		}
		f := phases[j].failure()
		if phases[j].Phase == store.Post && j > 0 && phases[j-1].failed() {
			f.InPre = phases[j-1].Phase == store.Pre
		}
		failures = append(failures, f)
	}
	slices.Reverse(failures)
	return failures
}

// readOutcome turns post's input back into the job that it was made from.
func readOutcome(job *machine.Job, before []Phase) {
	outcome := gjson.ParseBytes(job.Input)
	job.Input = json.RawMessage(outcome.Get("input").Raw)
	kind := outcome.Get("kind").Str
	if kind == "Success" {
		job.Answer = json.RawMessage(outcome.Get("output").Raw)
		return
	}
	f := &steps.Failure{Class: steps.Class(outcome.Get("class").Str), Message: outcome.Get("error").Str, InPre: kind == "PreHookError"}
	if kind == "Timeout" {
		f.Cause = steps.TimedOut
	}
	for _, p := range slices.Backward(before) {
		if p.Phase != store.Post {
			if p.Failure != nil && p.Failure.Class == string(f.Class) {
				f = p.failure()
			}
			break
		}
	}
	job.Failure = f
}

// countFailures counts the failed tasks that finally, the last of phases, was told of.
func (t *Trial) countFailures(task *History, phases []Phase) {
	for _, p := range slices.Backward(phases) {
		if p.Phase != store.Finally {
			t.unanswered = p.failed() && !task.LoopEndedWell
			break
		}
	}
	if t.unanswered && task.Status != store.Skipped {
		t.job.Failed++
	}
	for _, ended := range task.FailedAt {
		if ended <= phases[len(phases)-1].Started {
			t.job.Failed++
		}
	}
}
