package worker

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"time"

	"github.com/barnum/barnum/hooks"
	"github.com/barnum/barnum/pool"
	"github.com/barnum/barnum/pool/remote"
	"github.com/barnum/barnum/queue/internal/payload"
	"github.com/barnum/barnum/queue/internal/phase"
	"github.com/barnum/barnum/queue/internal/policy"
	"github.com/barnum/barnum/steps"
)

// idleLimit is how long a worker keeps the environment of a run that sends it nothing.
const idleLimit = time.Minute

// runEnv is all that a worker needs for the attempts of one run under one config.
type runEnv struct {
	// building is held while the executor is made.
	building sync.Mutex
	executor *phase.Executor
	tearDown func()

	// These are guarded by the lock of runEnvs.
	users int
	idle  *time.Timer
}

// runEnvs holds a worker's environments by the id of their setup.
type runEnvs struct {
	options  *WorkOptions
	stateDir string

	mu   sync.Mutex
	open map[string]*runEnv
}

func (envs *runEnvs) take(ctx context.Context, d remote.Delivery) (e *phase.Executor, release func(), err error) {
	envs.mu.Lock()
	env := envs.open[d.SetupID]
	if env == nil {
		env = &runEnv{}
		env.idle = time.AfterFunc(idleLimit, func() { envs.evict(d.SetupID) })
		envs.open[d.SetupID] = env
	}
	env.users++
	envs.mu.Unlock()
	release = func() {
		envs.mu.Lock()
		defer envs.mu.Unlock()
		env.users--
		env.idle.Reset(idleLimit)
	}

	env.building.Lock()
	defer env.building.Unlock()
	if env.executor == nil {
		if env.executor, env.tearDown, err = envs.setUp(ctx, d); err != nil {
			release()
			return nil, nil, err
		}
	}
	return env.executor, release, nil
}

func (envs *runEnvs) setUp(ctx context.Context, d remote.Delivery) (e *phase.Executor, tearDown func(), err error) {
	encoded, err := d.Setup()
	if err != nil {
		return nil, nil, err
	}
	s, err := payload.DecodeSetup(encoded)
	if err != nil {
		return nil, nil, fmt.Errorf("the run's setup cannot be read: %w", err)
	}
	workflow, err := steps.FromBundle(s.Bundle)
	if err != nil {
		return nil, nil, fmt.Errorf("%s; run the same version of barnum everywhere: %w", payload.ConfigRefused, err)
	}
	defaultAgent, err := workflow.DefaultAgent(s.Agent)
	if err != nil {
		return nil, nil, err
	}
	dir, err := os.MkdirTemp("", "barnum-worker-")
	if err != nil {
		return nil, nil, fmt.Errorf("it has no room for its files; fix TMPDIR: %w", err)
	}
	scripts, err := hooks.NewRunner(ctx, hooks.Options{Shell: workflow.Shell, Dir: filepath.Join(dir, "scripts"), Secrets: hooks.SecretsOf(workflow)})
	if err != nil {
		return nil, nil, errors.Join(err, os.RemoveAll(dir))
	}
	o := envs.options
	scripts.OnNotice(o.OnNotice)
	if !filepath.IsAbs(s.ConfigDir) {
		s.ConfigDir = filepath.Join(o.Workdir, s.ConfigDir)
	}
	e = &phase.Executor{
		Workflow: workflow, Agents: policy.Agents{Workflow: workflow, Default: defaultAgent}, Scripts: scripts,
		// The run itself, or another of its workers, may use the same pool of attached agents.
		Pool: pool.New(pool.Options{
			Runner: scripts, Dir: dir, RunID: filepath.Base(dir), Root: o.Root, Pool: s.Pool, Workdir: o.Workdir, Mock: s.Mock, Notify: o.OnNotice,
		}),
		RunID: s.RunID, Workdir: o.Workdir, ConfigDir: s.ConfigDir, StateDir: envs.stateDir, Folder: dir, Withdraw: o.Drain,
	}
	gone := make(chan struct{})
	go func() {
		select {
		case <-o.Force:
			scripts.Kill()
		case <-gone:
		}
	}()
	return e, func() {
		close(gone)
		e.Pool.Close(true)
		if err := errors.Join(scripts.Close(), os.RemoveAll(dir)); err != nil {
			o.OnNotice(fmt.Sprintf("warning: %s was not cleaned up: %v", dir, err))
		}
	}, nil
}

// evict tears down an environment that is not in use. It holds the lock throughout, so that close waits for it.
func (envs *runEnvs) evict(id string) {
	envs.mu.Lock()
	defer envs.mu.Unlock()
	if env := envs.open[id]; env != nil && env.users == 0 {
		delete(envs.open, id)
		env.idle.Stop()
		if env.tearDown != nil {
			env.tearDown()
		}
	}
}

func (envs *runEnvs) close() {
	envs.mu.Lock()
	ids := slices.Collect(maps.Keys(envs.open))
	envs.mu.Unlock()
	for _, id := range ids {
		envs.evict(id)
	}
}
