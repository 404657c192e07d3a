package remote

import (
	"cmp"
	"encoding/json"
	"slices"
	"sync"
	"time"

	"github.com/nats-io/nats.go"
)

// Presence is what a worker last said of itself.
type Presence struct {
	Name   string   `json:"name"`
	Labels []string `json:"labels"`
	Busy   int      `json:"busy"`
	Slots  int      `json:"slots"`
	// Seen is by the listener's clock.
	Seen time.Time `json:"-"`
}

type announcement struct {
	Presence
	// ID tells workers of the same name apart.
	ID       string `json:"id"`
	Lease    lease  `json:"lease_ns"`
	Protocol int    `json:"protocol,omitempty"`
	Draining bool   `json:"draining,omitempty"`
	Gone     bool   `json:"gone,omitempty"`
}

// registry lists the workers that have spoken lately.
type registry struct {
	mu    sync.Mutex
	heard map[string]announcement
	// missed holds the labels that were reported to have no worker.
	missed map[string]bool
	// outdated holds the older workers that were reported, and whether for an attempt that they cannot do.
	outdated map[string]bool
}

func newRegistry() *registry {
	return &registry{heard: map[string]announcement{}, missed: map[string]bool{}, outdated: map[string]bool{}}
}

func (r *registry) hear(msg *nats.Msg) {
	var a announcement
	if json.Unmarshal(msg.Data, &a) != nil {
		return
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if a.Gone {
		delete(r.heard, a.ID)
		return
	}
	a.Seen = time.Now()
	r.heard[a.ID] = a
	for _, label := range a.Labels {
		if !a.Draining {
			delete(r.missed, label)
		}
	}
}

func (r *registry) forgetSilent() {
	for id, a := range r.heard {
		if time.Since(a.Seen) > time.Duration(a.Lease) {
			delete(r.heard, id)
		}
	}
}

func (r *registry) list() []Presence {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.forgetSilent()
	var list []Presence
	for _, a := range r.heard {
		list = append(list, a.Presence)
	}
	slices.SortFunc(list, func(a, b Presence) int { return cmp.Compare(a.Name, b.Name) })
	return list
}

// newlyOutdated names the workers with a label that run an older barnum: each once,
// and once more when it first turns out to be unfit for an attempt.
func (r *registry) newlyOutdated(label string, unfit bool) (names []string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for id, a := range r.heard {
		if a.Protocol >= protocol || !slices.Contains(a.Labels, label) {
			continue
		}
		if wasUnfit, reported := r.outdated[id]; !reported || unfit && !wasUnfit {
			r.outdated[id] = unfit
			names = append(names, a.Name)
		}
	}
	return names
}

// newlyMissing reports that no worker takes a label, once until one has.
func (r *registry) newlyMissing(label string) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.missed[label] {
		return false
	}
	r.forgetSilent()
	for _, a := range r.heard {
		if !a.Draining && slices.Contains(a.Labels, label) {
			return false
		}
	}
	r.missed[label] = true
	return true
}
