package dispatch

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/tidwall/gjson"

	"github.com/barnum/barnum/pool/remote"
	"github.com/barnum/barnum/queue/internal/machine"
	"github.com/barnum/barnum/queue/internal/payload"
	"github.com/barnum/barnum/steps"
	"github.com/barnum/barnum/store"
)

// resultsOf reads an outcome. The state machine trusts its results, so one that
// an attempt could not have had becomes a failed attempt here.
func resultsOf(w *steps.Workflow, job machine.Job, outcome *remote.Outcome) []machine.Result {
	step, worker := w.Step(job.Step), cmp.Or(outcome.Worker, "(unknown)")
	if outcome.Fault != "" {
		return failedAttempt(step, job, outcome.Worker, fmt.Sprintf("worker %s could not run the attempt: %s", worker, outcome.Fault))
	}
	var results []machine.Result
	err := payload.Decode(outcome.Payload, &results)
	for i := 0; err == nil && i < len(results); i++ {
		err = checkResult(&results[i])
	}
	if err == nil {
		if err = checkAttempt(w, job, results); err != nil && outcome.OtherSetup && len(results) > 0 {
			return sendAgain(results, "the attempt began under an earlier config, and does not fit the present one")
		}
	}
	if err != nil {
		return failedAttempt(step, job, outcome.Worker, fmt.Sprintf("the outcome from worker %s cannot be used: %v", worker, err))
	}
	return results
}

// failedAttempt also fails the step's post, which would otherwise run with the run.
func failedAttempt(step *steps.Step, job machine.Job, worker, message string) (results []machine.Result) {
	for more := true; more; {
		r := machine.Result{
			Phase: job.Phase, Failure: &steps.Failure{Class: steps.Transient, Message: message},
			Log: store.Log{Worker: worker, Started: store.InstantOf(time.Now())},
		}
		results = append(results, r)
		job, more = job.After(step, &r)
	}
	return results
}

// sendAgain keeps only the logs and cost of an attempt, and has it run again without spending one.
func sendAgain(results []machine.Result, why string) []machine.Result {
	for i, r := range results {
		results[i] = machine.Result{Phase: r.Phase, Gate: r.Gate, Log: r.Log, Interrupted: true, Failure: &steps.Failure{Class: steps.Canceled, Message: why}}
	}
	return results
}

var failureClasses = []steps.Class{
	steps.Transient, steps.Deterministic, steps.BudgetExhausted, steps.ContractFailure, steps.TestFailure, steps.Canceled,
}

func knownFault(fault store.Fault) bool {
	return slices.Contains([]store.Fault{"", store.Outage, store.Offline, store.Account}, fault)
}

// The bounds of what can be stored, summed and shown.
const (
	highestCost = 1e12
	lastInstant = store.Instant(1 << 47)
)

// checkResult looks at one phase by itself, and drops what that phase cannot give.
func checkResult(r *machine.Result) error {
	r.Tree, r.NeedsPerson = machine.TreeResult{}, false
	r.Recovered = r.Recovered && r.Phase == store.Post
	if r.Phase == store.Action && r.Answer != nil {
		r.Answer = steps.StoredAnswer(r.Answer.Raw)
	} else if r.Phase != store.Post {
		r.Answer = nil
	}
	switch cost := r.Log.Usage.CostUSD; {
	case !slices.Contains([]store.Phase{store.Pre, store.Action, store.Gate, store.Post, store.Until}, r.Phase):
		return fmt.Errorf("an attempt has no phase %q", r.Phase)
	case r.Failure == nil && (r.Interrupted || r.Limited || r.HandOver != "" || r.AgentFault != ""):
		return fmt.Errorf("its %s was cut short without a reason", r.Phase)
	case r.Failure != nil && !slices.Contains(failureClasses, r.Failure.Class):
		return fmt.Errorf("%q is no class of failure", r.Failure.Class)
	case !knownFault(r.AgentFault):
		return fmt.Errorf("%q is no kind of fault", r.AgentFault)
	case r.HandOver != "" && r.Phase != store.Gate:
		return fmt.Errorf("its %s is handed to another reviewer", r.Phase)
	case r.Wait != 0 && (r.Phase != store.Gate || !r.Limited && r.AgentFault == ""):
		return fmt.Errorf("its %s has waited for no reviewer", r.Phase)
	case r.Session != nil && !gjson.ValidBytes(r.Session.State):
		return errors.New("its agent's session is not JSON")
	case !(cost >= 0 && cost < highestCost) || r.Log.Started < 0 || r.Log.Started > lastInstant:
		return errors.New("its cost or time is out of range")
	case r.Failure == nil && r.Phase == store.Pre && !gjson.ValidBytes(r.Value):
		return errors.New("the value from pre is not JSON")
	case r.Failure == nil && r.Phase == store.Action && (r.Answer == nil || !gjson.ValidBytes(r.Answer.Raw)),
		r.Failure == nil && r.Phase == store.Post && r.Answer == nil, r.Recovered && r.Answer == nil:
		return fmt.Errorf("its %s succeeded without an answer", r.Phase)
	}
	return nil
}

// checkAttempt sees that the phases are those that the step has, in their order.
func checkAttempt(w *steps.Workflow, job machine.Job, results []machine.Result) error {
	step, more := w.Step(job.Step), true
	for i := range results {
		r := &results[i]
		switch {
		case !more || r.Phase != job.Phase || r.Gate != job.Gate:
			return fmt.Errorf("its %s is out of turn", r.Phase)
		case r.CutShort():
			// The whole attempt runs again, and nothing that follows is applied.
			return nil
		}
		if err := checkAnswer(w, r.Answer); err != nil {
			return err
		}
		job, more = job.After(step, r)
	}
	if more {
		return fmt.Errorf("it ends before the %s", job.Phase)
	}
	return nil
}

func checkAnswer(w *steps.Workflow, answer *steps.Answer) error {
	if answer == nil {
		return nil
	}
	if answer.Result != nil && !gjson.ValidBytes(answer.Result) {
		return errors.New("its result is not JSON")
	}
	for _, task := range answer.Next {
		if !gjson.ValidBytes(task.Value) {
			return fmt.Errorf("the value of its %q task is not JSON", task.Kind)
		}
		if err := w.CheckTask(task); err != nil {
			return err
		}
	}
	return nil
}
