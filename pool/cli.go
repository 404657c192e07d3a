package pool

import (
	"cmp"
	"context"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/barnum/barnum/pool/internal/adapter"
	"github.com/barnum/barnum/steps"
)

// defaultStall ends a built-in agent that has gone silent.
const defaultStall = 30 * time.Minute

func (p *Pool) askCLI(ctx context.Context, r Request) Reply {
	cli := adapter.New(r.Agent.Kind)
	if cli == nil {
		return failed(steps.Deterministic, fmt.Sprintf("agent %s is of the unknown kind %q; use the same version of barnum everywhere", r.Agent.Name, r.Agent.Kind))
	}
	call := r.Call
	call.Env = slices.Concat(call.Env, environment(r.Agent.Env))
	call.Stdin = []byte(adapter.Prompt(r.Prompt))
	call.Stall = cmp.Or(call.Stall, defaultStall)
	secrets := p.options.Runner.Secrets().With(call.Env)
	job := adapter.Job{
		Timeout: call.Timeout, Stall: call.Stall, Waits: waits, Confined: call.Writable != nil, Mask: secrets.Mask,
		Agent: r.Agent, Guard: r.Guard, Superuser: os.Geteuid() == 0, MaxOutput: cmp.Or(call.MaxOutput, defaultMaxOutput),
		Getenv: func(name string) string { return getenv(call.Env, call.Unset, name) },
	}
	if err := installed(r.Agent, cli.Traits(), job.Getenv("PATH")); err != nil {
		reply := failed(steps.Deterministic, err.Error())
		reply.Fault = FaultAccount
		return reply
	}
	if job.Confined {
		var err error
		if call.Writable, err = p.widenSandbox(call.Writable, cli.Own(job)); err != nil {
			reply := failed(steps.Deterministic, fmt.Sprintf("agent %s cannot work in the sandbox without its own folder: %v", r.Agent.Name, err))
			reply.Fault = FaultAccount
			return reply
		}
	}
	if r.Session != nil && cmp.Or(r.Session.Kind, r.Agent.Kind) == r.Agent.Kind {
		job.Resume, job.Prior = r.Session.ID, adapter.Usage(r.Session.Total)
	}
	account := newAccount(call.Stderr)
	log := secrets.Writer(account)
	result, cutShort := p.launch(ctx, cli, job, call, log)
	if result.SessionLost && cutShort.Failure == nil {
		say(log, "the conversation to continue no longer exists, so this is a new one")
		job.Resume, job.Prior = "", adapter.Usage{}
		result, cutShort = p.launch(ctx, adapter.New(r.Agent.Kind), job, call, log)
	}
	if result.Vague && cutShort.Failure == nil {
		say(log, "starting the agent again with one retry, so that it says what is wrong")
		job.FailFast = true
		result, cutShort = p.launch(ctx, adapter.New(r.Agent.Kind), job, call, log)
	}
	_ = log.Close() // an account never fails
	reply := Reply{Text: result.Text, Log: account.String(), Usage: Usage(result.Usage), Warnings: result.Warnings, Session: sessionAfter(job, result)}
	switch {
	case result.Problem == nil: // an answer is kept, however the call ended
	case cutShort.Failure != nil:
		reply.Failure, reply.Fault, reply.Limited, reply.ResetAt = cutShort.Failure, cutShort.Fault, cutShort.Limited, cutShort.ResetAt
	default:
		reply.fail(*result.Problem)
	}
	return reply
}

// widenSandbox adds a CLI's own folders to what it may write, and makes those
// that it needs. A relative one is left out, since it is in the working folder.
func (p *Pool) widenSandbox(writable []string, own adapter.Own) ([]string, error) {
	if own.Warning != "" {
		p.notifyOnce("warning: " + own.Warning)
	}
	widened := []string{} // nil would mean no sandbox
	if !own.Only {
		widened = append(widened, writable...)
	}
	for i, path := range slices.Concat(own.Folders, own.Optional) {
		if !filepath.IsAbs(path) {
			continue
		}
		if i < len(own.Folders) {
			if err := os.MkdirAll(path, 0o700); err != nil {
				return nil, err
			}
		}
		widened = append(widened, path)
	}
	return widened, nil
}

func sessionAfter(job adapter.Job, result adapter.Result) *Session {
	session := &Session{ID: cmp.Or(result.Session, job.Resume), Kind: job.Agent.Kind, Total: Usage(result.Usage)}
	switch session.ID {
	case "":
		return nil
	case job.Resume:
		total := &session.Total
		total.Turns += job.Prior.Turns
		total.InputTokens += job.Prior.InputTokens
		total.OutputTokens += job.Prior.OutputTokens
		total.CostUSD += job.Prior.CostUSD
		total.CostKnown = total.CostKnown || job.Prior.CostKnown
	}
	return session
}

// getenv reads our environment as a call changes it.
func getenv(added, unset []string, name string) string {
	for _, entry := range slices.Backward(added) {
		if value, ok := strings.CutPrefix(entry, name+"="); ok {
			return value
		}
	}
	if slices.Contains(unset, name) {
		return ""
	}
	return os.Getenv(name)
}
