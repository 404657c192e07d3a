package worktree

import (
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"golang.org/x/sys/unix"
)

// folderCache holds what the folders in a tree listed when they were last read.
// Every phase walks them all, and a folder's change time shows whether its list still holds.
type folderCache struct {
	root  string
	lists map[string]folderList
}

type folderList struct {
	inode   uint64
	changed time.Time
	mode    uint32
	entries []fs.DirEntry
}

// cacheOf returns the cache of a folder, which only the holder of its lock may use.
func (t *Trees) cacheOf(folder string) *folderCache {
	c, _ := t.folderCaches.get(folder, func() (*folderCache, error) {
		return &folderCache{root: folder, lists: map[string]folderList{}}, nil
	})
	return c
}

// read lists a folder below the root. If it cannot, the result still has the folder's mode.
func (c *folderCache) read(name string) (list folderList, err error) {
	full := filepath.Join(c.root, name)
	var stat unix.Stat_t
	if err := unix.Lstat(full, &stat); err != nil {
		return list, &fs.PathError{Op: "lstat", Path: full, Err: err}
	}
	list = folderList{inode: stat.Ino, changed: time.Unix(stat.Ctim.Unix()), mode: uint32(stat.Mode)} //nolint:unconvert // narrower on darwin
	if known, found := c.lists[name]; found && known.inode == list.inode && known.changed.Equal(list.changed) {
		return known, nil
	}
	// A second change within one tick of the file system's clock would not show.
	tick := 100 * time.Millisecond
	if list.changed.Nanosecond() == 0 {
		tick = 2 * time.Second
	}
	settled := time.Since(list.changed) > tick
	if list.entries, err = os.ReadDir(full); err == nil && settled {
		c.lists[name] = list
	}
	return list, err
}
