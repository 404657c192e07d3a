package store

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"runtime/debug"
	"strings"
	"sync"
	"time"

	bolt "go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"
)

var (
	// ErrNewer marks a file that a later release wrote.
	ErrNewer = errors.New("the run was stored by a newer barnum")
	// ErrBusy reports that another process has the file open.
	ErrBusy = errors.New("the run's file is in use by another process")
)

const (
	// A mapping that need not grow spares large commits a copy of all they hold.
	initialMapping = 1 << 30
	// Files up to this size are read through before anything is written to them.
	verifyLimit = 8 << 20

	smallestGrowth, largestGrowth = 64 << 10, 16 << 20
)

// DB is the open file of one run.
type DB struct {
	bolt *bolt.DB
	path string
	// writing guards the fields below.
	writing   sync.Mutex
	residency residency
	// carried is nil before the first commit, and after one that failed.
	carried *carried
}

// Options says how to open a file.
type Options struct {
	ReadOnly bool
	// Wait bounds the wait for other processes to close the file.
	Wait time.Duration
	// NoSync is for tests, which cannot lose power.
	NoSync bool
}

// Create writes a new run's file. The file appears whole or not at all.
func Create(path string, o Options, fill func(*Tx) error) error {
	draft := path + ".new"
	defer os.Remove(draft)
	db, err := open(draft, o)
	if err != nil {
		return err
	}
	err = db.bolt.Update(func(btx *bolt.Tx) error {
		return guard(func() error {
			tx := begin(btx)
			tx.run = &Run{}
			tx.layOut()
			return tx.write(fill)
		})
	})
	if err = errors.Join(err, db.Close()); err != nil {
		return err
	}
	if err := os.Rename(draft, path); err != nil || o.NoSync {
		return err
	}
	folder := filepath.Dir(path)
	return errors.Join(syncFolder(folder), syncFolder(filepath.Dir(folder)))
}

func syncFolder(path string) error {
	folder, err := os.Open(path)
	if err != nil {
		return err
	}
	return errors.Join(folder.Sync(), folder.Close())
}

// Open opens an existing run's file. A file that it refuses is left as it is.
func Open(path string, o Options) (*DB, error) {
	info, err := os.Stat(path)
	if err != nil {
		return nil, err
	}
	if info.Size() == 0 {
		return nil, fmt.Errorf("%w: %s is empty", ErrDamaged, path)
	}
	// Opening to write reads the free list and may write, so look first.
	db, err := open(path, Options{ReadOnly: true, Wait: o.Wait})
	if err != nil {
		return nil, err
	}
	err = db.inspect(!o.ReadOnly)
	if err == nil && o.ReadOnly {
		return db, nil
	}
	if err = errors.Join(err, db.Close()); err != nil {
		return nil, err
	}
	return open(path, o)
}

func open(path string, o Options) (*DB, error) {
	db := &DB{path: path}
	var file *os.File
	options := &bolt.Options{
		ReadOnly:     o.ReadOnly,
		Timeout:      max(o.Wait, time.Millisecond),
		NoSync:       o.NoSync,
		NoGrowSync:   o.NoSync,
		NoStatistics: true,
		FreelistType: bolt.FreelistMapType,
		OpenFile: func(name string, flag int, mode os.FileMode) (opened *os.File, err error) {
			file, err = os.OpenFile(name, flag, mode)
			return file, err
		},
	}
	if !o.ReadOnly && !addressSpaceIsLimited() {
		options.InitialMmapSize = initialMapping
	}
	err := guard(func() (err error) {
		db.bolt, err = bolt.Open(path, 0o600, options)
		return err
	})
	if err == nil {
		db.bolt.AllocSize = smallestGrowth
		return db, nil
	}
	if file != nil {
		// After a panic bbolt has not closed the file, and its lock would stay.
		releaseFile(file)
	}
	var errno interface{ Temporary() bool }
	switch {
	case errors.Is(err, bolterrors.ErrTimeout):
		return nil, ErrBusy
	case errors.As(err, &errno):
		return nil, err
	case errors.Is(err, ErrDamaged):
		return nil, db.named(err)
	}
	return nil, db.named(fmt.Errorf("%w: %w", ErrDamaged, err))
}

func (db *DB) inspect(thorough bool) error {
	info, err := os.Stat(db.path)
	if err != nil {
		return err
	}
	return db.named(guard(func() error {
		return db.bolt.View(func(btx *bolt.Tx) error {
			if btx.Size() > info.Size() {
				return damage("it is cut short, at %d of %d bytes", info.Size(), btx.Size()).error
			}
			if err := begin(btx).checkFormat(); err != nil {
				return err
			}
			if thorough && btx.Size() <= verifyLimit {
				begin(btx).verifyChecksums()
			}
			return nil
		})
	}))
}

// guard turns the panics and memory faults of a damaged file into errors.
func guard(work func() error) (err error) {
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		switch cause := recover().(type) {
		case nil:
		case failure:
			err = cause.error
		default:
			if _, fault := cause.(interface{ Addr() uintptr }); fault || panickedInBolt() {
				err = damage("%v", cause).error
			} else {
				err = fmt.Errorf("internal error, please report it: %v\n%s", cause, debug.Stack())
			}
		}
	}()
	return work()
}

// panickedInBolt tells a damaged page from a fault of our own.
func panickedInBolt() bool {
	const bbolt = "go.etcd.io/bbolt"
	callers := make([]uintptr, 64)
	frames := runtime.CallersFrames(callers[:runtime.Callers(3, callers)])
	for {
		frame, more := frames.Next()
		if !strings.HasPrefix(frame.Function, "runtime.") {
			return strings.HasPrefix(frame.Function, bbolt)
		}
		if !more {
			return false
		}
	}
}

func (db *DB) named(err error) error {
	if errors.Is(err, ErrDamaged) {
		return fmt.Errorf("%w; %s was left as it is: restore it from a backup, or start a new run", err, db.path)
	}
	return err
}

// Close releases the file.
func (db *DB) Close() error { return db.bolt.Close() }

// View runs read on a consistent picture of the run.
func (db *DB) View(read func(*Tx) error) error {
	return db.named(guard(func() error {
		return db.bolt.View(func(btx *bolt.Tx) error { return read(begin(btx)) })
	}))
}

// Update runs change in one transaction, and syncs it to disk unless it fails.
func (db *DB) Update(change func(*Tx) error) error {
	db.writing.Lock()
	defer db.writing.Unlock()
	var size int64
	var tx *Tx
	err := guard(func() error {
		return db.bolt.Update(func(btx *bolt.Tx) error {
			// Each growth costs a sync, so grow in step with the file.
			size = btx.Size()
			db.bolt.AllocSize = int(min(max(size/4, smallestGrowth), largestGrowth))
			if tx = begin(btx); db.carried != nil {
				tx.carried = *db.carried
			} else {
				tx.migrate()
			}
			return tx.write(change)
		})
	})
	if db.carried = nil; err == nil {
		db.carried = tx.carryOver()
		db.residency.trim(db.bolt, size)
	}
	return db.named(err)
}
