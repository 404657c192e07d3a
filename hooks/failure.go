package hooks

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"strings"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/barnum/barnum/hooks/internal/sandbox"
	"github.com/barnum/barnum/steps"
)

// quotedEnds is how much of each end of the output a failure's message holds.
const quotedEnds = 32 << 10

// searchedOutput is how far into the output its first failure is looked for.
const searchedOutput = 4 << 20

// The statuses by which a shell says that a command could not be run.
const (
	exitCannotRun = 126
	exitNotFound  = 127
)

func canceled() *steps.Failure {
	return &steps.Failure{Class: steps.Canceled, Message: "canceled"}
}

func timedOut(limit time.Duration) *steps.Failure {
	return &steps.Failure{Class: steps.Transient, Cause: steps.TimedOut, Message: fmt.Sprintf("timed out after %v", limit)}
}

func stalled(limit time.Duration) *steps.Failure {
	return &steps.Failure{Class: steps.Transient, Cause: steps.TimedOut,
		Message: fmt.Sprintf("stalled: printed nothing for %v (stall_timeout)", limit)}
}

func overflowed(limit int64) *steps.Failure {
	return &steps.Failure{Class: steps.ContractFailure, Message: fmt.Sprintf(
		"printed more than %d bytes on stdout; send logs to stderr, keep large data in files, or raise options.max_output", limit)}
}

func unstarted(failure *steps.Failure) Output { return Output{Exit: -1, Failure: failure} }

func notFound(program string) Output {
	return Output{Exit: exitNotFound, Failure: &steps.Failure{Class: steps.Deterministic,
		Message: fmt.Sprintf("cannot run %q: it is not on PATH; install it, or give its full path", program)}}
}

// refused explains why a program did not start.
func refused(program, dir string, err error) Output {
	out := Output{Exit: exitCannotRun, Failure: &steps.Failure{Class: steps.Deterministic}}
	var advice string
	switch {
	case dir != "" && (!isFolder(dir) || unix.Access(dir, unix.X_OK) != nil):
		out.Exit = -1
		out.Failure.Message = fmt.Sprintf("the working folder %s is missing or cannot be entered; restore it, or choose another with --workdir", dir)
		return out
	case errors.Is(err, os.ErrNotExist), errors.Is(err, syscall.ENOTDIR):
		out.Exit, advice = exitNotFound, "check its path, and the interpreter on its #! line"
	case errors.Is(err, os.ErrPermission):
		advice = "make it executable with chmod +x"
	case errors.Is(err, syscall.ENOEXEC):
		advice = "start it with a #! line"
	case errors.Is(err, syscall.E2BIG):
		advice = "pass large text on stdin or in a file, not in arguments or the environment"
	case errors.Is(err, syscall.EINVAL):
		advice = "remove the NUL character from its arguments or environment"
	case errors.Is(err, syscall.ELOOP), errors.Is(err, syscall.ENAMETOOLONG):
		advice = "check its path"
	case errors.Is(err, sandbox.ErrUnavailable):
		out.Exit, advice = -1, "it is never run without the sandbox"
	case errors.Is(err, errNoMain):
		out.Exit, advice = -1, "call it first in main, or in TestMain"
	default:
		out.Exit, out.Failure.Class = -1, steps.Transient
		advice = "the machine may be short of processes, open files, memory or disk, so try a lower max_concurrency"
	}
	out.Failure.Message = fmt.Sprintf("cannot run %q: %v; %s", program, err, advice)
	return out
}

// exitFailure classifies a status other than zero.
func exitFailure(out Output, signal syscall.Signal, secrets *Secrets) *steps.Failure {
	failure := &steps.Failure{Class: steps.Transient, Message: fmt.Sprintf("exit status %d", out.Exit)}
	if out.Exit == exitCannotRun || out.Exit == exitNotFound {
		failure.Class = steps.Deterministic
	}
	if signal != 0 {
		failure.Message += fmt.Sprintf(" (%s)", unix.SignalName(signal))
	}
	said := bytes.TrimSpace(out.Stderr)
	if len(said) == 0 {
		said = secrets.mask(bytes.TrimSpace(out.Stdout))
	}
	if len(said) > 0 {
		failure.Message += ": " + quoteOutput(said)
	}
	return failure
}

// quoteOutput keeps both ends of long output, and its first failure.
func quoteOutput(said []byte) string {
	if len(said) > 2*quotedEnds {
		if at := steps.FirstFailure(string(said[:min(len(said), searchedOutput)])); at > quotedEnds/2 {
			return excerpt(said[:at], quotedEnds/4) + excerpt(said[at:], quotedEnds/2)
		}
	}
	return excerpt(said, quotedEnds)
}

// excerpt is valid text made of both ends of some output.
func excerpt(output []byte, each int) string {
	kept := ends{size: each}
	kept.add(output)
	return strings.ToValidUTF8(string(kept.bytes()), "\uFFFD")
}
