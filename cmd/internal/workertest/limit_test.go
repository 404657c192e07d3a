package workertest

import (
	"strings"
	"syscall"
	"testing"

	"github.com/barnum/barnum/store"
)

// reviewed has a reviewer that is at its limit until the gate "limit" opens.
const reviewed = `
entrypoint: Work
agents:
  critic: sh(if [ -e "$SITE/gate-limit" ]; then echo '{"pass":true}'; else exit 75; fi)
steps:
  - name: Work
    worker: w
    action: sh(note action $WHO; echo [])
    gates:
      - {kind: Pool, agent: critic, instructions: {inline: Look.}}
    post: sh(given=$(cat); case $given in *canceled*) note cleanup $WHO;; *) note post $WHO;; esac; printf %s "$given")
`

func (s *site) awaitPause() {
	s.t.Helper()
	eventually(s.t, "a paused agent", func() bool {
		agents := s.status().Agents
		return len(agents) > 0 && !agents[0].PausedUntil.IsZero()
	})
}

// waitingReview starts a worker and a run, and returns once the reviewer is paused.
func waitingReview(t *testing.T) (s *site, worker, run *process) {
	s = newSite(t, reviewed)
	worker, run = s.worker("a"), s.run()
	s.awaitPause()
	return s, worker, run
}

func TestAReviewersLimitRepeatsOnlyTheReview(t *testing.T) {
	s, _, run := waitingReview(t)
	s.open("limit")
	run.exits(0)
	s.wantJournal("action a", "post a")
	s.wantDone(1)
}

func TestAReviewersLimitFailsAfterMaxWait(t *testing.T) {
	s := newSite(t, strings.Replace(reviewed, "critic: sh(", "critic: {kind: Command, script: exit 75, max_wait: 1}\n  spare: sh(", 1))
	s.worker("a")
	s.run().exits(1).says("still at its limit")
	s.wantJournal("action a", "post a")
}

func TestCancelEndsAWaitingReview(t *testing.T) {
	s, _, run := waitingReview(t)
	s.barnum("cancel").wait()
	run.wait()
	s.wantStatus(store.RunCanceled)
	s.wantJournal("action a", "cleanup a")
}

func TestStopLeavesAWaitingReviewForTheResume(t *testing.T) {
	s, _, run := waitingReview(t)
	check(t, s.service.Stop(t.Context(), s.id()))
	run.exits(3)
	s.open("limit")
	s.barnum("resume").exits(0)
	s.wantJournal("action a", "post a")
	s.wantDone(1)
}

func TestADrainHandsAWaitingReviewBack(t *testing.T) {
	s, worker, run := waitingReview(t)
	worker.signal(syscall.SIGTERM)
	worker.exits(0)
	s.open("limit")
	s.worker("b")
	run.exits(0)
	s.wantJournal("action a", "cleanup a", "action b", "post b")
	s.wantDone(1)
}

func TestAPauseTakesBackWhatNoWorkerHas(t *testing.T) {
	s := newSite(t, `
agents:
  busy: sh(note call; hold call; echo "usage limit, try again in 20m" >&2; exit 1)
steps:
  - name: Work
    worker: w
    action: {kind: Pool, agent: busy, instructions: {inline: Go.}}
`)
	a := s.worker("a")
	s.runMany(5)
	s.noted("call")
	s.queueHolds(5)
	// A drained worker takes no more, so only the run can empty the queue.
	a.signal(syscall.SIGTERM)
	a.says("draining")
	s.open("call")
	s.queueHolds(0)
	s.wantJournal("call")
}

// stoppedForReviewer returns once a reviewer's dead key has stopped a run of four tasks.
// A review that is asked again holds until the gate "key" opens, and then passes.
func stoppedForReviewer(t *testing.T) (s *site, worker *process) {
	s = newSite(t, `
agents:
  critic: sh(hold review; if mkdir "$SITE/asked-$BARNUM_TASK_ID" 2>/dev/null; then echo invalid api key >&2; exit 1; fi; hold key; echo '{"pass":true}')
steps:
  - name: Work
    worker: w
    action: sh(note action; echo [])
    gates:
      - {kind: Pool, agent: critic, instructions: {inline: Look.}}
`)
	worker = s.worker("a", "--concurrency", "4")
	run := s.runMany(4)
	s.awaitNotes(4)
	s.open("review")
	run.exits(3)
	if status := s.status(); status.StopReason != store.StopAgentUnavailable || status.Counts.Failed != 2 {
		t.Fatalf("the run stopped for %q with %+v", status.StopReason, status.Counts)
	}
	return s, worker
}

func TestAResumeAsksAReviewerAgainAfterItsWorkerWasRestarted(t *testing.T) {
	s, worker := stoppedForReviewer(t)
	worker.signal(syscall.SIGTERM)
	worker.says("draining")
	s.open("key")
	worker.exits(0)
	s.worker("b")
	s.barnum("resume").exits(0)
	s.wantCleanServer()
}

func TestAReviewerThatIsDownRepeatsOnlyTheActionsThatItFailed(t *testing.T) {
	s, _ := stoppedForReviewer(t)
	s.open("key")
	s.barnum("resume").exits(0)
	if got := len(s.journal()); got != 6 {
		t.Errorf("the action ran %d times, want once for each task and again for the two that failed", got)
	}
	s.wantCleanServer()
}
