package steps

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"
	"time"
)

func TestPlainStringsAreScripts(t *testing.T) {
	w := load(t, oneStep(`timeout: 5, notify: "n", secrets: "TOKEN"`,
		sh+`, pre: "a", post: "b", finally: "c", gates: ["d", {kind: "Human"}], loop: {until: "e"}, worktree: {setup: "f", link: "node_modules"}`))
	s := w.Step("A")
	var got []string
	for _, script := range []*Script{s.Pre, s.Post, s.Finally, s.Gates[0].Script, s.Loop.Until, s.Tree.Setup, w.Notify} {
		got = append(got, fmt.Sprint(script.Command, " ", script.Timeout))
	}
	equal(t, got, []string{"a 5s", "b 5s", "c 5s", "d 5s", "e 5s", "f 0s", "n 30s"})
	equal(t, s.Gates[1].Human.Timeout, time.Duration(0))
	equal(t, [][]string{s.Tree.Link, w.Secrets}, [][]string{{"node_modules"}, {"TOKEN"}})
	equal(t, s.Worktree, true)
}

func TestRefusedKeys(t *testing.T) {
	const each = `action: {kind: "Each", glob: "*"}`
	for keys, want := range map[string]string{
		sh + `, worker: "w", gates: [{kind: "Human"}]`:          "Human gate cannot be used with worker",
		sh + `, worker: "w", group: {gates: [{kind: "Human"}]}`: "Human gate cannot be used with worker",
		sh + `, guard: {must_change: true}`:                     "never in one; add worktree: true",
		sh + `, guard: {paths: ["a"]}`:                          "never in one; add worktree: true",
		sh + `, worktree: true, guard: {paths: ["[a"]}`:         "not a valid glob",
		sh + `, worktree: {copy: ["/etc"]}`:                     "relative path",
		sh + `, worktree: {copy: "a", link: "a"}`:               "also under copy",
		sh + `, env: {BARNUM_STEP: "x"}`:                        "barnum's own",
		sh + `, finally: {kind: "Gather", next: "Tpo"}`:         `did you mean "Top"`,
		each:                          "this step has 0",
		each + `, next: ["A", "Top"]`: "this step has 2",
		`next: ["A"], action: {kind: "Each", glob: "*", file: "l"}`: "exactly one of",
		sh + `, on_failure: "continue"`:                             "under loop",
		sh + `, max_consecutive_failures: 2`:                        "under loop",
		sh + `, timeout_ms: 5`:                                      `did you mean "timeout"? It belongs under the step's options`,
		sh + `, options: {timeout_ms: 5}`:                           `did you mean "timeout"`,
		`kind: "Command"`:                                           `did you mean "action"`,
		`impl: {}`:                                                  `did you mean "action"`,
		sh + `, worktree: true, guard: {must_change: true, no_write: true}`: "keep one",
	} {
		faults := faultsOf(t, oneStep("", keys))
		if holds(t, faults.Error(), want); len(faults) != 1 {
			t.Errorf("%s gave:\n%v", keys, faults)
		}
	}
	holds(t, faultsOf(t, `{runtime: {}, steps: [{id: "A", `+sh+`}]}`).Error(), `did you mean "options"`, `did you mean "name"`)
	holds(t, faultsOf(t, "steps:\n- {name: A, post: false, action: {kind: Jq, filter: .}}").Error(), "leave the key out")
}

func TestTemplateAndWorktreeWarnings(t *testing.T) {
	tells := func(words string) string { return fmt.Sprintf(`action: {kind: "Pool", instructions: %q}`, words) }
	const schema = `, value_schema: {type: "object", properties: {name: {type: "string"}, list: {type: "array", items: {$ref: "#/$defs/x"}}}, $defs: {x: {properties: {id: {}}}}}`
	const child = `, next: ["B"]}, {name: "B", worktree: true, ` + sh
	for keys, want := range map[string]string{
		tells("${{ value.name }} ${{ value.list[0].id }} ${{ os }} {other}") + schema: "",
		tells("${{ value.nmae }}") + schema:                                           `did you mean "name"`,
		tells("${{ value.list[0].di }}") + schema:                                     `value.list[0] has no key "di"`,
		sh + `, env: {A: "${{ value.name.x }}"}` + schema:                             "value.name is of type string",
		tells("${{ value.added }}") + `, pre: "cat"` + schema:                         "",
		tells("${{ value.other }}") + `, value_schema: {required: ["file"]}`:          "",
		tells("Fix {name}.") + schema:                                                 "write ${{ value.name }}",
		tells("Fix `{file}`."):                                                        "write ${{ value.file }}",
		sh + `, title: "Fix {{ value.x }}"`:                                           "write ${{ value.x }}",
		tells("Use `f({file})`, ${file} or\n```\n{file}\n```"):                        "",
		sh + `, gates: ["lint ${{ value.file }}"]`:                                    "never filled in a script",
		tells("{diff}") + `, retry: {}`:                                               "empty outside a worktree",
		tells("{diff}") + `, retry: {}, worktree: true`:                               "",
		sh + `, group: {gates: ["true"]}` + child:                                     "cannot see the work",
		sh + `, worktree: true, group: {gates: ["true"]}` + child:                     "",
		sh + `, worktree: {writable: "x"}`:                                            "add sandbox",
	} {
		got := Faults(load(t, `{steps: [{name: "A", `+keys+`}]}`).Warnings())
		if holds(t, got.Error(), want); len(got) != min(len(want), 1) {
			t.Errorf("%s gave:\n%v", keys, got)
		}
	}
}

