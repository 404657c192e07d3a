package procs

import (
	"context"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"maps"
	"math"
	"os"
	"slices"
	"sync"
	"syscall"
	"time"
)

// TagSize is the length of a Footprint's tag.
const TagSize = 24

// A slot holds a tag, a session, its start, a pipe, and the epoch that the last
// three belong to. A free slot is all zero.
const (
	slotSize = 64
	// reservedSlots are written at once, so that a disk that fills later does no harm.
	reservedSlots = 64
)

// lockWait covers the longest that a guardian can need.
const lockWait = Grace + killWait + 4*time.Second

// Registry is a locked file that lists the phases in flight. The guardian reads
// it only after the runner's death, so a phase costs the guardian nothing.
type Registry struct {
	file  *os.File
	epoch uint64

	mu    sync.Mutex
	free  []int
	slots int
	// left lists the phases that were running when an earlier runner and its guardian died.
	left map[int]Footprint
}

// OpenRegistry waits for the file's earlier holders to let go of it.
func OpenRegistry(ctx context.Context, path string) (*Registry, error) {
	file, err := os.OpenFile(path, os.O_RDWR|os.O_CREATE, 0o600)
	if err != nil {
		return nil, err
	}
	r := newRegistry(file)
	if err = lock(ctx, file); err == nil {
		err = r.load()
	}
	if err == nil && r.slots == 0 {
		_, err = file.WriteAt(make([]byte, reservedSlots*slotSize), 0)
	}
	if err != nil {
		file.Close()
		return nil, err
	}
	return r, nil
}

func newRegistry(file *os.File) *Registry {
	sum := sha256.Sum256([]byte(epoch()))
	return &Registry{file: file, epoch: binary.LittleEndian.Uint64(sum[:]), left: map[int]Footprint{}}
}

func lock(ctx context.Context, file *os.File) error {
	const pause = 5 * time.Millisecond
	// As for the guardian, a suspension does not count.
	for left := lockWait; ; left -= pause {
		err := syscall.Flock(int(file.Fd()), syscall.LOCK_EX|syscall.LOCK_NB)
		if !errors.Is(err, syscall.EWOULDBLOCK) && !errors.Is(err, syscall.EINTR) {
			return os.NewSyscallError("flock "+file.Name(), err)
		}
		if left <= 0 {
			return fmt.Errorf("an earlier barnum process still holds %s; let it finish, or end it, and try again", file.Name())
		}
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-time.After(pause):
		}
	}
}

func (r *Registry) load() error {
	data, err := io.ReadAll(io.NewSectionReader(r.file, 0, math.MaxInt32))
	for ; len(data) >= slotSize; data, r.slots = data[slotSize:], r.slots+1 {
		if data[0] == 0 {
			r.free = append(r.free, r.slots)
			continue
		}
		number := func(i int) uint64 { return binary.LittleEndian.Uint64(data[TagSize+8*i:]) }
		t := Footprint{Tag: string(data[:TagSize])}
		if number(3) == r.epoch {
			t.Session, t.Began, t.Pipe = int(number(0)), int64(number(1)), number(2)
		}
		r.left[r.slots] = t
	}
	return err
}

// Add lists a phase, which must not start before this returns.
func (r *Registry) Add(t Footprint) (slot int, err error) {
	r.mu.Lock()
	if last := len(r.free) - 1; last >= 0 {
		slot, r.free = r.free[last], r.free[:last]
	} else {
		slot = r.slots
		r.slots++
	}
	r.mu.Unlock()
	if err = r.Update(slot, t); err != nil {
		r.Remove(slot)
	}
	return slot, err
}

// Update rewrites a phase's entry.
func (r *Registry) Update(slot int, t Footprint) error {
	var entry [slotSize]byte
	copy(entry[:TagSize], t.Tag)
	for i, number := range [...]uint64{uint64(t.Session), uint64(t.Began), t.Pipe, r.epoch} {
		binary.LittleEndian.PutUint64(entry[TagSize+8*i:], number)
	}
	_, err := r.file.WriteAt(entry[:], int64(slot)*slotSize)
	return err
}

// Remove takes a phase off the list. What it left running will not be ended.
func (r *Registry) Remove(slot int) {
	_ = r.Update(slot, Footprint{})
	r.mu.Lock()
	r.free = append(r.free, slot)
	r.mu.Unlock()
}

// EndLeft ends the phases that an earlier runner left listed, and the
// processes that carry one of the tags.
func (r *Registry) EndLeft(ctx context.Context, tags []string) error {
	r.mu.Lock()
	footprints := slices.Collect(maps.Values(r.left))
	r.mu.Unlock()
	if len(footprints) > 0 {
		Verify(footprints)
	}
	for _, tag := range tags {
		footprints = append(footprints, Footprint{Tag: tag})
	}
	return r.end(ctx, footprints)
}

func (r *Registry) end(ctx context.Context, footprints []Footprint) error {
	if len(footprints) == 0 {
		return nil
	}
	if err := End(ctx, footprints, nil); err != nil {
		return err
	}
	r.mu.Lock()
	left := r.left
	r.left = nil
	r.mu.Unlock()
	for slot := range left {
		r.Remove(slot)
	}
	return nil
}

// Close releases the lock.
func (r *Registry) Close() error {
	// A child between fork and exec shares the lock, so closing is not enough.
	_ = syscall.Flock(int(r.file.Fd()), syscall.LOCK_UN)
	return r.file.Close()
}
