// Package replay runs one hook alone, on a made-up task or on the input that it got in a past one.
package replay

import (
	"cmp"
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/barnum/barnum/hooks"
	"github.com/barnum/barnum/pool/worktree"
	"github.com/barnum/barnum/queue/internal/errs"
	"github.com/barnum/barnum/queue/internal/machine"
	"github.com/barnum/barnum/queue/internal/notify"
	"github.com/barnum/barnum/queue/internal/phase"
	"github.com/barnum/barnum/queue/internal/policy"
	"github.com/barnum/barnum/steps"
	"github.com/barnum/barnum/store"
)

// TrialRequest asks for one hook to be run alone: on a made-up task, or on the
// input that the hook of a past one got.
type TrialRequest struct {
	// Hook is pre, post, finally or notify.
	Hook store.Phase
	// Workflow, for a past task, is by default its run's config file as it is now.
	Workflow *steps.Workflow
	// Workdir is by default where a run would start the hook.
	Workdir string
	// Attempt is by default a made-up task's first, or a past task's last.
	Attempt int

	// These make a task up. Value is as the hook gets it, and {} if nil.
	Step  string
	Value json.RawMessage
	// Answer is what the action printed, by default no tasks. Failure stands in its place.
	Answer  []byte
	Failure *steps.Failure

	// These name a past task. Iteration picks one of a loop's, by default the last.
	Run       string
	Task      store.TaskID
	Iteration int

	// These are for notify. Event is by default ended, Script the config's, and without a Run the status is made up.
	Event, Script string
}

// Trial is a hook that is ready to be run.
type Trial struct {
	// Input is the hook's stdin.
	Input []byte
	// Notes tell the user where the trial differs from a run.
	Notes []string

	executor phase.Executor
	job      machine.Job
	step     *steps.Step
	// unanswered reports that finally runs only to clean up.
	unanswered bool
	// notify is set in place of all the above for a notify hook.
	notify *notify.Hook
}

// TrialResult is what a hook printed, and what a run would do about it.
type TrialResult struct {
	Stdout, Stderr []byte
	// Next says what would happen next, in words.
	Next string
	// Faulty reports that the hook failed or printed something invalid. A post
	// hook that passes a failure on is not faulty.
	Faulty bool
}

// NoRun is BARNUM_RUN_ID for a made-up task. Were it empty, a barnum command in
// the hook would act on the folder's latest run.
const NoRun = "no-run"

// mostAttempts bounds the made-up failures that a policy is taken through.
const mostAttempts = 100_000

// New works out a hook's input. Past is nil for a made-up task.
func New(stateDir string, q TrialRequest, past *Past) (*Trial, error) {
	if q.Attempt < 0 || q.Attempt > mostAttempts {
		return nil, errs.Invalid("the attempt must be from 1 to %d", mostAttempts)
	}
	t := &Trial{executor: phase.Executor{RunID: NoRun, StateDir: stateDir}}
	var err error
	if past != nil {
		err = t.fromPast(q, past)
	} else {
		err = t.makeUp(q)
	}
	if err != nil || q.Workdir == "" {
		return t, err
	}
	t.job.Tree = nil
	t.executor.Workdir, err = filepath.Abs(q.Workdir)
	return t, err
}

// choose finds the hook in the config.
func (t *Trial) choose(w *steps.Workflow, name string, hook store.Phase) error {
	if t.step = w.Step(name); t.step == nil {
		var names []string
		for _, step := range w.Steps {
			names = append(names, step.Name)
		}
		return errs.Invalid("the config has no step %q; its steps are %s", name, steps.Clip(strings.Join(names, ", "), 400))
	}
	t.job.Step, t.job.Phase = name, hook
	if t.script() == nil {
		return errs.Invalid("step %q has no %s hook; add one, or name another step", name, hook)
	}
	agent, err := w.DefaultAgent("")
	e := &t.executor
	e.Workflow, e.Agents, e.ConfigDir, e.Workdir = w, policy.Agents{Workflow: w, Default: agent}, w.Dir, w.Dir
	return err
}

func (t *Trial) script() *steps.Script {
	return map[store.Phase]*steps.Script{store.Pre: t.step.Pre, store.Post: t.step.Post, store.Finally: t.step.Finally}[t.job.Phase]
}

