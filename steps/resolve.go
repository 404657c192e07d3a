package steps

import (
	"cmp"
	"fmt"
	"strings"
	"time"

	"github.com/barnum/barnum/steps/internal/text"
	"github.com/barnum/barnum/steps/internal/tree"
)

const (
	defaultConcurrency   = 20
	defaultNotifyTimeout = 30 * time.Second
)

// resolver turns a config's tree into a Workflow. The tree's shape is checked
// first and wrong nodes then read as missing, so one pass finds every fault.
type resolver struct {
	w        *Workflow
	fromDisk bool
	problems []tree.Problem
	// options is the top options, and inherited the policy that they give.
	options   *tree.Node
	inherited retrySettings
	restarts  []restart
	documents map[string]*tree.Node
}

func (b *bundle) resolve(fromDisk bool) (*Workflow, error) {
	root, problem := tree.Parse(b.Name, []byte(b.Config))
	if problem != nil {
		return nil, faultsAt([]tree.Problem{*problem}, b.Name)
	}
	r := resolver{
		w:         &Workflow{Path: b.Path, Dir: cmp.Or(b.ScriptDir, b.Dir), Agents: map[string]*Agent{}, byName: map[string]*Step{}, source: b},
		fromDisk:  fromDisk,
		problems:  append(root.Repeats(), configShape().Problems(root)...),
		options:   root.Get("options"),
		documents: map[string]*tree.Node{},
	}
	r.w.warnings = root.Slips()
	r.workflow(root)
	if len(r.problems) > 0 {
		return nil, faultsAt(r.problems, b.Name)
	}
	return r.w, nil
}

func problemf(at *tree.Node, format string, args ...any) tree.Problem {
	return tree.Problem{At: at, Message: fmt.Sprintf(format, args...)}
}

func (r *resolver) refuse(at *tree.Node, format string, args ...any) {
	r.problems = append(r.problems, problemf(at, format, args...))
}

// warn records a warning.
func (r *resolver) warn(at *tree.Node, format string, args ...any) {
	r.w.warnings = append(r.w.warnings, problemf(at, format, args...))
}

func (r *resolver) workflow(root *tree.Node) {
	w := r.w
	r.agents(root.Get("agents"))
	w.Agent = r.agentName(r.options.Get("agent"))
	w.Shell = r.options.Get("shell").Str()
	w.MaxConcurrency = cmp.Or(intOf(r.options.Get("max_concurrency")), defaultConcurrency)
	w.MaxConsecutiveFailures = intOf(r.options.Get("max_consecutive_failures"))
	w.MaxBudget = r.options.Get("max_budget").Float()
	w.Notify = r.script(&Step{Timeout: defaultNotifyTimeout}, r.options.Get("notify"))
	w.Secrets = textsOf(r.options.Get("secrets"))
	r.inherited = r.retrySettings(r.options, r.options)

	// Every name is known before any is looked up.
	for _, n := range root.Get("steps").Items() {
		s := &Step{Name: n.Get("name").Str(), node: n}
		w.Steps = append(w.Steps, s)
		if earlier := w.byName[s.Name]; earlier != nil {
			r.refuse(n.Get("name"), "step %q is already defined on line %d; rename one", s.Name, earlier.node.Line)
		} else if s.Name != "" {
			w.byName[s.Name] = s
		}
	}
	if list := root.Get("steps"); list != nil && len(w.Steps) == 0 {
		r.warn(list, "there are no steps")
	}
	w.Entrypoint = r.stepName(root.Get("entrypoint"))
	for _, s := range w.Steps {
		r.step(s, s.node)
	}
	r.checkRestarts()
	r.w.fillInGroups()
	r.checkWorktrees()
}

// stepName is the step that n names, or "" when it is missing or wrong.
func (r *resolver) stepName(n *tree.Node) string {
	if n == nil || r.w.Step(n.Text) != nil {
		return n.Str()
	}
	hint := ""
	if len(r.problems) < mostFaults {
		hint = text.Hint(n.Text, r.w.stepNames())
	}
	r.refuse(n, "there is no step %q%s", Clip(n.Text, nameLimit), hint)
	return ""
}

// option is the step's setting, else the top one.
func (r *resolver) option(step *tree.Node, name string) *tree.Node {
	return cmp.Or(step.Get("options", name), r.options.Get(name))
}

