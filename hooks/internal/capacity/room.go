package capacity

import (
	"math"
	"os"
	"runtime"

	"golang.org/x/sys/unix"
)

const (
	// descriptorsPerPhase is the most that a phase holds, as it starts a script or git.
	descriptorsPerPhase = 10
	// spareDescriptors are for the store, the socket and its clients, and the urgent slot.
	spareDescriptors = 24
	// processesPerPhase allows for our thread that serves it, a shell and a short pipeline.
	// Threads count as processes on Linux.
	processesPerPhase = 8
	// spareProcesses are for the threads of barnum and its guardian. The Go runtime
	// crashes if it cannot make one.
	spareProcesses = 16
	// addressesPerPhase is for our thread's stack and its share of the heap, in MiB,
	// and spareAddresses for what the Go runtime reserves at the start.
	addressesPerPhase, spareAddresses = 24, 1536
	// plenty is so many processes that phases are not likely to use them up.
	plenty = 4096
	// unlimited leaves room for arithmetic.
	unlimited = math.MaxInt32 / 2
)

// Room is what the limits on this process allow.
type Room struct {
	// Phases is at least 1.
	Phases int
	// Scarce is what sets Phases.
	Scarce Resource
	// FewProcesses reports a limit on processes that the phases might well reach.
	FewProcesses bool
}

// Measure looks at the limits, and at how much of them is in use.
func Measure() Room {
	open, _ := os.ReadDir("/dev/fd")
	byDescriptors := (softLimit(unix.RLIMIT_NOFILE) - len(open) - spareDescriptors) / descriptorsPerPhase
	free := freeProcesses()
	byProcesses := (free - spareProcesses - 2*runtime.GOMAXPROCS(0)) / processesPerPhase
	room := Room{Phases: max(1, min(byDescriptors, byProcesses)), Scarce: descriptors, FewProcesses: free < plenty}
	if byProcesses < byDescriptors {
		room.Scarce = processes
	}
	if phases := (softLimitIn(unix.RLIMIT_AS, 1<<20) - spareAddresses) / addressesPerPhase; phases < room.Phases {
		room.Phases, room.Scarce = max(1, phases), addresses
	}
	return room
}

func softLimit(resource int) int { return softLimitIn(resource, 1) }

func softLimitIn(resource int, unit uint64) int {
	var limit unix.Rlimit
	if unix.Getrlimit(resource, &limit) != nil {
		return unlimited
	}
	return int(min(limit.Cur/unit, unlimited))
}
