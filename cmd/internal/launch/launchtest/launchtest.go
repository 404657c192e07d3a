// Package launchtest runs the real program for the tests of the HTTP and MCP servers.
package launchtest

import (
	"context"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/barnum/barnum/cmd/internal/cli"
	"github.com/barnum/barnum/hooks"
	"github.com/barnum/barnum/queue"
)

// Main runs the tests with their own binary on PATH as barnum, so that the race
// detector and coverage reach the servers.
func Main(m *testing.M) {
	if exit, handled := hooks.Main(os.Args); handled {
		os.Exit(exit)
	}
	testscript.Main(m, map[string]func(){"barnum": func() { os.Exit(cli.Main(os.Args)) }})
}

// Patience bounds every wait. No test should come near it.
const Patience = 2 * time.Minute

// Held is a config whose two tasks run one at a time, each until the file "go" exists.
const Held = `{"entrypoint": "Fan", "options": {"max_concurrency": 1}, "steps": [
	{"name": "Fan", "next": ["Hold"], "action": {"kind": "Jq", "filter": "[{kind: \"Hold\", value: 1}, {kind: \"Hold\", value: 2}]"},
	 "finally": {"kind": "Command", "script": "touch cleaned"}},
	{"name": "Hold", "action": {"kind": "Command",
	 "script": "echo holding >&2; touch started; until [ -e go ]; do sleep 0.05; done; echo $BARNUM_TASK_ID >> done; echo []"}}]}`

// Failing is a config with two tasks that fail for one cause and a third for another, until the file "fixed" exists.
const Failing = `{"entrypoint": "Fan", "steps": [
	{"name": "Fan", "next": ["Check"], "action": {"kind": "Jq", "filter": "[\"disk\", \"disk\", \"net\"] | map({kind: \"Check\", value: .})"}},
	{"name": "Check", "action": {"kind": "Command", "script": "[ -e fixed ] || { echo \"no $(jq -r .value)\" >&2; exit 1; }; echo []"}}]}`

// Edits is a config whose tasks 2 to 5 each leave a result: they edit the files a, b, c and d,
// which CommitAll must have committed. The last two also conflict over the file "shared".
const Edits = `{"entrypoint": "Fan", "steps": [
	{"name": "Fan", "next": ["Edit"], "action": {"kind": "Jq", "filter": "[\"a\", \"b\", \"c\", \"d\"] | map({kind: \"Edit\", value: .})"}},
	{"name": "Edit", "title": "Edit ${{ value }}", "worktree": true, "env": {"FILE": "${{ value }}"},
	 "action": {"kind": "Pool", "instructions": "Edit it.", "agent": "editor"},
	 "gates": [{"kind": "Command", "name": "lint", "script": "echo no problems in $FILE"}]}],
	"agents": {"editor": {"kind": "Command", "script": "cat > $HOME/prompt-$FILE; echo keep the new word > $FILE; case $FILE in c|d) echo $FILE >> shared;; esac; echo Reworded $FILE.; echo []"}}}`

// Asking is a config whose tasks 2 and 3 wait at a Human gate. Each may be rejected once.
const Asking = `{"entrypoint": "Fan", "steps": [
	{"name": "Fan", "next": ["Plan"], "action": {"kind": "Jq", "filter": "[\"api\", \"docs\"] | map({kind: \"Plan\", value: .})"}},
	{"name": "Plan", "title": "Plan the ${{ value }}", "action": {"kind": "Command", "answer": "text", "script": "echo plan number $BARNUM_ATTEMPT"},
	 "gates": [{"kind": "Human", "name": "plan", "instructions": "Is it sound?"}], "on_failure": {"retry": 1}}]}`

// Exact is a value that would not survive being decoded and encoded again.
const Exact = `{"z":12345678901234567890123,"2":1.10,"1":"<&>"}`

// Echo is a config whose one task has its input as its text result.
const Echo = `{"entrypoint": "Echo", "steps": [{"name": "Echo", "action": {"kind": "Command", "script": "cat", "answer": "text"}}]}`

// Sandbox is a working folder, with a home and a state folder of its own.
type Sandbox struct {
	t   *testing.T
	Dir string
	Env []string
	// Service reads the sandbox's runs.
	Service *queue.Service
}

