package cli

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/tidwall/gjson"

	"github.com/barnum/barnum/steps"
)

// load gives the job's config as text, and as a workflow.
func (j *eachJob) load() (string, *steps.Workflow, error) {
	config := j.config()
	if !utf8.ValidString(strings.Join(slices.Concat([]string{j.Title, j.Prompt, j.Run, j.Setup, j.File}, j.Gates, j.Globs), "")) {
		return "", nil, errors.New("an argument is not UTF-8, so a run could not store it; for files with such names, give a quoted glob")
	}
	w, err := steps.Load(config)
	if faults, ok := errors.AsType[steps.Faults](err); ok {
		err = errors.New(faultOfFlag(faults[0]))
	}
	return config, w, err
}

// faultOfFlag words a fault of the job's config by the flag behind it, since the user has not seen that config.
func faultOfFlag(fault steps.Fault) string {
	message := strings.NewReplacer(
		"for that part of the task's value, write "+wholeItem, "for the item, write {}",
		"; add worktree: true", "").Replace(fault.Message)
	for _, source := range []struct{ key, flag string }{
		{"agents.worker", "--agent"}, {"options.agent", "--agent"}, {"agents.stronger", "--escalate"}, {".strategy", "--escalate"},
		{".copy", "--copy"}, {".link", "--link"}, {".setup", "--setup"}, {".title", "the title"}, {".gates", "--gate"}, {".retry", "--retry"},
		{".instructions", "the prompt"}, {".script", "--run"}, {".env", "--run or --gate"}, {".glob", "a glob"},
	} {
		if strings.Contains(fault.Path, source.key) {
			return source.flag + ": " + message
		}
	}
	return "the job's config: " + message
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
