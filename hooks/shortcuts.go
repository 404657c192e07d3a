package hooks

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/barnum/barnum/hooks/internal/jq"
	"github.com/barnum/barnum/steps"
)

// runWithoutShell runs a plain script itself if the shell would certainly do the
// same. When done is false, the script has had no effect.
func (r *Runner) runWithoutShell(ctx context.Context, p *plan, c *request) (out Output, done bool) {
	if p.way == byShell || r.env.steersShell(&c.Call, p.argv[0]) {
		return out, false
	}
	if p.way != byProgram && c.Dir != "" && !isFolder(c.Dir) {
		return out, false
	}
	if p.way == byConstant {
		// Only bash's echo leaves backslashes alone.
		if r.shell.argv[0] != "bash" && bytes.IndexByte(p.constant, '\\') >= 0 {
			return out, false
		}
		return printed(&c.Call, p.constant, nil, 0), true
	}
	if p.way == byJq && r.hasPlainJq(&c.Call) {
		standIn, again := p.standIn, []string{"barnum", standInArg}
		if r.jqFor(&c.Call) == gojq {
			standIn, again = standIn.Sorted(), append(again, "--sort-keys")
		}
		local := r.locally(ctx, c)
		stdout, exit, err := standIn.Run(c.Stdin, local.environ, local.limits())
		switch {
		case err == nil:
			return printed(&c.Call, stdout, nil, exit), true
		case errors.Is(err, jq.ErrStopped):
			return unstarted(local.stopped), true
		}
		c.spent = local.clock.total()
		// How busy the machine is must not decide whether an integer is rounded.
		if errors.Is(err, jq.ErrSlow) && p.standIn.MayMeetLargeInteger(c.Stdin) {
			if out = r.execute(ctx, self(), append(again, p.argv[1:]...), c); out.Exit != jq.ExitElsewhere {
				return out, true
			}
		}
	}
	path, found := lookPath(p.argv[0], r.env.pathFor(&c.Call), c.Dir)
	if !found {
		return out, false
	}
	direct := *c
	direct.Env = append(slices.Clip(c.Env), "_="+path)
	out, err := r.try(ctx, path, p.argv, &direct)
	return out, err == nil
}

// steersShell reports whether there is an environment under which a shell might do more than
// start the command.
func (e *environment) steersShell(c *Call, command string) bool {
	steers := func(entry string) bool {
		name, _, _ := strings.Cut(entry, "=")
		if function, ok := strings.CutPrefix(name, "BASH_FUNC_"); ok {
			return strings.TrimRight(function, "%()") == command
		}
		return isShellSetting(name)
	}
	return slices.ContainsFunc(c.Env, steers) ||
		slices.ContainsFunc(e.shellSettings, func(name string) bool { return steers(name) && !slices.Contains(c.Unset, name) })
}

func isShellSetting(name string) bool {
	switch name {
	case "BASH_ENV", "SHELLOPTS", "BASHOPTS", "BASH_COMPAT", "POSIXLY_CORRECT", "EXECIGNORE":
		return true
	}
	return strings.HasPrefix(name, "BASH_FUNC_")
}

// localRun is a call while it runs in process.
type localRun struct {
	ctx     context.Context
	runner  *Runner
	call    *Call
	aborts  int64
	clock   busyClock
	stopped *steps.Failure
}

func (r *Runner) locally(ctx context.Context, c *request) *localRun {
	return &localRun{ctx: ctx, runner: r, call: &c.Call, aborts: c.aborts}
}

func (l *localRun) environ() []string { return l.runner.env.forCall(l.call) }

func (l *localRun) limits() jq.Limits {
	limits := jq.Limits{Stopped: l.mustStop}
	if !l.call.DiscardStdout {
		limits.Output = l.call.MaxOutput
	}
	return limits
}

func (l *localRun) mustStop(spent time.Duration) bool {
	spent = l.clock.awake(spent)
	switch c := l.call; {
	case l.ctx.Err() != nil || l.runner.aborts.Load() != l.aborts:
		l.stopped = canceled()
	case c.Timeout > 0 && spent > c.Timeout:
		l.stopped = timedOut(c.Timeout)
	case c.Stall > 0 && spent > c.Stall:
		l.stopped = stalled(c.Stall)
	}
	return l.stopped != nil
}

// runFilter runs a Jq script: in process, or if it proves heavy, in a process
// that can be killed and whose memory is bounded.
func (r *Runner) runFilter(ctx context.Context, s *steps.Script, p *plan, c *request) Output {
	if p.why != nil {
		return Output{Exit: jq.ExitCompile, Failure: &steps.Failure{Class: steps.Deterministic,
			Message: "the Jq filter does not compile: " + p.why.Error()}}
	}
	local := r.locally(ctx, c)
	stdout, err := p.compiled.Run(c.Stdin, local.environ, local.limits())
	switch {
	case err == nil:
		return printed(&c.Call, stdout, nil, 0)
	case errors.Is(err, jq.ErrStopped):
		return unstarted(local.stopped)
	case errors.Is(err, jq.ErrTooLong):
		return unstarted(overflowed(c.MaxOutput))
	case errors.Is(err, jq.ErrCount):
		return miscounted(s, printed(&c.Call, nil, []byte(err.Error()+"\n"), jq.ExitCount))
	case !errors.Is(err, jq.ErrElsewhere):
		return printed(&c.Call, nil, []byte(jq.Complaint(err)+"\n"), jq.ExitError)
	}
	c.spent, c.Stdin = local.clock.total(), jq.Request(p.filter, c.Stdin)
	if !isFolder(c.Dir) {
		c.Dir = ""
	}
	out := r.execute(ctx, self(), []string{"barnum", filterArg}, c)
	switch {
	case out.Failure == nil || out.Failure.Class != steps.Transient || out.Failure.Cause != "":
	case out.Exit == jq.ExitCount:
		return miscounted(s, out)
	case out.Exit == jq.ExitCrash:
		return printed(&Call{}, nil, []byte(jq.Crashed+"\n"), jq.ExitError)
	}
	return out
}

// miscounted makes an invalid answer of a filter that gave no value, or several.
func miscounted(s *steps.Script, out Output) Output {
	said := bytes.TrimSpace(out.Stderr)
	whose, advice := "", "collect the tasks in one array with [ ]"
	switch s.Key {
	case "pre":
		advice = "give the whole new value once, as in `.files |= map(...)` or `if ... then ... else . end`"
	case "post":
		advice = "give the whole outcome once, as in `.next |= map(...)` or `if ... then ... else . end`"
	case "action":
		// A hook's failure is named where its output is read.
		whose, advice = fmt.Sprintf("step %q: the action's answer is invalid: ", s.Step), "collect the answer in one array with [ ]"
	}
	out.Failure = &steps.Failure{Class: steps.ContractFailure, Cause: steps.InvalidAnswer,
		Message: fmt.Sprintf("%s%s; %s", whose, said[bytes.LastIndexByte(said, '\n')+1:], advice)}
	return out
}
