package store

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"hash/fnv"
	"math"
	"slices"

	"github.com/tidwall/gjson"
	bolt "go.etcd.io/bbolt"
)

// indexEntries is all that the store derives from one task's record.
type indexEntries struct {
	step            string
	status          Status
	folders, cached int
	keys            [bucketCount - queueIndex][]byte
}

func (e *indexEntries) key(index bucketID) *[]byte { return &e.keys[index-queueIndex] }

func entriesOf(t *Task) indexEntries {
	entries := indexEntries{step: t.Step, status: t.Status}
	switch t.State {
	case Queued:
		*entries.key(queueIndex) = queueKey(t)
	case Delayed:
		*entries.key(timerIndex) = numberKey(numberKey(nil, t.Due), t.ID)
	case Active:
		*entries.key(activeIndex) = numberKey(nil, t.ID)
	case Held:
		*entries.key(heldIndex) = numberKey([]byte(t.Hold), t.ID)
		if t.Due != 0 {
			*entries.key(timerIndex) = numberKey(numberKey(nil, t.Due), t.ID)
		}
	case Blocked, Ended:
	}
	if cause := causeOf(t); cause != nil {
		*entries.key(causeIndex) = numberKey([]byte(cause.ID), t.ID)
	}
	if t.Tree != nil && t.Tree.Base != "" {
		*entries.key(treeIndex) = numberKey(nil, t.ID)
	}
	if t.Tree != nil && !t.Tree.Left && (t.Tree.Head != "" || t.Tree.Holder != 0) {
		entries.folders = 1
	}
	if t.Closing.Overturned != "" && t.Status.Answered() {
		*entries.key(unclosedIndex) = numberKey(nil, t.ID)
	}
	if t.Status == Succeeded && t.CachedFrom() != "" {
		entries.cached = 1
	}
	if t.Loop != nil {
		*entries.key(loopIndex) = numberKey(nil, t.ID)
	}
	return entries
}

func (tx *Tx) reindex(t *Task, before, after indexEntries) {
	tx.Run().Folders += after.folders - before.folders
	tx.Run().Cached += after.cached - before.cached
	if before.status != after.status {
		run := tx.Run()
		if run.Counts[t.Step] == nil {
			if run.Counts == nil {
				run.Counts = map[string]*Counts{}
			}
			run.Counts[t.Step] = &Counts{}
		}
		if before.status != "" {
			*run.Counts[t.Step].of(before.status)--
		}
		*run.Counts[t.Step].of(after.status)++
	}
	for index := queueIndex; index < bucketCount; index++ {
		old, now := *before.key(index), *after.key(index)
		if bytes.Equal(old, now) {
			continue
		}
		if old != nil {
			must(tx.flush(index).Delete(old))
		}
		if now != nil {
			tx.additions[index] = append(tx.additions[index], now)
		}
		if index == causeIndex {
			tx.recount(old, causeOf(t))
		}
	}
}

func (tx *Tx) flush(index bucketID) *bolt.Bucket {
	bucket := tx.bucket(index)
	slices.SortFunc(tx.additions[index], bytes.Compare)
	for _, key := range tx.additions[index] {
		must(bucket.Put(key, []byte{}))
	}
	tx.additions[index] = nil
	return bucket
}

// A queue key is a lane, then a rank, then the id. Tasks in one lane need the
// same things, so when the first cannot start none of them can, and the
// scheduler never reads past it.
const (
	laneSize = 8
	rankSize = 4
)

func queueKey(t *Task) []byte {
	lane := fnv.New64a()
	needs := make([]byte, 0, 64)
	for _, need := range [...]string{t.Step, t.Agent, t.Reviewer, string(t.Phase)} {
		needs = append(append(needs, need...), 0)
	}
	needs = append(needs, byte(t.Gate))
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
	case t.Phase.Closing():
		rank--
	}
	key := lane.Sum(make([]byte, 0, laneSize+rankSize+8))
	return numberKey(binary.BigEndian.AppendUint32(key, rank), t.ID)
}

// Heads returns the first queued task of each lane, in the order they should start.
func (tx *Tx) Heads() []TaskID {
	var keys [][]byte
	cursor := tx.flush(queueIndex).Cursor()
	for key, _ := cursor.First(); key != nil; {
		keys = append(keys, key)
		lane := binary.BigEndian.Uint64(key)
		if lane == math.MaxUint64 {
			break
		}
		key, _ = cursor.Seek(numberKey(nil, lane+1))
	}
	slices.SortFunc(keys, func(a, b []byte) int { return bytes.Compare(a[laneSize:], b[laneSize:]) })
	ids := make([]TaskID, len(keys))
	for i, key := range keys {
		ids[i] = TaskID(lastNumber(key))
	}
	return ids
}

// All is the limit that lists everything.
const All = math.MaxInt

func (tx *Tx) list(index bucketID, prefix []byte, limit int) (ids []TaskID) {
	if tx.lacks(index) {
		return nil
	}
	cursor := tx.flush(index).Cursor()
	for key, _ := cursor.Seek(prefix); key != nil && bytes.HasPrefix(key, prefix) && len(ids) < limit; key, _ = cursor.Next() {
		ids = append(ids, TaskID(lastNumber(key)))
	}
	return ids
}

// Interrupted lists the queued tasks whose phase was cut short.
func (tx *Tx) Interrupted() (ids []TaskID) {
	for _, head := range tx.Heads() {
		if t := tx.Task(head); t.Interrupted {
			ids = append(ids, tx.list(queueIndex, queueKey(t)[:laneSize+rankSize], All)...)
		}
	}
	return ids
}

// Delayed lists the tasks that wait for a time, or are held until one, soonest first.
func (tx *Tx) Delayed(limit int) []TaskID { return tx.list(timerIndex, nil, limit) }

// Held lists the tasks with that hold, or with any if it is empty.
func (tx *Tx) Held(hold Hold, limit int) []TaskID { return tx.list(heldIndex, []byte(hold), limit) }

// Active lists the tasks that hold a slot.
func (tx *Tx) Active() []TaskID { return tx.list(activeIndex, nil, All) }

// TreeOwners lists the tasks that have made a worktree.
func (tx *Tx) TreeOwners() []TaskID { return tx.list(treeIndex, nil, All) }

// Unclosed lists the tasks that ended well, but whose closing the run's early end cut short.
func (tx *Tx) Unclosed(limit int) []TaskID { return tx.list(unclosedIndex, nil, limit) }

// Loops lists looping tasks that have started.
func (tx *Tx) Loops(limit int) []TaskID { return tx.list(loopIndex, nil, limit) }

// matches looks at two fields of an encoded task, which is much quicker than decoding it.
func matches(record []byte, status Status, step string) bool {
	return (status == "" || gjson.GetBytes(record, "st").Str == string(status)) &&
		(step == "" || gjson.GetBytes(record, "s").Str == step)
}

func childrenOf(record []byte) (spans []Span) {
	if found := gjson.GetBytes(record, "kids"); found.Exists() {
		unmarshal([]byte(found.Raw), &spans)
	}
	return spans
}
