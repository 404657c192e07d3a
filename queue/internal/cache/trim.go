package cache

import (
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"
)

// The bounds that gc keeps the cache within.
const (
	MaxAge  = 90 * 24 * time.Hour
	MaxSize = 1 << 30
)

// Trim removes the keys that were last used before oldest, and then the least
// recently used until the rest take at most maxSize bytes.
func (c Cache) Trim(oldest time.Time, maxSize int64) error {
	type usage struct {
		folder string
		used   time.Time
		size   int64
	}
	var keys []usage
	groups, _ := os.ReadDir(string(c))
	for _, group := range groups {
		names, _ := os.ReadDir(filepath.Join(string(c), group.Name()))
		for _, name := range names {
			key := usage{folder: filepath.Join(string(c), group.Name(), name.Name())}
			if info, err := name.Info(); err == nil {
				key.used, key.size = info.ModTime(), sizeOf(key.folder)
			}
			keys = append(keys, key)
		}
	}
	slices.SortFunc(keys, func(a, b usage) int { return b.used.Compare(a.used) })
	var total int64
	var errs []error
	for _, key := range keys {
		if total += key.size; total > maxSize || key.used.Before(oldest) {
			errs = append(errs, remove(key.folder))
		}
	}
	return errors.Join(errs...)
}

func sizeOf(folder string) (size int64) {
	const block = 4 << 10
	files, _ := os.ReadDir(folder)
	for _, file := range files {
		if info, err := file.Info(); err == nil {
			size += info.Size() + block
		}
	}
	return size + block
}

// remove deletes a key's entries before its markers, so that a crash cannot bring an evicted one back.
func remove(folder string) error {
	files, _ := os.ReadDir(folder)
	for _, file := range files {
		if !strings.HasSuffix(file.Name(), evictedSuffix) {
			if err := os.RemoveAll(filepath.Join(folder, file.Name())); err != nil {
				return err
			}
		}
	}
	return os.RemoveAll(folder)
}
