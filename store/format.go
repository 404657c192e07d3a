package store

import (
	"fmt"
	"strconv"
)

// Format is the version of the files that this release writes.
const Format = 2

// addedIn gives the format that brought in each bucket which the first did not have.
var addedIn = [bucketCount]int{stepBucket: 2, batchBucket: 2, textBucket: 2, heldIndex: 2}

// format is the file's version, or zero if it has none.
func (tx *Tx) format() int {
	format, _ := strconv.Atoi(string(tx.bucket(metaBucket).Get(formatKey)))
	return format
}

func (tx *Tx) checkFormat() error {
	if tx.bolt.Bucket([]byte(bucketNames[metaBucket])) == nil {
		return damage("it does not hold a run").error
	}
	switch format := tx.format(); {
	case format < 1:
		return damage("it has no format version").error
	case format > Format:
		return fmt.Errorf("%w (format %d; this one reads up to %d): upgrade barnum to open it", ErrNewer, format, Format)
	}
	return nil
}

// lacks reports a bucket that the file is too old to have. Readers take it for empty.
func (tx *Tx) lacks(id bucketID) bool {
	return addedIn[id] > 0 && tx.buckets[id] == nil && tx.format() < addedIn[id]
}

// layOut gives a file the buckets and the version of this release.
func (tx *Tx) layOut() {
	for _, name := range bucketNames {
		_, err := tx.bolt.CreateBucketIfNotExists([]byte(name))
		must(err)
	}
	must(tx.bucket(metaBucket).Put(formatKey, []byte(strconv.Itoa(Format))))
}

// migrate upgrades an older file within its first write, so a crash leaves it
// whole in one format or the other. Its tasks, values and logs stay valid as they are.
func (tx *Tx) migrate() {
	if tx.format() < Format {
		tx.changeAllSteps()
		tx.layOut()
		// Packing moves long documents off the page that every commit rewrites.
		for _, name := range []Document{Config, Outline, Mock} {
			tx.SetDocument(name, tx.Document(name))
		}
	}
}
