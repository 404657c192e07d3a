package hooks

import (
	"bytes"
	"errors"
	"io"
	"os"
	"os/exec"
	"sync"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/barnum/barnum/hooks/internal/sandbox"
)

// The files that a call waits on, all in one poll by the caller's goroutine.
const (
	stdinFD = iota
	stdoutFD
	stderrFD
	// exitFD becomes readable when the process exits.
	exitFD
)

const (
	chunkSize = 64 << 10
	// alwaysFits is what can be written to an empty pipe without waiting.
	alwaysFits = 512
	// largestPipe bounds what a process can have left unread when it exits.
	largestPipe = 1 << 20
)

// relayWait is the time that a relay, as in `exec > >(tee log)`, has to pass on
// the last output of a script that has exited.
var relayWait = 250 * time.Millisecond

// forkWait lets the pipes close. Another call's child holds them from its fork to
// its exec, and must not be mistaken for a background process of this one.
const forkWait = 10 * time.Millisecond

var chunks = sync.Pool{New: func() any { return new([chunkSize]byte) }}

// process is a child and its pipes. Closed files are -1.
type process struct {
	capture
	pid      int
	fds      [4]int
	childFDs [3]int
	unsent   []byte
	chunk    *[chunkSize]byte
	// reaped gets the status where a goroutine has to wait for it.
	reaped chan syscall.WaitStatus
}

func newProcess(c *Call) (*process, error) {
	p := &process{capture: newCapture(c), fds: [4]int{-1, -1, -1, -1}, childFDs: [3]int{-1, -1, -1}, unsent: c.Stdin}
	for i := range p.childFDs {
		read, write, err := pipe()
		if err != nil {
			p.close()
			return nil, err
		}
		p.fds[i], p.childFDs[i] = read, write
	}
	p.fds[stdinFD], p.childFDs[stdinFD] = p.childFDs[stdinFD], p.fds[stdinFD]
	if len(p.unsent) > alwaysFits {
		if err := syscall.SetNonblock(p.fds[stdinFD], true); err != nil {
			p.close()
			return nil, err
		}
	}
	p.feed()
	return p, nil
}

func closeFD(fd *int) {
	if *fd >= 0 {
		_ = syscall.Close(*fd)
		*fd = -1
	}
}

func (p *process) close() {
	for i := range p.fds {
		closeFD(&p.fds[i])
	}
	p.closeChildFDs()
}

func (p *process) closeChildFDs() {
	for i := range p.childFDs {
		closeFD(&p.childFDs[i])
	}
}

func (p *process) start(path string, argv, env []string) (err error) {
	attr := &syscall.ProcAttr{
		Dir: p.call.Dir, Env: env, Sys: &syscall.SysProcAttr{Setsid: true},
		Files: []uintptr{uintptr(p.childFDs[0]), uintptr(p.childFDs[1]), uintptr(p.childFDs[2])},
	}
	fork := func() (err error) {
		// A program that was just written is busy while some other fork holds it open.
		for pause := time.Millisecond; ; pause *= 2 {
			p.pid, err = syscall.ForkExec(path, argv, attr)
			if !errors.Is(err, syscall.ETXTBSY) || pause > 200*time.Millisecond {
				return err
			}
			time.Sleep(pause)
		}
	}
	if p.call.Writable == nil {
		err = fork()
	} else {
		err = sandbox.Confined(p.call.Writable, fork)
	}
	if err != nil {
		return err
	}
	p.closeChildFDs()
	if p.fds[exitFD] = exitNotice(p.pid); p.fds[exitFD] < 0 {
		p.waitInBackground()
	}
	return nil
}

// waitInBackground stands in for exitNotice. If no pipe can be opened,
// follow notices the status at its next turn.
func (p *process) waitInBackground() {
	read, write, _ := pipe()
	p.fds[exitFD], p.reaped = read, make(chan syscall.WaitStatus, 1)
	go func() {
		p.reaped <- waitFor(p.pid)
		closeFD(&write)
	}()
}

func waitFor(pid int) (status syscall.WaitStatus) {
	for {
		_, err := syscall.Wait4(pid, &status, 0, nil)
		if err == nil {
			return status
		}
		if !errors.Is(err, syscall.EINTR) {
			// A lost status must not count as success.
			return syscall.WaitStatus(syscall.SIGKILL)
		}
	}
}

// feed writes as much of stdin as the pipe takes. A script need not read it.
func (p *process) feed() {
	if len(p.unsent) > 0 {
		n, err := syscall.Write(p.fds[stdinFD], p.unsent[:min(len(p.unsent), largestPipe)])
		if err == nil {
			p.unsent = p.unsent[n:]
		} else if !errors.Is(err, syscall.EAGAIN) && !errors.Is(err, syscall.EINTR) {
			p.unsent = nil
		}
	}
	if len(p.unsent) == 0 {
		closeFD(&p.fds[stdinFD])
	}
}

// turn waits for any of the files, serves those that are ready, and reports
// how many bytes it read and whether the process has just exited.
func (p *process) turn(wait time.Duration) (read int, exited bool) {
	var polls [4]unix.PollFd
	for i, fd := range p.fds {
		polls[i] = unix.PollFd{Fd: int32(fd), Events: unix.POLLIN}
	}
	polls[stdinFD].Events = unix.POLLOUT
	for {
		if _, err := unix.Poll(polls[:], int(wait.Milliseconds())); !errors.Is(err, syscall.EINTR) {
			break
		}
	}
	if polls[stdinFD].Revents != 0 {
		p.feed()
	}
	for i := stdoutFD; i <= stderrFD; i++ {
		if polls[i].Revents != 0 {
			read += p.read(i, polls[i].Revents)
		}
	}
	if polls[exitFD].Revents != 0 || p.fds[exitFD] < 0 && len(p.reaped) > 0 {
		closeFD(&p.fds[exitFD])
		exited = true
	}
	return read, exited
}

