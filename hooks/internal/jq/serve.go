package jq

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"runtime/debug"
	"runtime/metrics"
	"slices"
	"syscall"
	"time"
)

// The statuses of Serve, other than success.
const (
	// ExitCrash is the Go runtime's, for a stack or heap that gave out.
	ExitCrash = 2
	// ExitCompile is jq's for a filter that does not compile.
	ExitCompile = 3
	// ExitCount goes with ErrCount.
	ExitCount = 4
	// ExitError is jq's for an error in a running filter.
	ExitError = 5
	// ExitElsewhere is ServeStandIn's for work that jq itself has to do.
	ExitElsewhere = 6
)

// A filter may use this much memory, and more for each byte of its input.
const (
	baseMemory    = 1 << 30
	memoryPerByte = 64
)

const outOfMemory = "jq: error: the filter ran out of memory; look for recursion or a loop that never ends"

// Crashed is what to say in place of the runtime's report after ExitCrash.
const Crashed = "jq: error: the filter crashed; look for recursion or a loop that never ends"

// Request is the stdin of Serve. JSON holds no NUL, but a filter may.
func Request(filter string, input []byte) []byte {
	return slices.Concat(input, []byte{0}, []byte(filter))
}

// Serve is the main function of a process that runs one filter, with no limit
// but on its memory.
func Serve(stdin io.Reader, stdout, stderr io.Writer) int {
	request, err := io.ReadAll(stdin)
	if err == nil {
		go watchMemory(baseMemory+memoryPerByte*uint64(len(request)), stderr, ExitError)
		input, filter, _ := bytes.Cut(request, []byte{0})
		err = serve(string(filter), input, stdout, stderr)
	}
	if err == nil {
		return 0
	}
	if errors.Is(err, ErrCount) {
		fmt.Fprintf(stderr, "\n%v\n", err)
		return ExitCount
	}
	fmt.Fprintln(stderr, Complaint(err))
	return ExitError
}

// patience is the processor time for which ServeStandIn waits for a large integer. It has
// to end, since jq is far quicker at some filters. Time on the clock would vary with load.
const patience = time.Second

func processorTime() time.Duration {
	var usage syscall.Rusage
	_ = syscall.Getrusage(syscall.RUSAGE_SELF, &usage)
	return time.Duration(usage.Utime.Nano())
}

// ServeStandIn is the main function of a process that runs a StandIn, with no limit on
// its time once it has met a large integer. It prints nothing unless it can finish.
func ServeStandIn(args []string, stdin io.Reader, stdout, stderr io.Writer) int {
	s, err := NewStandIn(args)
	input, readErr := io.ReadAll(stdin)
	if err != nil || readErr != nil {
		return ExitElsewhere
	}
	state, status := s.begin(input), ExitError
	if !state.large {
		// jq may need less memory.
		stderr, status = io.Discard, ExitElsewhere
	}
	go watchMemory(baseMemory+memoryPerByte*uint64(len(input)), stderr, status)
	inVain := func(spent time.Duration) bool { return !state.large && spent > patience && processorTime() > patience }
	output, exit, err := s.run(state, input, os.Environ, Limits{Stopped: inVain, noTimeLimit: true})
	if err != nil {
		return ExitElsewhere
	}
	if _, err := stdout.Write(output); err != nil {
		return ExitError
	}
	return exit
}

// Complaint is a filter's error as it appears on stderr.
func Complaint(err error) string { return "jq: error: " + err.Error() }

func serve(filter string, input []byte, stdout, stderr io.Writer) error {
	query, err := parse(filter)
	if err != nil {
		return err
	}
	code, err := compile(query, stderr)
	if err != nil {
		return err
	}
	value, err := decodeOrNull(input)
	if err != nil {
		return err
	}
	if value, err = only(code.Run(value, envObject(os.Environ()))); err != nil {
		return err
	}
	e := encoder{limit: math.MaxInt64, spill: stdout}
	if err := e.encode(value, 0); err != nil {
		return err
	}
	_, err = stdout.Write(append(e.out, '\n'))
	return err
}

func watchMemory(limit uint64, stderr io.Writer, status int) {
	// Collecting early keeps garbage from counting toward the limit.
	debug.SetMemoryLimit(int64(limit / 4 * 3))
	used := []metrics.Sample{{Name: "/memory/classes/heap/objects:bytes"}, {Name: "/memory/classes/heap/stacks:bytes"}}
	for range time.Tick(10 * time.Millisecond) {
		if metrics.Read(used); used[0].Value.Uint64()+used[1].Value.Uint64() > limit {
			fmt.Fprintln(stderr, outOfMemory)
			os.Exit(status)
		}
	}
}
