package steps

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/barnum/barnum/steps/internal/text"
)

// Edge is one way from a step to another.
type Edge struct {
	From string `json:"from"`
	To   string `json:"to"`
	// Via is next, post, finally or restart.
	Via string `json:"via"`
}

const (
	viaNext    = "next"
	viaRestart = "restart"
)

// Edges lists the ways between steps. Those of hooks are the steps that they name.
func (w *Workflow) Edges() []Edge {
	edges, listed, mentioned := []Edge{}, map[Edge]bool{}, w.mentions(false)
	for _, s := range w.Steps {
		add := func(label string, names ...string) {
			for _, name := range names {
				e := Edge{s.Name, name, label}
				if name != "" && !listed[e] && (label != "post" || !s.isNext[name]) {
					listed[e], edges = true, append(edges, e)
				}
			}
		}
		add(viaNext, s.Next...)
		add("post", mentioned(s.Post)...)
		add("finally", mentioned(s.Finally)...)
		for _, plan := range s.plans() {
			add(viaRestart, plan.RestartFrom)
		}
	}
	return edges
}

// leadsOn tells the steps that queue other tasks. The rest are final.
func leadsOn(edges []Edge) map[string]bool {
	from := map[string]bool{}
	for _, e := range edges {
		from[e.From] = from[e.From] || e.Via != viaRestart
	}
	return from
}

// outline is a step's phases and traits in a few words.
func (s *Step) outline(final bool) string {
	var words []string
	add := func(has bool, word string) {
		if has {
			words = append(words, word)
		}
	}
	add(s.Pre != nil, "pre")
	add(true, s.Action.kind())
	add(len(s.Gates) > 0, counted(len(s.Gates), "gate", "gates"))
	add(slices.ContainsFunc(s.allGates(), func(g Gate) bool { return g.Human != nil }), "a person approves")
	add(s.Post != nil, "post")
	add(s.Finally != nil, "finally")
	add(s.Loop != nil, "loop")
	add(s.Group != nil, "group")
	add(s.Worktree, "worktree")
	add(s.Cache != nil, "cache")
	add(final, "final")
	return strings.Join(words, ", ")
}

func (a Action) kind() string {
	switch {
	case a.Ask != nil:
		return "Pool"
	case a.Script.Filter != "":
		return "Jq"
	}
	return cmp.Or(a.Script.builtIn(), "Command")
}

// Graph draws the steps in the format "dot" or "mermaid". Agents' steps are
// rounded, the entrypoint is bold, final steps are marked, and hooks and
// restarts give dashed edges.
func (w *Workflow) Graph(format string) (string, error) {
	switch strings.ToLower(format) {
	case "dot", "":
		return w.dot(), nil
	case "mermaid":
		return w.mermaid(), nil
	}
	return "", fmt.Errorf("there is no graph format %q%s", format, text.Hint(format, []string{"dot", "mermaid"}))
}

func (w *Workflow) dot() string {
	escape := func(name string) string {
		return strings.NewReplacer(`\`, `\\`, `"`, `\"`, "&", "&amp;").Replace(oneLine(name))
	}
	var out strings.Builder
	edges := w.Edges()
	continues := leadsOn(edges)
	out.WriteString("digraph Barnum {\n  node [shape=box];\n")
	for _, s := range w.Steps {
		fmt.Fprintf(&out, `  "%s" [label="%[1]s\n%s"`, escape(s.Name), s.outline(!continues[s.Name]))
		if s.Action.Ask != nil {
			out.WriteString(", style=rounded")
		}
		if s.Name == w.Entrypoint {
			out.WriteString(", penwidth=3")
		}
		if !continues[s.Name] {
			out.WriteString(", peripheries=2")
		}
		out.WriteString("];\n")
	}
	for _, e := range edges {
		fmt.Fprintf(&out, `  "%s" -> "%s"`, escape(e.From), escape(e.To))
		if e.Via != viaNext {
			fmt.Fprintf(&out, ` [label="%s", style=dashed]`, e.Via)
		}
		out.WriteString(";\n")
	}
	return out.String() + "}\n"
}

func (w *Workflow) mermaid() string {
	var out strings.Builder
	out.WriteString("flowchart TD\n")
	// Numbered ids, since a name may be a Mermaid keyword such as "end".
	ids, edges := map[string]int{}, w.Edges()
	continues := leadsOn(edges)
	for i, s := range w.Steps {
		ids[s.Name] = i
		brackets := "[]"
		if s.Action.Ask != nil {
			brackets = "()"
		}
		fmt.Fprintf(&out, "  s%d%c\"%s<br/>%s\"%c\n", i, brackets[0], mermaidText(s.Name), s.outline(!continues[s.Name]), brackets[1])
	}
	for _, e := range edges {
		arrow := "-->"
		if e.Via != viaNext {
			arrow = "-.->|" + e.Via + "|"
		}
		fmt.Fprintf(&out, "  s%d %s s%d\n", ids[e.From], arrow, ids[e.To])
	}
	if w.Entrypoint != "" {
		fmt.Fprintf(&out, "  style s%d stroke-width:3px\n", ids[w.Entrypoint])
	}
	return out.String()
}

func mermaidText(name string) string {
	var out strings.Builder
	for _, c := range oneLine(name) {
		if strings.ContainsRune("\"#&<>`\\%*$", c) {
			fmt.Fprintf(&out, "#%d;", c)
		} else {
			out.WriteRune(c)
		}
	}
	return out.String()
}
