package runner

import (
	"sync"
	"sync/atomic"
	"unicode/utf8"

	"github.com/barnum/barnum/pool"
	"github.com/barnum/barnum/queue/internal/dispatch"
	"github.com/barnum/barnum/steps"
)

// Live is what readers can learn only from the process that holds a run.
type Live struct {
	accepted, stopping atomic.Bool
	pool               atomic.Pointer[pool.Pool]
	workflow           atomic.Pointer[steps.Workflow]
	remote             atomic.Pointer[dispatch.Dispatcher]

	mu    sync.Mutex
	tails map[uint64]*tail
}

func (l *Live) watch(job uint64) *tail {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.tails == nil {
		l.tails = map[uint64]*tail{}
	}
	l.tails[job] = &tail{}
	return l.tails[job]
}

func (l *Live) forget(job uint64) {
	l.mu.Lock()
	defer l.mu.Unlock()
	delete(l.tails, job)
}

// Output returns what a job has printed after offset, and the offset that follows it.
func (l *Live) Output(job uint64, offset int64) (string, int64) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if t := l.tails[job]; t != nil {
		return t.since(offset)
	}
	return "", offset
}

// Accepted reports that the process has made its first commit.
func (l *Live) Accepted() bool { return l.accepted.Load() }

// Stopping reports that the run is letting the tasks in flight finish.
func (l *Live) Stopping() bool { return l.stopping.Load() }

// Workflow is the run's config. It is nil until the run is set up.
func (l *Live) Workflow() *steps.Workflow { return l.workflow.Load() }

// Dispatcher knows the run's remote workers. It is nil until the run is set up.
func (l *Live) Dispatcher() *dispatch.Dispatcher { return l.remote.Load() }

// NoAgent is nil unless tasks wait for an attached agent, and none is at work.
func (l *Live) NoAgent() *pool.NoAgent {
	if p := l.pool.Load(); p != nil {
		return p.NoAgent()
	}
	return nil
}

const tailSize = 64 << 10

// tail keeps the latest output of a phase in flight.
type tail struct {
	mu      sync.Mutex
	text    []byte
	written int64
}

func (t *tail) Write(p []byte) (int, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.written += int64(len(p))
	if len(t.text) > tailSize {
		t.text = append(t.text[:0], t.text[len(t.text)-tailSize/2:]...)
	}
	if len(p) > tailSize {
		t.text = append(t.text[:0], p[len(p)-tailSize:]...)
	} else {
		t.text = append(t.text, p...)
	}
	return len(p), nil
}

// since returns the output after offset, less any character that has only partly arrived.
func (t *tail) since(offset int64) (string, int64) {
	t.mu.Lock()
	defer t.mu.Unlock()
	text := t.text[len(t.text)-int(min(max(t.written-offset, 0), int64(len(t.text)))):]
	for cut := 1; cut < utf8.UTFMax && cut <= len(text); cut++ {
		if rest := text[len(text)-cut:]; utf8.RuneStart(rest[0]) {
			if !utf8.FullRune(rest) {
				return string(text[:len(text)-cut]), t.written - int64(cut)
			}
			break
		}
	}
	return string(text), t.written
}
