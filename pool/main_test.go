package pool

import (
	"context"
	"encoding/json"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/barnum/barnum/hooks"
	"github.com/barnum/barnum/steps"
)

// patience is how long a test waits for what should come at once.
const patience = 2 * time.Minute

// With a pool's root in one of these variables, this binary plays an attached
// agent's get_task, or a run that offers one task.
const (
	agentRole = "POOL_TEST_GET_TASK"
	runRole   = "POOL_TEST_RUN"
)

func TestMain(m *testing.M) {
	if exit, handled := hooks.Main(os.Args); handled {
		os.Exit(exit)
	}
	if root := os.Getenv(agentRole); root != "" {
		if WriteTask(context.Background(), root, "", "process", os.Stdout) != nil {
			os.Exit(1)
		}
		os.Exit(0)
	}
	if root := os.Getenv(runRole); root != "" {
		New(Options{Root: root}).Ask(context.Background(), request("one"))
		os.Exit(0)
	}
	// No test may reach a real pool.
	scratch, err := os.MkdirTemp("", "pool")
	if err != nil {
		panic(err)
	}
	defaultRoot, defaultTroupeRoot = filepath.Join(scratch, "barnum"), filepath.Join(scratch, "troupe")
	_ = os.Unsetenv("AGENT_POOL_ROOT")
	exit := m.Run()
	_ = os.RemoveAll(scratch)
	os.Exit(exit)
}

func must[T any](value T, err error) func(testing.TB) T {
	return func(t testing.TB) T {
		t.Helper()
		check(t, err)
		return value
	}
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func write(t testing.TB, path, text string) {
	t.Helper()
	check(t, os.MkdirAll(filepath.Dir(path), 0o700))
	// A process that is forked meanwhile would hold the file open, and it could not be run.
	syscall.ForkLock.RLock()
	defer syscall.ForkLock.RUnlock()
	check(t, os.WriteFile(path, []byte(text), 0o700))
}

func exists(path string) bool {
	_, err := os.Lstat(path)
	return err == nil
}

func until(t testing.TB, what string, done func() bool) {
	t.Helper()
	for deadline := time.Now().Add(patience); !done(); time.Sleep(2 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting until %s", what)
		}
	}
}

func receive[T any](t testing.TB, from <-chan T) (value T) {
	t.Helper()
	select {
	case value = <-from:
	case <-time.After(patience):
		t.Fatal("nothing came")
	}
	return value
}

func contains(t testing.TB, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Errorf("%q is not in:\n%s", part, text)
		}
	}
}

func wantAnswer(t testing.TB, reply Reply, text string) {
	t.Helper()
	if reply.Failure != nil || reply.Limited || strings.TrimSpace(reply.Text) != text {
		t.Fatalf("want the answer %q, got %q and failure %+v\n%s", text, reply.Text, reply.Failure, reply.Log)
	}
}

func wantFailure(t testing.TB, reply Reply, class steps.Class, cause steps.Cause, parts ...string) {
	t.Helper()
	if reply.Failure == nil || reply.Failure.Class != class || reply.Failure.Cause != cause {
		t.Fatalf("want a failure %q/%q, got %+v and text %q\n%s", class, cause, reply.Failure, reply.Text, reply.Log)
	}
	contains(t, reply.Failure.Message, parts...)
}

func newRunner(t testing.TB) *hooks.Runner {
	runner := must(hooks.NewRunner(t.Context(), hooks.Options{Dir: t.TempDir()}))(t)
	t.Cleanup(func() { _ = runner.Close() })
	return runner
}

// launcher is a pool for launched agents.
func launcher(t testing.TB) *Pool {
	return New(Options{Runner: newRunner(t), Dir: t.TempDir(), RunID: "run"})
}

func workflow(t testing.TB, config string) *steps.Workflow {
	t.Helper()
	path := filepath.Join(t.TempDir(), "barnum.yaml")
	write(t, path, config)
	return must(steps.Load(path))(t)
}

// transcript collects what is written or notified, from any goroutine.
type transcript struct {
	mu   sync.Mutex
	text strings.Builder
}

func (c *transcript) Write(text []byte) (int, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.text.Write(text)
}

func (c *transcript) notify(text string) { _, _ = c.Write([]byte(text + "\n")) }

func (c *transcript) String() string {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.text.String()
}

func (c *transcript) await(t testing.TB, part string) {
	t.Helper()
	until(t, "it says "+part, func() bool { return strings.Contains(c.String(), part) })
}

func request(key string) Request {
	return Request{Key: key, Step: "A", Prompt: "Do " + key, Task: steps.Task{Kind: "A", Value: json.RawMessage(`{"key":"` + key + `"}`)}}
}

func begin(ctx context.Context, p *Pool, r Request) <-chan Reply {
	replies := make(chan Reply, 1)
	go func() { replies <- p.Ask(ctx, r) }()
	return replies
}
