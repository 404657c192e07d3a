package hooks

import (
	"encoding/json"
	"reflect"
	"strings"
	"testing"

	"github.com/barnum/barnum/steps"
)

func workflow(t testing.TB) *steps.Workflow {
	t.Helper()
	w, err := steps.Load(`{entrypoint: "A", steps: [
		{name: "A", action: {kind: "Command", script: "echo []"}, next: ["B"]},
		{name: "B", action: {kind: "Command", script: "echo []"}},
		{name: "Fix", action: {kind: "Command", script: "echo []"}, value_schema: {type: "object", required: ["why"]}}]}`)
	if err != nil {
		t.Fatal(err)
	}
	return w
}

const oddValue = `{"z":1.10,"a":"<&>"}`

var (
	taskB   = []steps.Task{{Kind: "B", Value: json.RawMessage(oddValue)}}
	taskFix = []steps.Task{{Kind: "Fix", Value: json.RawMessage(`{"why":1}`)}}
	success = Outcome{Attempt: 1, Input: json.RawMessage(oddValue), Answer: &steps.Answer{
		Raw: json.RawMessage(`{"next":[{"kind":"B","value":` + oddValue + `}],"result":1.0}`), Next: taskB, Result: json.RawMessage("1.0")}}
	text    = Outcome{Attempt: 1, Answer: &steps.Answer{Raw: json.RawMessage(`"hi"`), Result: json.RawMessage(`"hi"`)}}
	broken  = failed(steps.Failure{Class: steps.ContractFailure, Cause: steps.InvalidAnswer, Message: "bad \"x\"\n"})
	slow    = failed(steps.Failure{Class: steps.Transient, Cause: steps.TimedOut, Message: "timed out"})
	slowPre = failed(steps.Failure{Class: steps.Transient, Cause: steps.TimedOut, Message: "timed out", InPre: true})
	givenUp = failed(*canceled())
)

func failed(f steps.Failure) Outcome {
	return Outcome{Attempt: 2, Input: json.RawMessage("1.0"), Answer: success.Answer, Failure: &f, WillRetry: true}
}

func said(stdout string) Output { return Output{Stdout: []byte(stdout)} }

func TestOutcomeJSON(t *testing.T) {
	const rest = `"will_retry":true,"next":[],"attempt":2}`
	for want, outcome := range map[string]Outcome{
		`{"kind":"Success","input":` + oddValue + `,"output":` + string(success.Answer.Raw) +
			`,"next":[{"kind":"B","value":` + oddValue + `}],"attempt":1}`: success,
		`{"kind":"Error","input":1.0,"error":"bad \"x\"\n","class":"contract_failure",` + rest: broken,
		`{"kind":"Timeout","input":1.0,"class":"transient",` + rest:                            slow,
		`{"kind":"PreHookError","input":1.0,"error":"timed out","class":"transient",` + rest:   slowPre,
	} {
		if got := string(outcome.JSON()); got != want {
			t.Errorf("got  %s\nwant %s", got, want)
		}
	}
}

func TestPostDecides(t *testing.T) {
	w, r := workflow(t), newRunner(t, Options{})
	const fix = `[{kind: "Fix", value: {why: 1}}]`
	raw := func(s string) json.RawMessage { return json.RawMessage(s) }
	for _, c := range []struct {
		given Outcome
		post  string
		want  Verdict
	}{
		{success, `.`, Verdict{Next: taskB, Result: raw("1.0")}},
		{success, `.next[0].value.z = 1.1 | .output.result = 1`, Verdict{Next: taskB, Result: raw("1.0")}},
		{success, `.next[0].value.z = 2`, Verdict{Next: []steps.Task{{Kind: "B", Value: raw(`{"a":"<&>","z":2}`)}}, Result: raw("1.0")}},
		{success, `.next = ` + fix + ` + .next`, Verdict{Next: append(taskFix[:1:1], taskB...), Result: raw("1.0")}},
		{success, `{kind, next: []}`, Verdict{Result: raw("1.0")}},
		{success, `.output.result = [2]`, Verdict{Next: taskB, Result: raw("[2]")}},
		{success, `del(.output.result)`, Verdict{Next: taskB}},
		{text, `.output |= {said: .}`, Verdict{Result: raw(`{"said":"hi"}`)}},
		{success, `.kind = "Error" | .error = "red" | .class = "test_failure"`, Verdict{Failure: &steps.Failure{Class: steps.TestFailure, Message: "red"}}},
		{success, `{kind: "PreHookError", error: {n: 1}}`, Verdict{Failure: &steps.Failure{Class: steps.Transient, Message: `{"n":1}`}}},
		{success, `{kind: "Timeout"}`, Verdict{Failure: &steps.Failure{Class: steps.Transient, Cause: steps.TimedOut, Message: `post hook of step "A": reported Timeout`}}},
		{broken, `.next = ` + fix, Verdict{Next: taskFix, Failure: broken.Failure, Recovered: true}},
		{slow, `{kind: "Success"}`, Verdict{Failure: slow.Failure, Recovered: true}},
		{slow, `.kind = "Success" | .output = "stand-in"`, Verdict{Result: raw(`"stand-in"`), Failure: slow.Failure, Recovered: true}},
		{broken, `.`, Verdict{Failure: broken.Failure}},
		{slow, `{kind}`, Verdict{Failure: slow.Failure}},
		{slowPre, `.class = "deterministic" | .error = "no"`, Verdict{Failure: &steps.Failure{Class: steps.Deterministic, Cause: steps.TimedOut, Message: "no", InPre: true}}},
		{givenUp, `.next = ` + fix, Verdict{Failure: givenUp.Failure}},
	} {
		got := ReadPost(w, "A", c.given, r.Run(t.Context(), filter(c.post), Call{Stdin: c.given.JSON()}))
		if !reflect.DeepEqual(got, c.want) {
			t.Errorf("%s: got %s, %s, %+v, %v", c.post, got.Next, got.Result, got.Failure, got.Recovered)
		}
	}
}

