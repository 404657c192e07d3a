package policy

import (
	"cmp"
	"iter"
	"slices"

	"github.com/barnum/barnum/store"
)

// TopCauses picks the causes that matter most: those of failed tasks first, then the
// most frequent. It also counts the rest, without holding them all.
func TopCauses(all iter.Seq[store.Cause], limit int) (top []store.Cause, more int) {
	order := map[store.Status]int{store.Failed: 0, store.Succeeded: 1, store.Recovered: 2}
	trim := func() {
		slices.SortStableFunc(top, func(a, b store.Cause) int {
			return cmp.Or(order[a.Status]-order[b.Status], b.Count-a.Count, cmp.Compare(a.Step, b.Step))
		})
		more += max(len(top)-limit, 0)
		top = top[:min(len(top), limit)]
	}
	for cause := range all {
		if top = append(top, cause); len(top) == 50*limit {
			trim()
		}
	}
	trim()
	return top, more
}
