package cli

import (
	"encoding/json"
	"os"
	"os/exec"
	"strings"
	"testing"
)

func TestAnItemIsOneWordHoweverItIsQuoted(t *testing.T) {
	const item = "a  b'\"$(touch owned)`touch owned`;*\\n\n-e"
	const show = "printf '<%s>'"
	for script, want := range map[string]string{
		show + " {}":                                       "<@>",
		show + ` "{}" '{}' x{}.bak`:                        "<@><@><x@.bak>",
		show + ` "a {}b" 'a {} "b"'`:                       `<a @b><a @ "b">`,
		show + ` "$(printf %s {})x"`:                       "<@x>",
		show + " \"`printf %s '{}'`\"":                     "<@>",
		show + ` ${NONE:-{}} "${NONE:-{}}"`:                "<@><@>",
		show + ` \{} # it's {}`:                            "<{}>",
		"cat <<END\n'{}'\nEND":                             "'@'\n",
		`sh -c 'printf "<%s>" {} "{}"'`:                    "<@><@>",
		`sh -ec "` + show + ` {} '{}' $UP"`:                "<@><@><up>",
		`sh -c 'printf "<%s>" "$1"' - {}`:                  "<@>",
		`env sh -c "sh -c 'printf %s {}'"`:                 "@",
		`sh -c -e -- 'printf %s {}'`:                       "@",
		`"sh" -o nounset '-c' 'printf %s {}'`:              "@",
		`SHELL=sh; "$SHELL" -c 'printf %s {}'`:             "@",
		`trap 'printf %s {}' EXIT`:                         "@",
		`echo 'printf %s "$2"' | sh /dev/stdin -strict {}`: "@",
		`echo $(( $(printf %s {} | wc -l) + 1 ))`:          "2\n",
		show + ` 'a\{}' "b\{}" \\{}`:                       `<a{}><b{}><\@>`,
		`eval printf %s {} "'{}'"`:                         "@@",
		show + " ${{ value }} '${{value}}.'":               "<@><@.>",
	} {
		job := eachJob{Templates: []string{wholeItem}}
		filled, err := job.script(script)
		if err != nil {
			t.Errorf("%s: %v", script, err)
			continue
		}
		shell := exec.CommandContext(t.Context(), "sh", "-c", filled)
		shell.Dir, shell.Env = t.TempDir(), append(os.Environ(), "ITEM="+item, "ITEM_2="+item, "UP=up")
		got, err := shell.CombinedOutput()
		if left, _ := os.ReadDir(shell.Dir); err != nil || string(got) != strings.ReplaceAll(want, "@", item) || len(left) > 0 {
			t.Errorf("%s became %s, which printed %q and made %v: %v", script, filled, got, left, err)
		}
	}
	for _, script := range []string{"echo $(( {} + 1 ))", `[[ "{}" -eq 1 ]]`, "echo ${a[{}]}", "a[{}]=1", "cat <<'END'\n{}\nEND", "echo '{}"} {
		if filled, err := (&eachJob{}).script(script); err == nil {
			t.Errorf("%s became %s, want a refusal", script, filled)
		}
	}
}

func TestThePrintedConfigKeepsEveryText(t *testing.T) {
	for _, text := range []string{
		"plain", "it's: #1 [x]", "two\n\n  lines\n", "two\nlines", " lead\nx", "a\n\n", "a\n \nb", "tab\there\nx", "\x7f\u0085\u2028\ufeff😀", "null", "- a\n---\n...",
	} {
		quoted, _ := json.Marshal(text)
		job := eachJob{Items: []json.RawMessage{quoted, []byte(`{"<<":[1.50,1e400,null,"\ud83d\ude00"]}`)}, Prompt: text, Gates: []string{text}, Templates: []string{wholeItem}}
		config, w, err := job.load()
		if err != nil {
			t.Errorf("%v in:\n%s", err, config)
			continue
		}
		var item string
		items, step := w.Step("List").Action.Script.Each.Items, w.Step("Item")
		if json.Unmarshal(items[0], &item) != nil || item != text || step.Action.Ask.Instructions != text || step.Gates[0].Script.Command != text ||
			string(items[1]) != `{"<<":[1.50,1e400,null,"😀"]}` {
			t.Errorf("%q or %s was changed by:\n%s", text, items[1], config)
		}
	}
}
