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
	stepBucket
	batchBucket
	textBucket
	// The rest are indexes: keys derived from task records.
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
		"meta", "tasks", "blobs", "logs", "events", "causes", "steps", "batches", "texts",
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
	carried
	// additions holds index keys back so that they go in sorted: bbolt takes
	// quadratic time over many unordered keys in one transaction.
	additions    [bucketCount][][]byte
	queued       map[place][]TaskID
	changedSteps map[string]bool
	// adding is the batch that new tasks join.
	adding batch
	texts  textCache
}

// carried is what one commit hands to the next, which would only have to read it again.
type carried struct {
	run *Run
	// loaded holds the tasks that have been read. Only those in flight are handed on.
	loaded map[TaskID]*loadedTask
	lanes  lanes
	// lastRead is the batch last read from the file. Batches never change.
	lastRead batch
	sibling  decodedTask
}

type loadedTask struct {
	task    Task
	indexed indexEntries
	dirty   bool
}

func begin(btx *bolt.Tx) *Tx {
	return &Tx{bolt: btx, carried: carried{loaded: map[TaskID]*loadedTask{}}, queued: map[place][]TaskID{}, changedSteps: map[string]bool{}}
}

func (tx *Tx) write(change func(*Tx) error) error {
	if err := change(tx); err != nil {
		return err
	}
	for _, id := range slices.Sorted(maps.Keys(tx.loaded)) {
		if loaded := tx.loaded[id]; loaded.dirty {
			must(tx.bucket(taskBucket).Put(numberKey(nil, id), seal(marshalTask(&loaded.task))))
		}
	}
	tx.writeBatch()
	tx.flushQueue()
	for index, keys := range tx.additions {
		if len(keys) > 0 {
			tx.flush(bucketID(index))
		}
	}
	if tx.run != nil {
		tx.writeRun()
	}
	return nil
}

func (tx *Tx) carryOver() *carried {
	next := tx.carried
	next.loaded = map[TaskID]*loadedTask{}
	for id, loaded := range tx.loaded {
		if loaded.task.State == Active {
			loaded.dirty, next.loaded[id] = false, loaded
		}
	}
	return &next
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

// Document returns a stored text, or nil.
func (tx *Tx) Document(name Document) []byte { return tx.getText(metaBucket, []byte(name)) }

// SetDocument stores a text; nil removes it.
func (tx *Tx) SetDocument(name Document, text []byte) { tx.putText(metaBucket, []byte(name), 0, text) }

// Task returns a task that exists. Within a transaction it is always the same
// pointer, and Put saves changes to it.
func (tx *Tx) Task(id TaskID) *Task {
	loaded := tx.loaded[id]
	if loaded == nil {
		loaded = &loadedTask{}
		tx.sibling.decode(tx.record(id, tx.bucket(taskBucket).Get(numberKey(nil, id))), &loaded.task)
		loaded.task.ID = id
		loaded.indexed = entriesOf(&loaded.task)
		tx.loaded[id] = loaded
	}
	return &loaded.task
}

// record returns a task's own record, which is sealed, or if that is nil the one in its batch.
func (tx *Tx) record(id TaskID, sealed []byte) []byte {
	if sealed != nil {
		return unseal(sealed)
	}
	added, found := tx.asAdded(id)
	if !found {
		panic(damage("task %d is missing", id))
	}
	return added.record
}

// Put saves a task that Task returned, and brings indexes and counts up to date.
func (tx *Tx) Put(t *Task) {
	loaded := tx.loaded[t.ID]
	entries := entriesOf(t)
	tx.reindex(t, loaded.indexed, entries)
	loaded.indexed, loaded.dirty = entries, true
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
		tx.eachRecord(spans[i], after, func(id TaskID, record []byte) bool {
			if loaded := tx.loaded[id]; loaded != nil {
				if t := &loaded.task; (status == "" || t.Status == status) && (step == "" || t.Step == step) {
					more = visit(t)
				}
			} else if matches(record, status, step) {
				t := Task{ID: id}
				unmarshalTask(record, &t)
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
	for key, sealed := cursor.Seek(numberKey(nil, id)); id < end; id++ {
		var own []byte
		if key != nil && TaskID(lastNumber(key)) == id {
			own = sealed
			key, sealed = cursor.Next()
		}
		if !visit(id, tx.record(id, own)) {
			return
		}
	}
}

// Descendants returns the spans that hold all saved tasks below one, in order.
func (tx *Tx) Descendants(root TaskID) []Span {
	spans := slices.Clone(tx.Task(root).Children)
	for i := 0; i < len(spans); i++ {
		tx.eachRecord(spans[i], 0, func(_ TaskID, record []byte) bool {
			spans = append(spans, childrenOf(record)...)
			return true
		})
	}
	slices.SortFunc(spans, func(a, b Span) int { return cmp.Compare(a.First, b.First) })
	return spans
}

// The kind leads the key, so that blobs of one kind are written in order.
func blobKey(id TaskID, kind Blob) []byte {
	return numberKey(append(make([]byte, 0, 9), byte(kind)), id)
}

// Blob returns one of a task's values, or nil.
func (tx *Tx) Blob(id TaskID, kind Blob) []byte {
	blob := tx.getText(blobBucket, blobKey(id, kind))
	if blob == nil && kind == Value {
		return tx.addedValue(id)
	}
	return blob
}

// SetBlob stores one of a task's values; nil removes it.
func (tx *Tx) SetBlob(id TaskID, kind Blob, value []byte) {
	tx.putText(blobBucket, blobKey(id, kind), id, value)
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
	// It is not packed: it changes with every turn, and packed texts are never freed.
	must(tx.bucket(blobBucket).Put(blobKey(owner, journal), seal(marshal(changes))))
}
