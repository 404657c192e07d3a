package runner

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"strings"
	"time"

	"github.com/barnum/barnum/hooks"
	"github.com/barnum/barnum/pool"
	"github.com/barnum/barnum/queue/internal/dispatch"
	"github.com/barnum/barnum/queue/internal/errs"
	"github.com/barnum/barnum/queue/internal/machine"
	"github.com/barnum/barnum/queue/internal/phase"
	"github.com/barnum/barnum/queue/internal/policy"
	"github.com/barnum/barnum/queue/internal/preflight"
	"github.com/barnum/barnum/steps"
	"github.com/barnum/barnum/store"
)

// Run works on the run until it finishes or stops. If there is nothing to do, it stores nothing.
func (r *Runner) Run(ctx context.Context, p *Plan) error {
	if p.Run.Status.Finished() && r.Retry == nil {
		r.writeFinishedLog(p)
		return r.tidyAgain(ctx, p)
	}
	if err := r.check(ctx, p); err != nil {
		return err
	}
	tearDown, err := r.setUp(ctx, p)
	if err != nil {
		return err
	}
	defer tearDown()
	r.stateLog = r.openStateLog(p)
	defer r.stateLog.close()
	if err := r.wake(ctx, p); err != nil {
		return err
	}
	var effects machine.Effects
	err = r.executor.Pool.MoveFrom(p.Before.Root, p.Before.Pool, func() (err error) {
		effects, err = r.begin(p)
		return err
	})
	if errors.Is(err, errNothingToDo) {
		return nil
	} else if err != nil {
		return err
	}
	if err := r.loop(ctx, effects); err != nil {
		return errs.New(errs.ErrStopped, "run %s has stopped: %w\nFinished work is safe. Once that is fixed: barnum resume %[1]s", r.ID, err)
	}
	if err := r.tidy(context.WithoutCancel(ctx), r.executor); err != nil || r.finished {
		return err
	}
	return r.remote.Fault()
}

func (r *Runner) check(ctx context.Context, p *Plan) error {
	warnings, err := preflight.Check(ctx, &p.Run, p.Workflow, p.Mock)
	if r.Cancel {
		// Giving a run up must work even where going on with it could not.
		return nil
	}
	if err != nil {
		return err
	}
	if p.Edited != "" {
		warnings = append(warnings, fmt.Sprintf("%s has changed, but the run goes on with its stored copy; to use the change, give --config %s", p.Edited, p.Workflow.Path))
	}
	if p.Mock != nil {
		warnings = append(warnings, "scripted replies stand in for every agent in this run; to go on with a real one, resume or retry it with --agent")
	}
	for _, warning := range warnings {
		r.notice("warning: " + warning)
	}
	return nil
}

