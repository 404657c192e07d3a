package workertest

import (
	"strings"
	"testing"

	"github.com/barnum/barnum/store"
)

// prepared has a finally hook that notes the value which pre gave.
const prepared = `
entrypoint: Work
steps:
  - name: Work
    worker: w
    pre: sh(echo '"made"')
    action: sh(note start $WHO; hold $WHO; echo [])
    finally: sh(note finally $(cat))
`

func TestCancelOfAStoppedRunAppliesOutcomes(t *testing.T) {
	for _, want := range []store.Status{store.Skipped, store.Succeeded} {
		t.Run(string(want), func(t *testing.T) {
			s := newSite(t, prepared)
			s.worker("a")
			run := s.run()
			s.noted("start a")
			run.kill()
			if want == store.Succeeded {
				s.open("a")
				s.queueHolds(0)
			}
			s.barnum("cancel").wait()
			s.wantStatus(store.RunCanceled)
			s.wantJournal("start a", `finally "made"`)
			if got := s.tasks()[0].Status; got != want {
				t.Errorf("the task is %s", got)
			}
			s.wantCleanServer()
		})
	}
}

// eachWayHome tests both ways to make a remote step local on a resume.
func eachWayHome(t *testing.T, test func(s *site, resume func() *process)) {
	for name, args := range map[string][]string{"off": {"--nats", "off"}, "fixed": {"--config", "config.yaml"}} {
		t.Run(name, func(t *testing.T) {
			s := newSite(t, heldWithHooks)
			s.open("run")
			test(s, func() *process {
				if name == "fixed" {
					s.configure(strings.Replace(heldWithHooks, "    worker: w\n", "", 1))
				}
				return s.barnum(append([]string{"resume"}, args...)...)
			})
			s.wantDone(1)
		})
	}
}

func TestGoingLocalTakesBackAQueuedAttempt(t *testing.T) {
	eachWayHome(t, func(s *site, resume func() *process) {
		run := s.run()
		s.queueHolds(1)
		run.kill()
		resume().exits(0)
		s.wantJournal("start run", "post run", "finally run")
	})
}

func TestGoingLocalFirstEndsAnAttemptInFlight(t *testing.T) {
	eachWayHome(t, func(s *site, resume func() *process) {
		s.worker("a")
		run := s.run()
		s.noted("start a")
		run.kill()
		resume().exits(0)
		s.wantJournal("start a", "ended a", "cleanup a", "start run", "post run", "finally run")
	})
}

func TestGoingLocalUsesAFinishedOutcome(t *testing.T) {
	eachWayHome(t, func(s *site, resume func() *process) {
		s.worker("a")
		run := s.run()
		s.noted("start a")
		run.kill()
		s.open("a")
		s.queueHolds(0)
		resume().exits(0)
		s.wantJournal("start a", "post a", "finally run")
	})
}

func TestGoingLocalWithoutTheServerWarns(t *testing.T) {
	s := newSite(t, heldWithHooks)
	wire := s.wired()
	run := s.run()
	s.queueHolds(1)
	run.kill()
	wire.cut()
	s.open("run")
	s.barnum("resume", "--nats", "off").exits(0).says("may still run").says("BARNUM_RUN_" + s.id())
	s.wantJournal("start run", "post run", "finally run")
}
