package workertest

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/barnum/barnum/store"
)

func TestAnUnansweredRequestAtTheStartIsRepeated(t *testing.T) {
	s := newSite(t, held)
	lost := s.server.listenTo("lost")
	s.open("a")
	const request = "$JS.API.STREAM.INFO.BARNUM_ATTEMPTS"
	s.wired().divert.Store(new(request))
	run := s.run()
	s.wired().divert.Store(new(request))
	s.worker("a")
	run.exits(0)
	s.wantDone(2)
	for range 2 {
		must(lost.NextMsg(patience))
	}
}

// heldAfterToo also holds the local task, at the gate "after".
var heldAfterToo = strings.Replace(held, "sh(echo [])", "sh(note after; hold after; echo [])", 1)

func TestADoubledOutcomeIsAppliedOnce(t *testing.T) {
	s := newSite(t, heldAfterToo)
	js, records, tickets := s.server.connect(), s.server.listenTo("barnum.records.>"), s.server.listenTo("barnum.attempts.>")
	s.open("a")
	s.worker("a")
	run := s.run()
	outcome := nextOutcome(records)
	again := func() { must(js.Publish(t.Context(), outcome.Subject, outcome.Data)) }
	again()
	s.noted("after")
	again()
	ticket := must(tickets.NextMsg(patience))
	must(js.Publish(t.Context(), ticket.Subject, ticket.Data))
	s.queueHolds(0)
	run.kill()
	again()
	s.open("after")
	s.barnum("resume").exits(0)
	if starts := strings.Count(strings.Join(s.journal(), "\n"), "start"); starts != 1 || len(s.logs(1).Phases) != 1 {
		t.Errorf("the task started %d times, and has %d phases", starts, len(s.logs(1).Phases))
	}
	s.wantDone(2)
}

func nextOutcome(records *nats.Subscription) *nats.Msg {
	for {
		if msg := must(records.NextMsg(patience)); bytes.Contains(msg.Data, []byte(`"state":"done"`)) {
			return msg
		}
	}
}

func TestAnUnreadableOutcomeFailsOnlyItsAttempt(t *testing.T) {
	s := newSite(t, heldWithHooks)
	records := s.server.listenTo("barnum.records.>")
	run := s.run()
	s.queueHolds(1)
	must(s.server.connect().Publish(t.Context(), must(records.NextMsg(patience)).Subject, []byte("not a record")))
	run.exits(1)
	if task := s.tasks()[0]; task.Status != store.Failed || !strings.Contains(string(task.Error), "cannot be read") {
		t.Errorf("the task is %s: %s", task.Status, task.Error)
	}
	s.wantJournal("finally run")
	s.wantCleanServer()
}

func TestAKilledRunFindsItsAttemptsAgain(t *testing.T) {
	s := newSite(t, held)
	a := s.worker("a")
	run := s.runMany(3)
	s.queueHolds(3)
	s.awaitNotes(1)
	s.worker("b")
	s.awaitNotes(2)
	run.kill()
	// One attempt ends while the run is down, one is under way, and one has not begun.
	a.signal(syscall.SIGTERM)
	a.says("draining")
	s.open("a")
	a.exits(0)
	resumed := s.barnum("resume")
	eventually(t, "a's outcome", func() bool { return s.status().Counts.Succeeded == 2 })
	s.open("b")
	resumed.exits(0)
	s.wantEachOnce(3)
	s.wantDone(6)
}

// wantEachOnce checks that the action of each of the first n tasks started once and ended once.
func (s *site) wantEachOnce(n int) {
	s.t.Helper()
	journal := strings.Join(s.journal(), "\n")
	for task := 1; task <= n; task++ {
		if strings.Count(journal, fmt.Sprintf("start %d ", task)) != 1 || strings.Count(journal, fmt.Sprintf("end %d ", task)) != 1 {
			s.t.Fatalf("task %d did not run exactly once:\n%s", task, journal)
		}
	}
}

func TestAnOutcomeThatAMendedConfigDoesNotFitRunsAgain(t *testing.T) {
	s := newSite(t, held)
	s.worker("a")
	run := s.run()
	s.noted("start 1 a")
	run.kill()
	s.open("a")
	s.queueHolds(0)
	s.configure(strings.ReplaceAll(held, "After", "Later"))
	s.barnum("resume", "--config", "config.yaml").exits(0)
	s.wantJournal("start 1 a", "end 1 a", "start 1 a", "end 1 a")
	s.wantDone(2)
}

func TestAKilledServerLosesNothing(t *testing.T) {
	s := newSite(t, held)
	wire := s.wired()
	// The ack wait outlasts the restart, so no attempt may run twice.
	a := s.worker("a", "--ack-wait=1m")
	run := s.runMany(4)
	s.queueHolds(4)
	s.awaitNotes(1)
	wire.kill(s.server)
	s.open("a")
	a.says("still trying to report")
	run.says("lost the NATS server")
	s.server.restart()
	wire.lead(s.server.host)
	run.exits(0)
	s.wantEachOnce(4)
	s.wantDone(8)
}

