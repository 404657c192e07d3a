package phase

import (
	"bytes"
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"time"

	"github.com/barnum/barnum/pool/worktree"
	"github.com/barnum/barnum/queue/internal/cache"
	"github.com/barnum/barnum/queue/internal/errs"
	"github.com/barnum/barnum/queue/internal/machine"
	"github.com/barnum/barnum/steps"
	"github.com/barnum/barnum/store"
)

// cacheShared is what the cache jobs of a run have worked out already.
type cacheShared struct {
	// definitions holds that of each step, scripts its script files, and provided the copied and linked files that a glob names.
	definitions, scripts, provided sync.Map

	mu sync.Mutex
	// base is the run's, as of baseRead.
	base     worktree.Snapshot
	baseRead time.Time
	listings map[worktree.Snapshot]*cache.Listing
}

const (
	// baseLife lets a burst of lookups share one reading of the run's base.
	baseLife     = time.Second
	mostListings = 4
)

// useCache runs a CacheLookup or a CacheStore. Trouble with the cache fails no task.
func (w *work) useCache(ctx context.Context) {
	do, doing := w.lookUp, "read"
	if w.job.Phase == store.CacheStore {
		do, doing = w.store, "written"
	}
	// A value that pre has yet to complete does not say which files matter.
	if filled, _ := w.step.Fill(w.job.Cache.Value); len(filled.CacheFiles) >= len(w.step.Cache.Files) {
		if err := do(ctx, filled.CacheFiles); ctx.Err() != nil && err != nil {
			w.result.Interrupted, w.result.Failure = true, &steps.Failure{Class: steps.Canceled, Message: "canceled"}
		} else if err != nil {
			w.warnOnce(fmt.Sprintf("the cache could not be %s for step %s: %v", doing, w.job.Step, errs.WithoutPath(err)))
		}
	} else {
		w.warnOnce(fmt.Sprintf("step %s is not cached, because cache.files names a path that its values lack when they are queued", w.job.Step))
	}
}

func (w *work) cacheKey() string {
	definition, _ := w.cached.definitions.LoadOrStore(w.job.Step, sync.OnceValue(func() []byte {
		sum := sha256.Sum256(w.Workflow.In(w.Workdir).Definition(w.step, w.Agents.Named(w.job.Cache.Agent)))
		return sum[:]
	}))
	return cache.Key([]byte(w.Workdir), []byte(w.job.Cache.TreeStep), definition.(func() []byte)(), w.job.Cache.Value)
}

func (w *work) scriptFiles() []string {
	find, _ := w.cached.scripts.LoadOrStore(w.job.Step, sync.OnceValue(func() []string {
		return w.Workflow.In(w.Workdir).ScriptFiles(w.step, w.Agents.Named(w.job.Cache.Agent))
	}))
	return find.(func() []string)()
}

func (w *work) lookUp(ctx context.Context, globs []string) error {
	key := w.cacheKey()
	entries := slices.DeleteFunc(w.Cache.Entries(key), func(e *cache.Entry) bool { return e.Writer == w.RunID })
	if len(entries) == 0 {
		return nil
	}
	listing, err := w.listing(ctx, worktree.Snapshot(w.job.Cache.At))
	if err != nil {
		return err
	}
	digest, err := w.digest(listing, globs, nil)
	if err != nil {
		return err
	}
	i := slices.IndexFunc(entries, func(e *cache.Entry) bool { return isAsLeft(e, listing, digest) })
	asLeft := i >= 0
	if !asLeft {
		i = slices.IndexFunc(entries, func(e *cache.Entry) bool { return listing != nil && e.Found == digest })
	}
	if i < 0 {
		return nil
	}
	e := entries[i]
	w.Cache.Touch(key)
	// Work that changed nothing may rest on what pre fetches, so pre must say whether that is the same.
	askPre := e.Input != "" && w.changedNothing(e)
	w.result.Cache = machine.CacheResult{
		Cache: store.Cache{CacheRef: store.CacheRef{Key: key, Origin: e.Origin}, From: e.Run, Entry: e.Name, StopReason: e.StopReason},
		// What follows a task may need its hooks to have run.
		NothingToDo: asLeft && !askPre && !e.Spawned && w.step.Finally == nil && w.step.Group == nil, Result: e.Result,
	}
	return nil
}

