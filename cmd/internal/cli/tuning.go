package cli

import (
	"os"
	"runtime"
	"runtime/debug"
)

// ballast makes the garbage collector run less often. It is never written, so it takes no physical memory.
var ballast []byte

// leastProcs lets several threads wait on scripts at once without the scheduler
// taking their processors away and handing them back, which costs more than the wait.
const leastProcs = 12

// tuneRuntime tunes the garbage collector and scheduler for a run, unless the environment already does.
func tuneRuntime() {
	// The heap is tiny but for the moment of a wide fan-out, so collect less
	// often when it is small, and sooner when it is large.
	if os.Getenv("GOGC") == "" && os.Getenv("GOMEMLIMIT") == "" && ballast == nil {
		ballast = make([]byte, 64<<20)
		debug.SetGCPercent(30)
	}
	if os.Getenv("GOMAXPROCS") == "" && runtime.GOMAXPROCS(0) < leastProcs {
		runtime.GOMAXPROCS(leastProcs)
	}
}
