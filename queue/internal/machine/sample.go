package machine

import (
	"fmt"
	"slices"

	"github.com/barnum/barnum/store"
)

// TakeSample follows Resume and any Retry. Of the first step that has more than Size
// tasks, only that many run, with their descendants. The run then stops.
type TakeSample struct{ Size int }

func (e TakeSample) apply(m *Machine) {
	if !m.run.Status.Finished() {
		m.run.Sample = store.Sample{Number: m.run.Sample.Number + 1, Size: e.Size, AfterJob: m.run.LastJob}
		// The config may have changed, so the forecast rests on this sample alone.
		m.records.ResetStats()
	}
}

func (m *Machine) endSample() { m.run.Sample = store.Sample{Number: m.run.Sample.Number} }

// joinSample lets a task that the user runs again do so within the sample, if one has been picked.
func (m *Machine) joinSample(t *store.Task) {
	switch sample := m.run.Sample; {
	case sample.Step == "":
	case t.Step == sample.Step || m.nearest(t, sample.Step) != nil:
		t.Sample = sample.Number
	default:
		// It may queue any number of tasks, so a sample must be picked again.
		TakeSample{sample.Size}.apply(m)
	}
}

// outsideSample reports a task that must not start its paid work while a sample is being taken.
func (m *Machine) outsideSample(t *store.Task) bool {
	sample := &m.run.Sample
	switch {
	case sample.Size == 0 || !beforeAnswer(t) || t.CachedFrom() != "":
		return false
	case t.Job > sample.AfterJob:
		// The phase was in flight at a crash, and would have been let finish.
		return false
	case sample.Step != "":
		return t.Sample != sample.Number
	}
	// Tasks that the cache may answer are not worth picking, so their lookups come first.
	return m.exceedsSample(t.Step) && m.awaitsLookups(t.Step)
}

// exceedsSample errs on the high side, since a task that has begun may be pending again.
func (m *Machine) exceedsSample(step string) bool {
	counts := m.run.Counts[step]
	return len(m.run.Sample.Begun[step])+counts.Pending+counts.Running > m.run.Sample.Size
}

func (m *Machine) awaitsLookups(step string) bool {
	return slices.ContainsFunc(slices.Concat(m.records.Heads(), m.records.Active()), func(id store.TaskID) bool {
		t := m.records.Task(id)
		return t.Step == step && t.Phase == store.CacheLookup
	})
}

// pickSample is called for a task that could start now. It reports whether that
// task's step turned out to be the one to sample, so that the queue has changed.
func (m *Machine) pickSample(next *store.Task) bool {
	sample := &m.run.Sample
	begun := sample.Begun[next.Step]
	if sample.Size == 0 || sample.Step != "" || !beforeAnswer(next) || next.CachedFrom() != "" || slices.Contains(begun, next.ID) {
		return false
	}
	var retried, others []store.TaskID
	if m.exceedsSample(next.Step) {
		m.records.Scan(0, store.Pending, next.Step, func(t *store.Task) bool {
			switch {
			case t.CachedFrom() != "" || slices.Contains(begun, t.ID):
			case t.Retried != 0:
				retried = append(retried, t.ID)
			default:
				others = append(others, t.ID)
			}
			return true
		})
	}
	total := len(begun) + len(retried) + len(others)
	if total <= sample.Size {
		if sample.Begun == nil {
			sample.Begun = map[string][]store.TaskID{}
		}
		sample.Begun[next.Step] = append(begun, next.ID)
		return false
	}
	sample.Step, sample.Begun = next.Step, nil
	picks := slices.Clone(begun)
	for _, ids := range [][]store.TaskID{retried, others} {
		for i, n := 0, min(sample.Size-len(picks), len(ids)); i < n; i++ {
			picks = append(picks, ids[(2*i+1)*len(ids)/(2*n)])
		}
	}
	for _, id := range picks {
		m.descend([]store.Span{{First: id, Count: 1}}, func(t *store.Task) bool {
			t.Sample = sample.Number
			m.save(t)
			return t.Open > 0
		})
	}
	m.record(nil, store.Event{Type: SamplePicked, Step: next.Step, Reason: fmt.Sprintf("%d of %d tasks", sample.Size, total)})
	return true
}

// countSpent passes what an ended task has used to its parent and to its step's stats.
func (m *Machine) countSpent(t, parent *store.Task) {
	if parent != nil {
		parent.Spent = parent.Spent.Plus(t.Spent)
	}
	if !t.Replaced && t.Verdict != store.Skipped && t.CachedFrom() == "" && t.FaultOf == "" {
		if m.run.Stats == nil {
			m.run.Stats = map[string]store.Stats{}
		}
		m.run.Stats[t.Step] = m.run.Stats[t.Step].With(failedWithin(t) == 0, t.Spent)
	}
	t.Spent = store.Spent{}
}
