package pool

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"

	"github.com/barnum/barnum/pool/internal/adapter"
	"github.com/barnum/barnum/steps"
)

// Check looks, before any task starts, for what would keep agents from working,
// which is an error, or from honouring the workflow's limits. Agents are those
// that the workflow names. DefaultAgent takes the work that names none, and
// attached says that such work goes to attached agents instead.
func (p *Pool) Check(w *steps.Workflow, agents []*steps.Agent, defaultAgent *steps.Agent, attached bool) (warnings []string, err error) {
	if p.options.Mock != nil {
		return nil, nil
	}
	if _, usesDefault := w.AgentNames(); usesDefault {
		agents = slices.Concat(agents, withFallbacks(w, defaultAgent))
	}
	var faults []error
	seen := map[string]bool{}
	for _, agent := range agents {
		if agent == nil || seen[agent.Name] {
			continue
		}
		seen[agent.Name] = true
		cli := adapter.New(agent.Kind)
		if cli != nil {
			faults = append(faults, installed(agent, cli.Traits(), cmp.Or(agent.Env["PATH"], os.Getenv("PATH"))))
		} else if w.Agents[agent.Name] == nil {
			faults = append(faults, commandExists(agent, p.options.Workdir))
		}
		if w.MaxBudget > 0 && (cli == nil || !cli.Traits().ReportsCost) {
			warnings = append(warnings, fmt.Sprintf("agent %s reports no cost, so its cost is unknown and does not count towards max_budget", agent.Name))
		}
	}
	if attached {
		faults = append(faults, p.checkFolder())
		if w.MaxBudget > 0 {
			warnings = append(warnings, "attached agents report no cost, so their cost is unknown and does not count towards max_budget")
		}
	}
	return append(warnings, guardWarnings(w, defaultAgent)...), errors.Join(faults...)
}

func (p *Pool) checkFolder() error {
	at, err := p.place()
	if err != nil || troupeLive(at.troupe) {
		return err
	}
	return at.spool.Inspect()
}

// installed looks for a built-in agent's program.
func installed(agent *steps.Agent, traits adapter.Traits, path string) error {
	if mayBeOnPath(traits.Program, path) {
		return nil
	}
	return fmt.Errorf("agent %s needs the program %s, which is not on PATH; install it (npm install -g %s), or choose another agent", agent.Name, traits.Program, traits.Package)
}

// plainCommand matches a program's name or path with plain arguments.
var plainCommand = sync.OnceValue(func() *regexp.Regexp { return regexp.MustCompile(`^([\w./][\w./-]*)(?: [\w./:=@, -]*)?$`) })

// alwaysThere is what a script can run that need not be on our PATH.
var alwaysThere = strings.Fields(". barnum jq builtin cd command echo eval exec exit false kill printf read source test time true")

// commandExists catches a mistyped --agent, which is taken for a command line.
// Only running anything less plain can tell whether it works.
func commandExists(agent *steps.Agent, workdir string) error {
	match := plainCommand().FindStringSubmatch(agent.Name)
	if match != nil && strings.Contains(match[1], "/") {
		return runnable(match[1], workdir)
	}
	if match == nil || slices.Contains(alwaysThere, match[1]) || mayBeOnPath(match[1], os.Getenv("PATH")) {
		return nil
	}
	return fmt.Errorf("%s is neither an agent nor a program on PATH; --agent takes %s, a name under the config's agents, or a command line",
		match[1], strings.Join(steps.BuiltInAgents(), ", "))
}

func runnable(program, workdir string) error {
	path := program
	if !filepath.IsAbs(path) {
		path = cmp.Or(workdir, ".") + "/" + path
	}
	switch _, err := exec.LookPath(path); {
	case err == nil:
		return nil
	case errors.Is(err, os.ErrNotExist):
		return fmt.Errorf("agent %s is not there: there is no file %s. A relative path starts from the working folder; if the run itself makes the file, name it under the config's agents", program, filepath.Clean(path))
	}
	return fmt.Errorf("agent %s cannot be run: %s is not an executable file; chmod +x may fix that", program, filepath.Clean(path))
}

