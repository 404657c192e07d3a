package steps

import (
	"errors"
	"os"
	"strings"
	"testing"
)

func stepWith(t *testing.T, keys string) *Step {
	t.Helper()
	return load(t, oneStep("", keys)).Step("A")
}

func TestExpand(t *testing.T) {
	const value = `{"file":"a ${{ value.n }}","n":1.50,"list":[{"name":"x"},null],"first name":"Zoë","0":"key","twice":1,"twice":2}`
	for source, want := range map[string]string{
		"${{ value.file }}|${{value.n}}":                       "a ${{ value.n }}|1.50",
		"${{ value.list[0].name }} ${{ value.list[1] }}":       "x null",
		`${{ value.list[0] }} ${{ value["first name"] }}`:      `{"name":"x"} Zoë`,
		"${{ value.0 }} ${{ value[0] }} ${{ value.twice }}":    "key ${{ value[0] }} 2",
		"${{ matrix.os }} ${{ values.n }} ${{ value.n | up }}": "${{ matrix.os }} ${{ values.n }} ${{ value.n | up }}",
	} {
		equal(t, Expand(source, []byte(value)), want)
	}
}

func TestTemplatesAndPlaceholdersAreFilledInOnePass(t *testing.T) {
	c := &Context{Error: "${{ value }}\n"}
	holds(t, promptFor(t, "", "retry: {}", "Fix ${{ value }} after <{error}> on ${{error}}.", c), "Fix {error} after <${{ value }}> on ${{error}}.")
	holds(t, promptFor(t, "", "", "Fix ${{ value }}.", nil), "Fix {error}.")
}

func TestFill(t *testing.T) {
	s := stepWith(t, ask+`, worktree: true, env: {F: "${{ value.file }}", N: 1.10}, cache: {files: "${{ value.more }}"},
		guard: {paths: ["${{ value.file }}", "test/{${{ value.file }},x}.snap"]}`)
	filled, err := s.Fill([]byte(`{"file":"./[a],*.js","more":["b","c?"]}`))
	equal(t, err, nil)
	equal(t, filled.Env, []string{"F=./[a],*.js", "N=1.10"})
	equal(t, filled.CacheFiles, []string{"b", `c\?`})
	for file, want := range map[string]bool{"[a],*.js": true, "a,b.js": false, "test/x.snap": true, "test/b.js.snap": false} {
		equal(t, Match(filled.Paths, file), want)
	}

	filled, err = s.Fill([]byte(`{"fiel":"a","more":"b"}`))
	failsWith(t, err, "${{ value.file }} in env.F", `no key "file"; did you mean "fiel"`)
	equal(t, filled, Filled{Env: []string{"N=1.10"}, CacheFiles: []string{"b"}})
	_, err = s.Fill([]byte(`{"file":"a\u0000","more":"b"}`))
	failsWith(t, err, "NUL")
	_, err = s.Fill([]byte(`{"file":"` + strings.Repeat("a", 128<<10) + `","more":"b"}`))
	failsWith(t, err, "128 KiB")
}

func TestFillChecksEveryPlaceThatIsFilled(t *testing.T) {
	for keys, want := range map[string]string{
		`action: {kind: "Pool", instructions: "${{ value[1] }}"}`:                "the instructions: value has only 1 item",
		sh + `, title: "${{ value.x }}"`:                                         "the title: value is an array",
		sh + `, gates: [{kind: "Pool", instructions: "${{ value[0].x }}"}]`:      "gate 1: value[0] is a number",
		sh + `, group: {gates: [{kind: "Human", instructions: "${{value.x}}"}]}`: "gate 1",
	} {
		_, err := stepWith(t, keys).Fill([]byte(`[1]`))
		failsWith(t, err, want)
	}
}

func TestMatch(t *testing.T) {
	for _, c := range []struct {
		glob, file string
		want       bool
	}{
		{"src/**/*.js", "src/a.js", true}, {"src/*.js", "src/deep/a.js", false}, {"*", "src/a.js", false},
		{"docs", "docs/a/b.md", true}, {"docs", "docs2/a.md", false}, {"d*/", "docs/a.md", true}, {"./a.js", "a.js", true},
		{"**", "../a.js", false}, {"../lib/*", "../lib/a.js", true}, {"", "a.js", false}, {"**/*.js", ".hidden/a.js", true},
	} {
		if Match([]string{c.glob}, c.file) != c.want {
			t.Errorf("Match(%q, %q) is not %v", c.glob, c.file, c.want)
		}
	}
}

