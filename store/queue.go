package store

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"fmt"
	"hash/fnv"
	"maps"
	"math"
	"slices"

	bolt "go.etcd.io/bbolt"
)

// A queue key is a lane, then a rank, then the id. Tasks in one lane need the
// same things, so when the first cannot start none of them can, and the
// scheduler never reads past it. A key's value lists further
// tasks of the same lane and rank, each by its distance from the one before.
const (
	laneSize = 8
	rankSize = 4
	// entrySize is the most tasks under one key.
	entrySize = 256
)

func queueKey(t *Task) []byte {
	lane := fnv.New64a()
	needs := make([]byte, 0, 64)
	for _, need := range [...]string{t.Step, t.Agent, t.Reviewer, string(t.Phase)} {
		needs = append(append(needs, need...), 0)
	}
	needs = append(append(needs, byte(t.Gate)), t.Displaced...)
	if owner := t.TreeOwner(); owner != t.ID {
		needs = numberKey(needs, owner)
	}
	if reuses := t.CachedFrom() != ""; reuses || t.Sample != 0 {
		needs = fmt.Append(needs, t.Sample, reuses)
	}
	_, _ = lane.Write(needs)

	// Interrupted work goes first, then the deepest. Closing a task counts as
	// its children's work, so that it comes before its siblings start.
	rank := uint32(math.MaxUint32 - 2*t.Depth)
	switch {
	case t.Interrupted:
		rank = 0
	case t.Phase == GroupGate && t.Start != nil:
		// It has kept its worktree's turn while a person decided, so no other task of its lane can start.
		rank = 1
	case t.Phase.Closing():
		rank--
	}
	key := lane.Sum(make([]byte, 0, laneSize+rankSize+8))
	return numberKey(binary.BigEndian.AppendUint32(key, rank), t.ID)
}

// place is a lane and a rank.
type place [laneSize + rankSize]byte

func (p place) key(id TaskID) []byte { return numberKey(p[:len(p):len(p)], id) }

func (p place) lane() uint64 { return binary.BigEndian.Uint64(p[:]) }

// requeue moves a task from one queue key to another. Either may be nil.
func (tx *Tx) requeue(old, now []byte) {
	if old != nil {
		tx.dequeue(place(old), TaskID(lastNumber(old)))
		tx.lanes.changed(place(old).lane())
	}
	if now != nil {
		tx.queued[place(now)] = append(tx.queued[place(now)], TaskID(lastNumber(now)))
		tx.lanes.changed(place(now).lane())
	}
}

// flushQueue writes the tasks that were queued in this transaction, in the order of their keys.
func (tx *Tx) flushQueue() *bolt.Bucket {
	if len(tx.queued) > 0 {
		for _, p := range slices.SortedFunc(maps.Keys(tx.queued), func(a, b place) int { return bytes.Compare(a[:], b[:]) }) {
			slices.Sort(tx.queued[p])
			for ids := range slices.Chunk(tx.queued[p], entrySize) {
				tx.putEntry(p, ids)
			}
		}
		clear(tx.queued)
	}
	return tx.bucket(queueIndex)
}

// putEntry stores some tasks under one key. A lone task has an empty value, as in format 1.
func (tx *Tx) putEntry(p place, ids []TaskID) {
	value := []byte{}
	if len(ids) > 1 {
		for i, id := range ids[1:] {
			value = binary.AppendUvarint(value, uint64(id-ids[i]))
		}
		value = seal(value)
	}
	must(tx.bucket(queueIndex).Put(p.key(ids[0]), value))
}

func readEntry(key, value []byte) []TaskID {
	ids := append(make([]TaskID, 0, 1+len(value)), TaskID(lastNumber(key)))
	if len(value) > 0 {
		for steps := fields(unseal(value)); len(steps) > 0; {
			ids = append(ids, ids[len(ids)-1]+TaskID(steps.number()))
		}
	}
	return ids
}

// entryOf returns the tasks that share a key with the given one, or nil if it is not queued there.
func (tx *Tx) entryOf(p place, id TaskID) []TaskID {
	cursor := tx.flushQueue().Cursor()
	for key, value := seekBack(cursor, p.key(id)); bytes.HasPrefix(key, p[:]); key, value = cursor.Prev() {
		if ids := readEntry(key, value); slices.Contains(ids, id) {
			return ids
		}
	}
	// Going backwards, bbolt stops at a page that this transaction has emptied.
	for key, value := cursor.Seek(p[:]); bytes.HasPrefix(key, p[:]); key, value = cursor.Next() {
		if ids := readEntry(key, value); slices.Contains(ids, id) {
			return ids
		}
	}
	return nil
}

