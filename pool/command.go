package pool

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/barnum/barnum/hooks"
	"github.com/barnum/barnum/pool/internal/adapter"
	"github.com/barnum/barnum/steps"
)

const (
	// exitLimited is EX_TEMPFAIL, by which a Command agent says that it is rate-limited.
	exitLimited = 75
	// How much of a failed agent's stderr, or else of the end of its stdout, is
	// searched for a known error. Stdout is mostly its work, which may be about
	// rate limits.
	stderrSearched, stdoutSearched = 16 << 10, 1 << 10
)

func (p *Pool) askCommand(ctx context.Context, r Request) Reply {
	taskFile, err := p.writeScratch("task-*.json", r.Envelope)
	if err != nil {
		return failed(steps.Transient, err.Error())
	}
	defer func() { _ = os.Remove(taskFile) }()
	call := r.Call
	call.Stdin = []byte(r.Prompt)
	call.Env = slices.Concat(call.Env, environment(r.Agent.Env), []string{"BARNUM_TASK_FILE=" + taskFile})
	script := r.Agent.Script
	if r.InWorktree && p.options.Workdir != "" {
		script = fromWorkdir(script, p.options.Workdir, call.Dir)
	}
	out := p.options.Runner.Run(ctx, script, call)
	reply := Reply{Text: string(out.Stdout), Log: string(out.Stderr), Failure: out.Failure, Fault: faultOf(out)}
	if !exitedBadly(out) {
		return reply
	}
	// Some programs echo their prompt, which may quote an earlier error.
	stderr := strings.ReplaceAll(reply.Log, r.Prompt, "")
	stdout := strings.ReplaceAll(reply.Text, r.Prompt, "")
	stderr, stdout = steps.Clip(stderr, stderrSearched), stdout[max(0, len(stdout)-stdoutSearched):]
	problem := adapter.Classify(cmp.Or(strings.TrimSpace(stderr), stdout), time.Now())
	if out.Exit == exitLimited {
		problem = adapter.Limit(stderr+"\n"+stdout, time.Now())
	}
	problem.Message = adapter.PlainText(out.Failure.Message)
	if problem.Phrase != "" {
		problem.Message = fmt.Sprintf("the agent said %q: %s", problem.Phrase, problem.Message)
	}
	reply.fail(problem)
	return reply
}

// exitedBadly reports a failure of which only the exit status is known.
func exitedBadly(out hooks.Output) bool {
	return out.Failure != nil && out.Failure.Class == steps.Transient && out.Failure.Cause == "" && out.Exit > 0
}

func (r *Reply) fail(problem adapter.Problem) {
	r.Failure = &steps.Failure{Class: problem.Class, Message: problem.Message}
	if problem.Guard {
		r.Failure.Cause = steps.GuardTripped
	}
	r.Limited, r.ResetAt, r.Fault = problem.Limited, problem.ResetAt, Fault(problem.Fault)
}

func environment(vars map[string]string) []string {
	var pairs []string
	for _, name := range slices.Sorted(maps.Keys(vars)) {
		pairs = append(pairs, name+"="+vars[name])
	}
	return pairs
}

// scratch is the folder of files that last for one call.
func (p *Pool) scratch() string { return filepath.Join(p.options.Dir, "agent-files") }

// writeScratch returns the absolute path of a new private file.
func (p *Pool) writeScratch(pattern string, content []byte) (string, error) {
	dir, err := filepath.Abs(p.scratch())
	if err == nil {
		err = os.MkdirAll(dir, 0o700)
	}
	var file *os.File
	if err == nil {
		file, err = os.CreateTemp(dir, pattern)
	}
	if err == nil {
		_, err = file.Write(content)
		if closeErr := file.Close(); err == nil {
			err = closeErr
		}
	}
	if err != nil {
		return "", fmt.Errorf("cannot write a file for the agent: %w", err)
	}
	return file.Name(), nil
}

// removeScratch also takes what a killed run left.
func (p *Pool) removeScratch() {
	if p.options.Dir != "" {
		_ = os.RemoveAll(p.scratch())
	}
}
