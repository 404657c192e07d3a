package steps

import (
	"errors"
	"os"
	"strconv"
	"testing"
)

func TestWarnings(t *testing.T) {
	t.Setenv("PATH", "/usr/bin:/bin")
	runs := func(script string) string { return `action: {kind: "Command", script: ` + strconv.Quote(script) + `}` }
	tells := func(words string) string { return `action: {kind: "Pool", instructions: ` + strconv.Quote(words) + `}` }
	const hook, other = `{kind: "Jq", filter: "env.HOME, $ENV.HOME"}`, `}, {name: "Fix", ` + sh
	for keys, want := range map[string]string{
		runs("if true; then\necho 'x"):                                                                "shell syntax error at line:column 2:6",
		runs(`x=$(jq -c --arg a b '.a | {')`):                                                         "jq syntax error",
		runs(`jq -f route.sh; jq "$x |"; jq .a '{'`):                                                  "",
		runs("./gone.sh"):                                                                             `"./gone.sh" is missing`,
		runs(`cd x; "${BARNUM_CONFIG_DIR}/gone.sh"`):                                                  "gone.sh\" is missing",
		runs("cat | python3 gone.py"):                                                                 `"gone.py" is missing`,
		runs("./route.sh"):                                                                            "not executable",
		runs("sh route.sh; cc -o tool; ./tool; $X/y; cd sub; ./z; cat <<< x"):                         "",
		runs("jq -c gone.jq -f"):                                                                      `"gone.jq" is missing`,
		runs("route.sh x"):                                                                            "write ./route.sh",
		runs("PATH=.:$PATH; route.sh; sh lf.sh; python3 crlf.sh"):                                     "",
		runs("sh crlf.sh"):                                                                            "CRLF",
		runs("./crlf.py"):                                                                             "#! line ends in a carriage return",
		runs("./body.py"):                                                                             "",
		`action: {kind: "Jq", filter: '"\(.kind)"'}`:                                                  `write \\( to keep`,
		sh + `, value_schema: {patternProperties: {"^\d+\.$": true}}`:                                 `write \\d to keep`,
		sh + `, value_schema: {pattern: "\bx"}`:                                                       "backspace",
		sh + `, value_schema: {link: "slip.json"}`:                                                    "slip.json:3: pattern",
		sh + `, value_schema: {pattern: '\\d\/\'\"'}`:                                                 "",
		sh + `, value_schema: {inline: {type: "object"}}`:                                             "accepts every value",
		sh + `, value_schema: {description: "any", "x-note": 1}`:                                      "",
		tells("Fix {error}.") + `, options: {max_retries: 1}`:                                         `add "retry"`,
		tells("See\n```\n{{diff}}\n```"):                                                              "{diff} reaches",
		tells("Fix {error}.") + `, retry: {}`:                                                         "",
		tells("Use ${error}, `f\"{error}\"` or\n```\nconst {error} = x\n```"):                         "",
		sh + `, retry: {}, gates: [{kind: "Pool", instructions: "Judge {diff}"}]`:                     "gates[0].instructions: {diff}",
		`action: {kind: "Pool", instructions: {link: "blank.md"}}`:                                    `"blank.md" is empty`,
		sh + `, post: {kind: "Jq", filter: '.next = [{kind: "Fxi", value: 1}]'}` + other:              `post.filter: there is no step "Fxi"; did you mean "Fix"`,
		sh + `, post: {kind: "Jq", filter: '.next[0].kind = "Fxi"'}` + other:                          `did you mean "Fix"`,
		sh + `, post: {kind: "Jq", filter: '.next = [{kind: "Fix", value: {kind: "file"}}]'}` + other: "",
		runs(" "):  "empty",
		sh + other: `step "Fix" is unreachable`,
		sh + `, post: {kind: "Jq", filter: '"Fixed"'}` + other:                            "unreachable",
		sh + `, post: {kind: "Jq", filter: '"Fix"'}` + other:                              "",
		sh + `, post: {kind: "Command", script: "sh route.sh"}` + other:                   "",
		sh + `, retry: {}, pre: ` + hook + `, finally: ` + hook:                           `"once": true`,
		sh + `, pre: ` + hook + `, finally: ` + hook:                                      "",
		ask + `, next: ["B"]}, {name: "B", next: ["A"], ` + ask:                           "max_visits",
		ask + `, next: ["B"]}, {name: "B", next: ["A"], options: {max_visits: 3}, ` + ask: "",
		sh + `, next: ["A"]`:                                   "",
		sh + `, next: ["A"], loop: {max_runs: 1}`:              "text answer holds no tasks",
		sh + `, value_schema: {requierd: ["a"]}`:               `did you mean "required"`,
		sh + `, guard: {no_write: true}`:                       "only in a worktree",
		sh + `, on_failure: {review_fail: {}}`:                 "never used",
		sh + `, on_failure: {retry: 1, strategy: ["same: 2"]}`: "takes 2",
	} {
		dir := folder(t, "c.json", `{entrypoint: "A", steps: [{name: "A", `+keys+`}]}`, "route.sh", "echo Fix",
			"blank.md", " \n", "slip.json", "{\npattern:\n'a\\.b'}", "lf.sh", "echo\n", "crlf.sh", "echo\r\n",
			"crlf.py", "#!/usr/bin/python3\r\n", "body.py", "#!/usr/bin/python3\nprint()\r\n")
		if err := errors.Join(os.Chmod(dir+"/crlf.py", 0o700), os.Chmod(dir+"/body.py", 0o700)); err != nil {
			t.Fatal(err)
		}
		got := Faults(load(t, dir+"/c.json").Warnings())
		if holds(t, got.Error(), want); len(got) != min(len(want), 1) {
			t.Errorf("%s gave:\n%v", keys, got)
		}
	}
}

func TestWarningsFollowTheShell(t *testing.T) {
	for shell, want := range map[string]int{"/bin/dash": 1, "sh -eu": 1, "bash": 0, "/my bin/bash -eo pipefail": 0, "fish": 0} {
		w := load(t, oneStep("shell: '"+shell+"'", `action: {kind: "Command", script: "cat <<< x"}`))
		equal(t, len(w.Warnings()), want)
	}
}

func TestWarnsOfTextThatAYAMLCommentCuts(t *testing.T) {
	for keys, want := range map[string]string{
		"kind: Pool\n    instructions: Fix crash #12 today":                `:5: steps[0].action.instructions: YAML takes "#12 today"`,
		"kind: Pool\n    instructions:\n      inline: Fix\n        #12 x":  "",
		"kind: Pool\n    instructions:\n      inline: Fix\n        it #12": `"#12"`,
		"kind: Command\n    script: echo [] #12":                           `"#12"`,
		"kind: Command #12\n    script: echo [] # none":                    "",
		"kind: Pool\n    instructions: 'Fix it' #12":                       "",
		"kind: Pool\n    instructions: |\n      Fix #12":                   "",
	} {
		got := Faults(load(t, "steps:\n- name: A\n  action:\n    "+keys).Warnings())
		if holds(t, got.Error(), want); len(got) != min(len(want), 1) {
			t.Errorf("%s gave:\n%v", keys, got)
		}
	}
}
