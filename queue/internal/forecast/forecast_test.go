package forecast

import (
	"math"
	"math/rand/v2"
	"testing"

	"github.com/barnum/barnum/steps"
	"github.com/barnum/barnum/store"
)

const trials = 2000

// coverage is how often a forecast from n drawn tasks holds the truth about the m that follow.
func coverage(n, m int, draw func(*rand.Rand) (passed bool, cost float64), holds func(f Forecast, rest store.Stats) bool) float64 {
	dice, held := rand.New(rand.NewPCG(uint64(n), uint64(m))), 0
	gather := func(count int) (stats store.Stats) {
		for range count {
			passed, cost := draw(dice)
			stats = stats.With(passed, store.Spent{CostUSD: cost, Priced: true})
		}
		return stats
	}
	for range trials {
		if holds(estimate(gather(n), m, 1), gather(m)) {
			held++
		}
	}
	return float64(held) / trials
}

func (r Range) holds(x float64) bool { return r.Low-1e-9 <= x && x <= r.High+1e-9 }

func TestCostRangesHoldTheTruthNineTimesInTen(t *testing.T) {
	for name, cost := range map[string]func(*rand.Rand) float64{
		"even":        func(d *rand.Rand) float64 { return 0.5 + d.Float64() },
		"exponential": func(d *rand.Rand) float64 { return d.ExpFloat64() },
		"skewed":      func(d *rand.Rand) float64 { return math.Exp(0.5 * d.NormFloat64()) },
		"very skewed": func(d *rand.Rand) float64 { return math.Exp(d.NormFloat64()) },
		"with retries": func(d *rand.Rand) float64 {
			return math.Exp(0.4*d.NormFloat64()) * []float64{1, 1, 1, 1, 1, 1, 1, 2, 2, 5}[d.IntN(10)]
		},
	} {
		for _, n := range []int{3, 5, 10, 30} {
			for _, m := range []int{10, 200} {
				got := coverage(n, m, func(d *rand.Rand) (bool, float64) { return true, cost(d) },
					func(f Forecast, rest store.Stats) bool { return f.CostUSD.holds(rest.CostUSD.Sum) })
				if t.Logf("%s, %d of %d more: %.3f", name, n, m, got); got < 0.83 || got > 0.97 {
					t.Errorf("%s costs, %d seen and %d to come: the range holds %.0f%% of the time", name, n, m, 100*got)
				}
			}
		}
	}
}

func TestPassRateRangesHoldTheTruthNineTimesInTen(t *testing.T) {
	for _, n := range []int{3, 5, 10, 30} {
		got := 0.0
		rates := []float64{0.3, 0.5, 0.7, 0.8, 0.9, 0.95}
		// Whole counts make the share uneven from one rate to the next, so it is their mean that is judged.
		for _, rate := range rates {
			got += coverage(n, 100, func(d *rand.Rand) (bool, float64) { return d.Float64() < rate, 1 },
				func(f Forecast, rest store.Stats) bool { return f.PassRate.holds(float64(rest.Passed) / 100) }) / float64(len(rates))
		}
		if t.Logf("%d seen: %.3f", n, got); got < 0.86 || got > 0.95 {
			t.Errorf("%d seen: the range holds %.0f%% of the time", n, 100*got)
		}
	}
}

func TestTimeIsSharedAmongTheTasksThatWorkAtOnce(t *testing.T) {
	w, err := steps.Load(`steps: [{name: A, action: {kind: Pool, agent: claude, instructions: x}}]`)
	if err != nil {
		t.Fatal(err)
	}
	stats := store.Stats{}.With(true, store.Spent{Millis: 9000}).With(false, store.Spent{Millis: 11000})
	run := &store.Run{Counts: map[string]*store.Counts{"A": {Pending: 40}}, Stats: map[string]store.Stats{"A": stats}}
	if f := Of(run, func() *steps.Workflow { return w }); f != nil {
		t.Errorf("two tasks give the forecast %+v, though no sample was asked for", f)
	}
	run.Sample.Step = "A"
	if f := Of(run, func() *steps.Workflow { return w }); f.Remaining != 40 || f.Seconds.Mid != 100 || f.PassRate.Mid != 0.5 || f.CostUSD != nil {
		t.Errorf("got %+v", f)
	}
}