func TestExplainKnowsWhoEndsTheRun(t *testing.T) {
	w := load(t, `{entrypoint: "Top", steps: [
		{name: "Top", next: ["Group", "Either"], `+sh+`},
		{name: "Group", group: {}, on_error: "fail_run", next: ["Inner"], finally: {kind: "Gather", next: "After"}, `+sh+`},
		{name: "Inner", next: ["Either"], `+sh+`}, {name: "Either", `+sh+`}, {name: "After", `+sh+`}]}`)
	words := w.endWords(oneLine)
	for name, want := range map[string]string{
		"Top": "the task fails, and the rest goes on", "After": "the task fails, and the rest goes on", "Group": "the run ends (fail_run)",
		"Inner": "the task fails, and the run ends (fail_run on the group of Group)", "Either": "inside the group of Group the run ends",
	} {
		holds(t, words(w.Step(name)), want)
	}
}

func TestExplainPromisesNoMoreThanTheConfigShows(t *testing.T) {
	const ender = `group: {}, on_error: "fail_run"`
	for _, c := range []struct{ top, group, want string }{
		{`entrypoint: "G",`, ender + `, post: {kind: "Jq", filter: ".next = [{kind: .input}]"}`, "inside the group of G the run ends"},
		{``, ender + `, next: ["X"]`, "outside it the rest goes on"},
		{`entrypoint: "G",`, `group: {on_failure: {review_fail: {retry: 2}}}, next: ["X"]`, "if it has one left under guard_fail or review_fail"},
	} {
		w := load(t, `{`+c.top+` steps: [{name: "G", `+c.group+`, `+sh+`}, {name: "X", `+sh+`}]}`)
		holds(t, w.endWords(oneLine)(w.Step("X")), c.want)
	}
}

func TestSearchAgreesWithAPlainWalk(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for range 200 {
		w := &Workflow{byName: map[string]*Step{}}
		const n = 8
		for i := range n {
			s := &Step{Name: fmt.Sprint(i)}
			for range random.IntN(3) {
				s.Next = append(s.Next, fmt.Sprint(random.IntN(n)))
			}
			w.Steps, w.byName[s.Name] = append(w.Steps, s), s
		}
		mayDescend, search := w.descent(), w.search(byNext)
		for _, upper := range w.Steps {
			below := w.below(byNext, upper)
			equal(t, search[upper].component.cyclic, below[upper])
			for _, lower := range w.Steps {
				equal(t, mayDescend(upper, lower), below[lower])
			}
		}
	}
}

// BenchmarkManySteps reports the time for each step, which should not grow with their number.
func BenchmarkManySteps(b *testing.B) {
	for name, keys := range map[string]func(i, n int) string{
		"cycle": func(i, n int) string { return fmt.Sprintf(ask+`, next: ["S%d"]`, (i+1)%n) },
		"hooks": func(i, n int) string {
			return fmt.Sprintf(sh+`, group: {}, on_error: "fail_run", post: {kind: "Jq", filter: '.next = [{kind: "S%d", value: {kind: "x%[1]d"}}]'}`, (i+1)%n)
		},
		"restarts": func(i, n int) string {
			switch i {
			case 0:
				return sh + `, next: ["S1"]`
			case n - 1:
				return sh
			}
			return fmt.Sprintf(ask+`, next: ["S%d"], on_failure: {restart_from: "S%d"}`, i+1, i/2)
		},
	} {
		for _, n := range []int{400, 4000} {
			var config strings.Builder
			for i := range n {
				fmt.Fprintf(&config, "{name: \"S%d\", %s},\n", i, keys(i, n))
			}
			b.Run(fmt.Sprint(name, "/", n), func(b *testing.B) {
				for b.Loop() {
					w := load(b, `{entrypoint: "S0", steps: [`+config.String()+`]}`)
					w.Warnings()
					w.Explain(nil)
					w.Docs()
				}
				b.ReportMetric(float64(b.Elapsed().Microseconds())/float64(b.N*n), "µs/step")
			})
		}
	}
}
