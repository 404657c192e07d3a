package worktree

import (
	"crypto/rand"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"regexp"
	"syscall"
)

// noSpaceMessage matches what git says of a write that found no room. The last
// three are those where it gives no reason.
var noSpaceMessage = regexp.MustCompile(`(?mi)` +
	`(: No space left on device|: (Dis[ck] )?quota exceeded|: File too large|Out of diskspace)\)?$` +
	`|^error: unable to write file [^:\n]*$|couldn't write '.*\.lock'$|unable to write new.index file$`)

func (e *gitError) foundNoSpace() bool {
	var exit *exec.ExitError
	if errors.As(e.cause, &exit) {
		if status, ok := exit.Sys().(syscall.WaitStatus); ok && status.Signaled() && status.Signal() == syscall.SIGXFSZ {
			return true
		}
	}
	return noSpaceMessage.MatchString(e.stderr)
}

func lacksSpace(err error) bool {
	return errors.Is(err, ErrNoSpace) || errors.Is(err, syscall.ENOSPC) || errors.Is(err, syscall.EDQUOT) || errors.Is(err, syscall.EFBIG)
}

// markNoSpace is deferred by every exported call that writes. Git and its
// filters do not always say why they failed, so then it tries the disks itself.
func (t *Trees) markNoSpace(err *error) {
	if *err == nil || errors.Is(*err, ErrNoSpace) {
		return
	}
	var failed *gitError
	if lacksSpace(*err) || errors.As(*err, &failed) && t.anyDiskFull() {
		*err = fmt.Errorf("%w: %w", ErrNoSpace, *err)
	}
}

func (t *Trees) anyDiskFull() bool {
	r := t.knownRepository()
	return r != nil && (diskFull(t.notes("")) || diskFull(r.common))
}

// diskFull writes, since the free space that a disk reports leaves out quotas.
func diskFull(folder string) bool {
	file, err := os.CreateTemp(folder, "barnum-probe-")
	if err != nil {
		return lacksSpace(err)
	}
	os.Remove(file.Name())
	data := make([]byte, 256<<10)
	rand.Read(data) // zeros take no room on a disk that compresses
	_, err = file.Write(data)
	return lacksSpace(errors.Join(err, file.Close()))
}
