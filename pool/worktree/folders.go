package worktree

import (
	"context"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
)

// folderPool says which folder each tree has, and which folders are free. It is
// read from the folders' records on first use.
//
// A folder never moves, since what a setup script installs may hold its path.
type folderPool struct {
	mu     sync.Mutex
	byTree map[uint64]uint64
	free   map[uint64]provision
	// numbers holds every folder, whatever its use.
	numbers map[uint64]bool
}

// folderUse says whom a folder serves. The released format has none, and there
// a folder belongs to the tree with its number.
type folderUse string

const (
	inUse folderUse = "held"
	free  folderUse = "free"
	// retired is for a folder that something beyond our control may still write to.
	retired folderUse = "retired"
)

// tree returns the tree that the folder with this record and number serves.
func (r record) tree(number uint64) (id uint64, held bool) {
	if r.Use == "" {
		return number, r.Inode != 0
	}
	return r.Tree, r.Use == inUse
}

func (t *Trees) folderPath(number uint64) string {
	return filepath.Join(t.home, folderPrefix+strconv.FormatUint(number, 10))
}

// lockPool returns the pool, which the caller must unlock unless there is an error.
func (t *Trees) lockPool() (*folderPool, error) {
	p := &t.pool
	p.mu.Lock()
	if p.numbers != nil {
		return p, nil
	}
	list, err := names(t.home)
	if err != nil {
		p.mu.Unlock()
		return nil, err
	}
	p.byTree, p.free, p.numbers = map[uint64]uint64{}, map[uint64]provision{}, map[uint64]bool{}
	for _, name := range list {
		digits, ok := strings.CutPrefix(name, folderPrefix)
		if number, err := strconv.ParseUint(digits, 10, 64); ok && err == nil {
			p.add(number, t.readRecord(number))
		}
	}
	return p, nil
}

func (p *folderPool) add(number uint64, r record) {
	p.numbers[number] = true
	id, held := r.tree(number)
	if !held {
		if r.Use != retired {
			p.free[number] = r.provision
		}
		return
	}
	// After a power cut two records may name one tree. One written since then is right.
	if other, taken := p.byTree[id]; taken && r.Boot == thisBoot() {
		p.free[other] = provision{}
	} else if taken {
		p.free[number] = provision{}
		return
	}
	p.byTree[id] = number
}

// folderOf returns the number of the folder that a tree has.
func (t *Trees) folderOf(id uint64) (number uint64, found bool, err error) {
	p, err := t.lockPool()
	if err != nil {
		return 0, false, err
	}
	defer p.mu.Unlock()
	number, found = p.byTree[id]
	return number, found, nil
}

// assign gives a tree a folder: its own, else a free one, else a new one. The caller removes the surplus folders.
func (t *Trees) assign(id uint64, want provision, unsafe func(number uint64) bool) (number uint64, surplus []uint64, err error) {
	p, err := t.lockPool()
	if err != nil {
		return 0, nil, err
	}
	defer p.mu.Unlock()
	number, found := p.byTree[id]
	if found {
		return number, nil, nil
	}
	maps.DeleteFunc(p.free, func(number uint64, _ provision) bool { return unsafe(number) })
	occupied := t.occupied(p)
	if number, found = p.bestFree(want, occupied); !found {
		for number = id; p.numbers[number] || unsafe(number); {
			number++
		}
	}
	delete(p.free, number)
	p.byTree[id], p.numbers[number] = number, true
	return number, p.surplus(occupied), nil
}

// bestFree never takes a folder from another setup script, which would then have to run again.
func (p *folderPool) bestFree(want provision, occupied map[uint64]bool) (best uint64, found bool) {
	for _, number := range slices.Sorted(maps.Keys(p.free)) {
		switch has := p.free[number]; {
		case occupied[number]:
		case has.Kind == want.Kind:
			return number, true
		case !has.Scripted && !found:
			best, found = number, true
		}
	}
	return best, found
}

