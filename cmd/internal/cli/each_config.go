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

	"github.com/tidwall/gjson"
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
	j := &eachJob{
		Prompt: withItem(prompt), Title: withItem(c.String("title")), Setup: c.String("setup"), Templates: []string{wholeItem}, Retries: c.Int("retry"),
		Tree: steps.TreeOptions{Copy: repeatedValues(c, "copy"), Link: repeatedValues(c, "link"), Sandbox: c.Bool("sandbox")},
	}
	j.Title = cmp.Or(j.Title, titleFrom(j.Prompt), titleFromScript(c.String("run")))
	if j.Run, err = j.script(c.String("run")); err != nil {
		return nil, usageError("--run: %v", err)
	}
	for _, gate := range repeatedValues(c, "gate") {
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

// script has a command read its items from the environment. It leaves \{} to the shell.
func (j *eachJob) script(command string) (string, error) {
	var slots []slot
	for _, found := range slotSyntax().FindAllStringIndex(command, -1) {
		written := command[found[0]:found[1]]
		if written[0] == '\\' {
			continue
		}
		template := withItem(written)
		if !slices.Contains(j.Templates, template) {
			j.Templates = append(j.Templates, template)
		}
		slots = append(slots, slot{found[0], found[1], itemVariable(slices.Index(j.Templates, template))})
	}
	return fillSlots(command, slots)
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

// load gives the job's config as text, and as a workflow.
func (j *eachJob) load() (string, *steps.Workflow, error) {
	config := j.config()
	if !utf8.ValidString(strings.Join(slices.Concat([]string{j.Title, j.Prompt, j.Run, j.Setup, j.File}, j.Gates, j.Globs), "")) {
		return "", nil, errors.New("an argument is not UTF-8, so a run could not store it; for files with such names, give a quoted glob")
	}
	w, err := steps.Load(config)
	if faults, ok := errors.AsType[steps.Faults](err); ok {
		// The lines of a config that the user never saw would not help.
		where := "cannot write the job's config"
		if flag := regexp.MustCompile(`\b(copy|link|title|setup|agent)\b`).FindString(faults[0].Path); flag != "" {
			where = "--" + flag
		}
		err = fmt.Errorf("%s: %s", where, faults[0].Message)
	}
	return config, w, err
}

// yamlLines builds a YAML document.
type yamlLines struct{ strings.Builder }

// add writes the lines if they apply.
func (y *yamlLines) add(applies bool, lines ...string) {
	if applies {
		y.WriteString(strings.Join(lines, "\n") + "\n")
	}
}

func (j *eachJob) config() string {
	var y yamlLines
	y.add(true,
		"# Written by barnum each. Save it as barnum.yaml in the folder where that ran, and start it with barnum run.",
		"entrypoint: List", "", "options:",
		"  # Something is wrong with the job itself, so stop. barnum resume goes on.",
		"  max_consecutive_failures: 10")
	y.add(j.Agent != "", "  agent: "+yamlText(j.Agent, 4))
	y.add(j.Agents != nil, "", "agents:")
	for _, agent := range j.Agents {
		y.add(true, "  "+agent.Name+":", "    kind: Command", "    script: "+yamlText(agent.Script, 6))
	}
	y.add(true, "", "steps:", "  # Queues one task for each item.", "  - name: List", "    action:", "      kind: Each")
	y.add(j.Globs != nil, "      glob: "+yamlList(j.Globs))
	y.add(j.File != "", "      file: "+yamlText(j.File, 8))
	y.add(j.Items != nil, "      items:")
	for _, item := range j.Items {
		y.add(true, "        - "+yamlValue(gjson.ParseBytes(item)))
	}
	y.add(true, "    next: [Item]", "", "  # Does one item, which is the task's value.", "  - name: Item")
	j.writeItemStep(&y)
	return y.String()
}

func (j *eachJob) writeItemStep(y *yamlLines) {
	y.add(j.Title != "", "    title: "+yamlText(j.Title, 6))
	y.add(true, "    # Scripts read the item from a variable, so that it can never run as code.", "    env:")
	for i, template := range j.Templates {
		y.add(true, "      "+itemVariable(i)+": "+yamlText(template, 8))
	}
	prepared := j.Tree.Copy != nil || j.Tree.Link != nil || j.Setup != "" || j.Tree.Sandbox
	y.add(j.Worktree, "    # Each item is done in a git worktree of its own. barnum land puts the results on your branch.")
	y.add(j.Worktree && !prepared, "    worktree: true")
	y.add(prepared, "    worktree:")
	y.add(j.Tree.Copy != nil, "      copy: "+yamlList(j.Tree.Copy))
	y.add(j.Tree.Link != nil, "      link: "+yamlList(j.Tree.Link))
	y.add(j.Setup != "", "      setup: "+yamlText(j.Setup, 8))
	y.add(j.Tree.Sandbox, "      sandbox: true")
	y.add(j.Cache, "    # A later run does the file again only if it, or this step, has changed.", "    cache:", "      files: "+yamlList([]string{wholeItem}))
	y.add(j.Run == "", "    action:", "      kind: Pool", "      instructions: "+yamlText(j.Prompt, 8))
	y.add(j.Run != "", "    action:", "      kind: Command", "      script: "+yamlText(j.Run, 8), "      answer: text")
	y.add(j.Gates != nil, "    # The work is accepted only if each of these succeeds.", "    gates:")
	for _, gate := range j.Gates {
		y.add(true, "      - "+yamlText(gate, 8))
	}
	y.add(true, "    # A retry is told what went wrong.", "    on_failure:", "      retry: "+strconv.Itoa(j.Retries))
	if j.Escalation != "" {
		same := ""
		if j.Retries > 1 {
			same = fmt.Sprintf("{same: %d}, ", j.Retries-1)
		}
		y.add(true, "      strategy: ["+same+"{escalate: "+yamlString(j.Escalation)+"}]")
	}
}

// yamlString quotes text on one line. Go's escapes are all YAML's too.
func yamlString(text string) string {
	if strings.ContainsFunc(text, isUnprintable) {
		return strconv.Quote(text)
	}
	return "'" + strings.ReplaceAll(text, "'", "''") + "'"
}

func isUnprintable(c rune) bool { return !strconv.IsPrint(c) }

// yamlText writes text of several lines as a block, where that keeps it exactly.
func yamlText(text string, indent int) string {
	body, ended := strings.CutSuffix(text, "\n")
	if !strings.Contains(body, "\n") || strings.TrimSpace(body) != body || strings.ContainsFunc(strings.ReplaceAll(body, "\n", ""), isUnprintable) {
		return yamlString(text)
	}
	var block strings.Builder
	if block.WriteString("|"); !ended {
		block.WriteString("-")
	}
	for line := range strings.SplitSeq(body, "\n") {
		if block.WriteString("\n"); line != "" {
			block.WriteString(strings.Repeat(" ", indent) + line)
		}
	}
	return block.String()
}

func yamlList(texts []string) string {
	quoted := make([]string, len(texts))
	for i, text := range texts {
		quoted[i] = yamlString(text)
	}
	return "[" + strings.Join(quoted, ", ") + "]"
}

// yamlValue writes JSON as YAML, which lacks some of JSON's escapes. Numbers keep their digits.
func yamlValue(value gjson.Result) string {
	if value.Type == gjson.String {
		return yamlString(value.Str)
	}
	if value.Type != gjson.JSON {
		return value.Raw
	}
	var parts []string
	for key, member := range value.ForEach {
		if value.IsObject() {
			parts = append(parts, yamlString(key.Str)+": "+yamlValue(member))
		} else {
			parts = append(parts, yamlValue(member))
		}
	}
	return value.Raw[:1] + strings.Join(parts, ", ") + value.Raw[len(value.Raw)-1:]
}
