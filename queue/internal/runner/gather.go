package runner

import (
	"runtime"
	"time"

	"github.com/barnum/barnum/queue/internal/machine"
)

const (
	// quickWait is how long a commit waits for jobs that take microseconds.
	quickWait = time.Millisecond
	// shortJob is the longest job beside which the time of a sync is noticeable.
	shortJob = 40 * time.Millisecond
	// longestSleep keeps delays true to the wall clock on a machine that sleeps.
	longestSleep = 30 * time.Second
)

// gather waits for an event, and then briefly for others that can share its commit.
func (r *Runner) gather(interrupt <-chan struct{}, wake time.Time) (events []machine.Event, taken *order) {
	var alarm <-chan time.Time
	if !wake.IsZero() {
		alarm = time.After(min(time.Until(wake), longestSleep))
	}
	var took time.Duration
	select {
	case result := <-r.results:
		events, took = append(events, r.receive(result)), timeOf(result)
	case pending := <-r.orders:
		events, taken = append(events, pending.event), &pending
	case <-interrupt:
	case <-alarm:
	}
	events = r.collect(events, quickWait, func() bool { return r.quick > 0 })
	if r.quick > 0 {
		r.stopWaitingForQuick()
	}
	// While the jobs that are out keep every processor busy, waiting costs nothing.
	if took > quickWait && took < shortJob {
		events = r.collect(events, took/2, func() bool { return len(r.jobs) > 2*runtime.NumCPU() })
	}
	return events, taken
}

func timeOf(f machine.Finished) (took time.Duration) {
	for i := range f.Results {
		took += time.Duration(f.Results[i].Log.Micros) * time.Microsecond
	}
	return took
}

// collect adds the results that are in, and those that come while worthWaiting holds.
func (r *Runner) collect(events []machine.Event, longest time.Duration, worthWaiting func() bool) []machine.Event {
	var limit <-chan time.Time
	for len(r.results) > 0 || worthWaiting() {
		if limit == nil && len(r.results) == 0 {
			limit = time.After(longest)
		}
		select {
		case result := <-r.results:
			events = append(events, r.receive(result))
		case <-limit:
			return events
		}
	}
	return events
}

// stopWaitingForQuick keeps a slow filter from delaying every later commit.
func (r *Runner) stopWaitingForQuick() {
	for id, job := range r.jobs {
		job.quick = false
		r.jobs[id] = job
	}
	r.quick = 0
}
