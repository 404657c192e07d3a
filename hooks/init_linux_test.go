package hooks

import (
	"os"
	"os/exec"
	"syscall"
	"testing"
)

func startAsPID1(t *testing.T, script string) (*exec.Cmd, *pidLog) {
	t.Helper()
	log := &pidLog{}
	host := exec.CommandContext(t.Context(), self(), "host", t.TempDir(), script)
	host.Stderr, host.SysProcAttr = log, &syscall.SysProcAttr{
		Setsid: true, Cloneflags: syscall.CLONE_NEWUSER | syscall.CLONE_NEWPID,
		UidMappings: []syscall.SysProcIDMap{{ContainerID: os.Getuid(), HostID: os.Getuid(), Size: 1}},
		GidMappings: []syscall.SysProcIDMap{{ContainerID: os.Getgid(), HostID: os.Getgid(), Size: 1}},
	}
	if err := host.Start(); err != nil {
		t.Skipf("this system gives us no PID namespace: %v", err)
	}
	return host, log
}

func TestPID1CollectsOrphansAndPassesSignalsOn(t *testing.T) {
	t.Parallel()
	// A zombie can still be signalled.
	host, log := startAsPID1(t, `orphan=$(sleep 0.01 >/dev/null & echo $!)
		while kill -0 $orphan 2>/dev/null; do sleep 0.02; done; echo $orphan >&2; sleep 600`)
	log.await(t, 1)
	_ = host.Process.Signal(syscall.SIGTERM)
	if _ = host.Wait(); host.ProcessState.ExitCode() != 128+int(syscall.SIGTERM) {
		t.Errorf("it ended with %v", host.ProcessState)
	}
}