func TestTitle(t *testing.T) {
	titled, plain := stepWith(t, sh+`, title: "Fix ${{ value.file }}"`), stepWith(t, sh)
	equal(t, titled.Title([]byte(`{"file":"a\n b\u001b.js"}`)), `Fix a b\x1b.js`)
	equal(t, titled.Title([]byte(`{"i":3}`)), "A: i=3")
	for value, want := range map[string]string{
		`{}`: "A", `null`: "A", `"a.js"`: "A: a.js", `[1,2]`: "A: [1,2]", `1.50`: "A: 1.50",
		`{"file":"a.js","line":3,"body":"` + strings.Repeat("x", 9000) + `"}`: "A: a.js, line=3",
	} {
		equal(t, plain.Title([]byte(value)), want)
	}
	if long := plain.Title([]byte(`"` + strings.Repeat("é", 9000) + `"`)); len([]rune(long)) > 72 {
		t.Errorf("too long for a commit: %s", long)
	}
}

func TestStopSignal(t *testing.T) {
	w := load(t, oneStep("", `loop: {stop_signal: "DONE"}, gates: ["grep DONE log"],
		action: {kind: "Pool", instructions: "Work on ${{ value }}. Say DONE when all tests pass.\nEnd like this:\nStatus: DONE"}`))
	s := w.Step("A")
	prompt := w.Prompt(s, Task{"A", []byte(`"DONE.md"`)}, nil, "")
	holds(t, prompt, "Write `DONE` only when")
	again := w.Prompt(s, Task{"A", []byte(`"DONE.md"`)}, &Context{PreviousResponse: prompt}, "")
	for answer, want := range map[string]bool{
		"DONE": true, "All DONE.": true, "Status: DONE": true, "UNDONE, then DONE": true, "完成DONE": true, "\x1b[1mDONE": true, prompt + "DONE": true,
		"UNDONE": false, "done": false, prompt: false, again: false, s.Loop.signalRule(): false,
		"I was told: Work on x. Say DONE when all tests pass. They do not.": false,
	} {
		if s.SawStopSignal(answer) != want {
			t.Errorf("want %v for:\n%s", want, answer)
		}
	}
	equal(t, stepWith(t, sh+`, loop: {stop_signal: "<end>"}`).SawStopSignal("the<end>"), true)
}

func TestPromptGivesTheRules(t *testing.T) {
	w := load(t, oneStep("", ask+`, worktree: true, env: {FILE: "${{ value }}", PASS: "hunter2"}, guard: {must_change: true, paths: ["${{ value }}", "docs/*"]},
		gates: ["lint $FILE $PASS", {kind: "Pool", name: "style", instructions: "Private."}, {kind: "Human"}]`))
	s, task := w.Step("A"), Task{"A", []byte(`"[id].js"`)}
	got := w.ActionPrompt(s, task, &Context{Attempt: 2, Undone: true}, Place{InWorktree: true})
	holds(t, got, "were undone", "is committed", "git stash", "changes no file", "`[id].js`, `docs/*`",
		"lint $FILE", "`$FILE` is `[id].js`", "reviews the work (gate `style`)", "a person approves", `{"error": "why"}`)
	got = w.Prompt(s, task, &Context{Attempt: 2}, "")
	for _, absent := range []string{"undone", "stash", "hunter2", "Private."} {
		equal(t, strings.Contains(got, absent), false)
	}
	holds(t, w.GatePrompt(s, s.Gates[1], task, Review{Answer: []byte("[]"), Explanation: "I split it."}, ""), "I split it.")
}

func TestLongTextIsShownAsText(t *testing.T) {
	w := load(t, oneStep("", ask))
	got := w.Prompt(w.Step("A"), Task{"A", []byte(`{"n":1.50,"short":"a\nb","files":[{"body":"one\n\"two\"\n\tthree\nfour"}],"raw":"1\n2\n3\n\u001b"}`)}, nil, "")
	holds(t, got, `{"n":1.50,"short":"a\nb","files":[{"body":"(the text of value.files[0].body, below)"}],"raw":"1\n2\n3\n\u001b"}`,
		"```text\none\n\"two\"\n\tthree\nfour\n```")
}

