package landing

import (
	"cmp"
	"slices"

	"github.com/barnum/barnum/store"
)

// A diff is large if it is that many times its step's median, and that many lines more.
const (
	largeFactor = 5
	largeMargin = 40
)

// flag sets the flags of the results, and then sorts them by those.
func flag(results []Result, items []*item) {
	touched, sizes := map[string]int{}, map[string][]int{}
	for _, r := range results {
		sizes[r.Step] = append(sizes[r.Step], r.lines())
		for _, file := range r.Files {
			touched[file.Path]++
			touched[file.From]++
		}
	}
	delete(touched, "")
	for _, list := range sizes {
		slices.Sort(list)
	}
	weights := map[store.TaskID]int{}
	for i := range results {
		r, it := &results[i], items[i]
		usual := sizes[r.Step][(len(sizes[r.Step])-1)/2]
		anyFile := func(holds func(File) bool) bool { return slices.ContainsFunc(r.Files, holds) }
		for _, f := range []struct {
			flag  Flag
			holds bool
		}{
			{FlagSecret, it.secret},
			{FlagLarge, r.lines() >= max(largeFactor*usual, usual+largeMargin)},
			{FlagDeleted, anyFile(func(f File) bool { return f.Deleted })},
			{FlagNew, anyFile(func(f File) bool { return f.New })},
			{FlagShared, anyFile(func(f File) bool { return touched[f.Path] > 1 || touched[f.From] > 1 })},
			{FlagEscalated, it.Escalated},
			{FlagRetried, it.Retried},
		} {
			// Each flag outweighs all that follow it.
			if weights[r.Task] *= 2; f.holds {
				weights[r.Task]++
				r.Flags = append(r.Flags, f.flag)
			}
		}
	}
	slices.SortStableFunc(results, func(a, b Result) int { return cmp.Compare(weights[b.Task], weights[a.Task]) })
}

func (r Result) lines() (n int) {
	for _, file := range r.Files {
		n += file.Added + file.Removed
	}
	return n
}
