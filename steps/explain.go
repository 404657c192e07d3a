package steps

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"
)

// sheet builds rows of a label and its lines.
type sheet struct{ strings.Builder }

func (p *sheet) row(label string, lines ...string) {
	for _, line := range lines {
		if line != "" {
			fmt.Fprintf(p, "  %-16s %s\n", oneLine(label), oneLine(line))
			label = ""
		}
	}
}

// clauses collects the parts of a sentence that apply.
type clauses []string

func (c *clauses) add(applies bool, format string, args ...any) {
	if applies {
		*c = append(*c, fmt.Sprintf(format, args...))
	}
}

func (c clauses) String() string { return strings.Join(c, "; ") }

// Explain gives each step's resolved policy and timeline in plain words.
// Route, which may be nil, says how a script is run.
func (w *Workflow) Explain(route func(*Script) string) string {
	if route == nil {
		route = func(*Script) string { return "" }
	}
	var p sheet
	p.WriteString(strings.Join(w.explainRun(oneLine), "\n") + "\n")
	endWords := w.endWords(oneLine)
	for _, s := range w.Steps {
		p.WriteString("\nStep " + oneLine(s.Name) + "\n")
		p.row("title", s.title)
		for _, ph := range s.phases() {
			p.row(strings.TrimSpace(ph.role+" "+ph.gate), ph.words(route))
		}
		p.row("next", s.nextWords(oneLine))
		p.row("limits", s.limitWords())
		p.row("worktree", s.Tree.words())
		p.row("cache", s.Cache.words())
		p.row("loop", s.Loop.words())
		p.policy(s)
		p.row("then", endWords(s))
	}
	for _, name := range slices.Sorted(maps.Keys(w.Agents)) {
		p.WriteString("\nAgent " + oneLine(name) + "\n")
		p.agent(w.Agents[name], route)
	}
	return p.String()
}

func (w *Workflow) explainRun(quote func(string) string) []string {
	var c clauses
	c.add(w.Entrypoint != "", "A run starts at %s.", quote(w.Entrypoint))
	c.add(w.Entrypoint == "", "There is no entrypoint, so a run needs --initial-state.")
	c.add(true, "It does at most %s at once.", counted(w.MaxConcurrency, "task", "tasks"))
	c.add(w.Agent != "", "The default agent is %s, unless --agent is given.", quote(w.Agent))
	c.add(w.Shell != "", "Scripts run under %s.", quote(w.Shell))
	c.add(w.MaxConsecutiveFailures > 0, "It stops, resumably, after %s in a row.", counted(w.MaxConsecutiveFailures, "failed task", "failed tasks"))
	c.add(w.MaxBudget > 0, "It stops, resumably, when agents have cost $%g.", w.MaxBudget)
	c.add(w.Notify != nil, "A script is told when it ends, stops or needs a person.")
	return c
}

func agentWords(name string, quote func(string) string) string {
	if name == "" {
		return "the default agent"
	}
	return "agent " + quote(name)
}

func (ph phase) words(route func(*Script) string) string {
	const longestScript = 60
	var c clauses
	var timeout time.Duration
	switch {
	case ph.human != nil:
		timeout = ph.human.Timeout
		c.add(true, "waits for a person to approve or reject")
	case ph.script != nil && ph.script.builtIn() != "":
		timeout = ph.script.Timeout
		c.add(true, "%s", ph.script.builtInWords(oneLine))
	case ph.ask != nil:
		timeout = ph.ask.Timeout
		c.add(true, "%s", agentWords(ph.ask.Agent, oneLine))
		c.add(ph.ask.ReuseSession, "a retry continues the conversation")
	default:
		timeout = ph.script.Timeout
		how := route(ph.script)
		c.add(true, "%s", Clip(strings.Join(strings.Fields(ph.script.Command+ph.script.Filter), " "), longestScript))
		if how != "" {
			c[0] += "  (" + how + ")"
		}
		c.add(ph.script.Once, "once for all attempts")
	}
	c.add(timeout > 0, "timeout %s", showDuration(timeout))
	return c.String()
}