func (w *work) changedNothing(e *cache.Entry) bool {
	return w.step.Guard.NoWrite || w.job.Cache.TreeStep != "" && len(e.Changed) == 0
}

// inputDigest is empty unless pre has changed the task's value.
func (w *work) inputDigest() string {
	if w.step.Pre == nil || bytes.Equal(w.job.Input, w.job.Cache.Value) {
		return ""
	}
	return cache.Key(w.job.Input)
}

// isAsLeft reports whether the files are as an entry's task left them. Listing is nil outside a worktree.
func isAsLeft(e *cache.Entry, listing *cache.Listing, digest string) bool {
	return e.Left == digest && (len(e.Changed) == 0 || listing != nil && listing.Holds(e.Changed))
}

// reuse stands in for the action. If it fails, the machine has the action done afresh.
func (w *work) reuse(ctx context.Context) {
	c := w.job.Cache
	e := w.Cache.Entry(c.Key, c.Entry)
	err := errors.New("it is no longer in the cache")
	if e != nil {
		w.result.Answer, w.result.Explanation = steps.StoredAnswer(e.Answer), e.Explanation
		w.result.Log.Stdout, w.result.Log.Stderr = e.Answer, []byte("Reused from run "+e.Run+".\n")
		err = w.reuseChange(ctx, e)
	}
	if err != nil {
		w.result.Failure, w.result.Interrupted = transient("the work of run %s cannot be reused: %v", c.From, err), ctx.Err() != nil
	}
}

// reuseChange compares the files again, since other tasks may have changed them after the lookup.
func (w *work) reuseChange(ctx context.Context, e *cache.Entry) error {
	var at worktree.Snapshot
	if w.job.Tree != nil {
		at = cmp.Or(worktree.Snapshot(w.job.Cache.Found), w.start)
	}
	listing, err := w.listing(ctx, at)
	if err != nil {
		return err
	}
	filled, _ := w.step.Fill(w.job.Cache.Value)
	switch digest, err := w.digest(listing, filled.CacheFiles, nil); {
	case err != nil:
		return err
	case e.Input != w.inputDigest() && (w.changedNothing(e) || !isAsLeft(e, listing, digest)):
		return errors.New("pre has given it another value")
	case isAsLeft(e, listing, digest):
		w.alreadyChanged = len(e.Changed) > 0
		return nil
	case listing == nil || e.Found != digest:
		return errors.New("its files have changed")
	}
	return w.Trees.ApplyPatch(ctx, uint64(w.job.Tree.Owner), e.Patch)
}

func (w *work) store(ctx context.Context, globs []string) (err error) {
	c := w.job.Cache
	e := &cache.Entry{
		Key: w.cacheKey(), Origin: cmp.Or(c.Origin, Key(w.RunID, w.job.ID)), Run: cmp.Or(c.From, w.RunID), Writer: w.RunID, Stored: time.Now(),
		Input: w.inputDigest(), Answer: w.job.Answer, Result: c.Result, Explanation: w.job.Explanation, Spawned: c.Spawned, StopReason: c.StopReason,
	}
	w.result.Cache.CacheRef = store.CacheRef{Key: cmp.Or(c.Key, e.Key), Origin: e.Origin}
	switch {
	case c.From != "" && (c.Before == c.After || c.Key != e.Key):
		// A copy that made no change would forget the files that the original changed.
		return nil
	case c.TreeStep == "" && w.step.Guard.NoWrite && w.editedSince(c.Started.Time(), globs):
		// Someone else changed them, and the task may not have seen that.
		return nil
	case w.editedSince(c.Started.Time(), w.scriptsBeside(globs)):
		// The digest would name a script that the task may not have run.
		return nil
	case c.TreeStep == "":
		e.Left, err = w.digest(nil, globs, nil)
	case c.Found == "" || c.Before == "":
		// The task began under a config that had no cache.
		return nil
	default:
		err = w.describeChange(ctx, e, globs)
	}
	if err != nil {
		return err
	}
	return w.Cache.Put(e)
}

// scriptsBeside returns globs for the step's script files, less those that it works on.
func (w *work) scriptsBeside(globs []string) (scripts []string) {
	for _, name := range w.scriptFiles() {
		if !steps.Match(globs, name) {
			scripts = append(scripts, steps.EscapeGlob(name))
		}
	}
	return scripts
}

