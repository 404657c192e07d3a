package policy

import (
	"slices"
	"testing"

	"github.com/barnum/barnum/store"
)

func TestFailedAndFrequentCausesComeFirst(t *testing.T) {
	all := []store.Cause{{Status: store.Recovered, Count: 1000}}
	for count := range 250 {
		all = append(all, store.Cause{Status: store.Failed, Count: count})
	}
	top, more := TopCauses(slices.Values(all), 2)
	if len(top) != 2 || top[0].Count != 249 || top[1].Count != 248 || more != 249 {
		t.Errorf("got %+v, and %d more", top, more)
	}
}