func TestPostThatFails(t *testing.T) {
	w := workflow(t)
	for stdout, says := range map[string]string{
		``: "no output", `[]`: "object", `{"kind":"Fine"}`: "Fine", `{"Kind":"Success","next":[]}`: `"kind"`,
		`{"kind":"Success","next":null}`:                           "array",
		`{"kind":"Success","next":[`:                               "output:",
		`{"kind":"Error","class":"odd"}`:                           "odd",
		`{"kind":"Error","class":"canceled"}`:                      "canceled",
		`{"kind":"Success","next":[{"kind":"Nowhere","value":1}]}`: "Nowhere",
		`{"kind":"Success","next":[{"kind":"Fix","value":{}}]}`:    "why",
	} {
		got := ReadPost(w, "A", success, said(stdout))
		wantFailure(t, got.Failure, steps.ContractFailure, steps.InvalidAnswer, `post hook of step "A"`, says)
		after := ReadPost(w, "A", slow, said(stdout))
		wantFailure(t, after.Failure, steps.Transient, steps.TimedOut, "timed out;\nthen the post", says)
		if got.Next != nil || after.Next != nil || after.Recovered || !got.Faulty || !after.Faulty {
			t.Errorf("%s: got %+v and %+v", stdout, got, after)
		}
	}
	wantFailure(t, ReadPost(w, "A", success, said(`{"kind":"Success"}`)).Failure, steps.ContractFailure, steps.InvalidAnswer, "missing")

	crashed := Output{Stdout: success.JSON(), Exit: 127, Failure: &steps.Failure{Class: steps.Deterministic, Message: "exit status 127"}}
	wantFailure(t, ReadPost(w, "A", success, crashed).Failure, steps.Deterministic, "", "post hook", "127")
	wantFailure(t, ReadPost(w, "A", broken, crashed).Failure, steps.ContractFailure, steps.InvalidAnswer, "bad", "127")
	wantFailure(t, ReadPost(w, "A", broken, unstarted(canceled())).Failure, steps.Canceled, "")
}

func TestMessagesReadOnOneLine(t *testing.T) {
	w := workflow(t)
	_, err := w.ReadAnswer(w.Step("A"), []byte(`[{kind: "X", value: 1}, {kind: "Y", value: 2}]`), false)
	for _, stdout := range []string{"done", `{"kind": 1}`} {
		lines := strings.Split(ReadPost(w, "A", failed(steps.Failure{Message: err.Error()}), said(stdout)).Failure.Message, "\n")
		for _, line := range lines[:len(lines)-1] {
			if len(lines) != 6 || !strings.HasSuffix(line, ";") {
				t.Errorf("%q runs into the next of %d lines", line, len(lines))
			}
		}
	}
}

func TestDeepestValuePassesThroughHooks(t *testing.T) {
	w := workflow(t)
	for depth, fits := range map[int]bool{1000: true, 1001: false} {
		value := strings.Repeat("[", depth) + `"[{\"["` + strings.Repeat("]", depth)
		tasks := `[{"kind":"B","value":` + value + `}]`
		_, pre := ReadPre("A", said(value))
		_, finally := ReadFinally(w, "A", said("log\n"+tasks))
		answer, err := w.ReadAnswer(w.Step("A"), []byte(`{"next":`+tasks+`,"result":`+value+`}`), false)
		given := Outcome{Input: []byte(value), Answer: answer}
		post := ReadPost(w, "A", given, said(string(given.JSON())))
		result := ReadPost(w, "A", given, said(`{"kind":"Success","next":[],"output":{"result":`+value+`}}`))
		if got := [4]bool{pre == nil, finally == nil, err == nil, result.Failure == nil}; got != [4]bool{fits, fits, fits, fits} || post.Failure != nil {
			t.Errorf("at depth %d, got %v and post's %+v", depth, got, post.Failure)
		}
	}
}

