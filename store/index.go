package store

import (
	"bytes"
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
	tx.changedSteps[t.Step] = true
	if before.status != after.status {
		tx.Run().count(t.Step, before.status, after.status)
	}
	for index := queueIndex; index < bucketCount; index++ {
		old, now := *before.key(index), *after.key(index)
		if bytes.Equal(old, now) {
			continue
		}
		if index == queueIndex {
			tx.requeue(old, now)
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
