// Package procs finds and ends the processes of a phase, from the runner or,
// once the runner has died, from its guardian.
package procs

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"os"
	"slices"
	"strings"
	"sync"
	"syscall"
	"time"
)

// MarksVar holds, separated by spaces, the tag of every phase that a process
// descends from.
const MarksVar = "BARNUM_MARKS"

// Grace is the time between TERM and KILL.
const Grace = 5 * time.Second

// killWait bounds the wait for processes that even KILL does not end.
const killWait = 3 * time.Second

// longestRound is the most that one search and the pause after it count for.
const longestRound = 500 * time.Millisecond

// startSlack is how long before Footprint.Began its first process may have started.
const startSlack = int64(10 * time.Second)

// Footprint identifies the processes of one phase. A process can lose any one of
// these signs, so any other is enough.
type Footprint struct {
	// Tag is in their environment.
	Tag string
	// Session is the id of the first process, or zero when it is not known.
	Session int
	// Began is Clock just after that process started.
	Began int64
	// Pipe is the inode of the phase's stdout, where the system reveals it.
	Pipe uint64
}

type process struct {
	pid, parent, session int
	began                int64
	zombie, stopped      bool
	tags                 []string
	pipe                 uint64
}

var table struct {
	sync.Mutex
	taken time.Time
	all   []process
}

// snapshot lists the processes as of some moment after the call. Phases that
// end together share one reading.
func snapshot() ([]process, error) {
	asked := time.Now()
	table.Lock()
	defer table.Unlock()
	if now := time.Now(); !table.taken.After(asked) {
		all, err := list()
		if err != nil {
			return nil, err
		}
		table.taken, table.all = now, all
	}
	return table.all, nil
}

type identity struct {
	pid   int
	began int64
}

// reaper finds the processes that match a set of footprints.
type reaper struct {
	tags map[string]bool
	// pipes gives the earliest start of a process that can have inherited each.
	pipes    map[uint64]int64
	sessions map[int]bool
	// terminated records, for each process found so far, whether it has had TERM.
	// A process listed here still counts once its parent is gone.
	terminated map[identity]bool
}

func newReaper(footprints []Footprint) *reaper {
	r := &reaper{map[string]bool{}, map[uint64]int64{}, map[int]bool{}, map[identity]bool{}}
	for _, t := range footprints {
		r.tags[t.Tag] = true
		if t.Pipe != 0 {
			r.pipes[t.Pipe] = t.Began - startSlack
		}
		if t.Session > 1 {
			r.sessions[t.Session] = true
		}
	}
	return r
}

// End sends TERM to every process that matches a footprint, then KILL after Grace or as soon as
// force is closed. It returns once they are gone.
func End(ctx context.Context, footprints []Footprint, force <-chan struct{}) error {
	r := newReaper(footprints)
	// waited is added up round by round, so that a suspension does not count.
	var waited time.Duration
	killAt, pause := Grace, time.Millisecond
	for empty, first := 0, true; ; first = false {
		select {
		case <-force:
			killAt, pause, force = min(killAt, waited), time.Millisecond, nil
		default:
		}
		began := time.Now()
		found := r.find()
		// A reading is not atomic, and misses a process in the middle of exec.
		if len(found) > 0 {
			empty = 0
		} else if empty++; empty == 3 {
			return nil
		} else {
			pause = 4 * time.Millisecond
		}
		late := waited - killAt
		if late > killWait && len(found) > 0 {
			return fmt.Errorf("process %d is still running after KILL; end it by hand", abs(found[0].pid))
		}
		r.signal(found, late >= 0, first)
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-force:
		case <-time.After(pause):
		}
		waited += min(time.Since(began), longestRound)
		pause = min(2*pause, 100*time.Millisecond)
	}
}

func abs(n int) int { return max(n, -n) }

// signal spares the new children of a process that has had its TERM: they are
// its cleanup, and have until KILL.
func (r *reaper) signal(found []process, kill, first bool) {
	alive := make(map[int]bool, len(found))
	for _, p := range found {
		alive[p.pid] = true
	}
	for _, p := range found {
		id := identity{p.pid, p.began}
		switch {
		case kill:
			_ = syscall.Kill(p.pid, syscall.SIGKILL)
		case first || !alive[p.parent] && !r.terminated[id]:
			_ = syscall.Kill(p.pid, syscall.SIGTERM)
			_ = syscall.Kill(p.pid, syscall.SIGCONT)
			r.terminated[id] = true
		case !r.terminated[id]:
			r.terminated[id] = false
		}
	}
}

// find returns the live processes, parents first, so that a script has its signal
// before it can see its child die and go on to its next line.
func (r *reaper) find() []process {
	all, err := snapshot()
	if err != nil {
		return r.groups()
	}
	byPID := make(map[int]*process, len(all))
	for i := range all {
		byPID[all[i].pid] = &all[i]
	}
	// A barnum that a phase started must not end itself or its callers.
	spared := map[int]bool{}
	for p := byPID[os.Getpid()]; p != nil && !spared[p.pid]; p = byPID[p.parent] {
		spared[p.pid] = true
	}
	ours, inUse := map[int]bool{}, map[int]bool{}
	var found []process
	for grew := true; grew; {
		grew = false
		for _, p := range all {
			if ours[p.pid] || spared[p.pid] || !ours[p.parent] && !r.claims(p) {
				continue
			}
			ours[p.pid], inUse[p.session], grew = true, true, true
			if p.session == p.pid {
				r.sessions[p.pid] = true
			}
			if !p.zombie {
				found = append(found, p)
			}
		}
	}
	// The number of an empty session may be given out again.
	for session := range r.sessions {
		if !inUse[session] {
			delete(r.sessions, session)
		}
	}
	slices.SortStableFunc(found, func(a, b process) int { return cmp.Compare(a.began, b.began) })
	return found
}

func (r *reaper) claims(p process) bool {
	_, known := r.terminated[identity{p.pid, p.began}]
	earliest, piped := r.pipes[p.pipe]
	return known || r.sessions[p.session] || piped && p.began >= earliest ||
		slices.ContainsFunc(p.tags, func(tag string) bool { return r.tags[tag] })
}

// groups stands in for the process table when that cannot be read.
func (r *reaper) groups() []process {
	var found []process
	for session := range r.sessions {
		if syscall.Kill(-session, 0) == nil {
			found = append(found, process{pid: -session})
		}
	}
	return found
}

// Verify clears the ids in old footprints that the system may have reused. A
// session counts only while its first process is alive.
func Verify(footprints []Footprint) {
	all, _ := snapshot()
	for i, t := range footprints {
		same := func(p process) bool {
			return p.pid == t.Session && p.began <= t.Began && t.Began-p.began < startSlack
		}
		if !slices.ContainsFunc(all, same) {
			footprints[i] = Footprint{Tag: t.Tag}
		}
	}
}

// tagsIn reads MarksVar from a block of strings that end in NUL.
func tagsIn(block []byte) []string {
	var tags []string
	for entry := range bytes.SplitSeq(block, []byte{0}) {
		if value, ok := bytes.CutPrefix(entry, []byte(MarksVar+"=")); ok {
			tags = append(tags, strings.Fields(string(value))...)
		}
	}
	return tags
}

func shareTag(a, b []string) bool {
	return slices.ContainsFunc(a, func(tag string) bool { return slices.Contains(b, tag) })
}