// setUp makes all that runs jobs, after ending any phase that an earlier process left running.
func (r *Runner) setUp(ctx context.Context, p *Plan) (tearDown func(), err error) {
	folder, settings := r.Home.Run(r.ID), p.Run.Settings
	defaultAgent, err := p.Workflow.DefaultAgent(settings.Agent)
	if err != nil {
		return nil, err
	}
	var strays []string
	var unfinished map[uint64]machine.Job
	err = r.DB.View(func(tx *store.Tx) error {
		for _, id := range tx.Active() {
			strays = append(strays, phase.Key(r.ID, tx.Task(id).Job))
		}
		if settings.NATS != "" || p.Before.NATS != "" {
			unfinished = dispatch.UnfinishedJobs(tx, p.Workflow)
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	scripts, err := hooks.NewRunner(ctx, hooks.Options{Shell: p.Workflow.Shell, Dir: folder.Path("scripts"), Secrets: hooks.SecretsOf(p.Workflow)})
	if err != nil {
		return nil, err
	}
	scripts.OnNotice(r.notice)
	if len(strays) > 0 {
		err = scripts.EndStrays(ctx, strays)
	}
	if err == nil {
		r.remote, err = dispatch.Open(ctx, dispatch.Options{
			Run: &p.Run, Former: p.Before.NATS, Workflow: p.Workflow, Mock: p.Mock, URL: r.NATS,
			Ending: r.Cancel || p.Run.Ending != "", Unfinished: unfinished, Notify: r.notice, Tell: r.tell,
		})
	}
	if err != nil {
		return nil, errors.Join(err, scripts.Close())
	}
	r.executor = &phase.Executor{
		Workflow: p.Workflow, Agents: policy.Agents{Workflow: p.Workflow, Default: defaultAgent},
		Scripts: scripts, Trees: phase.OpenTrees(folder, &p.Run), Folder: string(folder), View: r.DB.View, Cache: r.Home.Cache(),
		Pool: pool.New(pool.Options{
			Runner: scripts, Dir: string(folder), RunID: r.ID, Root: settings.Root, Pool: settings.Pool, Workdir: p.Run.Workdir,
			Resumed: p.Run.LastJob > 0, Reclaim: r.Reclaim || r.Cancel, Mock: p.Mock, Notify: r.notice,
		}),
		RunID: r.ID, Workdir: p.Run.Workdir, ConfigDir: p.Workflow.Dir, StateDir: string(r.Home),
		Withdraw: r.withdraw,
	}
	r.Live.pool.Store(r.executor.Pool)
	r.Live.remote.Store(r.remote)
	r.Live.workflow.Store(p.Workflow)
	r.machine = machine.New(machine.Config{
		Workflow: p.Workflow, Agents: r.executor.Agents, Remote: settings.NATS != "", Mocked: p.Mock != nil,
		MaxConcurrency: cmp.Or(settings.MaxConcurrency, p.Workflow.MaxConcurrency),
		MaxBudget:      cmp.Or(settings.MaxBudget, p.Workflow.MaxBudget),
	})
	go func() {
		select {
		case <-r.Force:
			scripts.Kill()
		case <-r.closed:
		}
	}()
	return func() {
		r.remote.Close(r.finished)
		r.executor.Pool.Close(r.finished)
		r.closeScripts(scripts)
	}, nil
}

func (r *Runner) closeScripts(scripts *hooks.Runner) {
	if scripts.Close() == nil && r.finished {
		// Its links to this program would go stale, and backups that follow links would copy the program.
		_ = os.RemoveAll(r.Home.Run(r.ID).Path("scripts"))
	}
}

func (r *Runner) wake(ctx context.Context, p *Plan) error {
	if r.Wake == "" {
		return nil
	}
	var printed tail
	stdout := r.executor.Scripts.Secrets().Writer(&printed)
	out := r.executor.Scripts.Run(ctx, &steps.Script{Command: r.Wake}, hooks.Call{
		Mark: r.ID + "-wake", DiscardStdout: true, Stdout: stdout, Stderr: &printed,
		Env: []string{"BARNUM_RUN_ID=" + r.ID, "BARNUM_CONFIG_DIR=" + p.Workflow.Dir, "BARNUM_STATE_DIR=" + string(r.Home)},
	})
	_ = stdout.Close()
	if out.Failure != nil && ctx.Err() == nil {
		return fmt.Errorf("the wake script failed, so no task was started: %s", out.Failure.Message)
	}
	text, _ := printed.since(0)
	for line := range strings.Lines(strings.TrimSpace(text)) {
		r.notice(strings.TrimRight(line, "\r\n"))
	}
	return nil
}

// longWait is how long a run may sit idle at its start before it says why.
const longWait = 2 * time.Second

var errNothingToDo = errors.New("nothing to do")

// begin makes the first commit: the new settings and the first events together,
// so that a refused retry leaves the run as it was.
func (r *Runner) begin(p *Plan) (effects machine.Effects, err error) {
	events := append([]machine.Event{machine.Resume{KeepSample: r.Retry != nil}}, r.remote.Rejoined...)
	if r.Retry != nil {
		if err := r.prepareRedo(*r.Retry); err != nil {
			return effects, err
		}
		events = append(events, *r.Retry)
	}
	if r.Sample > 0 {
		events = append(events, machine.TakeSample{Size: r.Sample})
	}
	if r.Cancel {
		events = append(events, machine.Cancel{})
	}
	events = append(events, r.remote.Collected...)
	err = r.DB.Update(func(tx *store.Tx) error {
		run := tx.Run()
		run.Settings, run.Workdir, run.ConfigPath, run.Repo = p.Run.Settings, p.Run.Workdir, p.Run.ConfigPath, p.Run.Repo
		if err := p.Save(tx); err != nil {
			return err
		}
		effects = r.machine.Step(tx, time.Now(), events...)
		if effects.Refused == nil && effects.Retried != nil && effects.Retried.Count == 0 && p.Run.Status.Finished() {
			return errNothingToDo
		}
		return refusal(effects)
	})
	if err == nil && r.OnStart != nil {
		r.OnStart(effects.Retried)
	}
	if err == nil && !effects.Done && len(effects.Start) == 0 && time.Until(effects.Wake) > longWait {
		r.notice("Nothing can start until " + effects.Wake.Local().Format(time.DateTime) + ", when a delay or pause ends; barnum status " + r.ID + " says which.")
	}
	return effects, err
}
