package cli

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"os/exec"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"
	"unicode/utf8"

	"github.com/urfave/cli/v2"

	"github.com/barnum/barnum/steps"
)

// wholeItem is the template that {} stands for.
const wholeItem = "${{ value }}"

// eachJob is what barnum each writes a config for. Only its first step depends
// on the items, so that the cache knows the second when tomorrow's list differs.
type eachJob struct {
	// The items come from one of these.
	Globs []string
	File  string
	Items []json.RawMessage
	// listWarnings are for the command to give. The run gives its own for File and Globs.
	listWarnings []string

	Title, Prompt, Run, Setup string
	Gates                     []string
	// Templates holds what the variables ITEM, ITEM_2 and so on are set to.
	Templates       []string
	Worktree, Cache bool
	Tree            steps.TreeOptions
	Retries         int
	// Agent and Escalation name built-in agents, or entries of Agents.
	Agent, Escalation string
	Agents            []eachAgent
}

// eachAgent is an agent that was given as a command line.
type eachAgent struct{ Name, Script string }

func newEachJob(c *cli.Context) (*eachJob, error) {
	prompt, err := eachPrompt(c)
	if err != nil {
		return nil, err
	}
	warnOfBraces("the prompt", prompt)
	warnOfBraces("--run", c.String("run"))
	j := &eachJob{
		Prompt: withItem(prompt), Title: withItem(c.String("title")), Setup: c.String("setup"), Templates: []string{wholeItem}, Retries: c.Int("retry"),
		Tree: steps.TreeOptions{Copy: repeatedValues(c, "copy"), Link: repeatedValues(c, "link"), Sandbox: c.Bool("sandbox")},
	}
	j.Title = cmp.Or(j.Title, titleFrom(j.Prompt), titleFromScript(c.String("run")))
	if j.Run, err = j.script(c.String("run")); err != nil {
		return nil, usageError("--run: %v", err)
	}
	for _, gate := range repeatedValues(c, "gate") {
		warnOfBraces("--gate", gate)
		if gate, err = j.script(gate); err != nil {
			return nil, usageError("--gate: %v", err)
		}
		j.Gates = append(j.Gates, gate)
	}
	j.Agent, j.Escalation = j.agent("worker", c.String("agent")), j.agent("stronger", c.String("escalate"))
	if name := c.String("escalate"); j.Escalation != name && !strings.ContainsAny(name, " /;|") {
		if _, err := exec.LookPath(name); err != nil {
			return nil, usageError("--escalate: %q is no agent and no command%s", name, didYouMean(name, steps.BuiltInAgents()))
		}
	}
	return j, nil
}

// agent gives the name under which the config knows an agent.
func (j *eachJob) agent(name, given string) string {
	if program, _, _ := strings.Cut(given, ":"); given == "" || slices.Contains(steps.BuiltInAgents(), program) {
		return given
	}
	j.Agents = append(j.Agents, eachAgent{name, given})
	return name
}

// slotSyntax matches \{}, {} and a template such as ${{ value.file }}.
var slotSyntax = sync.OnceValue(func() *regexp.Regexp {
	return regexp.MustCompile(`\\\\|\\\{\}|\{\}|\$\{\{[ \t]*value(?:[.\[][^{}\n]*)?[ \t]*\}\}`)
})

// withItem turns {} in a prompt or title into a template, and \{} into {}.
func withItem(text string) string {
	return strings.NewReplacer(`\{}`, "{}", "{}", wholeItem).Replace(text)
}

// bracesOfCode matches a {} that is more likely a language's empty block or object than a place for the item.
var bracesOfCode = sync.OnceValue(func() *regexp.Regexp {
	return regexp.MustCompile(`(\binterface|\bstruct|\]\w+)\{\}|(=>|\w+ =|\|\||\?\?|\bcatch|\w+ ?\(\w*\)) \{\}`)
})

func warnOfBraces(where, text string) {
	if code := bracesOfCode().FindString(text); code != "" {
		warn(fmt.Sprintf(`in %s, the {} of %q stands for the item; write \{} for the two characters themselves`, where, code))
	}
}

// script has a command read its items from the environment, and turns \{} into {}.
func (j *eachJob) script(command string) (string, error) {
	var variables []string
	if strings.Contains(command, slotMark) {
		return "", errors.New("it holds a control character")
	}
	marked := slotSyntax().ReplaceAllStringFunc(command, func(written string) string {
		template := withItem(written)
		if written[0] == '\\' {
			return template
		}
		if !slices.Contains(j.Templates, template) {
			j.Templates = append(j.Templates, template)
		}
		variables = append(variables, itemVariable(slices.Index(j.Templates, template)))
		return slotMark
	})
	return fillSlots(marked, variables)
}

func itemVariable(i int) string {
	if i == 0 {
		return "ITEM"
	}
	return "ITEM_" + strconv.Itoa(i+1)
}

// titleFrom is a prompt's first sentence, with the item in it, if that is short enough for a commit.
func titleFrom(prompt string) string {
	const longest = 72
	line, _, _ := strings.Cut(strings.TrimSpace(prompt), "\n")
	sentence, _, _ := strings.Cut(line, ". ")
	sentence = strings.Trim(sentence, "#.: \t")
	switch {
	case sentence == "" || utf8.RuneCountInString(sentence) > longest:
		return ""
	case strings.Contains(sentence, "${{"):
		return sentence
	}
	return sentence + ": " + wholeItem
}

// titleFromScript is a short command that names the item, as in "gofmt -w a.go".
func titleFromScript(script string) string {
	const longest = 50
	if !strings.Contains(script, "{}") || len(script) > longest || strings.Contains(script, "\n") {
		return ""
	}
	return withItem(script)
}
