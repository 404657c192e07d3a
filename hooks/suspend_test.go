package hooks

import (
	"os/exec"
	"strconv"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/barnum/barnum/hooks/internal/procs"
)

func TestTimerKeepsTime(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		began, timer := time.Now(), NewTimer(time.Minute)
		time.Sleep(59 * time.Second)
		timer.Reset(time.Second + time.Millisecond)
		if took := (<-timer.C).Sub(began); took != time.Minute+time.Millisecond {
			t.Errorf("it ran out after %v", took)
		}
		timer.Reset(0)
		synctest.Wait()
		timer.Stop()
		time.Sleep(time.Hour)
		if len(timer.C) > 0 {
			t.Error("a stopped timer ran out")
		}
	})
}

func TestTimerSkipsASuspension(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		began, timer := time.Now(), NewTimer(time.Minute)
		// To the timer, this is an hour that passed within one step.
		timer.mu.Lock()
		timer.stepFrom = timer.stepFrom.Add(-time.Hour)
		timer.mu.Unlock()
		if took := (<-timer.C).Sub(began); took != time.Minute+longestStep {
			t.Errorf("it ran out after %v", took)
		}
	})
}

func TestWorkInProcessSkipsASuspensionButNotSlowSteps(t *testing.T) {
	var clock busyClock
	clock.awake(time.Millisecond)
	clock.awake(time.Hour)
	if got := clock.awake(time.Hour + time.Millisecond); got != 2*time.Millisecond {
		t.Errorf("the work ran for %v", got)
	}
	for i := range time.Duration(20) {
		clock.awake(2*time.Hour + i*time.Second)
	}
	if clock.total() < time.Second {
		t.Errorf("twenty slow steps count as %v", clock.total())
	}
}

func TestProcessThatHasExitedIsNotTimedOut(t *testing.T) {
	child := exec.Command("true")
	child.SysProcAttr = &syscall.SysProcAttr{Setsid: true}
	if err := child.Start(); err != nil {
		t.Fatal(err)
	}
	eventually(t, "it has exited", func() bool { return !alive(child.Process.Pid) })
	e := &execution{footprint: procs.Footprint{Tag: "none", Session: child.Process.Pid}}
	e.end(timedOut(time.Second))
	if err := child.Wait(); e.failure != nil || err != nil {
		t.Errorf("the failure is %v, and the wait gave %v", e.failure, err)
	}
}

func isStopped(pid int) bool {
	state, _ := exec.Command("ps", "-o", "stat=", "-p", strconv.Itoa(pid)).Output()
	return len(state) > 0 && state[0] == 'T'
}

func TestPauseStopsAllThatPhasesStarted(t *testing.T) {
	need(t, "ps")
	r := newRunner(t, Options{})
	log, _ := begin(t.Context(), r, family)
	pids := log.await(t, 5)
	other, _ := begin(t.Context(), r, "sleep 600 & kill -STOP $!; echo $! >&2; wait")
	stoppedBefore := other.await(t, 1)[0]
	eventually(t, "the script has stopped its child", func() bool { return isStopped(stoppedBefore) })

	func() {
		defer Pause()()
		for _, pid := range pids {
			eventually(t, "the process is stopped", func() bool { return isStopped(pid) })
		}
	}()
	for _, pid := range pids {
		eventually(t, "the process runs again", func() bool { return !isStopped(pid) })
	}
	if !isStopped(stoppedBefore) {
		t.Error("a process that its script had stopped was continued")
	}
}
