package hooks

import (
	"os"
	"path"
	"path/filepath"
	"reflect"
	"runtime"
	"strings"
	"sync/atomic"

	"github.com/barnum/barnum/hooks/internal/jq"
	"github.com/barnum/barnum/hooks/internal/procs"
)

// filterArg is the first argument of a process that runs one heavy Jq filter.
const filterArg = "__filter"

// standInArg is that of a process that does one slow jq command in jq's place.
const standInArg = "__jq"

// mainCalled keeps a program that would not recognise its re-executions from
// starting copies of itself without end.
var mainCalled atomic.Bool

// embedded reports that this is some other program that uses barnum's packages.
var embedded atomic.Bool

// Main does the work for which a Runner starts this program again: the
// guardian, the built-in jq and heavy filters. Call it first in main and in
// TestMain, with os.Args, and exit with its status if it handled them.
//
// In a program other than barnum, `barnum` in a script is whatever PATH has by that
// name, and collecting orphans as PID 1 is left to that program.
func Main(args []string) (exit int, handled bool) {
	if !mainCalled.Swap(true) {
		embedded.Store(!calledByBarnum())
	}
	switch {
	case len(args) > 0 && filepath.Base(args[0]) == "jq":
		return jq.Command(args[1:]), true
	case len(args) > 1 && args[1] == procs.GuardianArg:
		return procs.Guard(args[2:]), true
	case len(args) == 2 && args[1] == filterArg:
		return jq.Serve(os.Stdin, os.Stdout, os.Stderr), true
	case len(args) > 1 && args[1] == standInArg:
		return jq.ServeStandIn(args[2:], os.Stdin, os.Stdout, os.Stderr), true
	case os.Getpid() == 1 && !embedded.Load():
		// If no child can be started, the work is done here, and orphans are not collected.
		exit, err := procs.Init(self(), args)
		return exit, err == nil
	}
	return 0, false
}

// calledByBarnum reports that Main's caller is in one of this module's packages: the
// command line, or a test that stands in for it. The program's name would prove nothing.
func calledByBarnum() bool {
	var callers [1]uintptr
	const belowCaller = 3 // runtime.Callers, this function and Main
	runtime.Callers(belowCaller, callers[:])
	caller, _ := runtime.CallersFrames(callers[:]).Next()
	module := path.Dir(reflect.TypeFor[Runner]().PkgPath())
	return strings.HasPrefix(caller.Function, module+"/")
}

// self is a path to this program that, on Linux, outlasts an upgrade in mid-run.
func self() string {
	const link = "/proc/self/exe"
	if _, err := os.Stat(link); err == nil && runtime.GOOS == "linux" {
		return link
	}
	program, _ := os.Executable()
	return program
}