func (s *Script) builtInWords(quote func(string) string) string {
	const longestSource = 200
	source := func(text string) string { return quote(Clip(text, longestSource)) }
	switch {
	case s.Each == nil:
		return "gathers the descendants' results into one task of " + quote(s.Gather)
	case s.Each.Globs != nil:
		return "one task for each file that matches " + source(strings.Join(s.Each.Globs, " or "))
	case s.Each.File != "":
		return "one task for each item in " + source(s.Each.File)
	case s.Command != "":
		return "one task for each item printed by " + source(s.Command)
	}
	return "one task for each of " + counted(len(s.Each.Items), "item", "items")
}

func (s *Step) nextWords(quote func(string) string) string {
	switch {
	case s.Action.Text:
		return "nothing; the answer is text"
	case len(s.Next) == 0:
		return "nothing"
	}
	names := make([]string, len(s.Next))
	for i, name := range s.Next {
		names[i] = quote(name)
	}
	return strings.Join(names, ", ")
}

func (s *Step) limitWords() string {
	var c clauses
	c.add(s.MaxConcurrency > 0, "%d at once", s.MaxConcurrency)
	c.add(s.MaxVisits > 0, "%s in one ancestry", counted(s.MaxVisits, "visit", "visits"))
	c.add(s.StallTimeout > 0, "%s without output", showDuration(s.StallTimeout))
	c.add(s.MaxOutput != defaultMaxOutput, "%d bytes of output", s.MaxOutput)
	c.add(s.Guard.MaxTurns > 0, "%s", counted(s.Guard.MaxTurns, "turn", "turns"))
	c.add(s.Guard.MaxBudget > 0, "$%g an attempt", s.Guard.MaxBudget)
	c.add(s.Guard.NoWrite, "no writes")
	c.add(s.Guard.MustChange, "must change a file")
	c.add(s.Paths != nil, "may change only %s", strings.Join(s.Paths, ", "))
	c.add(s.Worktree, "its own git worktree")
	c.add(s.Worker != "", "on workers labelled %s", s.Worker)
	return c.String()
}

func (t TreeOptions) words() string {
	var c clauses
	c.add(len(t.Copy) > 0, "copies %s", strings.Join(t.Copy, ", "))
	c.add(len(t.Link) > 0, "links %s", strings.Join(t.Link, ", "))
	c.add(len(t.SetupWhen) > 0, "set up again after a change to %s", strings.Join(t.SetupWhen, ", "))
	c.add(t.Sandbox, "writes are confined to it")
	c.add(t.Sandbox && len(t.Writable) > 0, "also writable: %s", strings.Join(t.Writable, ", "))
	return c.String()
}

func (c *Cache) words() string {
	switch {
	case c == nil:
		return ""
	case len(c.Files) == 0:
		return "reuses an earlier run's result for the same value"
	}
	return "reuses an earlier run's result for the same value and the same " + strings.Join(c.Files, ", ")
}

func (l *Loop) words() string {
	if l == nil {
		return ""
	}
	var c clauses
	c.add(l.MaxRuns > 0, "at most %s", counted(l.MaxRuns, "iteration", "iterations"))
	c.add(l.StopSignal != "", "ends when an answer holds %q", l.StopSignal)
	c.add(l.Until != nil, "ends when until exits 0")
	c.add(l.Until != nil && l.MaxRuns > 0, "fails if it never does")
	c.add(l.Delay > 0, "%s apart", showDuration(l.Delay))
	c.add(l.Continue, "goes on until %s in a row", counted(l.MaxConsecutiveFailures, "failure", "failures"))
	c.add(!l.Continue, "aborts at the first failed iteration")
	return c.String()
}

func (p *sheet) agent(a *Agent, route func(*Script) string) {
	var c clauses
	c.add(true, "%s", a.Kind)
	c.add(a.Model != "", "model %s", a.Model)
	c.add(a.Kind != CommandAgent, "permissions %s", a.Permissions)
	p.row("kind", c.String())
	if a.Script != nil {
		p.row("script", phase{script: a.Script}.words(route))
	}
	c = nil
	c.add(a.MaxConcurrency > 0, "%d at once", a.MaxConcurrency)
	c.add(true, "waits out a rate limit for up to %s", showDuration(a.MaxWait))
	p.row("limits", c.String())
	p.row("fallback", a.Fallback)
}