// New makes a sandbox. When the test ends, so do the runs in it.
func New(t *testing.T) *Sandbox {
	home := t.TempDir()
	service, err := queue.NewService(filepath.Join(home, "state"))
	if err != nil {
		t.Fatal(err)
	}
	s := &Sandbox{t: t, Dir: t.TempDir(), Service: service}
	s.Env = []string{
		// The folder comes first so that a test can put a stand-in for an agent there.
		"PATH=" + s.Dir + ":" + os.Getenv("PATH"), "HOME=" + home, "AGENT_POOL_ROOT=" + filepath.Join(home, "pool"),
		"GIT_CONFIG_NOSYSTEM=1", "GORACE=atexit_sleep_ms=0 halt_on_error=1", "GOCOVERDIR=" + os.Getenv("GOCOVERDIR"),
	}
	t.Cleanup(s.endRuns)
	return s
}

func (s *Sandbox) endRuns() {
	ctx, cancel := context.WithTimeout(context.Background(), Patience)
	defer cancel()
	runs, _, _ := s.Service.Runs(ctx)
	for _, run := range runs {
		if run.PID != 0 {
			_ = syscall.Kill(run.PID, syscall.SIGTERM)
		}
		if err := s.Service.Wait(ctx, run.ID); err != nil {
			s.t.Errorf("run %s did not end: %v", run.ID, err)
		}
	}
}

// Barnum prepares the barnum that Main has put on PATH, in a process group of its own.
func (s *Sandbox) Barnum(args ...string) *exec.Cmd {
	cmd := exec.Command("barnum", append([]string{"--state-dir", s.Service.StateDir()}, args...)...)
	cmd.Dir, cmd.Env, cmd.SysProcAttr = s.Dir, slices.Clone(s.Env), &syscall.SysProcAttr{Setpgid: true}
	return cmd
}

// Write makes a file in the working folder.
func (s *Sandbox) Write(name, text string) {
	s.t.Helper()
	// A process that another test forks meanwhile would hold the file open, and running it would fail with ETXTBSY.
	syscall.ForkLock.RLock()
	defer syscall.ForkLock.RUnlock()
	if err := os.WriteFile(filepath.Join(s.Dir, name), []byte(text), 0o700); err != nil {
		s.t.Fatal(err)
	}
}

// Shell runs a script in the working folder, and returns what it printed.
func (s *Sandbox) Shell(script string) string {
	s.t.Helper()
	shell := exec.Command("sh", "-ec", script)
	shell.Dir, shell.Env = s.Dir, s.Env
	output, err := shell.CombinedOutput()
	if err != nil {
		s.t.Fatalf("%s: %v: %s", script, err, output)
	}
	return string(output)
}

// CommitAll makes the working folder a repository, with its files and those that Edits needs.
func (s *Sandbox) CommitAll() {
	s.t.Helper()
	s.Shell(`for file in a b c d shared; do echo keep the old word > $file; done
		git init -q; git checkout -qb main; git config user.name test; git config user.email test@example.com; git add .; git commit -qm start`)
}

// Read returns a file of the working folder, once it exists.
func (s *Sandbox) Read(name string) string {
	s.t.Helper()
	var text []byte
	Await(s.t, "the file "+name, func() bool {
		var err error
		text, err = os.ReadFile(filepath.Join(s.Dir, name))
		return err == nil
	})
	return string(text)
}

// Ended waits until no process holds the run, and checks the status that it is left with.
func (s *Sandbox) Ended(id, want string) *queue.Status {
	s.t.Helper()
	ctx, cancel := context.WithTimeout(s.t.Context(), Patience)
	defer cancel()
	if err := s.Service.Wait(ctx, id); err != nil {
		s.t.Fatal(err)
	}
	status, err := s.Service.Status(ctx, id)
	if err != nil {
		s.t.Fatal(err)
	}
	if string(status.Status) != want {
		s.t.Fatalf("the run is %s, want %s: %+v", status.Status, want, status)
	}
	return status
}

// Await waits for a condition.
func Await(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(Patience); !holds(); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting for %s", what)
		}
	}
}

// Contains checks that text holds every part.
func Contains(t *testing.T, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Errorf("%q is missing from:\n%.3000s", part, text)
		}
	}
}
