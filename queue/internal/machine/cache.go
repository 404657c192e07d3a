package machine

import (
	"cmp"
	"encoding/json"
	"time"

	"github.com/barnum/barnum/steps"
	"github.com/barnum/barnum/store"
)

// CacheJob is what a job needs in order to read or write the cache.
type CacheJob struct {
	store.Cache
	// Value is the task's original value, and Agent the one that its step gives it to.
	Value json.RawMessage
	Agent string
	// TreeStep is the step whose worktree holds the task's files, if any does. For
	// a lookup, At is the state of that tree; empty is the run's base.
	TreeStep, At string

	// These are for CacheStore. Spawned reports that the task queued others.
	Result  json.RawMessage
	Spawned bool
	Started store.Instant
}

// CacheResult is what came of a CacheLookup or a CacheStore.
type CacheResult struct {
	store.Cache
	// NothingToDo reports that the files are as the reused task left them, so that no phase need run.
	NothingToDo bool
	Result      json.RawMessage
}

// caches reports whether a task's result goes to the cache. Scripted replies are
// not real work, and the files of a remote attempt are not here to compare.
func (m *Machine) caches(step *steps.Step) bool {
	return step.Cache != nil && !m.Mocked && (!m.Remote || step.Worker == "")
}

func (m *Machine) readsCache(t *store.Task, step *steps.Step) bool {
	// A tree that is about to be rewound has no snapshot to compare with yet.
	if around := m.treeAround(t); around != nil && (around.Drops != around.Rewound || around.Rebuild) {
		return false
	}
	return m.caches(step) && !m.run.Settings.NoCache && t.Retried == 0
}

// missLife is how long a lookup that found nothing counts.
const missLife = 100 * time.Millisecond

// lookUpAgain repeats the lookup of a task that has had to wait since, because
// another run may have done its work meanwhile. It reports whether it did.
func (m *Machine) lookUpAgain(t *store.Task, step *steps.Step) bool {
	missed := step.Cache != nil && t.Phase == "" && t.Started == 0 && t.CachedFrom() == ""
	if !missed || m.now.Sub(t.Changed.Time()) <= missLife || !m.readsCache(t, step) {
		return false
	}
	m.enqueue(t, store.CacheLookup, 0)
	return true
}

// treeAround returns the nearest worktree above a task that has begun, or nil.
func (m *Machine) treeAround(t *store.Task) *store.Tree {
	for t.Within != 0 {
		if t = m.records.Task(t.Within); t.Tree.Head != "" {
			return t.Tree
		}
	}
	return nil
}

func (m *Machine) cacheJob(t *store.Task, step *steps.Step) *CacheJob {
	if !t.Phase.UsesCache() && (t.Phase != store.Action || t.CachedFrom() == "") {
		return nil
	}
	job := &CacheJob{Cache: *cmp.Or(t.Cache, &store.Cache{}), Value: m.records.Blob(t.ID, store.Value)}
	if step.Action.Ask != nil {
		job.Agent = m.Agents.For(step.Action.Ask, "")
	}
	if t.Tree != nil {
		job.TreeStep = t.Step
	} else if t.Within != 0 {
		job.TreeStep = m.records.Task(t.Within).Step
	}
	if around := m.treeAround(t); around != nil {
		job.At = around.Head
	}
	if t.Phase == store.CacheStore {
		job.Result, job.Spawned, job.Started = m.records.Blob(t.ID, store.Result), len(t.Children) > 0, t.Started
		if t.Loop != nil {
			job.StopReason = t.Loop.StopReason
		}
	}
	return job
}

func (m *Machine) cachePhaseEnded(t *store.Task, r *Result) {
	phase := t.Phase
	m.releaseSlot(t)
	for _, warning := range r.RunWarnings {
		m.warnOnce(t, warning)
	}
	switch found := r.Cache; {
	case phase == store.CacheStore:
		t.Cache.CacheRef, t.Cache.Done = found.CacheRef, true
		m.proceed(t)
	case m.aborting(t):
		m.conclude(t, store.Skipped)
	case found.NothingToDo:
		t.Cache, found.Done = &found.Cache, true
		m.records.SetBlob(t.ID, store.Result, found.Result)
		m.conclude(t, store.Succeeded)
	default:
		if found.From != "" {
			t.Cache = &found.Cache
		}
		t.Changed = m.instant()
		m.enqueue(t, "", 0)
	}
}

// noteForCache records the snapshots around a task's work, as each phase of its attempt ends.
func (m *Machine) noteForCache(t *store.Task, r *Result) {
	if !m.caches(m.step(t)) || t.Phase.Closing() {
		return
	}
	c := cmp.Or(t.Cache, &store.Cache{})
	t.Cache = c
	// A loop's work runs from its first iteration to its last.
	first := t.Loop == nil || t.Loop.Runs == t.Loop.FailedRuns
	if first && (t.Phase == store.Pre || t.Phase == store.Action && m.step(t).Pre == nil) {
		c.Found = r.Tree.Before
	}
	if t.Phase == store.Action {
		if c.After = r.Tree.After; first {
			c.Before = r.Tree.Before
		}
	}
	c.Left = t.Snapshot
}

// stopReusing has the action done afresh if a reused one no longer applies or
// passes its gates. That spends no attempt. It reports whether it did so.
func (m *Machine) stopReusing(t *store.Task, r *Result) bool {
	if t.CachedFrom() == "" || r.Failure == nil || t.Phase.Closing() || m.aborting(t) {
		return false
	}
	m.record(t, store.Event{Type: CacheMissed, Reason: r.Failure.Message})
	t.Cache.CacheRef, t.Cache.From, t.Cache.Entry = store.CacheRef{}, "", ""
	if t.Phase != store.Action && t.Phase != store.Gate {
		return false
	}
	t.Phase, t.Gate, t.Snapshot = store.Action, 0, t.Cache.Before
	m.requeue(t)
	return true
}

// owesCacheStore reports a task whose work has stood through all its other phases.
func (m *Machine) owesCacheStore(t *store.Task) bool {
	// A loop's tasks come from many answers, and only the last is kept.
	return t.Cache != nil && !t.Cache.Done && m.caches(m.step(t)) && t.Verdict == store.Succeeded && !t.Replaced &&
		t.Closing.Overturned == "" && (t.Loop == nil || len(t.Children) == 0 && t.Loop.FailedRuns == 0)
}

// evict takes a task's result out of the cache, since it is being replaced.
func (m *Machine) evict(t *store.Task) {
	if t.Cache != nil && t.Cache.Origin != "" {
		m.out.Evict = append(m.out.Evict, t.Cache.CacheRef)
	}
}