func (t *Trial) makeUp(q TrialRequest) error {
	w := q.Workflow
	if err := t.choose(w, q.Step, q.Hook); err != nil {
		return err
	}
	job := &t.job
	job.Task, job.Attempt, job.Input = 1, cmp.Or(q.Attempt, 1), q.Value
	if q.Value == nil {
		job.Input = json.RawMessage("{}")
	}
	// What pre printed is not checked again.
	if q.Hook == store.Pre || t.step.Pre == nil {
		if err := w.CheckTask(steps.Task{Kind: q.Step, Value: job.Input}); err != nil {
			t.Notes = append(t.Notes, fmt.Sprintf("a run would not accept this task: %v", err))
		}
	}
	switch {
	case q.Hook == store.Finally && q.Failure != nil:
		job.Failed, t.unanswered = 1, true
	case q.Hook == store.Post && q.Failure != nil:
		job.Failure = q.Failure
	case q.Hook == store.Post:
		printed := q.Answer
		if printed == nil && !t.step.Action.Text {
			printed = []byte("[]")
		}
		answer, err := w.ReadAnswer(t.step, printed, t.step.Action.Ask != nil)
		if err != nil {
			return errs.Invalid("%w\nPost would get that as a failure; to try one, give --error TEXT --class contract_failure.", err)
		}
		job.Answer = answer.Raw
	}

	var everyStep []string
	for _, step := range w.Steps {
		everyStep = append(everyStep, step.Name)
	}
	earlier := slices.Repeat([]*steps.Failure{cmp.Or(q.Failure, &steps.Failure{Class: steps.Transient})}, job.Attempt-1)
	job.Standing = t.executor.Agents.StateAfter(t.step, earlier, everyStep)
	if mayBeInWorktree(w, t.step) {
		job.Tree = &machine.TreeJob{}
	}
	t.Input = phase.HookInput(t.step, *job)
	return nil
}

// mayBeInWorktree errs towards a worktree, since hooks can emit any step.
func mayBeInWorktree(w *steps.Workflow, step *steps.Step) bool {
	if !slices.ContainsFunc(w.Steps, func(s *steps.Step) bool { return s.Worktree }) {
		return false
	}
	type place struct {
		step   string
		inTree bool
	}
	reached := map[place]bool{}
	for left := []place{{step: w.Entrypoint}}; len(left) > 0; left = left[1:] {
		at, s := left[0], w.Step(left[0].step)
		if s == nil {
			continue
		}
		if at.inTree = at.inTree || s.Worktree; !reached[at] {
			reached[at] = true
			for _, next := range s.Next {
				left = append(left, place{next, at.inTree})
			}
		}
	}
	return reached[place{step.Name, true}] || !reached[place{step.Name, false}]
}

// Run runs the hook. What the hook does to files is done for real.
func (t *Trial) Run(ctx context.Context) (result *TrialResult, err error) {
	if t.notify != nil {
		return t.runNotify(ctx)
	}
	e := &t.executor
	if info, err := os.Stat(e.Workdir); err != nil || !info.IsDir() {
		return nil, errs.Invalid("the working folder %s is not there: put it back, or name another with --workdir", e.Workdir)
	}
	defer func(workdir string) { e.Workdir = workdir }(e.Workdir)
	if e.Folder, err = os.MkdirTemp("", "barnum-hook-"); err != nil {
		return nil, err
	}
	defer os.RemoveAll(e.Folder)
	if e.Scripts, err = hooks.NewRunner(ctx, hooks.Options{Shell: e.Workflow.Shell, Dir: filepath.Join(e.Folder, "scripts"), Secrets: hooks.SecretsOf(e.Workflow)}); err != nil {
		return nil, err
	}
	defer e.Scripts.Close()
	lent := t.job.Tree != nil && !e.Scripts.InProcess(t.script())
	if lent {
		giveBack, lendErr := lendWorktree(ctx, e, e.Workflow.Step(cmp.Or(t.job.Tree.OwnerStep, t.job.Step)))
		if lendErr != nil {
			return nil, errs.Invalid("a run would start this hook in a worktree, but %w\nTo try it in a plain folder, give --workdir.", lendErr)
		}
		defer func() { err = errors.Join(err, giveBack()) }()
	}

	r, faulty := e.TryHook(ctx, t.job, t.Input)
	result = &TrialResult{Stdout: r.Log.Stdout, Stderr: r.Log.Stderr, Next: t.describe(&r, faulty), Faulty: faulty}
	for _, warning := range r.Log.Warnings {
		result.Next += "\nA run would warn: " + warning
	}
	if lent {
		result.Next += "\nThe hook ran in a throwaway worktree of HEAD, without any task's changes; --workdir names another folder."
	}
	return result, ctx.Err()
}

// lendWorktree makes a throwaway worktree, to keep a hook that was written for one out of the user's checkout.
func lendWorktree(ctx context.Context, e *phase.Executor, step *steps.Step) (giveBack func() error, err error) {
	origin, _, err := worktree.Find(ctx, e.Workdir)
	if err != nil {
		return nil, err
	}
	scratch, err := phase.OpenScratch(ctx, phase.ScratchOptions{
		Origin: origin, Home: filepath.Join(e.Folder, "worktrees"), RunID: "hook" + strings.ToLower(rand.Text()[:10]),
		Step: step, Scripts: e.Scripts, Env: []string{"BARNUM_CONFIG_DIR=" + e.ConfigDir},
	})
	if err != nil {
		return nil, err
	}
	giveBack = func() error { return scratch.Close(ctx) }
	if e.Workdir, err = scratch.At(ctx, ""); err != nil {
		return nil, errors.Join(err, giveBack())
	}
	return giveBack, nil
}
