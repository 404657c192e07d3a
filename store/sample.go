package store

// Sample limits a run to a few tasks of one step, with their descendants.
type Sample struct {
	// Number tells this sample's tasks from those of earlier ones.
	Number int `json:"number"`
	// Size is zero when no sample is being taken.
	Size int `json:"size,omitempty"`
	// AfterJob is the last job from before the sample.
	AfterJob uint64 `json:"after_job,omitempty"`
	// Step is empty until one has more than Size tasks. Until then, Begun lists
	// by step the tasks that have started, which count towards it.
	Step  string              `json:"step,omitempty"`
	Begun map[string][]TaskID `json:"begun,omitempty"`
}

// Spent is the time in slots and the money that some tasks have used.
type Spent struct {
	Millis  int64   `json:"ms,omitempty"`
	CostUSD float64 `json:"usd,omitempty"`
	// Priced reports that some agent gave a cost.
	Priced bool `json:"priced,omitempty"`
}

// Plus returns the sum of the two.
func (s Spent) Plus(more Spent) Spent {
	return Spent{s.Millis + more.Millis, s.CostUSD + more.CostUSD, s.Priced || more.Priced}
}

// Stats sums up the ended tasks of one step, each with its descendants, for a forecast.
type Stats struct {
	Count   int     `json:"n"`
	Passed  int     `json:"passed,omitempty"`
	Seconds Moments `json:"seconds,omitzero"`
	CostUSD Moments `json:"cost,omitzero"`
	Priced  bool    `json:"priced,omitempty"`
}

// Moments is the sum of some numbers, and that of their squares.
type Moments struct {
	Sum     float64 `json:"sum"`
	Squares float64 `json:"squares"`
}

// With returns the stats with one more task in them.
func (s Stats) With(passed bool, spent Spent) Stats {
	with := func(m Moments, x float64) Moments { return Moments{m.Sum + x, m.Squares + x*x} }
	if s.Count++; passed {
		s.Passed++
	}
	s.Seconds, s.CostUSD, s.Priced = with(s.Seconds, float64(spent.Millis)/1000), with(s.CostUSD, spent.CostUSD), s.Priced || spent.Priced
	return s
}