func (p *process) read(i int, events int16) int {
	if hangUpMeansEmpty && events == unix.POLLHUP {
		closeFD(&p.fds[i])
		return 0
	}
	n, err := syscall.Read(p.fds[i], p.chunk[:])
	switch {
	case errors.Is(err, syscall.EINTR):
	case n <= 0:
		closeFD(&p.fds[i])
	case i == stdoutFD:
		p.addStdout(p.chunk[:n])
	default:
		p.addStderr(p.chunk[:n])
	}
	// A short read has emptied the pipe, and nobody is left to write to it.
	if hangUpMeansEmpty && events&unix.POLLHUP != 0 && n > 0 && n < chunkSize {
		closeFD(&p.fds[i])
	}
	return max(n, 0)
}

// quickExit is long enough for a trivial script, and too short for anyone to miss its output.
const quickExit = 15 * time.Millisecond

// awaitQuickExit waits briefly for the exit alone. Most scripts end within that and print
// less than a pipe holds, so they cost one wake-up and not one for each write.
func (p *process) awaitQuickExit() {
	if p.fds[stdinFD] < 0 && p.fds[exitFD] >= 0 {
		_, _ = unix.Poll([]unix.PollFd{{Fd: int32(p.fds[exitFD]), Events: unix.POLLIN}}, int(quickExit.Milliseconds()))
	}
}

// held reports that some process may still write to stdout or stderr.
func (p *process) held() bool { return p.fds[stdoutFD] >= 0 || p.fds[stderrFD] >= 0 }

// follow serves the process until it exits or, if the call is cut short,
// until all that it started is gone. It is reaped only then, so that its id
// cannot be reused while we still signal it.
func (p *process) follow(e *execution, onOutput func()) (exit int, signal syscall.Signal) {
	p.chunk = chunks.Get().(*[chunkSize]byte)
	defer chunks.Put(p.chunk)
	p.awaitQuickExit()
	exited := false
	for wait := time.Second; !e.over(exited); {
		if exited || p.fds[exitFD] < 0 {
			wait = 2 * time.Millisecond
		}
		read, justExited := p.turn(wait)
		exited = exited || justExited
		if read > 0 {
			onOutput()
		}
		if p.overflow {
			e.end(overflowed(p.call.MaxOutput))
		}
	}
	closeFD(&p.fds[stdinFD])
	for total, deadline := 0, time.Now().Add(forkWait); p.held() && total <= 2*largestPipe; {
		left := max(time.Until(deadline), 0)
		read, justExited := p.turn(left)
		if exited = exited || justExited; read == 0 && left < time.Millisecond {
			break
		}
		total += read
	}
	if !exited {
		// It may have been found gone before its exit was polled.
		_, exited = p.turn(0)
	}
	exit, signal = p.status(exited)
	if p.held() && e.failure == nil {
		p.awaitRelays(exit)
	}
	if p.held() {
		p.abandon()
	}
	return exit, signal
}

func (p *process) status(exited bool) (int, syscall.Signal) {
	var status syscall.WaitStatus
	switch {
	case p.reaped != nil && (exited || len(p.reaped) > 0):
		status, p.reaped = <-p.reaped, nil
	case exited:
		status = waitFor(p.pid)
	default:
		if p.reaped == nil {
			go waitFor(p.pid)
		}
		return -1, 0
	}
	if status.Signaled() {
		return 128 + int(status.Signal()), status.Signal()
	}
	return status.ExitStatus(), 0
}

// awaitRelays gives output that looks unfinished a moment to arrive. What comes
// from a process that then stays is not the script's, and is not kept.
func (p *process) awaitRelays(exit int) {
	before, overflow := len(p.stdout), p.overflow
	said := bytes.TrimSpace(p.stdout)
	whole := bytes.HasSuffix(said, []byte("]")) || bytes.HasSuffix(said, []byte("}"))
	for deadline := time.Now().Add(relayWait); p.fds[stdoutFD] >= 0 && !whole || p.held() && exit != 0; {
		left := time.Until(deadline)
		if left <= 0 {
			break
		}
		p.turn(left + time.Millisecond)
	}
	if p.fds[stdoutFD] >= 0 {
		p.stdout, p.overflow = p.stdout[:before], overflow
	}
}

// abandon hands the pipes that a background process holds to readers that
// outlive us. With none, its next write would kill it.
func (p *process) abandon() {
	for i := stdoutFD; i <= stderrFD; i++ {
		if p.fds[i] < 0 {
			continue
		}
		file := os.NewFile(uintptr(p.fds[i]), "output")
		p.fds[i] = -1
		sink := &exec.Cmd{
			Path: "/bin/sh", Args: []string{"sh", "-c", "command -v cat && { cat <&3 & }"}, Dir: "/",
			Env:        []string{"PATH=" + defaultPath + ":" + os.Getenv("PATH")},
			ExtraFiles: []*os.File{file}, SysProcAttr: &syscall.SysProcAttr{Setsid: true},
		}
		if sink.Run() == nil {
			file.Close()
			continue
		}
		go func() {
			_, _ = io.Copy(io.Discard, file)
			file.Close()
		}()
	}
}
