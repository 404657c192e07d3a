package workertest

import (
	"fmt"
	"strings"
	"testing"
	"time"
)

// lapse is a site for a test that waits for one claim to lapse, and needs the others to last.
type lapse struct {
	*site
	ackWait time.Duration
}

// withLapse begins with a short ack wait. A loaded machine can stall a worker for
// longer than that, and the worker then rightly gives its attempt up. A test that
// sees such a stall has nothing to judge, and starts again with a longer ack wait.
func withLapse(t *testing.T, config string, test func(s lapse) (stalled bool)) {
	t.Parallel()
	for _, ackWait := range []time.Duration{2 * time.Second, 8 * time.Second, 32 * time.Second} {
		if !test(lapse{newSiteWith(t, withJetStream, config), ackWait}) {
			return
		}
		t.Logf("a worker stalled for its ack wait of %s", ackWait)
	}
	t.Error("a worker lost its claim without a cause, whatever its ack wait")
}

func (s lapse) worker(name string) *process {
	s.t.Helper()
	return s.site.worker(name, fmt.Sprint("--ack-wait=", s.ackWait))
}

// restarted reports that a worker began more than one attempt.
func restarted(worker *process) bool { return strings.Count(worker.said(), ": started") > 1 }

// keepsOutcome waits for a worker that is cut off to finish. It is false if its claim had lapsed before the cut.
func (s lapse) keepsOutcome(worker *process) bool {
	s.t.Helper()
	reported := func() bool { return len(s.logs(1).Phases) > 0 }
	eventually(s.t, "an outcome", func() bool { return strings.Contains(worker.said(), "still trying to report") || reported() })
	return !reported()
}

func TestAKilledWorkersAttemptGoesToAnother(t *testing.T) {
	withLapse(t, held, func(s lapse) bool {
		a, run := s.worker("a"), s.run()
		s.noted("start 1 a")
		eventually(t, "the claim", func() bool {
			running := s.status().Running
			return len(running) == 1 && running[0].Holder == "a"
		})
		a.kill()
		s.open("b")
		b := s.worker("b")
		run.exits(0)
		if restarted(a) || restarted(b) || strings.Contains(a.said(), "out of touch") {
			return true
		}
		run.says("worker a lost task 1 (Work), which starts again on worker b")
		s.wantJournal("start 1 a", "start 1 b", "end 1 b")
		s.wantDone(2)
		return false
	})
}

func TestALongAttemptIsNotDeliveredAgain(t *testing.T) {
	withLapse(t, held, func(s lapse) bool {
		news := s.server.listenTo("barnum.news.>")
		a, began, run := s.worker("a"), time.Now(), s.run()
		s.noted("start 1 a")
		b := s.worker("b")
		// Five renewals take one ack wait. The longest gap shows a stall of the worker or the server.
		var gap time.Duration
		for range 12 {
			must(news.NextMsg(patience))
			gap, began = max(gap, time.Since(began)), time.Now()
		}
		deliveries := must(s.server.connect().Consumer(t.Context(), "BARNUM_ATTEMPTS", "w")).CachedInfo().Delivered.Consumer
		gap = max(gap, time.Since(began))
		s.open("a")
		s.open("b")
		run.exits(0)
		if deliveries != 1 && gap > s.ackWait/2 || deliveries == 1 && strings.Count(a.said()+b.said(), ": started") > 1 {
			return true
		}
		if deliveries != 1 {
			t.Errorf("it was delivered %d times", deliveries)
		}
		s.wantJournal("start 1 a", "end 1 a")
		s.wantDone(2)
		return false
	})
}

func TestAWorkerThatIsCutOffEndsItsAttempt(t *testing.T) {
	withLapse(t, heldWithHooks, func(s lapse) bool {
		run, direct := s.run(), s.url
		wire := s.wired()
		a := s.worker("a")
		s.noted("start a")
		wire.cut()
		if !s.keepsOutcome(a) {
			return true
		}
		s.url = direct
		s.open("b")
		b := s.worker("b")
		run.exits(0)
		wire.lead(s.server.host)
		a.says("an outcome was dropped")
		if restarted(a) || restarted(b) {
			return true
		}
		s.wantJournal("start a", "ended a", "cleanup a", "start b", "post b", "finally run")
		s.wantDone(1)
		return false
	})
}

func TestALateOutcomeIsDropped(t *testing.T) {
	withLapse(t, held, func(s lapse) bool {
		run, direct := s.run(), s.url
		wire := s.wired()
		a := s.worker("a")
		s.noted("start 1 a")
		wire.cut()
		s.open("a")
		if !s.keepsOutcome(a) {
			return true
		}
		s.url = direct
		b := s.worker("b")
		s.noted("start 1 b")
		wire.lead(s.server.host)
		a.says("an outcome was dropped")
		s.open("b")
		run.exits(0)
		if restarted(a) || restarted(b) {
			return true
		}
		if phases := s.logs(1).Phases; len(phases) != 1 || phases[0].Worker != "b" {
			t.Errorf("the log should hold only b's action, but has %+v", phases)
		}
		s.wantDone(2)
		return false
	})
}
