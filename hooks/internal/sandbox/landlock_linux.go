package sandbox

import (
	"errors"
	"fmt"
	"os"
	"runtime"
	"slices"
	"sync"
	"syscall"

	"github.com/landlock-lsm/go-landlock/landlock"
	ll "github.com/landlock-lsm/go-landlock/landlock/syscall"
	"golang.org/x/sys/unix"
)

const (
	// referABI is the first Landlock that lets a file move between two writable folders.
	referABI = 2
	// truncateABI is the first that covers truncate(2).
	truncateABI = 3
)

const (
	fileWrites   landlock.AccessFSSet = ll.AccessFSWriteFile | ll.AccessFSTruncate
	folderWrites                      = fileWrites | ll.AccessFSRemoveDir | ll.AccessFSRemoveFile | ll.AccessFSRefer |
		ll.AccessFSMakeDir | ll.AccessFSMakeReg | ll.AccessFSMakeSock | ll.AccessFSMakeFifo | ll.AccessFSMakeSym
	// Making a device is allowed nowhere: root could write to a disk through it.
	allWrites = folderWrites | ll.AccessFSMakeChar | ll.AccessFSMakeBlock
)

var devices = []string{"/dev/null", "/dev/zero", "/dev/full", "/dev/random", "/dev/urandom", "/dev/tty", "/dev/ptmx", "/dev/pts"}

var abi = sync.OnceValues(ll.LandlockGetABIVersion)

// Check says why processes cannot be confined here, or returns nil.
func Check() error {
	switch version, err := abi(); {
	case errors.Is(err, syscall.EOPNOTSUPP):
		return errors.New("this kernel has Landlock turned off (add landlock to its lsm= boot parameter)")
	case err != nil:
		return fmt.Errorf("this kernel, or the container that barnum runs in, does not offer Landlock (%w)", err)
	case version < referABI:
		return errors.New("this kernel's Landlock is too old (Linux 5.19 or later is needed)")
	}
	return nil
}

// Confined calls start on a thread that can write only to the paths and the usual
// devices, so that a process which start forks inherits that limit. Landlock
// binds one thread, and this one ends afterwards; the rest of barnum stays free.
// Paths that do not exist are skipped.
func Confined(writable []string, start func() error) error {
	if err := Check(); err != nil {
		return fmt.Errorf("%w: %w", ErrUnavailable, err)
	}
	ruleset, err := newRuleset(writable)
	if err != nil {
		return fmt.Errorf("cannot set up the sandbox: %w", err)
	}
	defer syscall.Close(ruleset)
	return onSpareThread(func() error {
		err := unix.Prctl(unix.PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0)
		if err == nil {
			err = ll.LandlockRestrictSelf(ruleset, 0)
		}
		if err != nil {
			return fmt.Errorf("%w: %s", ErrUnavailable, err.Error())
		}
		return start()
	})
}

func newRuleset(writable []string) (fd int, err error) {
	handled := allWrites
	if version, _ := abi(); version < truncateABI {
		handled &^= ll.AccessFSTruncate
	}
	var rules []landlock.Rule
	for _, path := range slices.Concat(devices, writable) {
		info, err := os.Stat(path)
		if err != nil {
			continue
		}
		access := fileWrites
		if info.IsDir() {
			access = folderWrites
		}
		rules = append(rules, landlock.PathAccess(access&handled, path).IgnoreIfMissing())
	}
	fd, _, err = landlock.Config{HandledAccessFS: handled}.NewRulesetFD(rules...)
	return fd, err
}

// onSpareThread runs work on a thread that nothing else will ever use.
func onSpareThread(work func() error) error {
	done := make(chan error, 1)
	go func() {
		// A goroutine that ends while locked takes its thread with it.
		runtime.LockOSThread()
		if unix.Gettid() != unix.Getpid() {
			done <- work()
			return
		}
		// The main thread cannot end. Holding it makes the next goroutine get another.
		defer runtime.UnlockOSThread()
		done <- onSpareThread(work)
	}()
	return <-done
}