// mayBeOnPath trusts a relative folder, as what it holds depends on where a task runs.
func mayBeOnPath(program, path string) bool {
	for dir := range strings.SplitSeq(path, ":") {
		if dir == "" {
			continue
		}
		if _, err := exec.LookPath(filepath.Join(dir, program)); err == nil || !filepath.IsAbs(dir) {
			return true
		}
	}
	return false
}

func withFallbacks(w *steps.Workflow, agent *steps.Agent) []*steps.Agent {
	var chain []*steps.Agent
	for agent != nil && !slices.Contains(chain, agent) {
		chain = append(chain, agent)
		agent, _ = w.ResolveAgent(agent.Fallback) // nil when there is none
	}
	return chain
}

func guardWarnings(w *steps.Workflow, defaultAgent *steps.Agent) []string {
	var warnings []string
	inWorktree := within(w, func(s *steps.Step) bool { return s.Worktree })
	for _, step := range w.Steps {
		if step.Action.Ask == nil || step.Guard == (steps.Guard{}) {
			continue
		}
		for _, agent := range agentsOf(w, step, defaultAgent) {
			for _, gap := range guardGaps(step.Guard, agent, inWorktree[step.Name]) {
				if warning := fmt.Sprintf("step %s: %s", step.Name, gap); !slices.Contains(warnings, warning) {
					warnings = append(warnings, warning)
				}
			}
		}
	}
	return warnings
}

// guardGaps says which guards an agent, or attached ones for nil, cannot honour.
func guardGaps(guard steps.Guard, agent *steps.Agent, inWorktree bool) []string {
	who, cli := "attached agents", adapter.Adapter(nil)
	if agent != nil {
		who, cli = "agent "+agent.Name, adapter.New(agent.Kind)
	}
	var gaps []string
	switch {
	case guard.MaxTurns > 0 && cli == nil:
		gaps = append(gaps, who+" cannot honour the guard max_turns, as no turns are reported; bound the step with a timeout")
	case guard.MaxTurns > 0 && !cli.Traits().CountsTurns:
		gaps = append(gaps, who+" cannot honour the guard max_turns exactly, as no turns are reported; its tool calls are counted instead")
	}
	if guard.MaxBudget > 0 && (cli == nil || !cli.Traits().ReportsCost) {
		gaps = append(gaps, who+" cannot honour the guard max_budget, as no cost is reported; bound the step with a timeout")
	}
	if guard.NoWrite && cli == nil && !inWorktree {
		gaps = append(gaps, who+" cannot honour the guard no_write outside a worktree; set worktree: true, so that the files are checked")
	}
	return gaps
}

// agentsOf lists whoever may do a step's action. Nil stands for attached agents.
func agentsOf(w *steps.Workflow, step *steps.Step, defaultAgent *steps.Agent) []*steps.Agent {
	names := append([]string{step.Action.Ask.Agent}, escalations(step.Policy)...)
	for _, head := range w.Steps {
		if head.Group != nil && within(w, func(s *steps.Step) bool { return s == head })[step.Name] {
			names = append(names, escalations(head.Group.Policy)...)
		}
	}
	var agents []*steps.Agent
	for _, name := range names {
		agent := defaultAgent
		if name != "" {
			agent, _ = w.ResolveAgent(name) // checked at load
		} else if agent == nil {
			agents = append(agents, nil)
		}
		agents = append(agents, withFallbacks(w, agent)...)
	}
	return agents
}

func escalations(policy steps.Policy) []string {
	var names []string
	for _, plan := range []*steps.Plan{&policy.Plan, policy.GuardPlan, policy.ReviewPlan} {
		if plan != nil {
			names = append(names, plan.Strategy...)
		}
	}
	return slices.DeleteFunc(names, func(name string) bool { return name == "" })
}

// within names the steps that match, and all that can follow from them.
func within(w *steps.Workflow, matches func(*steps.Step) bool) map[string]bool {
	found := map[string]bool{}
	var visit func(*steps.Step)
	visit = func(step *steps.Step) {
		if step == nil || found[step.Name] {
			return
		}
		found[step.Name] = true
		for _, next := range step.Next {
			visit(w.Step(next))
		}
	}
	for _, step := range w.Steps {
		if matches(step) {
			visit(step)
		}
	}
	return found
}
