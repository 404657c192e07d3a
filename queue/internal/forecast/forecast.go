// Package forecast estimates the rest of a run from the tasks that have ended.
package forecast

import (
	"cmp"
	"math"

	"github.com/barnum/barnum/queue/internal/policy"
	"github.com/barnum/barnum/steps"
	"github.com/barnum/barnum/store"
)

// Forecast is what the tasks that remain of one step, with their descendants, are likely to come to.
type Forecast struct {
	Step      string `json:"step"`
	Remaining int    `json:"remaining"`
	// PassRate is the share of them, from 0 to 1, under which nothing will fail.
	PassRate Range `json:"pass_rate"`
	// CostUSD is nil where no agent has reported a cost.
	CostUSD *Range `json:"cost_usd"`
	Seconds Range  `json:"seconds"`
}

// Range is an estimate, and the bounds that should hold the truth nine times in ten.
type Range struct {
	Low  float64 `json:"low"`
	Mid  float64 `json:"mid"`
	High float64 `json:"high"`
}

// fewestEnded is how many tasks must have ended for a forecast that nobody asked for.
const fewestEnded = 3

// Of forecasts the sampled step, or else the one with the most tasks left. It is nil if there is
// nothing to go by. Workflow gives the run's config, or nil, and is called only if it is needed.
func Of(run *store.Run, workflow func() *steps.Workflow) *Forecast {
	left := func(step string) int { return run.Counts[step].Pending + run.Counts[step].Running }
	step := run.Sample.Step
	for name, stats := range run.Stats {
		if run.Sample.Step == "" && stats.Count >= fewestEnded && (step == "" || cmp.Or(left(name)-left(step), cmp.Compare(step, name)) > 0) {
			step = name
		}
	}
	if run.Stats[step].Count == 0 || left(step) == 0 || run.Ending != "" {
		return nil
	}
	f := estimate(run.Stats[step], left(step), parallelism(run, workflow(), step))
	f.Step = step
	return &f
}

// parallelism is the tightest limit on how many tasks of a step work at once.
func parallelism(run *store.Run, w *steps.Workflow, name string) int {
	if w == nil || w.Step(name) == nil {
		return 1
	}
	step, most := w.Step(name), cmp.Or(run.Settings.MaxConcurrency, w.MaxConcurrency)
	limits := []int{step.MaxConcurrency}
	defaultAgent, _ := w.DefaultAgent(run.Settings.Agent)
	agents := policy.Agents{Workflow: w, Default: defaultAgent}
	// A step that only prepares work is as fast as the agents of the steps that follow it.
	for _, name := range append([]string{name}, step.Next...) {
		if ask := w.Step(name).Action.Ask; ask != nil {
			limits = append(limits, cmp.Or(agents.Named(agents.For(ask, "")), &steps.Agent{}).MaxConcurrency)
			break
		}
	}
	for _, limit := range limits {
		most = min(most, cmp.Or(limit, most))
	}
	return most
}

func estimate(stats store.Stats, remaining, atOnce int) Forecast {
	n, m := float64(stats.Count), float64(remaining)
	f := Forecast{Remaining: remaining, PassRate: share(float64(stats.Passed), n, m)}
	f.Seconds = total(stats.Seconds, n, m).times(1 / float64(min(atOnce, remaining)))
	if stats.Priced {
		f.CostUSD = new(total(stats.CostUSD, n, m))
	}
	return f
}

func (r Range) times(x float64) Range { return Range{r.Low * x, r.Mid * x, r.High * x} }

// z leaves 5% of a normal distribution on either side.
const z = 1.645

// share is Wilson's interval for k passes in n, widened for the luck of the m to come.
func share(k, n, m float64) Range {
	p, spread := k/n, z*z*(1/n+1/m)
	centre, half := (p+spread/2)/(1+spread), math.Sqrt(p*(1-p)*spread+spread*spread/4)/(1+spread)
	return Range{min(max(centre-half, 0), p), p, max(min(centre+half, 1), p)}
}

// total is Student's interval for the sum of m more numbers like the n seen, on a
// log scale. A small sample of skewed numbers tends to lack the large ones, and so
// understates both mean and spread: the upper bound allows for that.
func total(seen store.Moments, n, m float64) Range {
	mean := seen.Sum / n
	if mean <= 0 {
		return Range{}
	}
	// One number says nothing of the spread, so it is taken to equal the mean.
	variation, t := 1.0, 2.0
	if n > 1 {
		variation, t = math.Sqrt(max(seen.Squares/n-mean*mean, 0)*n/(n-1))/mean, student(n-1)
	}
	luck := t * math.Sqrt(1/n+1/m)
	upward := math.Sqrt(variation*variation*(1+skewAllowance*min(variation, 2)) + unseen/n)
	return Range{math.Exp(-luck * variation), 1, math.Exp(luck * upward)}.times(mean * m)
}

// These were chosen by the simulation in the tests. The upper bound grows with the
// variation seen, and by the squared variation of one imagined outlier.
const skewAllowance, unseen = 0.8, 0.4

// student approximates the 95th percentile of Student's t distribution.
func student(freedom float64) float64 {
	if freedom == 1 {
		return 6.314
	}
	return z + 1.524/freedom + 1.42/(freedom*freedom) + 1.25/(freedom*freedom*freedom)
}