func TestPre(t *testing.T) {
	if value, failure := ReadPre("A", said("fetching\n{z: 1.10, a: '<&>'}\n")); failure != nil || string(value) != oddValue {
		t.Errorf("got %s, %+v", value, failure)
	}
	for class, out := range map[steps.Class]Output{
		steps.ContractFailure: said("{} {}"), steps.Transient: unstarted(timedOut(1)), steps.Canceled: unstarted(canceled()),
	} {
		if _, failure := ReadPre("A", out); failure == nil || !failure.InPre || failure.Class != class {
			t.Errorf("got %+v, want %s in pre", failure, class)
		}
	}
	if _, failure := ReadPre("A", said("\n")); failure == nil || strings.Count(failure.Message, "print ") != 1 {
		t.Errorf("got %+v, want one piece of advice", failure)
	}
}

func TestFinallyWarnsOfTasksOutsideAnArray(t *testing.T) {
	const task = `{"kind":"B","value":1}`
	for _, stdout := range []string{task, `{"next":[` + task + `]}`, `{tasks: [` + task + `]}`, "log\n" + task, task + task, "log\n" + task + "\n" + task} {
		got, failure := ReadFinally(workflow(t), "A", said(stdout))
		if warning := FinallyWarning("A", said(stdout)); got != nil || failure != nil || !strings.Contains(warning, task) || !strings.Contains(warning, "Print [{") {
			t.Errorf("%q: got %s, %+v, %q", stdout, got, failure, warning)
		}
	}
	r := newRunner(t, Options{})
	warning := func(s *steps.Script, input string) string {
		return FinallyWarning("A", r.Run(t.Context(), s, Call{Stdin: []byte(input)}))
	}
	for _, input := range []string{task, `{"next":[` + task + `]}`, `{"value":[2.0,12345678901234567891],"kind":"B"}`, `["a.txt"]`} {
		for _, echo := range []*steps.Script{command("cat"), command("cat | jq ."), filter("."), filter(`(objects | .done) = true`)} {
			if got := warning(echo, input); got != "" {
				t.Errorf("%v on %s: %s", echo, input, got)
			}
		}
	}
	for _, change := range []string{".next[0]", ".next += .next", ".next[0].value = 2"} {
		if warning(filter(change), `{"next":[`+task+`]}`) == "" {
			t.Errorf("%s gave no warning", change)
		}
	}
}

func TestFinally(t *testing.T) {
	w := workflow(t)
	for stdout, want := range map[string][]steps.Task{
		"": nil, "[]": nil, "cleaned up": nil, "[info] cleaned up": nil, `{"a":1}`: nil, `{"a":1} {"b":2}`: nil, "null": nil,
		"[{worker}] done": nil, "[{pid: 12}] done": nil, "['a' is gone] ok: 1": nil, `{"kind":"Pod","spec":{"value":1}}`: nil,
		"log\n" + `[{"kind":"Fix","value":{"why":1}}]`: taskFix,
	} {
		if got, failure := ReadFinally(w, "A", said(stdout)); failure != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%q: got %s, %+v", stdout, got, failure)
		}
		if warning := FinallyWarning("A", said(stdout)); warning != "" {
			t.Errorf("%q: %s", stdout, warning)
		}
	}
	for _, stdout := range []string{`["a.txt"]`, `[1,[2],null]`, `[{"file":"a.txt"}]`} {
		got, failure := ReadFinally(w, "A", said(stdout))
		if warning := FinallyWarning("A", said(stdout)); got != nil || failure != nil || !strings.Contains(warning, stdout) {
			t.Errorf("%q: got %s, %+v, %q", stdout, got, failure, warning)
		}
	}
	for _, stdout := range []string{`[{"kind":"B","value":1}`, `[1,{"kind":"B","value":1}]`, `[[{"kind":"B","value":1}]]`, `[{"step":"B","value":1}]`,
		`[{"kind":"Fix","value":{}}]`, `[] []`, `[{`, `[{kind`, `[{kind "B"}]`, `[{kind: B, value: []}]`, "[{worker}] done\n[{"} {
		_, failure := ReadFinally(w, "A", said(stdout))
		wantFailure(t, failure, steps.ContractFailure, steps.InvalidAnswer, `finally hook of step "A"`, stdout)
	}
	_, failure := ReadFinally(w, "A", unstarted(canceled()))
	wantFailure(t, failure, steps.Canceled, "")
}
