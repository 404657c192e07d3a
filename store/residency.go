package store

import (
	"os"

	bolt "go.etcd.io/bbolt"
	"golang.org/x/sys/unix"
)

// trimEvery is the number of commits between releases of mapped pages.
const trimEvery = 512

// residency keeps the pages of finished work from staying in the process's
// memory: bbolt maps the whole file, and never lets go of a page it has read.
type residency struct{ commits int }

func (r *residency) trim(db *bolt.DB, size int64) {
	if r.commits++; r.commits%trimEvery != 0 {
		return
	}
	// The map is shared and read-only, so this loses nothing; failing is harmless.
	_, _, _ = unix.Syscall(unix.SYS_MADVISE, db.Info().Data, uintptr(size), unix.MADV_DONTNEED)
}

// addressSpaceIsLimited reports a ulimit -v, under which a large mapping would starve the heap.
func addressSpaceIsLimited() bool {
	var limit unix.Rlimit
	return unix.Getrlimit(unix.RLIMIT_AS, &limit) == nil && limit.Cur < 16*initialMapping
}

// releaseFile drops the lock too, which a mapping that bbolt leaked would keep.
func releaseFile(file *os.File) {
	_ = unix.Flock(int(file.Fd()), unix.LOCK_UN)
	_ = file.Close()
}
