package capacity

import (
	"context"
	"errors"
	"slices"
	"strings"
	"syscall"
	"testing"
	"testing/synctest"
	"time"
)

func takeAll(t *testing.T, l *Limiter, n int, notify func(string)) (slots []*Slot) {
	for range n {
		slots = append(slots, l.Take(t.Context(), nil, false, notify))
	}
	return slots
}

func TestPhasesWaitTheirTurnAndAreToldOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l, notices, order := New(Room{Phases: 1, Scarce: descriptors}), make(chan string, 9), make(chan int, 9)
		notify, giveUp := func(text string) { notices <- text }, make(chan struct{})
		first := l.Take(t.Context(), nil, false, notify)
		for i, giveUp := range []chan struct{}{nil, giveUp, nil} {
			go func() {
				if slot := l.Take(t.Context(), giveUp, false, notify); slot != nil {
					order <- i
					slot.Release()
				}
			}()
			synctest.Wait()
		}
		l.Take(t.Context(), nil, true, notify).Release()
		close(giveUp)
		if synctest.Wait(); len(order) > 0 {
			t.Fatal("a phase started without a slot")
		}
		first.Release()
		if got := []int{<-order, <-order}; !slices.Equal(got, []int{0, 2}) {
			t.Errorf("they ran in the order %v", got)
		}
		if text := <-notices; len(notices) > 0 || !strings.Contains(text, "file descriptors") {
			t.Errorf("the notice is %q, and %d more follow", text, len(notices))
		}
	})
}

func TestShortageLowersTheLimitForAWhile(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l, said := New(Room{Phases: 100}), ""
		slots, began := takeAll(t, l, 8, func(text string) { said += text }), time.Now()
		// There is no giving up while another phase may yet free something.
		err := slots[0].Retry(t.Context(), func() error {
			if time.Since(began) < time.Hour {
				return syscall.EAGAIN
			}
			return nil
		})
		if err != nil || l.limit != 4 || !strings.Contains(said, "processes") {
			t.Errorf("got %v, a limit of %d, and the notice %q", err, l.limit, said)
		}
		for _, slot := range slots {
			slot.Release()
		}
		if l.limit != 6 {
			t.Errorf("the limit recovered to %d", l.limit)
		}
	})
}

func TestRetryEndsWhenWaitingCannotHelp(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		slot := New(Room{Phases: 1}).Take(t.Context(), nil, false, nil)
		for _, cause := range []error{syscall.EMFILE, syscall.EAGAIN, syscall.ENOENT} {
			if err := slot.Retry(t.Context(), func() error { return cause }); !errors.Is(err, cause) {
				t.Errorf("%v ended as %v", cause, err)
			}
		}
		ctx, cancel := context.WithCancel(t.Context())
		if err := slot.Retry(ctx, func() error { cancel(); return syscall.EAGAIN }); !errors.Is(err, context.Canceled) {
			t.Errorf("got %v", err)
		}
	})
}

func TestFailedForkCountsOnlyUnderATightLimitAndInCompany(t *testing.T) {
	for _, c := range []struct {
		few    bool
		phases int
		stderr string
		want   bool
	}{{true, 2, "sh: 1: Cannot fork", true}, {true, 1, "sh: 1: Cannot fork", false}, {false, 2, "sh: 1: Cannot fork", false}, {true, 2, "no such file", false}} {
		if got := takeAll(t, New(Room{Phases: 9, FewProcesses: c.few}), c.phases, nil)[0].Starved([]byte(c.stderr)); got != c.want {
			t.Errorf("%+v: got %v", c, got)
		}
	}
}
