package pool

import (
	"encoding/json"
	"fmt"
	"path/filepath"
	"strings"
	"testing"

	"github.com/barnum/barnum/steps"
)

const mocked = `
entrypoint: A
steps:
  - name: A
    action: {kind: Pool, agent: claude, instructions: Go.}
    gates: [{kind: Command, name: test, script: "true"}, {kind: Pool, name: review, instructions: Judge.}]
    next: [Text, Script]
  - {name: Text, action: {kind: Pool, answer: text, instructions: Go.}}
  - {name: Script, action: {kind: Command, script: "echo []"}}
`

func loadMock(t *testing.T, text string) (*Mock, error) {
	path := filepath.Join(t.TempDir(), "mock.yaml")
	write(t, path, text)
	return LoadMock(path, workflow(t, mocked))
}

func TestAMockRepliesInOrderAndRepeatsTheLast(t *testing.T) {
	loaded := must(loadMock(t, `
A:
  - {error: no key, class: deterministic}
  - {error: hiccup}
  - {timeout: true}
  - not JSON
  - [{kind: Text, value: {z: 1.10, a: <&>}}]
A/review: [{pass: false, comment: no way}]
`))(t)
	var stored *Mock
	check(t, json.Unmarshal(must(json.Marshal(loaded))(t), &stored))
	p := New(Options{Mock: stored})
	ask := func(step, gate string, turn int) Reply {
		return p.Ask(t.Context(), Request{Agent: &steps.Agent{Kind: steps.Claude}, Step: step, Gate: gate, Turn: turn})
	}
	ask("A", "", 0).Failure.Message = "amended by the caller"
	wantFailure(t, ask("A", "", 0), steps.Deterministic, "", "no key")
	wantFailure(t, ask("A", "", 1), steps.Transient, "", "hiccup")
	wantFailure(t, ask("A", "", 2), steps.Transient, steps.TimedOut)
	wantAnswer(t, ask("A", "", 3), "not JSON")
	for _, turn := range []int{4, 99} {
		wantAnswer(t, ask("A", "", turn), `[{"kind":"Text","value":{"z":1.10,"a":"<&>"}}]`)
	}
	wantAnswer(t, ask("A", "review", 0), `{"pass":false,"comment":"no way"}`)
	wantFailure(t, ask("Text", "", 0), steps.Deterministic, "", "no replies for Text")
}

func TestABadMockIsRefusedByName(t *testing.T) {
	for text, want := range map[string][]string{
		"[[]]":                              {"must map each step"},
		"{B: [[]], Script: [[]]}":           {`"B"`, `"Script"`, "A, A/review, Text"},
		"A/test: [{pass: true}]":            {`"A/test"`},
		"A: []":                             {"at least one reply"},
		"A: {next: []}":                     {"needs a list"},
		"A: [{kind: Text, value: 1}]":       {"reply 1", "list of its own"},
		"A: [[], {eror: x}]":                {"reply 2", `unknown key "eror"`},
		"A: [{error: x, klass: transient}]": {`unknown key "klass"`},
		"A: [{error: x, class: canceled}]":  {`class "canceled"`, "test_failure"},
		"A: [{class: transient}]":           {"error must be"},
		"A: [{timeout: 5}]":                 {"only be true"},
		"A: [{timeout: true, error: x}]":    {`unknown key "error"`},
		"A/review: [{passed: true}]":        {`unknown key "passed"`},
	} {
		_, err := loadMock(t, text)
		contains(t, fmt.Sprint(err), want...)
	}
	_, err := LoadMock(filepath.Join(t.TempDir(), "none.yaml"), workflow(t, mocked))
	contains(t, fmt.Sprint(err), "none.yaml")
}

func TestAMockCanScriptAHumanGate(t *testing.T) {
	w := workflow(t, strings.Replace(mocked, "gates: [", "gates: [{kind: Human, name: me}, ", 1))
	path := filepath.Join(t.TempDir(), "mock.yaml")
	write(t, path, "A/me: [{pass: false, comment: again}]")
	p := New(Options{Mock: must(LoadMock(path, w))(t)})
	if !p.Mocks("A", "me") || p.Mocks("A", "review") || New(Options{}).Mocks("A", "me") {
		t.Error("only A/me is scripted")
	}
	wantAnswer(t, p.Ask(t.Context(), Request{Step: "A", Gate: "me"}), `{"pass":false,"comment":"again"}`)
}
