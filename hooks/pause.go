package hooks

import (
	"sync"

	"github.com/barnum/barnum/hooks/internal/procs"
)

var (
	// starting is held for reading while a process starts, and for writing during a pause.
	starting sync.RWMutex
	// runners holds every open *Runner as a key.
	runners sync.Map
)

// Pause stops the processes of all calls in flight, in every Runner, and lets no
// more start until resume is called. Call it before this process suspends itself:
// scripts have sessions of their own, so Ctrl-Z does not reach them.
func Pause() (resume func()) {
	starting.Lock()
	var footprints []procs.Footprint
	for runner := range runners.Range {
		footprints = append(footprints, runner.(*Runner).footprints()...)
	}
	proceed := procs.Stop(footprints)
	return func() {
		proceed()
		starting.Unlock()
	}
}

func (r *Runner) footprints() (all []procs.Footprint) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for e := range r.running {
		e.mu.Lock()
		if e.footprint.Session != 0 && !e.exited {
			all = append(all, e.footprint)
		}
		e.mu.Unlock()
	}
	return all
}
