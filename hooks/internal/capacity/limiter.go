// Package capacity keeps the number of phases in flight within what the machine
// has file descriptors and processes for.
package capacity

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"time"
)

// recoverAfter is how long a lowered limit must hold before it is raised a little.
const recoverAfter = 10 * time.Second

// Limiter hands out slots in the order in which they were asked for.
type Limiter struct {
	room Room

	mu sync.Mutex
	// limit is room.Phases, or less for a while after the machine refused something.
	limit    int
	resource Resource
	changed  time.Time
	active   int
	// stuck counts the active slots that wait in Retry.
	stuck           int
	waiting, urgent []chan struct{}
	announced       bool
}

// New returns a limiter for that much room.
func New(room Room) *Limiter {
	return &Limiter{room: room, limit: room.Phases, resource: room.Scarce}
}

// Slot is the room for one phase.
type Slot struct {
	limiter *Limiter
	notify  func(string)
	taken   time.Time
	shared  bool
}

// Take waits for a slot, and returns nil if ctx ends or giveUp is closed first. An
// urgent caller goes first, and may use one slot more than the limit. The first
// caller that ever has to wait gets a message through notify.
func (l *Limiter) Take(ctx context.Context, giveUp <-chan struct{}, urgent bool, notify func(string)) *Slot {
	queue, granted := &l.waiting, make(chan struct{}, 1)
	if urgent {
		queue = &l.urgent
	}
	l.mu.Lock()
	*queue = append(*queue, granted)
	l.grant()
	if len(granted) == 0 {
		l.mu.Unlock()
		l.announce(notify)
		if !l.await(ctx, giveUp, queue, granted) {
			return nil
		}
		l.mu.Lock()
	}
	defer l.mu.Unlock()
	return &Slot{limiter: l, notify: notify, taken: time.Now(), shared: l.active > 1}
}

func (l *Limiter) await(ctx context.Context, giveUp <-chan struct{}, queue *[]chan struct{}, granted chan struct{}) bool {
	select {
	case <-granted:
		return true
	case <-ctx.Done():
	case <-giveUp:
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if i := slices.Index(*queue, granted); i >= 0 {
		*queue = slices.Delete(*queue, i, i+1)
	} else {
		l.active--
		l.grant()
	}
	return false
}

func (l *Limiter) grant() {
	serve := func(queue []chan struct{}, limit int) []chan struct{} {
		for ; len(queue) > 0 && l.active < limit; queue = queue[1:] {
			l.active++
			queue[0] <- struct{}{}
		}
		return queue
	}
	l.urgent = serve(l.urgent, l.limit+1)
	l.waiting = serve(l.waiting, l.limit)
}

func (l *Limiter) announce(notify func(string)) {
	l.mu.Lock()
	first, resource, limit := notify != nil && !l.announced, l.resource, l.limit
	l.announced = l.announced || first
	l.mu.Unlock()
	if first {
		notify(fmt.Sprintf("warning: short of %s, so fewer tasks run at once (%d); for more, %s", resource.name, limit, resource.advice))
	}
}

// Release frees the slot.
func (s *Slot) Release() {
	l := s.limiter
	l.mu.Lock()
	defer l.mu.Unlock()
	l.active--
	if l.limit < l.room.Phases && time.Since(l.changed) > recoverAfter {
		l.limit, l.changed = min(l.room.Phases, l.limit+1+l.limit/4), time.Now()
	}
	l.grant()
}

// shrink halves the number of phases. Those that began before the last change
// say nothing about the present limit.
func (s *Slot) shrink(resource Resource) {
	l := s.limiter
	l.mu.Lock()
	if !s.taken.Before(l.changed) {
		l.limit, l.resource, l.changed = max(1, min(l.limit, l.active-l.stuck)/2), resource, time.Now()
	}
	l.mu.Unlock()
	l.announce(s.notify)
}