func (w *work) editedSince(start time.Time, globs []string) (edited bool) {
	_, _ = cache.OnDisk(w.Workdir, globs, func(path string) bool {
		if !filepath.IsAbs(path) {
			path = filepath.Join(w.Workdir, path)
		}
		info, err := os.Stat(path)
		edited = edited || err != nil || info.ModTime().After(start)
		return false
	})
	return edited
}

func (w *work) describeChange(ctx context.Context, e *cache.Entry, globs []string) error {
	c := w.job.Cache
	listing, err := w.listing(ctx, worktree.Snapshot(c.Found))
	if err != nil {
		return err
	}
	err = w.Trees.ChangedFiles(ctx, changeOf(store.TreeChange{From: c.Found, To: c.Left}), func(path, state string) {
		e.Changed = append(e.Changed, cache.File{Path: path, State: state})
	})
	if err != nil {
		return err
	}
	if e.Left, err = w.digest(listing, globs, e.Changed); err != nil {
		return err
	}
	// The hooks and gates run again on reuse, so the patch holds only what the action did.
	patch, whole, err := w.Trees.Patch(ctx, changeOf(store.TreeChange{From: c.Before, To: c.After}))
	// A later run may no longer know the secret, and would land it unflagged.
	if whole && !patch.Adds(w.addsSecret) {
		e.Patch = patch
		e.Found, err = w.digest(listing, globs, nil)
	}
	return err
}

// listing returns the files of a snapshot, by default the run's base. It is nil for a task outside worktrees.
func (w *work) listing(ctx context.Context, at worktree.Snapshot) (_ *cache.Listing, err error) {
	if w.job.Cache.TreeStep == "" {
		return nil, nil
	}
	if w.Trees == nil {
		return nil, errors.New("the run has no git repository")
	}
	shared := &w.cached
	shared.mu.Lock()
	defer shared.mu.Unlock()
	if at == "" && time.Since(shared.baseRead) > baseLife {
		if shared.base, _, err = w.Trees.Base(ctx, w.Folder); err != nil {
			return nil, err
		}
		shared.baseRead = time.Now()
	}
	if at = cmp.Or(at, shared.base); shared.listings[at] != nil {
		return shared.listings[at], nil
	}
	var files []cache.File
	if err := w.Trees.Files(ctx, at, func(path, state string) { files = append(files, cache.File{Path: path, State: state}) }); err != nil {
		return nil, err
	}
	if shared.listings == nil || len(shared.listings) == mostListings {
		shared.listings = map[worktree.Snapshot]*cache.Listing{}
	}
	shared.listings[at] = cache.NewListing(files)
	return shared.listings[at], nil
}

// digest sums up the step's script files and those that the globs name: in a listing after some changes, or with none on disk.
func (w *work) digest(listing *cache.Listing, globs []string, changes []cache.File) (string, error) {
	scripts, err := listing.Named(w.Workdir, w.scriptFiles(), changes)
	if err != nil {
		return "", err
	}
	if listing == nil {
		files, err := cache.OnDisk(w.Workdir, globs, nil)
		return cache.Digest(append(files, scripts...)), err
	}
	files := append(listing.Matching(globs, changes), scripts...)
	targets, err := listing.Named(w.Workdir, cache.LinkTargets(w.Workdir, globs, files), changes)
	if err != nil {
		return "", err
	}
	files = append(files, targets...)
	// What copy and link provide is in no snapshot, so it is read from the user's checkout.
	if owner := w.Workflow.Step(w.job.Cache.TreeStep); owner != nil && len(owner.Tree.Copy)+len(owner.Tree.Link) > 0 {
		sources := slices.Concat(owner.Tree.Copy, owner.Tree.Link)
		for _, glob := range globs {
			read, _ := w.cached.provided.LoadOrStore([2]string{owner.Name, glob}, sync.OnceValues(func() ([]cache.File, error) {
				return cache.OnDisk(w.Workdir, []string{glob}, func(path string) bool { return steps.Match(sources, path) })
			}))
			provided, err := read.(func() ([]cache.File, error))()
			if err != nil {
				return "", err
			}
			files = append(files, provided...)
		}
	}
	return cache.Digest(files), nil
}