// unassign takes a folder from its tree, once its record says so. With no use the folder is gone.
func (t *Trees) unassign(id uint64, w *tree, use folderUse) {
	p := &t.pool
	p.mu.Lock()
	defer p.mu.Unlock()
	delete(p.byTree, id)
	switch use {
	case free:
		p.free[w.number] = w.provision
	case "":
		delete(p.numbers, w.number)
	}
}

// Release gives a tree's folder back for another tree to use. Its snapshots
// remain, and the next [Trees.Prepare] of it takes any folder. Nothing may
// still be running in the folder.
func (t *Trees) Release(ctx context.Context, id uint64) (err error) {
	defer t.markNoSpace(&err)
	if t.giveUp(ctx, id, free) == nil {
		return nil
	}
	return t.Remove(ctx, id)
}

func (t *Trees) giveUp(ctx context.Context, id uint64, use folderUse) error {
	w, err := t.openHeld(ctx, id)
	if w == nil {
		return err
	}
	defer w.held.release()
	w.Use = use
	if err := w.save(); err != nil {
		return err
	}
	// An idle folder must not keep a branch from being checked out elsewhere.
	if last, err := w.Last.decode(); err == nil && w.registered() {
		if err := w.detach(ctx, last.head); err != nil {
			return err
		}
		if err := w.forgetOperations(w.Scripted); err != nil {
			return err
		}
	}
	t.unassign(id, w, use)
	return nil
}

// retire takes a tree out of its folder if that is unsafe. It returns a function
// that moves the ignored files which its phases made into the next folder, and lists them.
func (t *Trees) retire(ctx context.Context, id uint64, unsafe func(number uint64) bool) (bring func(to string) []string, err error) {
	bring = func(string) []string { return nil }
	number, found, err := t.folderOf(id)
	if !found || !unsafe(number) {
		return bring, err
	}
	ignored, _ := t.Ignored(ctx, id) // they are no part of the work, so a failure loses none
	from := t.folderPath(number)
	return func(to string) []string {
		for _, name := range ignored {
			name = filepath.Clean(name)
			parent := filepath.Dir(name)
			if makeFolder(to, parent) == nil && holdsFolder(to, parent) && holdsFolder(from, parent) && !exists(filepath.Join(to, name)) {
				_ = os.Rename(filepath.Join(from, name), filepath.Join(to, name))
			}
		}
		return ignored
	}, t.giveUp(ctx, id, retired)
}

// Ignored lists the ignored files and folders that a tree's phases have made or
// changed, from the repository's top. No snapshot holds them.
func (t *Trees) Ignored(ctx context.Context, id uint64) ([]string, error) {
	return t.listIn(ctx, id, func(w *tree) ([]string, error) { return w.ownIgnored(ctx) })
}

// listIn calls list with a tree's folder held. A tree with no sound folder has nothing to list.
func (t *Trees) listIn(ctx context.Context, id uint64, list func(*tree) ([]string, error)) ([]string, error) {
	w, err := t.openHeld(ctx, id)
	if w == nil {
		return nil, err
	}
	defer w.held.release()
	if !w.sound() {
		return nil, nil
	}
	return list(w)
}

// Writable lists what a process must be able to write to in order to work and
// commit, on a detached HEAD, in a prepared tree.
func (t *Trees) Writable(id uint64) []string {
	number, found, _ := t.folderOf(id)
	r := t.knownRepository()
	if !found || r == nil {
		return nil
	}
	if r.settings.lfs {
		_ = os.Mkdir(r.path("lfs"), 0o777) // git-lfs makes it on first use, which a sandbox would deny
	}
	gitDir := r.path("worktrees", t.registrationPrefix()+strconv.FormatUint(number, 10))
	return []string{t.folderPath(number), gitDir, r.path("objects"), r.path("lfs"), r.path("rr-cache")}
}

// Repository returns the top of the user's checkout and, once a tree has been
// prepared, the git folder that all worktrees share.
func (t *Trees) Repository() []string {
	if r := t.knownRepository(); r != nil {
		return []string{t.origin.Root, r.common}
	}
	return []string{t.origin.Root}
}
