// Package hooks runs one script, jq filter or program safely, and holds the
// contracts of the pre, post and finally hooks.
//
// A program that uses a Runner must call Main first.
package hooks

import (
	"context"
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"
	"time"

	"github.com/barnum/barnum/hooks/internal/procs"
	"github.com/barnum/barnum/hooks/internal/sandbox"
	"github.com/barnum/barnum/steps"
)

// Options configures a Runner.
type Options struct {
	// Shell is options.shell. Empty means bash, else sh, and lets plain scripts
	// run without either.
	Shell string
	// Dir is a private folder for the runner's files, made if it is missing.
	// A run passes the same one on every resume.
	Dir string
	// Secrets are hidden in stderr and in failures. Nil means SecretsOf(nil).
	Secrets *Secrets
}

// Call is one run of a script or program. Limits at zero are off.
type Call struct {
	// Dir is the working folder; empty means ours.
	Dir string
	// Env holds NAME=value entries that are added to our environment.
	Env []string
	// Unset names variables of ours to leave out. It does not apply to Env.
	Unset []string
	Stdin []byte
	// Timeout bounds the whole call, and Stall any silence within it. Neither counts
	// time for which this process is suspended, or waits for room to start the call.
	Timeout, Stall time.Duration
	// MaxOutput bounds stdout, in bytes.
	MaxOutput int64
	// Mark is unique to this run of this phase. A caller that remembers it
	// across a crash can give it to EndStrays.
	Mark string
	// Groups are names by which EndGroups can end what the call leaves running.
	Groups []string
	// Writable, unless it is nil, confines the writes of the call and all that it starts
	// to these files and folders, the usual devices, and a TMPDIR that lasts for the
	// call. Paths that do not exist are skipped.
	Writable []string
	// Stdout and Stderr, if set, also get the output as it comes, one write at
	// a time and none after the call returns. Their errors are ignored. Both have
	// secrets hidden, unless DiscardStdout makes Stdout the reader of the data.
	Stdout, Stderr io.Writer
	// DiscardStdout sends stdout only to the writer, and lifts MaxOutput.
	DiscardStdout bool

	// secrets are the runner's, and those in Env.
	secrets *Secrets
}

// Output is how a call ended.
type Output struct {
	// Stderr keeps its first and last 512 KiB, and has its secrets hidden. Stdout is
	// data, and is as it was printed.
	Stdout, Stderr []byte
	// Exit is the status as a shell reports it, or -1 when there was none.
	Exit int
	// Failure is nil when the call ran to its end and exited 0.
	Failure *steps.Failure

	// stdin lets FinallyWarning tell an echo from an answer.
	stdin []byte
}

// request is a Call on its way through the runner.
type request struct {
	Call
	// aborts is the runner's count when the call came.
	aborts int64
	// spent is the time lost in process before a process had to take over.
	spent time.Duration
}

// Runner runs scripts and programs. It is safe for concurrent use.
type Runner struct {
	dir      string
	env      *environment
	shell    *shell
	registry *procs.Registry
	guardian *procs.Guardian
	tempDirs *sandbox.TempDirs
	secrets  *Secrets
	notify   func(string)
	plans    sync.Map // source to func() *plan
	plainJq  sync.Map // jqPlace to bool
	// aborts counts calls of Kill and Close, which end the calls that came before.
	aborts atomic.Int64
	closed atomic.Bool

	mu       sync.Mutex
	running  map[*execution]struct{}
	finished sync.WaitGroup
}

// NewRunner prepares o.Dir. If an earlier runner on that folder died, it waits,
// for some seconds at most, until that one's phases have been ended.
func NewRunner(ctx context.Context, o Options) (*Runner, error) {
	dir, err := privateFolder(o.Dir)
	if err != nil {
		return nil, fmt.Errorf("cannot make a folder for running scripts: %w", err)
	}
	registry, err := procs.OpenRegistry(ctx, filepath.Join(dir, "phases"))
	if err != nil {
		return nil, fmt.Errorf("cannot get ready to run scripts: %w", err)
	}
	env, err := newEnvironment(dir)
	if err != nil {
		registry.Close()
		return nil, fmt.Errorf("cannot put barnum on the scripts' PATH: %w", err)
	}
	r := &Runner{
		dir: dir, env: env, shell: findShell(o.Shell, env.path), registry: registry,
		guardian: procs.NewGuardian(self(), registry), running: map[*execution]struct{}{},
		tempDirs: sandbox.NewTempDirs(filepath.Join(dir, "tmp")), secrets: o.Secrets,
	}
	if r.secrets == nil {
		r.secrets = SecretsOf(nil)
	}
	runners.Store(r, nil)
	return r, nil
}

// Secrets gives the values that the runner hides, for output that it does not see.
func (r *Runner) Secrets() *Secrets { return r.secrets }

// CheckSandbox says why Call.Writable cannot be used on this machine, or returns nil.
func CheckSandbox() error {
	return sandbox.Check()
}

