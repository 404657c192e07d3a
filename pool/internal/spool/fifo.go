package spool

import (
	"errors"
	"fmt"
	"os"
	"strings"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"
)

// A wakeFIFO is a named pipe that its owner holds open. Writing to it wakes the
// owner, and the kernel refuses the writer once the owner is dead, so it is
// also proof of life.
type wakeFIFO struct {
	id, path string
	// woken holds at most one wake-up.
	woken   chan struct{}
	fd      int
	closing atomic.Bool
	done    chan struct{}
}

func (s Spool) openFIFO(folder string) (*wakeFIFO, error) {
	if err := s.prepare(); err != nil {
		return nil, err
	}
	id := newID()
	path := s.path(folder, id)
	fd, err := openPipe(path)
	if err != nil {
		return nil, fmt.Errorf("cannot make a named pipe in %s: %w; choose a folder on a local disk with --root", s.path(folder), err)
	}
	fifo := &wakeFIFO{id: id, path: path, fd: fd, woken: make(chan struct{}, 1), done: make(chan struct{})}
	go fifo.listen()
	return fifo, nil
}

// openPipe opens the pipe before giving it its name, since a pipe with no reader counts as dead.
func openPipe(path string) (int, error) {
	draft := path + draftSuffix
	if err := unix.Mkfifo(draft, 0o600); err != nil {
		return 0, err
	}
	defer discard(draft)
	fd, err := unix.Open(draft, unix.O_RDWR|unix.O_CLOEXEC, 0)
	if err != nil {
		return 0, err
	}
	if err := os.Rename(draft, path); err != nil {
		_ = unix.Close(fd)
		return 0, err
	}
	return fd, nil
}

// listen blocks in read, as Go's poller cannot watch a named pipe on macOS.
func (f *wakeFIFO) listen() {
	defer close(f.done)
	var buffer [512]byte
	for !f.closing.Load() {
		if _, err := unix.Read(f.fd, buffer[:]); err != nil && !errors.Is(err, unix.EINTR) {
			return
		}
		select {
		case f.woken <- struct{}{}:
		default:
		}
	}
}

// close removes the FIFO. It does nothing on a nil receiver.
func (f *wakeFIFO) close() {
	if f == nil {
		return
	}
	discard(f.path)
	f.closing.Store(true)
	_ = unix.SetNonblock(f.fd, true) // a full pipe must not hold us
	_, _ = unix.Write(f.fd, []byte{0})
	<-f.done
	_ = unix.Close(f.fd)
}

// dial opens a FIFO from outside. It removes one whose owner is dead.
func dial(path string) (fd int, err error) {
	fd, err = unix.Open(path, unix.O_WRONLY|unix.O_NONBLOCK|unix.O_CLOEXEC, 0)
	if errors.Is(err, unix.ENXIO) {
		discard(path)
	}
	return fd, err
}

func alive(path string) bool {
	fd, err := dial(path)
	if err == nil {
		_ = unix.Close(fd)
	}
	return !errors.Is(err, unix.ENXIO) && !errors.Is(err, unix.ENOENT)
}

func wake(path string) {
	if fd, err := dial(path); err == nil {
		// The write fails only on a full pipe, which already holds a wake-up.
		_, _ = unix.Write(fd, []byte{0})
		_ = unix.Close(fd)
	}
}

func (s Spool) wakeAll(folder string) {
	for _, name := range s.list(folder) {
		path := s.path(folder, name)
		if !strings.HasSuffix(name, draftSuffix) {
			wake(path)
		} else if info, err := os.Lstat(path); err == nil && time.Since(info.ModTime()) > time.Minute {
			discard(path)
		}
	}
}
