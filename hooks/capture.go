package hooks

import (
	"fmt"
	"io"
	"slices"
	"syscall"

	"github.com/barnum/barnum/steps"
)

// stderrEnds is how much of each end of stderr is kept.
const stderrEnds = 512 << 10

// ends keeps the first and last size bytes of a stream.
type ends struct {
	size       int
	head, tail []byte
	total      int64
}

func (e *ends) add(p []byte) {
	e.total += int64(len(p))
	n := min(len(p), e.size-len(e.head))
	e.head, p = append(e.head, p[:n]...), p[n:]
	p = p[max(0, len(p)-e.size):]
	if len(e.tail)+len(p) > 2*e.size {
		e.tail = e.tail[:copy(e.tail, e.tail[len(e.tail)+len(p)-e.size:])]
	}
	e.tail = append(e.tail, p...)
}

func (e *ends) bytes() []byte {
	lost := e.total - 2*int64(e.size)
	if lost <= 0 {
		return append(e.head, e.tail...)
	}
	return slices.Concat(e.head, fmt.Appendf(nil, "\n[%d bytes left out]\n", lost), e.tail[len(e.tail)-e.size:])
}

// capture gathers what a call prints, and passes it on to the call's writers. It is
// where secrets are hidden, before anything clips, stores or shows the output.
type capture struct {
	call     *Call
	stdout   []byte
	stderr   ends
	overflow bool
	// These are made on first use, and only if there are secrets.
	maskedStdout, maskedStderr io.WriteCloser
}

func newCapture(c *Call) capture { return capture{call: c, stderr: ends{size: stderrEnds}} }

func (c *capture) addStdout(p []byte) {
	if !c.call.DiscardStdout {
		if room := c.call.MaxOutput - int64(len(c.stdout)); c.call.MaxOutput > 0 && int64(len(p)) > room {
			p, c.overflow = p[:room], true
		}
		c.stdout = append(c.stdout, p...)
	}
	switch {
	case c.call.Stdout == nil || len(p) == 0:
	case c.call.DiscardStdout || c.call.secrets.Empty():
		_, _ = c.call.Stdout.Write(p)
	default:
		if c.maskedStdout == nil {
			c.maskedStdout = c.call.secrets.Writer(c.call.Stdout)
		}
		_, _ = c.maskedStdout.Write(p)
	}
}

func (c *capture) addStderr(p []byte) {
	if c.call.secrets.Empty() || len(p) == 0 {
		c.keepStderr(p)
		return
	}
	if c.maskedStderr == nil {
		c.maskedStderr = c.call.secrets.Writer(writerFunc(c.keepStderr))
	}
	_, _ = c.maskedStderr.Write(p)
}

type writerFunc func([]byte)

func (f writerFunc) Write(p []byte) (int, error) {
	f(p)
	return len(p), nil
}

func (c *capture) keepStderr(p []byte) {
	c.stderr.add(p)
	if c.call.Stderr != nil && len(p) > 0 {
		_, _ = c.call.Stderr.Write(p)
	}
}

// conclude gives the call's output. The failure is set if we ended the process.
func (c *capture) conclude(exit int, signal syscall.Signal, failure *steps.Failure) Output {
	for _, masked := range []io.WriteCloser{c.maskedStdout, c.maskedStderr} {
		if masked != nil {
			_ = masked.Close()
		}
	}
	out := Output{Stdout: c.stdout, Stderr: c.stderr.bytes(), Exit: exit}
	switch {
	case failure != nil:
		out.Failure = failure
	case c.overflow:
		out.Failure = overflowed(c.call.MaxOutput)
	case exit != 0:
		out.Failure = exitFailure(out, signal, c.call.secrets)
	}
	return out
}

// printed is the Output of work that needed no process.
func printed(c *Call, stdout, stderr []byte, exit int) Output {
	kept := newCapture(c)
	kept.addStdout(stdout)
	kept.addStderr(stderr)
	return kept.conclude(exit, 0, nil)
}
