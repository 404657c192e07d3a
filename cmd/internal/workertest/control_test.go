package workertest

import (
	"os"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/barnum/barnum/store"
)

func (s *site) wantStatus(want store.RunStatus) {
	s.t.Helper()
	if got := s.status().Status; got != want {
		s.t.Fatalf("the run is %s, want %s", got, want)
	}
}

func TestCancelEndsTheAttemptOnItsWorker(t *testing.T) {
	for name, before := range map[string]func(*process){
		"live":    func(*process) {},
		"stopped": (*process).kill,
	} {
		t.Run(name, func(t *testing.T) {
			s := newSite(t, heldWithHooks)
			s.worker("a")
			run := s.run()
			s.noted("start a")
			before(run)
			s.barnum("cancel").wait()
			run.wait()
			s.wantStatus(store.RunCanceled)
			s.wantJournal("start a", "ended a", "cleanup a", "finally run")
			s.wantCleanServer()
		})
	}
}

func TestCancelTakesBackWhatNoWorkerHas(t *testing.T) {
	s := newSite(t, held)
	run := s.runMany(3)
	s.queueHolds(3)
	s.barnum("cancel").wait()
	run.wait()
	s.wantStatus(store.RunCanceled)
	s.wantCleanServer()
}

func TestCancelDoesNotWaitForADeadWorker(t *testing.T) {
	s := newSite(t, held)
	a := s.worker("a", shortAckWait)
	run := s.run()
	s.noted("start 1 a")
	a.kill()
	s.barnum("cancel").wait()
	run.wait()
	s.wantStatus(store.RunCanceled)
	s.wantCleanServer()
}

func TestCancelWorksWithoutTheServer(t *testing.T) {
	s := newSite(t, heldWithHooks)
	s.worker("a")
	wire := s.wired()
	run := s.run()
	s.noted("start a")
	run.kill()
	wire.cut()
	s.barnum("cancel").says("attempts that workers hold are not ended").wait()
	s.wantStatus(store.RunCanceled)
	s.wantJournal("start a", "finally run")
}

func TestStopWaitsOnlyForAttemptsThatHaveBegun(t *testing.T) {
	s := newSite(t, held)
	s.worker("a")
	run := s.runMany(3)
	s.queueHolds(3)
	s.awaitNotes(1)
	check(t, s.service.Stop(t.Context(), s.id()))
	s.queueHolds(1)
	s.open("a")
	run.exits(3)
	if journal, waiting := s.journal(), s.status().Counts.Waiting; len(journal) != 2 || waiting != 1 {
		t.Fatalf("%d tasks have answered, and the journal is %q", waiting, journal)
	}
	s.barnum("resume").exits(0)
	s.wantEachOnce(3)
	s.wantDone(6)
}

func TestCtrlCLeavesOnlyAttemptsThatHaveBegun(t *testing.T) {
	s := newSite(t, held)
	s.worker("a")
	run := s.runMany(3)
	s.queueHolds(3)
	s.awaitNotes(1)
	run.signal(syscall.SIGINT)
	run.exits(130)
	s.queueHolds(1)
	s.open("a")
	s.queueHolds(0)
	if journal := s.journal(); len(journal) != 2 {
		t.Fatalf("while the run was stopped, the journal became %q", journal)
	}
	s.barnum("resume").exits(0)
	s.wantEachOnce(3)
	s.wantDone(6)
}

func TestSIGTERMDrainsAWorker(t *testing.T) {
	s := newSite(t, held)
	a := s.worker("a")
	run := s.runMany(2)
	s.queueHolds(2)
	s.awaitNotes(1)
	a.signal(syscall.SIGTERM)
	a.says("draining")
	s.open("a")
	a.exits(0)
	if journal := s.journal(); len(journal) != 2 {
		t.Fatalf("the drained worker left the journal %q", journal)
	}
	if left := must(os.ReadDir(s.path("tmp"))); slices.ContainsFunc(left, func(e os.DirEntry) bool { return strings.Contains(e.Name(), "worker") }) {
		t.Errorf("the worker left %v", left)
	}
	s.open("b")
	s.worker("b")
	run.exits(0)
	s.wantEachOnce(2)
	s.wantDone(4)
}

func TestASecondSignalHandsTheAttemptBack(t *testing.T) {
	s := newSite(t, heldWithHooks)
	a := s.worker("a")
	run := s.run()
	s.noted("start a")
	a.signal(syscall.SIGTERM)
	a.says("draining")
	a.signal(syscall.SIGTERM)
	a.exits(143)
	s.open("b")
	s.worker("b")
	run.exits(0)
	if first := s.logs(1).Phases[0]; first.Worker != "a" {
		t.Errorf("the attempt moved without a report from its worker: the log begins with %+v", first)
	}
	s.wantJournal("start a", "ended a", "cleanup a", "start b", "post b", "finally run")
	s.wantDone(1)
}

func TestRetryOfAFinishedRunUsesWorkersAgain(t *testing.T) {
	s := newSite(t, `
entrypoint: Work
steps:
  - name: Work
    worker: w
    action: sh(note $WHO; [ -e "$SITE/fixed" ] && echo [])
`)
	s.worker("a")
	s.run().exits(1)
	s.wantCleanServer()
	s.write("fixed", "")
	s.barnum("retry").exits(0)
	s.wantJournal("a", "a")
	s.wantCleanServer()
}

func TestAWorkerRefusesBadFlags(t *testing.T) {
	s := newSite(t, "")
	for want, args := range map[string][]string{
		"--nats is required":       {"--label", "w"},
		"--label is required":      {"--nats", s.url},
		"cannot be a worker label": {"--nats", s.url, "--label", "a.>"},
		"--concurrency must be":    {"--nats", s.url, "--label", "w", "--concurrency", "0"},
		"ack wait must be":         {"--nats", s.url, "--label", "w", "--ack-wait", "5ms"},
		"is not there":             {"--nats", s.url, "--label", "w", "--workdir", "missing"},
	} {
		s.barnum(append([]string{"worker"}, args...)...).exits(2).says(want)
	}
}
