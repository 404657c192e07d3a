package dispatch

import (
	"math"
	"reflect"
	"strings"
	"testing"

	"github.com/barnum/barnum/pool/remote"
	"github.com/barnum/barnum/queue/internal/machine"
	"github.com/barnum/barnum/queue/internal/payload"
	"github.com/barnum/barnum/steps"
	"github.com/barnum/barnum/store"
)

// soundAttempt is a step with every phase, its job, and results that fit.
func soundAttempt(t *testing.T) (*steps.Workflow, machine.Job, []machine.Result) {
	t.Helper()
	const script = `{"kind": "Command", "script": "cat"}`
	w, err := steps.Load(`{"steps": [{"name": "Work", "worker": "w", "next": ["Work"], "value_schema": {"type": "object"},
		"pre": ` + script + `, "action": ` + script + `, "gates": [` + script + `], "post": ` + script + `}]}`)
	if err != nil {
		t.Fatal(err)
	}
	const value = `{"z":1.10, "a":"<&>"}`
	answer := steps.StoredAnswer([]byte(`[{"kind":"Work","value":` + value + `}]`))
	return w, machine.Job{ID: 1, Task: 1, Step: "Work", Phase: store.Pre, Worker: "w"}, []machine.Result{
		{Phase: store.Pre, Value: []byte(value), Log: store.Log{Stdout: []byte("\xff\x00"), Usage: store.Usage{CostUSD: 0.5}}},
		{Phase: store.Action, Answer: answer},
		{Phase: store.Gate},
		{Phase: store.Post, Answer: &steps.Answer{Next: []steps.Task{{Kind: "Work", Value: []byte(value)}}}},
	}
}

func outcomeOf(t *testing.T, results []machine.Result) *remote.Outcome {
	t.Helper()
	encoded, err := payload.Encode(results)
	if err != nil {
		t.Fatal(err)
	}
	return &remote.Outcome{Worker: "a", Payload: encoded}
}

func TestAnOutcomeArrivesByteForByte(t *testing.T) {
	w, job, results := soundAttempt(t)
	if got := resultsOf(w, job, outcomeOf(t, results)); !reflect.DeepEqual(got, results) {
		t.Errorf("got %+v\nwant %+v", got, results)
	}
	results[3].Answer = &steps.Answer{}
	if got := resultsOf(w, job, outcomeOf(t, results)); !reflect.DeepEqual(got, results) {
		t.Errorf("a post with no tasks came back as %+v", got[len(got)-1])
	}
}

func wantFailedAttempt(t *testing.T, got []machine.Result, message string) {
	t.Helper()
	if len(got) != 2 || got[0].Phase != store.Pre || got[1].Phase != store.Post ||
		got[1].Failure == nil || !strings.Contains(got[1].Failure.Message, message) {
		t.Errorf("want pre and post to fail with %q, got %+v", message, got)
	}
}

func TestAMalformedOutcomeIsAFailedAttempt(t *testing.T) {
	for message, spoil := range map[string]func([]machine.Result){
		"action succeeded without": func(r []machine.Result) { r[1].Answer = nil },
		"post succeeded without":   func(r []machine.Result) { r[3].Answer = nil },
		"pre is not JSON":          func(r []machine.Result) { r[0].Value = []byte("{") },
		"result is not JSON":       func(r []machine.Result) { r[3].Answer.Result = []byte("{") },
		"task is not JSON":         func(r []machine.Result) { r[3].Answer.Next[0].Value = nil },
		"session is not JSON":      func(r []machine.Result) { r[1].Session = &store.Session{Agent: "x"} },
		"Elsewhere":                func(r []machine.Result) { r[3].Answer.Next[0].Kind = "Elsewhere" },
		"for no reviewer":          func(r []machine.Result) { r[2].Wait = machine.AskedAgain },
		"without a reason":         func(r []machine.Result) { r[1].Limited = true },
		"no class":                 func(r []machine.Result) { r[1].Failure = &steps.Failure{} },
		"out of range":             func(r []machine.Result) { r[1].Log.Usage.CostUSD = math.NaN() },
		"no phase":                 func(r []machine.Result) { r[2].Phase = store.Finally },
		"out of turn":              func(r []machine.Result) { r[2].Gate = 9 },
		"another reviewer":         func(r []machine.Result) { r[0].HandOver, r[0].Failure = "x", &steps.Failure{Class: steps.Transient} },
	} {
		w, job, results := soundAttempt(t)
		spoil(results)
		wantFailedAttempt(t, resultsOf(w, job, outcomeOf(t, results)), message)
	}
	w, job, results := soundAttempt(t)
	wantFailedAttempt(t, resultsOf(w, job, outcomeOf(t, results[:2])), "ends before the gate")
	wantFailedAttempt(t, resultsOf(w, job, outcomeOf(t, nil)), "ends before the pre")
	wantFailedAttempt(t, resultsOf(w, job, &remote.Outcome{Payload: []byte{payload.Format + 1}}), "same version")
	wantFailedAttempt(t, resultsOf(w, job, &remote.Outcome{Fault: "no room"}), "no room")
	whole := outcomeOf(t, results).Payload
	for size := range whole {
		wantFailedAttempt(t, resultsOf(w, job, &remote.Outcome{Payload: whole[:size]}), "cannot be used")
	}
}

func TestAnOutcomeOfAnEarlierConfigKeepsItsCost(t *testing.T) {
	w, job, results := soundAttempt(t)
	outcome := outcomeOf(t, results[:2])
	outcome.OtherSetup = true
	if got := resultsOf(w, job, outcome); len(got) != 2 || !got[0].Interrupted || got[0].Log.Usage.CostUSD != 0.5 {
		t.Errorf("got %+v", got)
	}
}
