package machine_test

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/barnum/barnum/queue/internal/machine"
	"github.com/barnum/barnum/store"
)

// The default is seeded and quick. For a longer look: -rapid.checks=5000 -rapid.seed=0.
func TestMain(m *testing.M) {
	for name, value := range map[string]string{"rapid.seed": "20", "rapid.checks": "150", "rapid.nofailfile": "true"} {
		if err := flag.Set(name, value); err != nil {
			panic(err)
		}
	}
	os.Exit(m.Run())
}

func drawScenario(t *rapid.T, timingMatters bool) scenario {
	text := drawConfig(t, timingMatters)
	t.Log(text)
	s := scenario{
		config: configOf(t, text), seed: rapid.Uint64().Draw(t, "seed"),
		failing: rapid.SampledFrom([]int{10, 0, 25, 50}).Draw(t, "failing"), orders: map[int]machine.Event{},
	}
	s.sample = rapid.SampledFrom([]int{0, 0, 1, 2}).Draw(t, "sample")
	orders := []machine.Event{machine.Cancel{}, machine.Retry{}, machine.Retry{Task: 1}, machine.Retry{Task: 2}, machine.Retry{Step: "S1"}}
	if timingMatters {
		s.limited = rapid.SampledFrom([]int{0, 20}).Draw(t, "limited")
		s.faulty = rapid.SampledFrom([]int{0, 30, 70}).Draw(t, "faulty")
		orders = append(orders, machine.Stop{})
	} else if s.sample > 0 {
		// A retry may pick the sample again, and a crash changes which tasks are then under way.
		orders = orders[:1]
	}
	for range rapid.IntRange(0, 3).Draw(t, "orders") {
		s.orders[rapid.IntRange(-1, 40).Draw(t, "after")] = rapid.SampledFrom(orders).Draw(t, "order")
	}
	return s
}

func never() (before, after bool)  { return false, false }
func always() (before, after bool) { return true, true }

// A run that crashes before and after every commit finishes the same phases in
// the same order as one that never does, and ends with the same tasks.
func TestCrashesChangeNothing(t *testing.T) {
	t.Parallel()
	rapid.Check(t, func(t *rapid.T) {
		s := drawScenario(t, false)
		calm, crashed := simulate(t, s, never), simulate(t, s, always)
		requireSame(t, "phase", calm.history, crashed.history)
		requireSame(t, "task", calm.outline(), crashed.outline())
		if a, b := calm.run().Status, crashed.run().Status; a != b {
			t.Fatalf("the run is %s, but after crashes %s", a, b)
		}
	})
}

// Pauses, agents that go down, stops and waits for a reviewer let a crash change the order of work.
// The run must still end, and keep every promise that the simulation checks.
func TestEveryBoundedRunEnds(t *testing.T) {
	t.Parallel()
	rapid.Check(t, func(t *rapid.T) {
		s := drawScenario(t, true)
		dice := rand.New(rand.NewPCG(s.seed, 0))
		sim := simulate(t, s, func() (bool, bool) { return false, dice.IntN(10) == 0 })
		if status := sim.run().Status; !status.Finished() {
			t.Fatalf("the run is %s", status)
		}
	})
}

func (s *simulation) outline() (lines []string) {
	for _, t := range s.tasks() {
		tree := store.Tree{}
		if t.Tree != nil && !t.Replaced {
			tree = *t.Tree
		}
		lines = append(lines, fmt.Sprintln(t.ID, t.Parent, t.Step, t.Status, t.Attempt, t.Budget, t.FailedBelow, t.Seen, tree.Head, tree.Branch))
	}
	return lines
}

func requireSame(t *rapid.T, what string, calm, crashed []string) {
	if slices.Equal(calm, crashed) {
		return
	}
	i := 0
	for i < len(calm) && i < len(crashed) && calm[i] == crashed[i] {
		i++
	}
	t.Fatalf("%s %d differs, after %q\nwithout crashes: %q\nwith crashes:    %q", what, i, calm[max(i-8, 0):i], calm[i:min(i+3, len(calm))], crashed[i:min(i+3, len(crashed))])
}
