package worktree

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/barnum/barnum/hooks"
)

// Unset lists the variables that would point git at another repository than
// that of the current folder. Remove them for anything that runs in a worktree.
var Unset = []string{
	"GIT_DIR", "GIT_WORK_TREE", "GIT_IMPLICIT_WORK_TREE", "GIT_COMMON_DIR", "GIT_INDEX_FILE",
	"GIT_OBJECT_DIRECTORY", "GIT_ALTERNATE_OBJECT_DIRECTORIES", "GIT_QUARANTINE_PATH",
	"GIT_NAMESPACE", "GIT_PREFIX", "GIT_INTERNAL_SUPER_PREFIX", "GIT_CONFIG",
	"GIT_GRAFT_FILE", "GIT_SHALLOW_FILE", "GIT_REPLACE_REF_BASE",
}

// overrides are the further variables that would change what our own commands do.
var overrides = []string{
	"GIT_DIFF_OPTS", "GIT_EXTERNAL_DIFF", "GIT_ATTR_SOURCE", "GIT_OPTIONAL_LOCKS", "GIT_AUTHOR_DATE", "GIT_COMMITTER_DATE",
	"GIT_GLOB_PATHSPECS", "GIT_NOGLOB_PATHSPECS", "GIT_ICASE_PATHSPECS", "GIT_LITERAL_PATHSPECS",
}

// quietConfig keeps git from starting anything of the user's but content filters and merge drivers.
var quietConfig = []string{
	"core.hooksPath=" + os.DevNull, "core.fsmonitor=", "gc.auto=0", "maintenance.auto=false",
	"commit.gpgSign=false", "log.showSignature=false", "submodule.recurse=false", "i18n.commitEncoding=UTF-8",
}

// ownIndexConfig makes an index of ours complete, self-contained and truthful.
var ownIndexConfig = []string{
	"core.sparseCheckout=false", "index.sparse=false", "core.splitIndex=false", "core.untrackedCache=false",
	"core.ignoreStat=false", "core.trustCtime=true", "core.checkStat=default", "core.safecrlf=false",
}

// stopGrace is how long git has to remove its lock files once told to stop.
const stopGrace = 2 * time.Second

// git is a way to start git. Its methods return changed copies.
type git struct {
	dir    string
	env    []string
	config []string
	locks  []*os.File // inherited, so that they stay held if git outlives us
	stdin  string
}

func (g git) withEnv(env ...string) git {
	g.env = slices.Concat(g.env, env)
	return g
}

func (g git) withConfig(config ...string) git {
	g.config = slices.Concat(g.config, config)
	return g
}

func (g git) holding(l *lock) git {
	g.locks = append(slices.Clone(g.locks), l.file)
	return g
}

func (g git) fed(stdin string) git {
	g.stdin = stdin
	return g
}

// on points git at a folder and an index of ours.
func (g git) on(folder, index string) git {
	g.dir = folder
	return g.withEnv("GIT_WORK_TREE="+folder, "GIT_INDEX_FILE="+index).withConfig(ownIndexConfig...)
}

func (g git) run(ctx context.Context, args ...string) error {
	return g.stream(ctx, io.Discard, args...)
}

// text returns git's output less its last newline.
func (g git) text(ctx context.Context, args ...string) (string, error) {
	var out strings.Builder
	err := g.stream(ctx, &out, args...)
	return strings.TrimSuffix(out.String(), "\n"), err
}

// records returns the output of a command that was given -z.
func (g git) records(ctx context.Context, args ...string) ([]string, error) {
	out, err := g.text(ctx, args...)
	if err != nil || out == "" {
		return nil, err
	}
	return strings.Split(strings.TrimSuffix(out, "\x00"), "\x00"), nil
}

// feed runs a command that reads records under -z, unless there are none.
func (g git) feed(ctx context.Context, records []string, args ...string) error {
	if len(records) == 0 {
		return nil
	}
	return g.fed(strings.Join(records, "\x00")+"\x00").run(ctx, args...)
}

