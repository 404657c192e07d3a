package notify

import (
	"cmp"
	"context"
	"os"
	"time"

	"github.com/barnum/barnum/hooks"
	"github.com/barnum/barnum/steps"
)

// timeout bounds a hook that has none of its own.
const timeout = 30 * time.Second

// Hook is a notify script, and where it runs.
type Hook struct {
	Script *steps.Script
	// Workflow gives the shell, the secrets and the config's folder.
	Workflow                 *steps.Workflow
	RunID, Workdir, StateDir string
}

// ScriptOf returns the script given on the command line, else the config's, else nil.
func ScriptOf(flag string, w *steps.Workflow) *steps.Script {
	if flag != "" {
		return &steps.Script{Command: flag}
	}
	return w.Notify
}

// Run runs the hook once. It uses no file of the run's, so the run may be resumed meanwhile.
func (h Hook) Run(ctx context.Context, input []byte) (out hooks.Output, err error) {
	dir, err := os.MkdirTemp("", "barnum-notify-")
	if err != nil {
		return out, err
	}
	defer os.RemoveAll(dir)
	scripts, err := hooks.NewRunner(ctx, hooks.Options{Shell: h.Workflow.Shell, Dir: dir, Secrets: hooks.SecretsOf(h.Workflow)})
	if err != nil {
		return out, err
	}
	defer scripts.Close()
	const mostOutput = 16 << 20
	out = scripts.Run(ctx, h.Script, hooks.Call{
		Dir: h.Workdir, Stdin: input, Timeout: cmp.Or(h.Script.Timeout, timeout), MaxOutput: mostOutput,
		Env: []string{"BARNUM_RUN_ID=" + h.RunID, "BARNUM_CONFIG_DIR=" + h.Workflow.Dir, "BARNUM_STATE_DIR=" + h.StateDir},
	})
	out.Stdout = []byte(scripts.Secrets().Mask(string(out.Stdout)))
	return out, nil
}
