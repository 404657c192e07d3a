package view

import (
	"fmt"
	"math"
	"time"

	"github.com/barnum/barnum/cmd/internal/human"
	"github.com/barnum/barnum/queue"
	"github.com/barnum/barnum/store"
)

// longRun is how long a run must take in all for its panel to say what is to go.
const longRun = 30 * time.Second

func seconds(n float64) time.Duration {
	// A wild upper bound must not overflow.
	const century = 100 * 365 * 24 * 3600
	return time.Duration(min(n, century) * float64(time.Second))
}

func roughTime(n float64) string { return human.Seconds(seconds(math.Ceil(n))) }

func percent(share float64) string { return fmt.Sprintf("%.0f%%", 100*share) }

func (p *page) forecast(s *queue.Status) {
	f := s.Forecast
	if f == nil || s.Status.Finished() {
		return
	}
	row := func(what string, r queue.Range, format func(float64) string) []string {
		return []string{what, format(r.Mid), "(" + format(r.Low) + " to " + format(r.High) + ")"}
	}
	rows := [][]string{row("pass rate", f.PassRate, percent), row("time", f.Seconds, roughTime)}
	if f.CostUSD != nil {
		rows = append(rows, row("cost", *f.CostUSD, human.Dollars))
	}
	p.section("Forecast for the "+human.Count(f.Remaining, "remaining task")+" of "+name(f.Step)+", with 90% ranges",
		append(table(rows), present(when(f.CostUSD == nil && s.Usage.Calls > 0, "The agents report no cost."))...))
}

// toGo is the time and cost that a long run has ahead of it.
func (v View) toGo(s *queue.Status) string {
	f := s.Forecast
	if f == nil || s.Status != store.RunRunning || s.Stopping || s.Ending != "" || v.Now.Sub(s.Started)+seconds(f.Seconds.Mid) < longRun {
		return ""
	}
	ahead := roughTime(f.Seconds.Mid)
	if f.CostUSD != nil {
		ahead += " and " + human.Dollars(f.CostUSD.Mid)
	}
	// The count matters during a sample, when the forecast is not the sample's own.
	return "about " + ahead + " to go for " + human.Count(f.Remaining, "task")
}
