package worktree

import (
	"context"
	"io/fs"
	"maps"
	"path/filepath"
)

// An Inventory lists all that is in a tree's folder, ignored or not, with a stamp for each path.
type Inventory map[string]string

// Inventory lists a prepared tree's folder.
func (t *Trees) Inventory(ctx context.Context, id uint64) (Inventory, error) {
	w, err := t.openHeld(ctx, id)
	if w == nil {
		return nil, err
	}
	defer w.held.release()
	found := Inventory{}
	return found, w.walkStamps(func(name, stamp string) error {
		found[name] = stamp
		return ctx.Err()
	})
}

// RemoveAdded removes all that a tree's folder has gained since an inventory,
// even within folders that setup made. It reports whether what copy, link and
// setup made is still as it was.
func (t *Trees) RemoveAdded(ctx context.Context, id uint64, before Inventory) (intact bool, err error) {
	w, err := t.openHeld(ctx, id)
	if w == nil {
		return false, err
	}
	defer w.held.release()
	if !w.ours() {
		return false, nil
	}
	changed := maps.Clone(before)
	var added []string
	err = w.walkStamps(func(name, stamp string) error {
		if was, known := before[name]; !known {
			added = append(added, filepath.Join(w.folder, name))
			if stamp == folderStamp {
				return fs.SkipDir
			}
		} else if was == stamp {
			delete(changed, name)
		}
		return ctx.Err()
	})
	if err != nil {
		return false, err
	}
	provided := w.provided.leftOut()
	for name := range changed {
		if provided.covers(name) {
			return false, nil
		}
	}
	return true, removeAll(added...)
}

// folderStamp leaves out the time, which changes with every file that comes and goes.
const folderStamp = "folder"

// walkStamps follows no link.
func (w *tree) walkStamps(visit func(name, stamp string) error) error {
	return filepath.WalkDir(w.folder, func(full string, entry fs.DirEntry, err error) error {
		if err != nil {
			return err
		}
		name, _ := filepath.Rel(w.folder, full)
		if entry.IsDir() {
			return visit(name, folderStamp)
		}
		return visit(name, stamp(entry.Info()))
	})
}

// Edited lists the tracked files that have changed since a tree was prepared.
func (t *Trees) Edited(ctx context.Context, id uint64) ([]string, error) {
	return t.listIn(ctx, id, func(w *tree) ([]string, error) {
		s, err := readStatus(ctx, w.git)
		return w.edited(s), err
	})
}