func TestAServerThatComesBackEmptyLosesNothing(t *testing.T) {
	s := newSite(t, held)
	wire := s.wired()
	s.worker("a")
	run := s.runMany(3)
	s.awaitNotes(1)
	wire.kill(s.server)
	check(t, os.RemoveAll(filepath.Join(s.server.dir, "store")))
	s.server.restart()
	wire.lead(s.server.host)
	s.open("a")
	run.exits(0)
	s.wantDone(6)
}

func TestARunStopsResumablyWhenItsServerStaysAway(t *testing.T) {
	s := newSite(t, held)
	wire := s.wired()
	s.worker("a", "--ack-wait=1m")
	s.env = append(s.env, "BARNUM_NATS_WAIT=1s")
	run := s.run()
	s.noted("start 1 a")
	wire.cut()
	run.exits(3).says("cannot reach the NATS server").says("barnum resume " + s.id())
	if status := s.status(); status.Status != store.RunStopped {
		t.Errorf("the run is %s", status.Status)
	}
	wire.lead(s.server.host)
	s.open("a")
	s.barnum("resume").exits(0)
	s.wantEachOnce(1)
	s.wantDone(2)
}

// endedOffline returns a run whose last task, a local one, ended while the wire was cut.
func (s *site) endedOffline() (*process, *wire) {
	wire := s.wired()
	s.open("a")
	s.worker("a")
	run := s.run()
	s.noted("after")
	wire.cut()
	run.says("lost the NATS server")
	s.open("after")
	return run.says("to remove the run's data"), wire
}

func TestAFinishedRunWaitsForItsServerToCleanUp(t *testing.T) {
	s := newSite(t, heldAfterToo)
	run, wire := s.endedOffline()
	wire.lead(s.server.host)
	run.exits(0)
	s.wantDone(2)
}

func TestAFinishedRunNamesWhatItLeavesOnALostServer(t *testing.T) {
	s := newSite(t, heldAfterToo)
	run, _ := s.endedOffline()
	run.signal(syscall.SIGINT)
	run.says("BARNUM_RUN_" + s.id()).says("are left on the server").exits(0)
}

// Here a task may run twice, since workers die in the middle of it. The last
// one holds, so that no crash can come after the run's end.
func TestEveryKindOfCrashInOneRun(t *testing.T) {
	const tasks = 40
	s := newSite(t, `
steps:
  - name: Work
    worker: w
    next: [After]
    action: sh(note $BARNUM_TASK_ID; sleep 0.1; echo '[{"kind":"After","value":'$BARNUM_TASK_ID'}]')
  - name: After
    action: sh([ $BARNUM_TASK_ID != `+fmt.Sprint(2*tasks)+` ] || hold end; echo [])
`)
	wire := s.wired()
	hire := func(name string) *process { return s.worker(name, shortAckWait, "--concurrency", "2") }
	worker, run := hire("first"), s.runMany(tasks)
	for i := range 6 {
		s.awaitNotes(5 * (i + 1))
		switch i % 3 {
		case 0:
			worker.kill()
			worker = hire(fmt.Sprint("spare", i))
		case 1:
			run.kill()
			run = s.barnum("resume")
			eventually(t, "the resume", func() bool { return len(s.status().Workers) > 0 })
		case 2:
			wire.kill(s.server)
			s.server.restart()
			wire.lead(s.server.host)
			run.says("is back")
		}
	}
	s.open("end")
	run.exits(0)
	s.wantDone(2 * tasks)
	for _, task := range s.tasks()[tasks:] {
		if string(task.Value) != fmt.Sprint(*task.Parent) {
			t.Errorf("task %d got the outcome of task %s", *task.Parent, task.Value)
		}
	}
}

func TestAnOutcomeWaitsForRoomOnTheServer(t *testing.T) {
	t.Parallel()
	s := newSiteWith(t, "jetstream { store_dir: store, max_file_store: 4MB }", `
entrypoint: Work
steps:
  - name: Work
    worker: w
    action: sh(note $WHO; printf '{"next":[],"result":"%0700000d"}' 1)
`)
	js := s.server.connect()
	must(js.CreateStream(t.Context(), jetstream.StreamConfig{Name: "ballast"}))
	for range 7 {
		must(js.Publish(t.Context(), "ballast", make([]byte, 500_000)))
	}
	s.worker("a")
	run := s.run().says("worker a, which has task 1 (Work), is still trying to store an outcome")
	check(t, js.DeleteStream(t.Context(), "ballast"))
	run.exits(0)
	s.wantJournal("a")
	s.wantDone(1)
}