func (r *resolver) step(s *Step, n *tree.Node) {
	s.MaxConcurrency = intOf(n.Get("options", "max_concurrency"))
	s.MaxVisits = intOf(r.option(n, "max_visits"))
	s.Timeout = durationOf(r.option(n, "timeout"), 0)
	s.StallTimeout = durationOf(r.option(n, "stall_timeout"), 0)
	s.MaxOutput = cmp.Or(int64(r.option(n, "max_output").Float()), defaultMaxOutput)
	s.Worker, s.title, s.env = n.Get("worker").Str(), n.Get("title").Str(), r.env(n.Get("env"))
	r.warnOfComment(n.Get("title"))
	r.worktree(s, n.Get("worktree"))
	if cache := n.Get("cache"); cache.True() || cache.Is(tree.Object) {
		s.Cache = &Cache{Files: textsOf(cache.Get("files"))}
	}
	s.isNext = map[string]bool{}
	for _, item := range n.Get("next").Items() {
		if name := r.stepName(item); name != "" && !s.isNext[name] {
			s.isNext[name], s.Next = true, append(s.Next, name)
		}
	}
	r.valueSchema(s, n.Get("value_schema"))
	s.Pre, s.Post, s.Finally = r.script(s, n.Get("pre")), r.script(s, n.Get("post")), r.script(s, n.Get("finally"))
	action := n.Get("action")
	s.Action = Action{Script: r.script(s, action), Ask: r.ask(s, action), Text: action.Get("answer").Str() == "text"}
	s.Gates = r.gates(s, n.Get("gates"))
	r.guard(s, n.Get("guard"))
	r.loop(s, n.Get("loop"))
	r.policy(s, n)
	r.group(s, n.Get("group"))
}

// script reads n unless it is work for an agent or a person.
func (r *resolver) script(s *Step, n *tree.Node) *Script {
	script := &Script{Timeout: durationOf(n.Get("timeout"), s.Timeout), Once: n.Get("once").True()}
	switch kind := n.Get("kind").Str(); {
	case n == nil:
		return nil
	case n.Kind != tree.Object:
		if n.Kind != tree.String && n.Key != "" {
			r.refuse(n, "expected a script, found %s; leave the key out, or quote it to run it as a command", n.Text)
		}
		script.Command = r.command(n)
	case kind == "Command":
		script.Command = r.command(n.Get("script"))
	case kind == "Each":
		script.Each, script.Command = r.each(s, n), r.command(n.Get("script"))
	case kind == "Gather":
		script.Gather = r.stepName(n.Get("next"))
	case kind == "Jq":
		if filter := n.Get("filter"); filter != nil {
			script.Filter = filter.Text
			if err := compileFilter(filter.Text); err != nil {
				r.refuse(filter, "not a valid jq filter: %v", err)
			}
		}
	default:
		return nil
	}
	script.Step, script.Key = s.Name, n.Key
	return script
}

func (r *resolver) command(n *tree.Node) string {
	if n == nil {
		return ""
	}
	r.warnOfComment(n)
	if strings.TrimSpace(n.Text) == "" {
		r.warn(n, "the script is empty, so it prints nothing")
		return ":"
	}
	r.w.scripts = append(r.w.scripts, n)
	return n.Text
}

// warnOfComment notes YAML text that ends at something like " #12".
func (r *resolver) warnOfComment(n *tree.Node) {
	if n == nil {
		return
	}
	if rest := strings.TrimLeft(n.Comment, "#"); rest != "" && rest[0] != ' ' && rest[0] != '\t' {
		r.warn(n, "YAML takes %q for a comment, and leaves it out; quote the whole text, or put a space after the # if it is one", Clip(n.Comment, nameLimit))
	}
}

// ask reads n if it is of kind Pool.
func (r *resolver) ask(s *Step, n *tree.Node) *Ask {
	if n.Get("kind").Str() != "Pool" {
		return nil
	}
	return &Ask{
		Agent:        r.agentName(n.Get("agent")),
		Instructions: r.instructions(n.Get("instructions")),
		ReuseSession: n.Get("session").Str() == "reuse-on-retry",
		Timeout:      durationOf(n.Get("timeout"), s.Timeout),
	}
}

func (r *resolver) gates(s *Step, list *tree.Node) []Gate {
	var gates []Gate
	taken := map[string]bool{}
	for i, n := range list.Items() {
		gate := Gate{Name: cmp.Or(n.Get("name").Str(), fmt.Sprint(i+1)), Script: r.script(s, n), Ask: r.ask(s, n)}
		if n.Get("kind").Str() == "Human" {
			gate.Human = &Human{Instructions: r.instructions(n.Get("instructions")), Timeout: durationOf(n.Get("timeout"), 0)}
			if s.Worker != "" {
				r.refuse(n, "a Human gate cannot be used with worker, since a worker runs a whole attempt without waiting; put the gate on a step of its own")
			}
		}
		if taken[gate.Name] {
			r.refuse(n, "an earlier gate is already named %q; rename one", gate.Name)
		}
		taken[gate.Name], gates = true, append(gates, gate)
	}
	return gates
}

