package store

import (
	"cmp"
	"maps"
	"slices"

	bolt "go.etcd.io/bbolt"
)

type bucketID int

const (
	metaBucket bucketID = iota
	taskBucket
	blobBucket
	logBucket
	eventBucket
	causeBucket
	// The rest are indexes: keys derived from task records, with no values.
	queueIndex
	timerIndex
	activeIndex
	causeIndex
	treeIndex
	loopIndex
	unclosedIndex
	heldIndex
	bucketCount
)

var (
	bucketNames = [bucketCount]string{
		"meta", "tasks", "blobs", "logs", "events", "causes",
		"queue", "timers", "active", "by_cause", "trees", "loops", "unclosed", "held",
	}
	formatKey = []byte("format")
	runKey    = []byte("run")
)

// Document names one of the texts that a run keeps whole.
type Document string

// The documents of a run.
const (
	// Config is the config with its linked files.
	Config Document = "config"
	// Outline is the config's steps and edges, for readers that need no more.
	Outline Document = "outline"
	// Mock is the scripted replies that stand in for agents.
	Mock Document = "mock"
)

// Tx reads and changes a run within one transaction. Its methods return no
// errors: a damaged record or a failed write ends the transaction with one.
type Tx struct {
	bolt    *bolt.Tx
	buckets [bucketCount]*bolt.Bucket
	run     *Run
	loaded  map[TaskID]*loadedTask
	// additions holds index keys back so that they go in sorted: bbolt takes
	// quadratic time over many unordered keys in one transaction.
	additions [bucketCount][][]byte
}

type loadedTask struct {
	task    Task
	indexed indexEntries
	dirty   bool
}

func begin(btx *bolt.Tx) *Tx { return &Tx{bolt: btx, loaded: map[TaskID]*loadedTask{}} }

func (tx *Tx) write(change func(*Tx) error) error {
	if err := change(tx); err != nil {
		return err
	}
	for _, id := range slices.Sorted(maps.Keys(tx.loaded)) {
		if loaded := tx.loaded[id]; loaded.dirty {
			must(tx.bucket(taskBucket).Put(numberKey(nil, id), encode(&loaded.task)))
		}
	}
	for index := queueIndex; index < bucketCount; index++ {
		tx.flush(index)
	}
	if tx.run != nil {
		must(tx.bucket(metaBucket).Put(runKey, encode(tx.run)))
	}
	return nil
}

func (tx *Tx) stillActive() map[TaskID]*loadedTask {
	active := map[TaskID]*loadedTask{}
	for id, loaded := range tx.loaded {
		if loaded.task.State == Active {
			loaded.dirty, active[id] = false, loaded
		}
	}
	return active
}

func (tx *Tx) bucket(id bucketID) *bolt.Bucket {
	if tx.buckets[id] == nil {
		bucket := tx.bolt.Bucket([]byte(bucketNames[id]))
		if bucket == nil {
			panic(damage("its %s are missing", bucketNames[id]))
		}
		// Keys mostly arrive in order, so half-empty pages would stay so.
		bucket.FillPercent = 0.95
		tx.buckets[id] = bucket
	}
	return tx.buckets[id]
}

// Run returns the run's record. Changes to it are saved with the transaction.
func (tx *Tx) Run() *Run {
	if tx.run == nil {
		tx.run = &Run{}
		decode(tx.bucket(metaBucket).Get(runKey), tx.run)
	}
	return tx.run
}

// Document returns a stored text, or nil.
func (tx *Tx) Document(name Document) []byte {
	return copyOut(tx.bucket(metaBucket).Get([]byte(name)))
}

// SetDocument stores a text; nil removes it.
func (tx *Tx) SetDocument(name Document, text []byte) { tx.set(metaBucket, []byte(name), text) }

func (tx *Tx) set(bucket bucketID, key, value []byte) {
	if value == nil {
		must(tx.bucket(bucket).Delete(key))
		return
	}
	must(tx.bucket(bucket).Put(key, seal(value)))
}

// Task returns a task that exists. Within a transaction it is always the same
// pointer, and Put saves changes to it.
func (tx *Tx) Task(id TaskID) *Task {
	loaded := tx.loaded[id]
	if loaded == nil {
		loaded = &loadedTask{}
		readTask(id, tx.bucket(taskBucket).Get(numberKey(nil, id)), &loaded.task)
		loaded.indexed = entriesOf(&loaded.task)
		tx.loaded[id] = loaded
	}
	return &loaded.task
}

