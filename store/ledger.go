package store

import (
	"bytes"
	"encoding/binary"
)

// Event is one entry in the run's ledger.
type Event struct {
	Seq      uint64  `json:"-"`
	Time     Instant `json:"t"`
	Type     string  `json:"e"`
	Task     TaskID  `json:"k,omitempty"`
	Step     string  `json:"s,omitempty"`
	Reason   string  `json:"reason,omitempty"`
	Class    string  `json:"class,omitempty"`
	Attempts int     `json:"attempts,omitempty"`
	Agent    string  `json:"agent,omitempty"`
	Status   string  `json:"status,omitempty"`
	Until    Instant `json:"until,omitempty"`
	// Title names the task for those who watch a live run. It is not stored.
	Title string `json:"-"`
	// Spawned is the tasks that the event queued.
	Spawned Span `json:"spawned,omitzero"`
}

// Append adds an event to the ledger and sets its Seq.
func (tx *Tx) Append(e *Event) {
	run := tx.Run()
	run.LastEvent++
	e.Seq = run.LastEvent
	must(tx.bucket(eventBucket).Put(numberKey(nil, e.Seq), encode(e)))
}

// Events returns up to limit events after the given Seq.
func (tx *Tx) Events(after uint64, limit int) (events []Event) {
	cursor := tx.bucket(eventBucket).Cursor()
	for key, sealed := cursor.Seek(numberKey(nil, after+1)); key != nil && len(events) < limit; key, sealed = cursor.Next() {
		event := Event{Seq: lastNumber(key)}
		decode(sealed, &event)
		events = append(events, event)
	}
	return events
}

// Log is the record of one run of one phase.
type Log struct {
	Task TaskID `json:"-"`
	Seq  uint64 `json:"-"`

	Phase     Phase    `json:"ph"`
	Gate      string   `json:"gate,omitempty"`
	Attempt   int      `json:"a"`
	Iteration int      `json:"iteration,omitempty"`
	Agent     string   `json:"agent,omitempty"`
	Worker    string   `json:"worker,omitempty"`
	Started   Instant  `json:"t"`
	Micros    int64    `json:"us"`
	Failure   *Failure `json:"fail,omitempty"`
	Recovered bool     `json:"recovered,omitempty"`
	Usage     Usage    `json:"usage,omitzero"`
	Warnings  []string `json:"warnings,omitempty"`
	// Waiting marks the record of what a person is asked to approve. Their answer has its own.
	Waiting bool `json:"waiting,omitempty"`
	// Diff is what the attempt had changed in its worktree by the phase's end.
	Diff string `json:"diff,omitempty"`
	// Files and AddsSecret describe the work that a person is asked about. They are
	// kept with the task and not here, so that a list of tasks reads no diff.
	Files      []ChangedFile `json:"-"`
	AddsSecret bool          `json:"-"`

	// These are kept byte for byte, whatever their encoding.
	Input  []byte `json:"-"`
	Stdout []byte `json:"-"`
	Stderr []byte `json:"-"`
}

// ChangedFile is one file of a diff.
type ChangedFile struct {
	Path    string `json:"path"`
	Added   int    `json:"added"`
	Removed int    `json:"removed"`
	New     bool   `json:"new,omitempty"`
	Deleted bool   `json:"deleted,omitempty"`
	Binary  bool   `json:"binary,omitempty"`
	// From is the earlier path of a renamed file.
	From string `json:"from,omitempty"`
}

func logKey(task TaskID, seq uint64) []byte {
	return numberKey(numberKey(make([]byte, 0, 16), task), seq)
}

// AddLog stores the record of a phase and sets its Seq.
func (tx *Tx) AddLog(l *Log) {
	run := tx.Run()
	run.LastLog++
	l.Seq = run.LastLog
	// Stdout is packed last, so that it is at hand when the values in it are stored.
	header, stderr, input := tx.pack(l.Task, marshal(l)), tx.pack(l.Task, l.Stderr), tx.pack(l.Task, l.Input)
	stdout := tx.pack(l.Task, l.Stdout)
	var sizes []byte
	for _, part := range [...][]byte{header, input, stdout} {
		sizes = binary.AppendUvarint(sizes, uint64(len(part)))
	}
	must(tx.bucket(logBucket).Put(logKey(l.Task, l.Seq), sealPacked(sizes, header, input, stdout, stderr)))
}

// Logs visits a task's phases after the given Seq, oldest first, until visit
// returns false.
func (tx *Tx) Logs(task TaskID, after uint64, visit func(*Log) bool) {
	prefix := numberKey(nil, task)
	cursor := tx.bucket(logBucket).Cursor()
	for key, sealed := cursor.Seek(logKey(task, after+1)); bytes.HasPrefix(key, prefix); key, sealed = cursor.Next() {
		l := tx.readLog(sealed)
		l.Task, l.Seq = task, lastNumber(key)
		if !visit(l) {
			return
		}
	}
}

func (tx *Tx) readLog(sealed []byte) *Log {
	data, packed := openSealed(sealed)
	record := fields(data)
	sizes := [...]uint64{record.number(), record.number(), record.number()}
	parts := [...][]byte{record.take(sizes[0]), record.take(sizes[1]), record.take(sizes[2]), nil}
	parts[3] = record
	for i, part := range parts {
		if packed {
			parts[i] = tx.unpack(part)
		} else {
			parts[i] = bytes.Clone(part)
		}
	}
	l := &Log{Input: parts[1], Stdout: parts[2], Stderr: parts[3]}
	unmarshal(parts[0], l)
	return l
}