func (r *resolver) guard(s *Step, n *tree.Node) {
	s.Guard = Guard{MaxTurns: intOf(n.Get("max_turns")), MaxBudget: n.Get("max_budget").Float(), NoWrite: n.Get("no_write").True()}
	s.Guard.MustChange, s.Paths = n.Get("must_change").True(), textsOf(n.Get("paths"))
	if s.Guard.MustChange && s.Guard.NoWrite {
		r.refuse(n.Get("must_change"), "no attempt could pass both must_change and no_write; keep one")
	}
	if paths := n.Get("paths"); paths.Is(tree.Array) && len(paths.Children) == 0 {
		r.refuse(paths, "no file could be changed; name some globs, or use no_write: true")
	}
	for _, name := range []string{"max_turns", "max_budget"} {
		if limit := n.Get(name); limit != nil && s.Action.Script != nil {
			r.refuse(limit, "%s bounds an agent, but this step's action is a script; remove it, or use options.timeout", name)
		}
	}
}

const defaultLoopStreak = 3

func (r *resolver) loop(s *Step, n *tree.Node) {
	if n == nil {
		return
	}
	streak := n.Get("max_consecutive_failures")
	s.Loop = &Loop{
		MaxRuns:                intOf(n.Get("max_runs")),
		StopSignal:             n.Get("stop_signal").Str(),
		Until:                  r.script(s, n.Get("until")),
		Delay:                  durationOf(n.Get("delay_seconds"), 0),
		Continue:               n.Get("on_failure").Str() == "continue",
		MaxConsecutiveFailures: cmp.Or(intOf(streak), defaultLoopStreak),
	}
	s.Action.Text, s.fillsContext = true, true
	if until := n.Get("until"); until != nil {
		if script := cmp.Or(until.Get("script"), until); script.Kind == tree.String && strings.TrimSpace(script.Text) == "" {
			r.refuse(until, "it is empty, so it would end the loop at once; give it a script, or leave it out")
		}
	}
	if !n.Has("max_runs") && !n.Has("stop_signal") && !n.Has("until") {
		r.refuse(n, "this loop would never end; give max_runs, stop_signal or until")
	}
	if answer := s.node.Get("action", "answer"); answer.Str() == "tasks" {
		r.refuse(answer, "a loop's answers are text; remove this key, and emit tasks from post or finally")
	}
	if streak != nil && !s.Loop.Continue {
		r.warn(streak, "the first failure aborts this loop, so this has no effect; set on_failure: continue")
	}
}

func (r *resolver) agents(entries *tree.Node) {
	if entries == nil {
		return
	}
	// A wrong entry still takes its name, so that its users are not faulted too.
	for _, n := range entries.Children {
		r.w.Agents[n.Key] = newAgent(n.Key, AgentKind(n.Get("kind").Str()))
	}
	for _, n := range entries.Items() {
		if strings.TrimSpace(n.Key) == "" {
			r.refuse(n, "an agent needs a name")
		}
		r.agent(r.w.Agents[n.Key], n)
	}
}

func (r *resolver) agent(a *Agent, n *tree.Node) {
	a.Model = n.Get("model").Str()
	a.Permissions = cmp.Or(Permissions(n.Get("permissions").Str()), a.Permissions)
	a.MaxConcurrency = cmp.Or(intOf(n.Get("max_concurrency")), a.MaxConcurrency)
	a.MaxWait = durationOf(n.Get("max_wait"), a.MaxWait)
	if a.Kind == CommandAgent {
		a.Script = &Script{Command: r.command(n.Get("script"))}
	}
	for _, arg := range n.Get("args").Items() {
		a.Args = append(a.Args, arg.Text)
	}
	for _, variable := range n.Get("env").Items() {
		if err := checkVariableName(variable.Key); err != nil {
			r.refuse(variable, "%v; write NAME: value", err)
		}
		if a.Env == nil {
			a.Env = map[string]string{}
		}
		a.Env[variable.Key] = variable.Text
	}
	if a.Fallback = r.agentName(n.Get("fallback")); a.Fallback != "" && a.Fallback == a.Name {
		r.refuse(n.Get("fallback"), "agent %q cannot be its own fallback; name another", a.Name)
	}
}

func (r *resolver) agentName(n *tree.Node) string {
	if n != nil {
		r.checkAgent(n, n.Text)
	}
	return n.Str()
}

func (r *resolver) checkAgent(at *tree.Node, name string) {
	if len(r.problems) >= mostFaults {
		return
	}
	if _, err := r.w.ResolveAgent(name); err != nil {
		r.refuse(at, "%v", err)
	}
}

// textsOf reads a list of strings, or one string. It is nil only for a missing key.
func textsOf(n *tree.Node) []string {
	if n == nil {
		return nil
	}
	if n.Kind != tree.Array {
		return []string{n.Text}
	}
	all := []string{}
	for _, item := range n.Items() {
		all = append(all, item.Text)
	}
	return all
}

func intOf(n *tree.Node) int { return int(n.Float()) }

func durationOf(n *tree.Node, otherwise time.Duration) time.Duration {
	if n == nil {
		return otherwise
	}
	written := n.Text
	if n.Kind == tree.Number {
		written = string(n.JSON())
	}
	// The shape has refused what does not parse.
	d, _ := ParseDuration(written)
	return d
}
