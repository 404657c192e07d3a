package store

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
)

func (tx *Tx) verifyChecksums() {
	for id := range bucketCount {
		if tx.lacks(id) {
			continue
		}
		must(tx.bucket(id).ForEach(func(key, value []byte) error {
			if id < queueIndex && (id != metaBucket || !bytes.Equal(key, formatKey)) {
				unseal(value)
			}
			return nil
		}))
	}
}

// Check reads the whole file and reports every way in which its pages, records,
// indexes and counts disagree.
func (db *DB) Check() error {
	return db.View(func(tx *Tx) error {
		tx.verifyChecksums()
		c := checker{tx: tx, counts: map[string]Counts{}, causes: map[string]int{}}
		for err := range tx.bolt.Check() {
			c.faults = append(c.faults, err)
		}
		for id := TaskID(1); id <= tx.Run().LastTask; id++ {
			c.task(tx.Task(id))
		}
		c.totals()
		return errors.Join(c.faults...)
	})
}

type checker struct {
	tx              *Tx
	faults          []error
	keys            [bucketCount]int
	folders, cached int
	counts          map[string]Counts
	causes          map[string]int
}

func (c *checker) require(holds bool, format string, args ...any) {
	if !holds {
		c.faults = append(c.faults, fmt.Errorf(format, args...))
	}
}

func (c *checker) task(t *Task) {
	entries := entriesOf(t)
	for index := queueIndex; index < bucketCount; index++ {
		if key := *entries.key(index); key != nil {
			c.keys[index]++
			c.require(c.indexed(index, key), "task %d is missing from %s", t.ID, bucketNames[index])
		}
	}
	c.folders += entries.folders
	c.cached += entries.cached
	counts := c.counts[t.Step]
	*counts.of(t.Status)++
	c.counts[t.Step] = counts
	if cause := causeOf(t); cause != nil {
		c.causes[cause.ID]++
	}
	c.require(c.tx.Blob(t.ID, Value) != nil, "task %d has no value", t.ID)
	c.tx.Logs(t.ID, 0, func(*Log) bool { return true })

	open, failed := 0, 0
	for _, span := range t.Children {
		for id := span.First; id < span.First+TaskID(span.Count); id++ {
			child := c.tx.Task(id)
			c.require(child.Parent == t.ID, "task %d is not a child of %d", id, t.ID)
			failed += child.Reported
			if child.State != Ended {
				open++
			}
		}
	}
	c.require(open == t.Open, "task %d has %d open children, but counts %d", t.ID, open, t.Open)
	c.require(failed == t.FailedBelow, "task %d has %d failed descendants, but counts %d", t.ID, failed, t.FailedBelow)
	c.require(t.State != Ended || open == 0, "task %d ended before its children", t.ID)
	c.require(t.State != Blocked || open > 0, "task %d waits for nothing", t.ID)
	c.flags(t)
}

// flags looks for combinations that no transition of a task can produce.
func (c *checker) flags(t *Task) {
	never := func(impossible bool, what string) { c.require(!impossible, "task %d %s", t.ID, what) }
	idle := t.State == Blocked || t.State == Ended
	never(t.State > Held, "has an unknown state")
	never(t.Status != t.DerivedStatus(), "has a status that its state does not give")
	never((t.State == Held) != (t.Hold != ""), "is held for nothing, or has a hold and is not held")
	never(t.Hold == ForApproval && t.Phase != Gate && t.Phase != GroupGate, "waits for approval at no gate")
	never(t.Decision != nil && t.State != Queued, "has a decision that it is not queued to take in")
	never(t.State == Delayed && t.Due == 0, "is delayed until no time")
	never(t.State == Active && t.Phase == "", "holds a slot for no phase")
	never(idle && (t.Phase != "" || t.Job != 0 || t.Interrupted), "has a phase, but neither runs nor is queued")
	never(t.Void && t.State != Active, "has an unwanted phase that is not in flight")
	never(t.Phase.Closing() && t.Verdict == "", "closes before its own work has ended")
	never(t.State == Ended && t.Verdict == "", "ended without a verdict")
	never(t.State == Ended && t.Restarting, "ended with a restart to come")
	never(t.Verdict == Failed && t.Failure == nil, "failed for no reason")
	never(t.HasInput && !t.Prepared, "has a value from a pre that never succeeded")
	never(t.Tree != nil && t.Tree.Merged && !t.Tree.Left, "was merged before its worktree was left")
}

func (c *checker) indexed(index bucketID, key []byte) bool {
	if index == queueIndex {
		return c.tx.entryOf(place(key), TaskID(lastNumber(key))) != nil
	}
	return c.tx.bucket(index).Get(key) != nil
}

func (c *checker) totals() {
	for index := queueIndex; index < bucketCount; index++ {
		found := len(c.tx.list(index, nil, All))
		if index == queueIndex {
			found = len(c.tx.queuedUnder(nil))
		}
		c.require(found == c.keys[index], "%s has %d keys, not %d", bucketNames[index], found, c.keys[index])
	}
	run := c.tx.Run()
	c.require(maps.EqualFunc(run.Counts, c.counts, func(a *Counts, b Counts) bool { return *a == b }), "the counts of tasks are wrong")
	c.require(run.Folders == c.folders, "the count of worktrees is wrong")
	c.require(run.Cached == c.cached, "the count of cached tasks is wrong")
	causes := map[string]int{}
	c.tx.Causes(func(cause Cause) bool {
		causes[cause.ID] = cause.Count
		return true
	})
	c.require(maps.Equal(causes, c.causes), "the counts of causes are wrong")
	c.require(uint64(c.tx.bucket(eventBucket).Stats().KeyN) == run.LastEvent, "the ledger has gaps")
	c.require(!run.Status.Finished() || run.Total().Open() == 0, "the run finished with tasks open")
}