func privateFolder(dir string) (string, error) {
	if dir == "" {
		return "", errors.New("none was named")
	}
	dir, err := filepath.Abs(dir)
	if err != nil {
		return "", err
	}
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return "", err
	}
	return filepath.EvalSymlinks(dir)
}

// Close cancels the calls in flight, waits for them, and frees the folder.
func (r *Runner) Close() error {
	if r.closed.Swap(true) {
		return nil
	}
	r.abort(false)
	r.finished.Wait()
	runners.Delete(r)
	r.guardian.Close()
	r.tempDirs.Close()
	return errors.Join(r.env.close(), r.registry.Close())
}

// Kill ends every call in flight at once, with no time to clean up.
func (r *Runner) Kill() { r.abort(true) }

func (r *Runner) abort(now bool) {
	r.aborts.Add(1)
	r.mu.Lock()
	defer r.mu.Unlock()
	for e := range r.running {
		if now {
			e.skipGrace()
		}
		e.end(canceled())
	}
}

// EndStrays ends whatever still lives of the interrupted phases with these
// marks, and of any other call that was in flight when an earlier runner on
// this folder died. It returns once they are gone.
func (r *Runner) EndStrays(ctx context.Context, marks []string) error {
	var tags []string
	for _, mark := range marks {
		if mark != "" {
			tags = append(tags, r.tag(mark))
		}
	}
	if err := r.registry.EndLeft(ctx, tags); err != nil {
		return fmt.Errorf("cannot end an interrupted phase: %w", err)
	}
	return nil
}

// EndGroups ends what the calls in any of the groups have left running, also under an earlier
// runner on this folder. It returns once that is gone, and quickly if there is nothing.
func (r *Runner) EndGroups(ctx context.Context, groups ...string) error {
	var tags []string
	var footprints []procs.Footprint
	for _, group := range groups {
		tag := r.groupTag(group)
		tags, footprints = append(tags, tag), append(footprints, procs.Footprint{Tag: tag})
	}
	if len(tags) == 0 || !procs.AnyTagged(tags) {
		return nil
	}
	return procs.End(ctx, footprints, nil)
}

func (r *Runner) groupTag(group string) string { return r.tag("group\x00" + group) }

// tag is a mark as processes carry it: one word, which no other run shares.
func (r *Runner) tag(mark string) string {
	if mark == "" {
		mark = rand.Text()
	}
	sum := sha256.Sum256([]byte(r.dir + "\x00" + mark))
	return hex.EncodeToString(sum[:procs.TagSize/2])
}

// Run runs a script or filter under c.Timeout, not s.Timeout. When it is cut
// short, Run returns only once all that it started is gone.
func (r *Runner) Run(ctx context.Context, s *steps.Script, c Call) Output {
	if ctx.Err() != nil || r.closed.Load() {
		return unstarted(canceled())
	}
	p, call := r.plan(s), r.newRequest(c)
	var out Output
	if p.way == byFilter {
		out = r.runFilter(ctx, s, p, call)
	} else {
		out = r.runCommand(ctx, p, call)
		blameLineEnds(&out, &c, func() []string { return filesRunBy(s.Command, &c) })
	}
	out.stdin = c.Stdin
	call.secrets.maskFailure(out.Failure)
	return out
}

func (r *Runner) newRequest(c Call) *request {
	c.secrets = r.secrets.With(c.Env)
	return &request{Call: c, aborts: r.aborts.Load()}
}

func (r *Runner) runCommand(ctx context.Context, p *plan, call *request) Output {
	if out, done := r.runWithoutShell(ctx, p, call); done {
		return out
	}
	argv, failure := r.shell.command(r.dir, p.command)
	if failure != nil {
		return unstarted(failure)
	}
	return r.execute(ctx, r.shell.path, argv, call)
}

// Exec runs a program without a shell, as Run runs a script. The program is
// looked up on the call's PATH, and a relative one in the call's folder.
func (r *Runner) Exec(ctx context.Context, argv []string, c Call) Output {
	if len(argv) == 0 {
		return unstarted(&steps.Failure{Class: steps.Deterministic, Message: "no program was named"})
	}
	path, found := lookPath(argv[0], r.env.pathFor(&c), c.Dir)
	if !found {
		return notFound(argv[0])
	}
	call := r.newRequest(c)
	out := r.execute(ctx, path, argv, call)
	blameLineEnds(&out, &c, func() []string { return []string{path} })
	call.secrets.maskFailure(out.Failure)
	return out
}

// InProcess reports that Run will normally start no process for the script.
func (r *Runner) InProcess(s *steps.Script) bool {
	switch p := r.plan(s); p.way {
	case byFilter:
		return p.why != nil || !p.compiled.NeedsProcess()
	case byConstant, byJq:
		return !r.env.steersShell(&Call{}, p.argv[0]) && (p.way == byConstant || r.hasPlainJq(&Call{}))
	}
	return false
}
