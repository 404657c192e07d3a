package hooks

import (
	"bytes"
	"context"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/barnum/barnum/steps"
)

// patience bounds a wait for something that must happen.
const patience = time.Minute

func TestMain(m *testing.M) {
	if exit, handled := Main(os.Args); handled {
		os.Exit(exit)
	}
	if len(os.Args) > 1 && !strings.HasPrefix(os.Args[1], "-") {
		os.Exit(act(os.Args[1], os.Args[2:]))
	}
	// Under -race every copy of this program would linger for a second.
	os.Setenv("GORACE", "atexit_sleep_ms=0")
	// The parallel tests mostly wait. A -parallel on the command line is parsed later, and wins.
	_ = flag.Set("test.parallel", "4")
	os.Exit(m.Run())
}

// act plays the parts that tests need a program for; scripts reach it as barnum.
func act(part string, args []string) int {
	switch part {
	case "setsid":
		cmd := exec.Command(args[0], args[1:]...)
		cmd.Stdout, cmd.SysProcAttr = os.Stdout, &syscall.SysProcAttr{Setsid: true}
		if err := cmd.Start(); err != nil {
			return 1
		}
		fmt.Fprintln(os.Stderr, cmd.Process.Pid)
	case "host":
		// A barnum that runs each script in turn, its marks being their positions.
		r, err := NewRunner(context.Background(), Options{Dir: args[0]})
		if err != nil {
			return 1
		}
		for i, script := range args[1:] {
			r.Run(context.Background(), command(script), Call{Mark: strconv.Itoa(i), Stdout: os.Stdout, Stderr: os.Stderr})
		}
	case "swarm":
		// A barnum that never stops starting phases.
		r, err := NewRunner(context.Background(), Options{Dir: args[0]})
		if err != nil {
			return 1
		}
		for {
			go r.Run(context.Background(), command(args[1]), Call{Stderr: os.Stderr})
			time.Sleep(200 * time.Microsecond)
		}
	default:
		fmt.Println("this barnum")
	}
	return 0
}

func command(script string) *steps.Script { return &steps.Script{Command: script} }
func filter(text string) *steps.Script    { return &steps.Script{Filter: text} }

func newRunner(t testing.TB, o Options) *Runner {
	t.Helper()
	if o.Dir == "" {
		o.Dir = t.TempDir()
	}
	r, err := NewRunner(t.Context(), o)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if err := r.Close(); err != nil {
			t.Error(err)
		}
	})
	return r
}

func need(t testing.TB, programs ...string) {
	t.Helper()
	for _, program := range programs {
		if _, err := exec.LookPath(program); err != nil {
			t.Skipf("%s is not installed", program)
		}
	}
}

func write(t testing.TB, dir, name, content string, mode os.FileMode) string {
	t.Helper()
	path := filepath.Join(dir, name)
	// A process that is forked meanwhile would hold the file open, and it could not be run.
	syscall.ForkLock.RLock()
	defer syscall.ForkLock.RUnlock()
	if err := os.WriteFile(path, []byte(content), mode); err != nil {
		t.Fatal(err)
	}
	return path
}

func wantStdout(t testing.TB, out Output, want string) {
	t.Helper()
	if out.Failure != nil || string(out.Stdout) != want {
		t.Errorf("got %.300q and failure %+v, want %.300q", out.Stdout, out.Failure, want)
	}
}

func wantFailure(t testing.TB, got *steps.Failure, class steps.Class, cause steps.Cause, words ...string) {
	t.Helper()
	if got == nil || got.Class != class || got.Cause != cause {
		t.Fatalf("got failure %+v, want class %q and cause %q", got, class, cause)
	}
	for _, word := range words {
		if !strings.Contains(got.Message, word) {
			t.Errorf("%.500q does not say %q", got.Message, word)
		}
	}
}

func eventually(t testing.TB, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(patience); !holds(); time.Sleep(2 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("still waiting until %s", what)
		}
	}
}

// alive does not count a zombie, which a container may never reap, or one that is being reaped.
func alive(pid int) bool {
	if runtime.GOOS != "linux" {
		state, _ := exec.Command("ps", "-o", "stat=", "-p", strconv.Itoa(pid)).Output()
		return len(state) > 0 && state[0] != 'Z'
	}
	stat, err := os.ReadFile(fmt.Sprintf("/proc/%d/stat", pid))
	return err == nil && !bytes.Contains(stat, []byte(") Z ")) && !bytes.Contains(stat, []byte(") X "))
}

// pidLog gathers the process ids that scripts print, one a line.
type pidLog struct {
	mu   sync.Mutex
	text bytes.Buffer
}

func (l *pidLog) Write(p []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.Write(p)
}

func (l *pidLog) await(t testing.TB, count int) []int {
	t.Helper()
	var pids []int
	eventually(t, fmt.Sprintf("%d processes have started", count), func() bool {
		l.mu.Lock()
		defer l.mu.Unlock()
		pids = nil
		for line := range strings.Lines(l.text.String()) {
			if pid, err := strconv.Atoi(strings.TrimSpace(line)); err == nil && strings.HasSuffix(line, "\n") {
				pids = append(pids, pid)
			}
		}
		return len(pids) >= count
	})
	return pids
}

func wantGone(t testing.TB, pids []int) {
	t.Helper()
	for i, pid := range pids {
		if alive(pid) {
			t.Errorf("process %d of %v still lives", i, pids)
			_ = syscall.Kill(pid, syscall.SIGKILL)
		}
	}
}

// begin runs a script in the background; it reports process ids on stderr.
func begin(ctx context.Context, r *Runner, script string) (*pidLog, <-chan Output) {
	log, done := &pidLog{}, make(chan Output, 1)
	go func() { done <- r.Run(ctx, command(script), Call{Stderr: log}) }()
	return log, done
}