func readTask(id TaskID, sealed []byte, into *Task) {
	if sealed == nil {
		panic(damage("task %d is missing", id))
	}
	decode(sealed, into)
	into.ID = id
}

// Put saves a task that Task returned, and brings indexes and counts up to date.
func (tx *Tx) Put(t *Task) {
	loaded := tx.loaded[t.ID]
	entries := entriesOf(t)
	tx.reindex(t, loaded.indexed, entries)
	loaded.indexed, loaded.dirty = entries, true
}

// Add stores a new task with its value, and sets its ID. It keeps nothing of t
// in memory, so that a fan-out of any width costs only its bytes.
func (tx *Tx) Add(t *Task, value []byte) {
	run := tx.Run()
	run.LastTask++
	t.ID = run.LastTask
	if t.Parent == 0 {
		run.Roots++
	}
	must(tx.bucket(taskBucket).Put(numberKey(nil, t.ID), encode(t)))
	tx.SetBlob(t.ID, Value, value)
	tx.reindex(t, indexEntries{}, entriesOf(t))
}

// Scan visits the tasks after the given id, in order, until visit returns
// false. An empty status or step matches any.
func (tx *Tx) Scan(after TaskID, status Status, step string, visit func(*Task) bool) {
	tx.ScanSpans([]Span{{First: 1, Count: int(tx.Run().LastTask)}}, after, status, step, visit)
}

// ScanSpans is Scan within some spans, which must be in order.
func (tx *Tx) ScanSpans(spans []Span, after TaskID, status Status, step string, visit func(*Task) bool) {
	more := true
	for i := 0; more && i < len(spans); i++ {
		tx.eachRecord(spans[i], after, func(id TaskID, sealed []byte) bool {
			if loaded := tx.loaded[id]; loaded != nil {
				if t := &loaded.task; (status == "" || t.Status == status) && (step == "" || t.Step == step) {
					more = visit(t)
				}
			} else if matches(unseal(sealed), status, step) {
				var t Task
				readTask(id, sealed, &t)
				more = visit(&t)
			}
			return more
		})
	}
}

func (tx *Tx) eachRecord(span Span, after TaskID, visit func(TaskID, []byte) bool) {
	id, end := max(span.First, after+1), span.First+TaskID(span.Count)
	if id >= end {
		return
	}
	cursor := tx.bucket(taskBucket).Cursor()
	for key, sealed := cursor.Seek(numberKey(nil, id)); id < end; key, sealed = cursor.Next() {
		if key == nil || TaskID(lastNumber(key)) != id {
			panic(damage("task %d is missing", id))
		}
		if !visit(id, sealed) {
			return
		}
		id++
	}
}

// Descendants returns the spans that hold all saved tasks below one, in order.
func (tx *Tx) Descendants(root TaskID) []Span {
	spans := slices.Clone(tx.Task(root).Children)
	for i := 0; i < len(spans); i++ {
		tx.eachRecord(spans[i], 0, func(_ TaskID, sealed []byte) bool {
			spans = append(spans, childrenOf(unseal(sealed))...)
			return true
		})
	}
	slices.SortFunc(spans, func(a, b Span) int { return cmp.Compare(a.First, b.First) })
	return spans
}

// The kind leads the key, so that a fan-out appends its values in order.
func blobKey(id TaskID, kind Blob) []byte {
	return numberKey(append(make([]byte, 0, 9), byte(kind)), id)
}

// Blob returns one of a task's values, or nil.
func (tx *Tx) Blob(id TaskID, kind Blob) []byte {
	return copyOut(tx.bucket(blobBucket).Get(blobKey(id, kind)))
}

// SetBlob stores one of a task's values; nil removes it.
func (tx *Tx) SetBlob(id TaskID, kind Blob, value []byte) {
	tx.set(blobBucket, blobKey(id, kind), value)
}

// Journal returns the changes made to a task's worktree, oldest first.
func (tx *Tx) Journal(owner TaskID) (changes []TreeChange) {
	if data := tx.Blob(owner, journal); data != nil {
		unmarshal(data, &changes)
	}
	return changes
}

// SetJournal replaces the journal of a task's worktree.
func (tx *Tx) SetJournal(owner TaskID, changes []TreeChange) {
	tx.SetBlob(owner, journal, marshal(changes))
}