func (tx *Tx) dequeue(p place, id TaskID) {
	cursor, own := tx.flushQueue().Cursor(), p.key(id)
	if key, value := cursor.Seek(own); bytes.Equal(key, own) {
		// The task is the first of its entry, so the others' distances stay as they are.
		if must(cursor.Delete()); len(value) > 0 {
			rest := fields(unseal(value))
			next := id + TaskID(rest.number())
			if value = []byte{}; len(rest) > 0 {
				value = seal(rest)
			}
			must(tx.bucket(queueIndex).Put(p.key(next), value))
		}
		return
	}
	ids := tx.entryOf(p, id)
	if ids == nil {
		panic(damage("task %d is missing from the queue", id))
	}
	tx.putEntry(p, slices.DeleteFunc(ids, func(other TaskID) bool { return other == id }))
}

// queuedUnder lists the tasks whose keys start with prefix.
func (tx *Tx) queuedUnder(prefix []byte) (ids []TaskID) {
	cursor := tx.flushQueue().Cursor()
	for key, value := cursor.Seek(prefix); key != nil && bytes.HasPrefix(key, prefix); key, value = cursor.Next() {
		ids = append(ids, readEntry(key, value)...)
	}
	return ids
}

// Interrupted lists the queued tasks whose phase was cut short.
func (tx *Tx) Interrupted() (ids []TaskID) {
	for _, head := range tx.Heads() {
		if t := tx.Task(head); t.Interrupted {
			ids = append(ids, tx.queuedUnder(queueKey(t)[:len(place{})])...)
		}
	}
	return ids
}

// lanes keeps the head of each lane in order. It lasts from one commit to the
// next, so that starting a task reads only the lanes that have changed.
type lanes struct {
	// byLane is nil until the lanes have been read.
	byLane map[uint64]head
	heads  []head
	stale  []uint64
}

type head struct {
	rank uint32
	id   TaskID
}

func (h head) compare(other head) int {
	return cmp.Or(cmp.Compare(h.rank, other.rank), cmp.Compare(h.id, other.id))
}

func (l *lanes) changed(lane uint64) {
	if l.byLane != nil && (len(l.stale) == 0 || l.stale[len(l.stale)-1] != lane) {
		if l.stale = append(l.stale, lane); len(l.stale) > len(l.heads)+64 {
			*l = lanes{}
		}
	}
}

// set records the first key of a lane as its head.
func (l *lanes) set(key []byte) head {
	h := head{binary.BigEndian.Uint32(key[laneSize:]), TaskID(lastNumber(key))}
	l.byLane[place(key).lane()] = h
	return h
}

func (l *lanes) refresh(cursor *bolt.Cursor) {
	if l.byLane == nil {
		l.byLane = map[uint64]head{}
		for key, _ := cursor.First(); key != nil; key, _ = cursor.Seek(numberKey(nil, place(key).lane()+1)) {
			if l.heads = append(l.heads, l.set(key)); place(key).lane() == math.MaxUint64 {
				break
			}
		}
		slices.SortFunc(l.heads, head.compare)
	}
	// A task may have moved between two lanes, so all old heads go before any new one comes.
	for _, lane := range l.stale {
		if i, found := slices.BinarySearchFunc(l.heads, l.byLane[lane], head.compare); found {
			l.heads = slices.Delete(l.heads, i, i+1)
		}
		delete(l.byLane, lane)
	}
	for _, lane := range l.stale {
		if key, _ := cursor.Seek(numberKey(nil, lane)); key != nil && place(key).lane() == lane && l.byLane[lane] == (head{}) {
			h := l.set(key)
			i, _ := slices.BinarySearchFunc(l.heads, h, head.compare)
			l.heads = slices.Insert(l.heads, i, h)
		}
	}
	l.stale = l.stale[:0]
}

// Heads returns the first queued task of each lane, in the order they should start.
func (tx *Tx) Heads() []TaskID {
	tx.lanes.refresh(tx.flushQueue().Cursor())
	ids := make([]TaskID, len(tx.lanes.heads))
	for i, h := range tx.lanes.heads {
		ids[i] = h.id
	}
	return ids
}