// setEntries puts records of the form "MODE ID\tPATH" into the index, in place of whatever is in their way.
func (g git) setEntries(ctx context.Context, records []string) error {
	return g.feed(ctx, records, "update-index", "--replace", "-z", "--index-info")
}

// ignoredAmong returns those of the paths that git ignores.
func (g git) ignoredAmong(ctx context.Context, paths []string, flags ...string) ([]string, error) {
	if len(paths) == 0 {
		return nil, nil
	}
	// The dot keeps a name that starts with a colon from being read as a pathspec.
	ignored, err := g.fed("./"+strings.Join(paths, "\x00./")+"\x00").records(ctx, append([]string{"check-ignore", "-z", "--stdin"}, flags...)...)
	if exitedWith(err, answeredNo) {
		return nil, nil
	}
	for i, name := range ignored {
		ignored[i] = strings.TrimPrefix(name, "./")
	}
	return ignored, err
}

func (g git) stream(ctx context.Context, stdout io.Writer, args ...string) error {
	var argv []string
	for _, setting := range slices.Concat(quietConfig, g.config) {
		argv = append(argv, "-c", setting)
	}
	var stderr bytes.Buffer
	var cmd *exec.Cmd
	err := hooks.RetryStart(ctx, func() error {
		cmd = g.command(ctx, append(argv, args...))
		cmd.Stdout, cmd.Stderr = stdout, &stderr
		return cmd.Start()
	})
	if err == nil {
		err = cmd.Wait()
	}
	switch {
	case err == nil || errors.Is(err, exec.ErrWaitDelay): // a filter's daemon may keep a pipe open
		return nil
	case ctx.Err() != nil:
		if cmd != nil && cmd.Process != nil {
			_ = syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL) // filters that ignored SIGTERM
		}
		return ctx.Err()
	case errors.Is(err, exec.ErrNotFound):
		return errors.New("worktrees need git, which is not on PATH: install git, or remove `worktree: true`")
	}
	failed := &gitError{command: args[0], stderr: strings.TrimSpace(stderr.String()), cause: err}
	if failed.foundNoSpace() {
		return fmt.Errorf("%w: %w", ErrNoSpace, failed)
	}
	return failed
}

func (g git) command(ctx context.Context, argv []string) *exec.Cmd {
	cmd := exec.CommandContext(ctx, "git", argv...)
	cmd.Dir, cmd.Env, cmd.ExtraFiles = g.dir, append(environment(), g.env...), g.locks
	if g.stdin != "" {
		cmd.Stdin = strings.NewReader(g.stdin)
	}
	// In its own session git has no terminal to prompt on, and does not get the user's Ctrl-C.
	cmd.SysProcAttr = &syscall.SysProcAttr{Setsid: true}
	cmd.Cancel = func() error { return syscall.Kill(-cmd.Process.Pid, syscall.SIGTERM) }
	cmd.WaitDelay = stopGrace
	return cmd
}

func environment() []string {
	env := slices.DeleteFunc(os.Environ(), func(entry string) bool {
		name, _, _ := strings.Cut(entry, "=")
		return slices.Contains(Unset, name) || slices.Contains(overrides, name)
	})
	return append(env, "LC_ALL=C", "GIT_TERMINAL_PROMPT=0", "GCM_INTERACTIVE=never", "GIT_ASKPASS=false", "SSH_ASKPASS_REQUIRE=never")
}

type gitError struct {
	command, stderr string
	cause           error
}

func (e *gitError) Error() string {
	const most = 2000
	if e.stderr == "" {
		return fmt.Sprintf("git %s: %v", e.command, e.cause)
	}
	return fmt.Sprintf("git %s: %s", e.command, strings.ToValidUTF8(e.stderr[max(0, len(e.stderr)-most):], "?"))
}

func (e *gitError) Unwrap() error { return e.cause }

// exitedWith tells an answer that git gives by its exit code from a failure.
func exitedWith(err error, code int) bool {
	var exit *exec.ExitError
	return errors.As(err, &exit) && exit.ExitCode() == code && !errors.Is(err, ErrNoSpace)
}

const (
	answeredNo = 1
	refused    = 128
)