func TestGivingUp(t *testing.T) {
	w := load(t, oneStep("", ask))
	for output, want := range map[string]string{
		`{"error": "no schema"}`:                              "no schema",
		"Like this:\n```\n[]\n```\n{\"error\": \"I cannot\"}": "I cannot",
		`{"error": "x", "code": 1}`:                           "",
		`{"error": {"why": "x"}}`:                             "",
	} {
		_, err := w.ReadAnswer(w.Step("A"), []byte(output), true)
		if gaveUp, ok := errors.AsType[*GaveUp](err); err == nil || ok != (want != "") || ok && gaveUp.Reason != want {
			t.Errorf("%s gave %v", output, err)
		}
	}
	_, err := w.ReadAnswer(w.Step("A"), []byte(`{"error": "x"}`), false)
	failsWith(t, err, `no "next"`)
}

func TestExplanation(t *testing.T) {
	for output, want := range map[string]string{
		"[]": "", "I did it.\n\n[]\n": "I did it.", "It is 3.\n42": "It is 3.\n42",
		"Before.\n```json\n[]\n```\nAfter.":                            "Before.\n\nAfter.",
		"See:\n```js\nf()\n```\n[\n  {\"kind\":\"A\",\"value\":[]}\n]": "See:\n```js\nf()\n```",
	} {
		equal(t, Explanation([]byte(output)), want)
	}
}

func TestDefinitionChangesOnlyWithTheWork(t *testing.T) {
	const step = `{name: "A", action: {kind: "Pool", instructions: {link: "i.md"}}, gates: ["./gate.sh data.txt"]}`
	definition := func(agent string, files ...string) string {
		all := append([]string{"c.json", `{steps: [` + step + `]}`, "i.md", "Do.", "gate.sh", "true", "data.txt", "1"}, files...)
		w := load(t, folder(t, all...)+"/c.json")
		resolved, err := w.DefaultAgent(agent)
		equal(t, err, nil)
		return string(w.Definition(w.Step("A"), resolved))
	}
	first := definition("claude")
	equal(t, definition("claude", "data.txt", "2"), first)
	equal(t, definition("claude", "c.json", "steps:\n- {name: B, action: {kind: Jq, filter: '[]'}}\n- gates: [./gate.sh data.txt]\n  name: A\n  action: {instructions: {link: i.md}, kind: Pool}"), first)
	for _, other := range []string{
		definition("claude:opus"), definition("claude", "i.md", "Undo."),
		definition("claude", "c.json", `{steps: [`+strings.Replace(step, "data.txt", "x", 1)+`]}`),
	} {
		equal(t, other == first, false)
	}
}

func TestSymlinkedConfig(t *testing.T) {
	const linked, script = `action: {kind: "Pool", instructions: {link: "i.md"}}`, `action: {kind: "Command", script: "sh run.sh"}`
	for _, c := range []struct {
		keys, beside, wantDir string
		warnings              int
	}{
		{linked, "i.md", "here", 0}, {script, "run.sh", "here", 0},
		{linked, "other", "real", 1}, {script, "other", "real", 1},
		{linked + `, pre: "sh own.sh"`, "own.sh", "here", 1},
	} {
		dir := folder(t, "real/c.json", oneStep("", c.keys), "real/i.md", "real", "real/run.sh", "", "here/"+c.beside, "here")
		if err := os.Symlink("../real/c.json", dir+"/here/c.json"); err != nil {
			t.Fatal(err)
		}
		w := load(t, dir+"/here/c.json")
		equal(t, w.Dir[strings.LastIndex(w.Dir, "/")+1:], c.wantDir)
		equal(t, len(w.Warnings()), c.warnings)
		stored, err := FromBundle(w.Bundle())
		equal(t, err, nil)
		equal(t, stored.Dir, w.Dir)
		equal(t, stored.Step("A").Action, w.Step("A").Action)
	}
}
