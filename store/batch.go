package store

import (
	"bytes"

	bolt "go.etcd.io/bbolt"
)

// A batch holds tasks with consecutive ids as they were added, each with its value.
// A task gets a record of its own only once it changes, so that a fan-out costs
// little more than its values. Its key is its first id.
type batch struct {
	first TaskID
	tasks []newTask
}

// newTask is a task's first record, and its packed value.
type newTask struct{ record, value []byte }

const batchSize = 128

func (b *batch) find(id TaskID) (newTask, bool) {
	if id < b.first || id >= b.first+TaskID(len(b.tasks)) {
		return newTask{}, false
	}
	return b.tasks[id-b.first], true
}

// Add stores a new task with its value, and sets its ID. It keeps nothing of t in memory.
func (tx *Tx) Add(t *Task, value []byte) {
	run := tx.Run()
	run.LastTask++
	t.ID = run.LastTask
	if t.Parent == 0 {
		run.Roots++
	}
	if len(tx.adding.tasks) == 0 {
		tx.adding.first = t.ID
	}
	added := newTask{marshal(t), tx.packValue(t.Parent, value)}
	if tx.adding.tasks = append(tx.adding.tasks, added); len(tx.adding.tasks) == batchSize {
		tx.writeBatch()
	}
	tx.reindex(t, indexEntries{}, entriesOf(t))
}

// writeBatch leaves out each record that is the same as the one before.
func (tx *Tx) writeBatch() {
	var body, previous []byte
	for _, task := range tx.adding.tasks {
		if bytes.Equal(task.record, previous) {
			body = appendSized(body, nil)
		} else {
			body, previous = appendSized(body, task.record), task.record
		}
		body = appendSized(body, task.value)
	}
	if body != nil {
		must(tx.bucket(batchBucket).Put(numberKey(nil, tx.adding.first), seal(body)))
		tx.adding.tasks = tx.adding.tasks[:0]
	}
}

// asAdded finds a task in its batch. Those that format 1 stored are in none.
func (tx *Tx) asAdded(id TaskID) (newTask, bool) {
	if task, found := tx.adding.find(id); found || tx.lacks(batchBucket) {
		return task, found
	}
	if task, found := tx.lastRead.find(id); found {
		return task, true
	}
	key, sealed := seekBack(tx.bucket(batchBucket).Cursor(), numberKey(nil, id))
	if key == nil {
		return newTask{}, false
	}
	tx.lastRead = batch{TaskID(lastNumber(key)), tx.lastRead.tasks[:0]}
	var task newTask
	for body := fields(bytes.Clone(unseal(sealed))); len(body) > 0; {
		if record := body.sized(); len(record) > 0 {
			task.record = record
		}
		task.value = body.sized()
		tx.lastRead.tasks = append(tx.lastRead.tasks, task)
	}
	return tx.lastRead.find(id)
}

// decodedTask is the last record that was decoded. The tasks of a fan-out all start with the same one.
type decodedTask struct {
	record []byte
	task   Task
}

func (d *decodedTask) decode(record []byte, t *Task) {
	if len(record) > 0 && bytes.Equal(record, d.record) {
		*t = d.task
		return
	}
	// Copies of a task with nested objects or lists would share them.
	if unmarshalTask(record, t); bytes.Count(record, []byte("{")) == 1 && bytes.IndexByte(record, '[') < 0 && t.Children == nil {
		d.record, d.task = append(d.record[:0], record...), *t
	}
}

// addedValue is the value that a task was added with, or nil if it is in no batch.
func (tx *Tx) addedValue(id TaskID) []byte {
	if added, found := tx.asAdded(id); found {
		return tx.unpack(added.value)
	}
	return nil
}

// seekBack finds the last key that is not after the given one.
func seekBack(cursor *bolt.Cursor, key []byte) (found, value []byte) {
	switch found, value = cursor.Seek(key); {
	case found == nil:
		return cursor.Last()
	case !bytes.Equal(found, key):
		return cursor.Prev()
	}
	return found, value
}
