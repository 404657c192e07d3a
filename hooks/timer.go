package hooks

import (
	"sync"
	"time"
)

// A process cannot be told that it was stopped, and some systems count sleep as
// time. So time is counted in short steps, and a step that ends far too late is
// taken for a suspension.
const (
	shortestStep, longestStep = 10 * time.Millisecond, 250 * time.Millisecond
	stepsPerTimer             = 20
	// lateBy is more than a busy machine usually delays a wake-up.
	lateBy = 100 * time.Millisecond
)

// stopwatch adds up the time for which this process has been running.
type stopwatch struct {
	total   time.Duration
	wasLate bool
}

// add counts a step that was meant to take so long.
func (s *stopwatch) add(took, meant time.Duration) {
	late := took > meant+lateBy
	switch {
	case !late:
		s.total += took
	case s.wasLate:
		// On a machine so busy that every step is late, time must still run out.
		s.total += meant + lateBy
	}
	s.wasLate = late
}

// Timer is a timer that does not count time for which this process is
// suspended or the machine is asleep.
type Timer struct {
	// C gets the time once the timer has run out.
	C <-chan time.Time

	c    chan time.Time
	fire func()

	mu       sync.Mutex
	running  bool
	limit    time.Duration
	watch    stopwatch
	step     time.Duration
	stepFrom time.Time
	wake     *time.Timer
}

// NewTimer starts a timer that runs out after d.
func NewTimer(d time.Duration) *Timer {
	t := &Timer{c: make(chan time.Time, 1)}
	t.C = t.c
	t.Reset(d)
	return t
}

// afterFunc calls fire, in a goroutine of its own, in place of sending on C.
func afterFunc(d time.Duration, fire func()) *Timer {
	t := &Timer{fire: fire}
	t.Reset(d)
	return t
}

// Reset starts the timer afresh, and drops a time that was not yet received.
func (t *Timer) Reset(d time.Duration) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.drain()
	t.running, t.limit, t.watch = true, d, stopwatch{}
	t.schedule()
}

// Stop ends the timer, and drops a time that was not yet received.
func (t *Timer) Stop() {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.drain()
	t.running = false
	t.wake.Stop()
}

func (t *Timer) drain() {
	select {
	case <-t.c:
	default:
	}
}

func (t *Timer) schedule() {
	t.step = min(max(t.limit/stepsPerTimer, shortestStep), longestStep, t.limit-t.watch.total)
	t.stepFrom = time.Now()
	if t.wake == nil {
		t.wake = time.AfterFunc(t.step, t.tick)
	} else {
		t.wake.Reset(t.step)
	}
}

func (t *Timer) tick() {
	if t.advance() && t.fire != nil {
		t.fire()
	}
}

// advance counts the step that has ended, and reports that time has run out.
func (t *Timer) advance() bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	if !t.running {
		return false
	}
	if t.watch.add(time.Since(t.stepFrom), t.step); t.watch.total < t.limit {
		t.schedule()
		return false
	}
	t.running = false
	if t.c != nil {
		t.c <- time.Now()
	}
	return true
}

// busyClock measures work in process, which looks at the time very often.
type busyClock struct {
	watch stopwatch
	last  time.Duration
}

// awake turns the time since the work began into the time for which it has run.
func (b *busyClock) awake(elapsed time.Duration) time.Duration {
	b.watch.add(elapsed-b.last, 0)
	b.last = elapsed
	return b.watch.total
}

// total is the time for which the work had run at the last look.
func (b *busyClock) total() time.Duration { return b.watch.total }
