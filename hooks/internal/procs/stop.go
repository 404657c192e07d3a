package procs

import (
	"slices"
	"syscall"
	"time"
)

// stopRounds bounds the search for processes that were forked while their parents were being stopped.
const stopRounds = 20

// Stop suspends every process that matches a footprint, and returns the function
// that continues them. One that was stopped already is left as it is.
func Stop(footprints []Footprint) (proceed func()) {
	r, seen := newReaper(footprints), map[identity]bool{}
	var stopped []int
	for round, quiet := 0, 0; len(footprints) > 0 && quiet < 2 && round < stopRounds; round++ {
		quiet++
		for _, p := range r.find() {
			if id := (identity{p.pid, p.began}); !seen[id] {
				seen[id], quiet = true, 0
				if !p.stopped && syscall.Kill(p.pid, syscall.SIGSTOP) == nil {
					stopped = append(stopped, p.pid)
				}
			}
		}
		time.Sleep(time.Millisecond)
	}
	return func() {
		// Children go first, so that no shell wakes to find its job stopped.
		for _, pid := range slices.Backward(stopped) {
			_ = syscall.Kill(pid, syscall.SIGCONT)
		}
	}
}
