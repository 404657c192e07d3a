package store

import "crypto/sha256"

// stepRecord is one step's share of the Run. Each is stored apart, so that a
// commit writes only the steps of the tasks that it has changed.
type stepRecord struct {
	Name   string `json:"name"`
	Counts Counts `json:"counts"`
	Usage  Usage  `json:"usage,omitzero"`
	Stats  Stats  `json:"stats,omitzero"`
}

// Run returns the run's record. Changes to it are saved with the transaction,
// and those to what it holds by step when a task of that step is saved too.
func (tx *Tx) Run() *Run {
	if tx.run != nil {
		return tx.run
	}
	run := &Run{Counts: map[string]*Counts{}, UsageByStep: map[string]Usage{}, UsageByAgent: map[string]Usage{}, Stats: map[string]Stats{}}
	decode(tx.bucket(metaBucket).Get(runKey), run)
	if tx.run = run; tx.lacks(stepBucket) {
		return run
	}
	must(tx.bucket(stepBucket).ForEach(func(_, sealed []byte) error {
		var step stepRecord
		decode(sealed, &step)
		run.Counts[step.Name], run.Stats[step.Name] = &step.Counts, step.Stats
		if step.Usage != (Usage{}) {
			run.UsageByStep[step.Name] = step.Usage
		}
		return nil
	}))
	return run
}

// ResetStats empties the run's Stats.
func (tx *Tx) ResetStats() {
	clear(tx.Run().Stats)
	tx.changeAllSteps()
}

func (tx *Tx) changeAllSteps() {
	for name := range tx.Run().Counts {
		tx.changedSteps[name] = true
	}
}

func (tx *Tx) writeRun() {
	run := *tx.run
	for name := range tx.changedSteps {
		// A name may be longer than bbolt allows a key to be.
		key := sha256.Sum256([]byte(name))
		must(tx.bucket(stepBucket).Put(key[:16], encode(stepRecord{name, *run.Counts[name], run.UsageByStep[name], run.Stats[name]})))
	}
	run.Counts, run.UsageByStep = nil, nil
	must(tx.bucket(metaBucket).Put(runKey, encode(&run)))
}

// count moves one task of a step from one status, which is empty for a new task, to another.
func (r *Run) count(step string, from, to Status) {
	if r.total == nil {
		r.total = new(r.Total())
	}
	if r.Counts == nil {
		r.Counts = map[string]*Counts{}
	}
	if r.Counts[step] == nil {
		r.Counts[step] = &Counts{}
	}
	for _, counts := range [...]*Counts{r.Counts[step], r.total} {
		if *counts.of(to)++; from != "" {
			*counts.of(from)--
		}
	}
}
