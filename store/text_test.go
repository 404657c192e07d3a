package store

import (
	"bytes"
	"math/rand/v2"
	"reflect"
	"slices"
	"strings"
	"testing"
)

// noise cannot be compressed, so only sharing can make it smaller.
func noise(seed uint64, size int) []byte {
	text := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{byte(seed)}).Read(text)
	return text
}

func TestTextsComeBackByteForByte(t *testing.T) {
	db := openChecked(t, newFile(t, 1))
	dice := rand.New(rand.NewPCG(1, 2))
	sources := [][]byte{noise(1, 200<<10), bytes.Repeat([]byte("a line that repeats\n"), 9000), noise(2, 700), make([]byte, 70<<10)}
	draw := func() (text []byte) {
		text = []byte{}
		for range dice.IntN(4) {
			source := sources[dice.IntN(len(sources))]
			from := dice.IntN(len(source))
			text = append(text, source[from:from+dice.IntN(len(source)-from)]...)
		}
		if sources = append(sources, append(text, 'x')); len(sources) > 8 {
			sources = slices.Delete(sources, 4, 5)
		}
		return text[:min(len(text), 300<<10)]
	}
	var values, results [][]byte
	var logs []*Log
	for range 40 {
		update(t, db, func(tx *Tx) {
			log := &Log{Task: tx.Run().LastTask, Input: draw(), Stdout: draw(), Stderr: draw(), Diff: strings.ToValidUTF8(string(draw()), "")}
			logs, results, values = append(logs, log), append(results, draw()), append(values, draw())
			tx.AddLog(log)
			tx.SetBlob(log.Task, Result, results[len(results)-1])
			tx.Add(&Task{Step: "A", Status: Pending, Parent: log.Task}, values[len(values)-1])
		})
	}
	check(t, db.View(func(tx *Tx) error {
		for i, want := range logs {
			var got *Log
			tx.Logs(want.Task, 0, func(l *Log) bool { got = l; return true })
			if !reflect.DeepEqual(got, want) || !bytes.Equal(tx.Blob(want.Task, Result), results[i]) || !bytes.Equal(tx.Blob(want.Task+1, Value), values[i]) {
				t.Errorf("a text of task %d has changed", want.Task)
			}
		}
		return nil
	}))
}

func TestAValueIsStoredOnce(t *testing.T) {
	db := openChecked(t, newFile(t, 1))
	values := [][]byte{noise(1, 100<<10), noise(2, 100<<10), noise(3, 100<<10)}
	update(t, db, func(tx *Tx) {
		tx.AddLog(&Log{Task: 1, Stdout: bytes.Join(values, []byte(", "))})
		tx.SetBlob(1, Answer, bytes.Join(values, []byte(",")))
		for _, value := range values {
			tx.Add(&Task{Step: "A", Status: Pending, Parent: 1}, value)
		}
	})
	for i, value := range values {
		id, edited := TaskID(i+2), slices.Concat([]byte("{\n  "), value[:500], []byte("added"), value[500:])
		update(t, db, func(tx *Tx) {
			tx.AddLog(&Log{Task: id, Input: value, Stdout: edited})
			tx.SetBlob(id, Input, edited)
		})
	}
	stored := 0
	check(t, db.View(func(tx *Tx) error {
		for _, id := range []bucketID{blobBucket, logBucket, batchBucket, textBucket} {
			must(tx.bucket(id).ForEach(func(_, value []byte) error { stored += len(value); return nil }))
		}
		return nil
	}))
	if stored > 310<<10 {
		t.Errorf("300 KiB of values take %d KiB", stored>>10)
	}
}
