package home

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"strings"
	"time"

	"golang.org/x/sys/unix"
)

// Holder is the process that holds a run. Its fields are empty for the moment
// before it has said who it is.
type Holder struct {
	PID    int    `json:"pid"`
	Socket string `json:"socket,omitempty"`
}

// StartedUs reports that the holder is an ancestor of this process, as far as /proc can tell.
func (h *Holder) StartedUs() bool {
	for pid := os.Getppid(); pid > 0; {
		if pid == h.PID {
			return true
		}
		status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", pid))
		_, parent, _ := strings.Cut(string(status), "\nPPid:")
		if _, err := fmt.Sscan(parent, &pid); err != nil {
			return false
		}
	}
	return false
}

// patience is for how many milliseconds its lock is tried. A process that has just been killed
// may take a moment to let go, and a child that it had forked shares the lock until its exec.
func (h *Holder) patience() int {
	if h.PID > 0 && errors.Is(unix.Kill(h.PID, 0), unix.ESRCH) {
		return 5000
	}
	return 100
}

// HeldError reports that another process holds the run.
type HeldError struct{ Holder }

func (e *HeldError) Error() string {
	if e.PID == 0 {
		return "another process holds the run"
	}
	return fmt.Sprintf("process %d holds the run", e.PID)
}

// Lock is the sole right to change a run. It is apart from bbolt's lock so that
// readers can see a writer coming, and keep out of its way.
type Lock struct {
	run    Run
	file   *os.File
	socket string
}

const lockName = "lock"

// Lock takes hold of the run, or returns a *HeldError at once.
func (r Run) Lock() (*Lock, error) {
	file, err := os.OpenFile(r.Path(lockName), os.O_RDWR|os.O_CREATE, 0o600)
	if err != nil {
		return nil, err
	}
	for tries, patience := 0, 0; ; time.Sleep(time.Millisecond) {
		err := unix.Flock(int(file.Fd()), unix.LOCK_EX|unix.LOCK_NB)
		if err == nil {
			break
		}
		if !errors.Is(err, unix.EWOULDBLOCK) {
			return nil, errors.Join(err, file.Close())
		}
		// If there is no holder, a reader was only looking.
		if holder, _ := r.Holder(); holder != nil {
			patience = max(patience, holder.patience())
			if tries++; tries >= patience {
				return nil, errors.Join(&HeldError{*holder}, file.Close())
			}
		}
	}
	lock := &Lock{run: r, file: file}
	lock.removeSocket(readHolder(file).Socket)
	if err := lock.announce(); err != nil {
		return nil, errors.Join(err, file.Close())
	}
	return lock, nil
}

func (l *Lock) announce() error {
	text, err := json.Marshal(Holder{PID: os.Getpid(), Socket: l.socket})
	if err != nil {
		return err
	}
	if _, err := l.file.WriteAt(text, 0); err != nil {
		return err
	}
	return l.file.Truncate(int64(len(text)))
}

// longestSocketPath leaves room below the 104 bytes that macOS allows.
const longestSocketPath = 100

// Listen opens the run's private socket, and tells readers where it is.
func (l *Lock) Listen() (net.Listener, error) {
	l.socket = l.run.Path("socket")
	if len(l.socket) > longestSocketPath {
		parent := os.TempDir()
		if len(parent) > longestSocketPath/2 {
			parent = "/tmp"
		}
		folder, err := os.MkdirTemp(parent, "barnum-")
		if err != nil {
			return nil, err
		}
		l.socket = filepath.Join(folder, "socket")
	}
	_ = os.Remove(l.socket)
	listener, err := net.Listen("unix", l.socket)
	if err != nil {
		return nil, err
	}
	if err := errors.Join(os.Chmod(l.socket, 0o600), l.announce()); err != nil {
		return nil, errors.Join(err, listener.Close())
	}
	return listener, nil
}

// removeSocket leaves alone a socket within some other run's folder, which the
// lock file of a copied state folder would name.
func (l *Lock) removeSocket(path string) {
	folder := filepath.Dir(path)
	if temporary, _ := filepath.Match("barnum-[0-9]*", filepath.Base(folder)); temporary || folder == string(l.run) {
		_ = os.Remove(path)
		if temporary {
			_ = os.Remove(folder)
		}
	}
}

// Release lets go of the run.
func (l *Lock) Release() {
	l.removeSocket(l.socket)
	_ = l.file.Truncate(0)
	// A child between fork and exec shares the lock, so closing is not enough.
	_ = unix.Flock(int(l.file.Fd()), unix.LOCK_UN)
	_ = l.file.Close()
}

// Holder returns the process that holds the run, or nil.
func (r Run) Holder() (*Holder, error) {
	file, err := os.Open(r.Path(lockName))
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	defer file.Close()
	err = unix.Flock(int(file.Fd()), unix.LOCK_SH|unix.LOCK_NB)
	switch {
	case err == nil:
		return nil, unix.Flock(int(file.Fd()), unix.LOCK_UN)
	case errors.Is(err, unix.EWOULDBLOCK):
		holder := readHolder(file)
		return &holder, nil
	}
	return nil, err
}

func readHolder(file *os.File) (holder Holder) {
	text := make([]byte, 1024)
	n, _ := file.ReadAt(text, 0)
	// Half-written text leaves the holder empty, and the caller looks again.
	_ = json.Unmarshal(text[:n], &holder)
	return holder
}
