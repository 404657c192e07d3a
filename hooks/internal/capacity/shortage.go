package capacity

import (
	"bytes"
	"context"
	"errors"
	"slices"
	"syscall"
	"time"
)

// Resource is something that the machine can be short of.
type Resource struct {
	name, advice string
	// patience is how long to wait for it when no other phase of ours could free any.
	patience time.Duration
}

var (
	descriptors = Resource{"file descriptors", "raise the hard limit on open files (ulimit -n)", 5 * time.Second}
	systemFiles = Resource{"file descriptors", "close other programs, or raise the system's limit on open files", 10 * time.Minute}
	processes   = Resource{"processes", "raise the limit on processes (ulimit -u, or a container's pids limit)", 10 * time.Minute}
	memory      = Resource{"memory", "close other programs", 10 * time.Minute}
	addresses   = Resource{name: "address space", advice: "raise the limit on virtual memory (ulimit -v)"}
)

func shortageOf(err error) (Resource, bool) {
	switch {
	case err == nil:
	case errors.Is(err, syscall.EMFILE):
		return descriptors, true
	case errors.Is(err, syscall.ENFILE):
		return systemFiles, true
	case errors.Is(err, syscall.EAGAIN):
		return processes, true
	case errors.Is(err, syscall.ENOMEM):
		return memory, true
	}
	return Resource{}, false
}

const firstPause, longestPause = 5 * time.Millisecond, 500 * time.Millisecond

// Retry calls start until it gives anything but a shortage, or ctx ends. The slot
// is nil for work outside any phase.
func (s *Slot) Retry(ctx context.Context, start func() error) error {
	err := start()
	resource, short := shortageOf(err)
	if !short {
		return err
	}
	if s != nil {
		s.shrink(resource)
		s.limiter.addStuck(1)
		defer s.limiter.addStuck(-1)
	}
	var alone time.Duration
	for pause := firstPause; short && alone < resource.patience; pause = min(2*pause, longestPause) {
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-time.After(pause):
		}
		if alone += pause; s != nil && s.limiter.anyRunning() {
			alone = 0
		}
		err = start()
		resource, short = shortageOf(err)
	}
	return err
}

func (l *Limiter) addStuck(n int) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.stuck += n
}

func (l *Limiter) anyRunning() bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.active > l.stuck
}

// forkErrors are what shells and common runtimes print when they get no process or thread.
var forkErrors = []string{
	"fork: retry:", "fork: Resource temporarily unavailable", "Cannot fork", "can't fork", "cannot fork", "fork failed",
	"failed to create new OS thread", "pthread_create failed", "pthread_create: Resource temporarily unavailable",
	"can't start new thread", "uv_thread_create",
}

// Starved reports that a phase which failed with this stderr did so because the
// other phases had used up the processes. If so, fewer run at once from now on.
func (s *Slot) Starved(stderr []byte) bool {
	l := s.limiter
	if !l.room.FewProcesses || !slices.ContainsFunc(forkErrors, func(text string) bool { return bytes.Contains(stderr, []byte(text)) }) {
		return false
	}
	l.mu.Lock()
	shared := s.shared || l.active > 1
	l.mu.Unlock()
	if shared {
		s.shrink(processes)
	}
	return shared
}
