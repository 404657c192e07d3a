package cli

import (
	"errors"
	"io"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/rogpeppe/go-internal/testscript"
	bolt "go.etcd.io/bbolt"
	"golang.org/x/sys/unix"

	"github.com/barnum/barnum/hooks"
	"github.com/barnum/barnum/store"
)

func TestMain(m *testing.M) {
	// A run starts this program again, also under the name jq.
	if exit, handled := hooks.Main(os.Args); handled {
		os.Exit(exit)
	}
	testscript.Main(m, map[string]func(){
		"barnum":       func() { os.Exit(Main(os.Args)) },
		"watched":      watched,
		"on-terminal":  onTerminal,
		"raise-format": raiseFormat,
	})
}

// TestScripts runs each file in testdata/script against the real program. A
// script has a home and a state folder of its own, and finds the repository at $REPO.
func TestScripts(t *testing.T) {
	repo, err := filepath.Abs("../../..")
	if err != nil {
		t.Fatal(err)
	}
	testscript.Run(t, testscript.Params{
		Dir:  "testdata/script",
		Cmds: map[string]func(*testscript.TestScript, bool, []string){"exits": exits, "await": await, "signal": sendSignal},
		Setup: func(env *testscript.Env) error {
			home := filepath.Join(env.WorkDir, ".home")
			env.Setenv("REPO", repo)
			env.Setenv("HOME", home)
			env.Setenv("BARNUM_STATE_DIR", filepath.Join(home, "state"))
			env.Setenv("AGENT_POOL_ROOT", filepath.Join(home, "pool"))
			env.Setenv("GIT_CONFIG_NOSYSTEM", "1")
			// The race detector would sleep for a second whenever the program exits.
			env.Setenv("GORACE", "atexit_sleep_ms=0")
			return os.Mkdir(home, 0o700)
		},
	})
}

// exits runs a program as exec does, and checks its exit status: exits 2 barnum nonsense
func exits(ts *testscript.TestScript, negated bool, args []string) {
	if negated || len(args) < 2 {
		ts.Fatalf("usage: exits STATUS PROGRAM [ARG...]")
	}
	err, status := ts.Exec(args[1], args[2:]...), 0
	if exit, ok := errors.AsType[*exec.ExitError](err); ok {
		status = exit.ExitCode()
	} else {
		ts.Check(err)
	}
	if strconv.Itoa(status) != args[0] {
		ts.Fatalf("exit status %d, want %s", status, args[0])
	}
}

// await waits for a file to exist, or to match a pattern: await FILE [PATTERN]
func await(ts *testscript.TestScript, negated bool, args []string) {
	if negated || len(args) < 1 || len(args) > 2 {
		ts.Fatalf("usage: await FILE [PATTERN]")
	}
	pattern, err := regexp.Compile("(?m)" + append(args, "")[1])
	ts.Check(err)
	for deadline := time.Now().Add(2 * time.Minute); ; time.Sleep(10 * time.Millisecond) {
		text, err := os.ReadFile(ts.MkAbs(args[0]))
		if err == nil && pattern.Match(text) {
			return
		}
		if time.Now().After(deadline) {
			ts.Fatalf("gave up waiting for %q: %v\n%s", args, err, text)
		}
	}
}

// watched runs a program with its output in NAME.out and NAME.err, its process id
// in NAME.pid and at last its status in NAME.exit: exec watched NAME PROGRAM [ARG...] &
func watched() {
	name, program := os.Args[1], exec.Command(os.Args[2], os.Args[3:]...)
	var err error
	program.Stdout, err = os.Create(name + ".out")
	mustWork(err)
	program.Stderr, err = os.Create(name + ".err")
	mustWork(err)
	// Catching a hangup undoes, for the program, any nohup that the tests run under.
	scriptEnded := make(chan os.Signal, 1)
	signal.Notify(scriptEnded, os.Interrupt, syscall.SIGHUP)
	mustWork(program.Start())
	go func() {
		<-scriptEnded
		_ = program.Process.Kill()
	}()
	mustWork(os.WriteFile(name+".pid", []byte(strconv.Itoa(program.Process.Pid)+"\n"), 0o600))
	_ = program.Wait()
	mustWork(os.WriteFile(name+".exit", []byte(strconv.Itoa(program.ProcessState.ExitCode())+"\n"), 0o600))
}

// onTerminal runs a program with a Linux terminal as its stderr, and prints what that shows
// as it comes: on-terminal PROGRAM [ARG...]. The ttyout command may miss the last of it.
func onTerminal() {
	// TIOCSPTLCK and TIOCGPTN, which package unix lacks on other systems.
	const setLock, getNumber = 0x40045431, 0x80045430
	screen, err := os.OpenFile("/dev/ptmx", os.O_RDWR|syscall.O_NOCTTY, 0)
	mustWork(err)
	mustWork(unix.IoctlSetPointerInt(int(screen.Fd()), setLock, 0))
	number, err := unix.IoctlGetInt(int(screen.Fd()), getNumber)
	mustWork(err)
	terminal, err := os.OpenFile("/dev/pts/"+strconv.Itoa(number), os.O_RDWR|syscall.O_NOCTTY, 0)
	mustWork(err)
	program := exec.Command(os.Args[1], os.Args[2:]...)
	program.Stderr, program.SysProcAttr = terminal, &syscall.SysProcAttr{Setsid: true, Setctty: true, Ctty: syscall.Stderr}
	mustWork(program.Start())
	mustWork(terminal.Close())
	// Reading fails once the program has ended and all has been read.
	_, _ = io.Copy(os.Stdout, screen)
	_ = program.Wait()
	os.Exit(program.ProcessState.ExitCode())
}

// sendSignal signals a watched program: signal TERM NAME
func sendSignal(ts *testscript.TestScript, negated bool, args []string) {
	if negated || len(args) != 2 || unix.SignalNum("SIG"+args[0]) == 0 {
		ts.Fatalf("usage: signal SIGNAL NAME")
	}
	await(ts, false, []string{args[1] + ".pid", `\d\n`})
	pid, err := strconv.Atoi(strings.TrimSpace(ts.ReadFile(args[1] + ".pid")))
	ts.Check(err)
	ts.Check(syscall.Kill(pid, unix.SignalNum("SIG"+args[0])))
}

// raiseFormat marks a run's file as a later release would: raise-format FILE
func raiseFormat() {
	db, err := bolt.Open(os.Args[1], 0o600, nil)
	mustWork(err)
	mustWork(db.Update(func(tx *bolt.Tx) error {
		return tx.Bucket([]byte("meta")).Put([]byte("format"), []byte(strconv.Itoa(store.Format+1)))
	}))
	mustWork(db.Close())
}

func mustWork(err error) {
	if err != nil {
		panic(err)
	}
}
