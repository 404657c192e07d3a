// Package console writes to a terminal, pipe or file without ever making its
// caller wait, and can keep a live panel below the text on a terminal.
package console

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"sync"
	"time"

	"golang.org/x/sys/unix"
)

const (
	// backlogLimit bounds the text kept for a reader that has stalled.
	backlogLimit = 16 << 20
	chunkSize    = 4 << 10
	// patience is how long Flush waits for a reader that takes nothing.
	patience = 3 * time.Second
)

// ErrStalled is a reader that has stopped taking text.
var ErrStalled = errors.New("nothing is reading it")

// Console is safe for concurrent use.
type Console struct {
	file *os.File
	// wrote is signaled after each successful write.
	wrote chan struct{}
	// hurry is closed once a paused terminal is no longer worth waiting for.
	hurry     chan struct{}
	hurryOnce sync.Once

	mu      sync.Mutex
	backlog []byte
	dropped int
	panel   []string
	stale   bool
	// idle is nil unless the writer goroutine is running, and is closed when it exits.
	idle chan struct{}
	err  error

	// drawn reports that the screen holds a panel below the cursor. Only the writer goroutine uses it.
	drawn bool
}

// New returns a Console that writes to file.
func New(file *os.File) *Console {
	return &Console{file: file, wrote: make(chan struct{}, 1), hurry: make(chan struct{})}
}

// Write queues whole lines. It never fails: Flush reports what became of them.
func (c *Console) Write(lines []byte) (int, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if len(c.backlog) > backlogLimit {
		// The oldest go, since the summary at the end matters most.
		half := len(c.backlog) / 2
		cut := half + bytes.IndexByte(c.backlog[half:], '\n') + 1
		c.dropped += bytes.Count(c.backlog[:cut], []byte("\n"))
		c.backlog = append(c.backlog[:0], c.backlog[cut:]...)
	}
	c.backlog = append(c.backlog, lines...)
	c.wake()
	return len(lines), nil
}

// SetPanel replaces the lines shown below the text. They must fit the window.
func (c *Console) SetPanel(lines []string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if len(lines) > 0 || len(c.panel) > 0 {
		c.panel, c.stale = lines, true
		c.wake()
	}
}

func (c *Console) wake() {
	if c.idle == nil {
		c.idle = make(chan struct{})
		go c.work()
	}
}

func (c *Console) work() {
	for {
		c.mu.Lock()
		text, panel := c.backlog, c.panel
		if len(text) == 0 && !c.stale {
			close(c.idle)
			c.idle = nil
			c.mu.Unlock()
			return
		}
		if c.dropped > 0 {
			text = append(fmt.Appendf(nil, "(%d lines were dropped, because they were not read in time)\n", c.dropped), text...)
		}
		c.backlog, c.dropped, c.stale = nil, 0, false
		c.mu.Unlock()

		if c.drawn || len(panel) > 0 {
			text, c.drawn = frame(text, panel), len(panel) > 0
		}
		c.send(text)
	}
}

func (c *Console) send(text []byte) {
	for len(text) > 0 {
		n, err := c.file.Write(text[:min(len(text), chunkSize)])
		if err != nil {
			c.mu.Lock()
			c.err = err
			c.mu.Unlock()
			return
		}
		text = text[n:]
		select {
		case c.wrote <- struct{}{}:
		default:
		}
	}
}

// Hurry makes Flush give up on a paused terminal as it does on a pipe.
func (c *Console) Hurry() { c.hurryOnce.Do(func() { close(c.hurry) }) }

// Flush waits until all is written, or the reader has stalled. A terminal that
// is paused has someone at it, and is waited for.
func (c *Console) Flush() error {
	c.mu.Lock()
	idle := c.idle
	c.mu.Unlock()
	if idle != nil && IsTerminal(c.file) {
		select {
		case <-idle:
		case <-c.hurry:
		}
	}
	for idle != nil {
		select {
		case <-idle:
			idle = nil
		case <-c.wrote:
		case <-time.After(patience):
			if !c.worthWaiting() {
				return ErrStalled
			}
		}
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.err
}

// worthWaiting reports a file that has room. The delay is then this process's or the disk's, and no reader's.
func (c *Console) worthWaiting() bool {
	select {
	case <-c.hurry:
		return false
	default:
	}
	file := []unix.PollFd{{Fd: int32(c.file.Fd()), Events: unix.POLLOUT}}
	_, err := unix.Poll(file, 0)
	return err == nil && file[0].Revents&unix.POLLOUT != 0
}
