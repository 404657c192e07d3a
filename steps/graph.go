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

const viaNext = "next"

// Edges lists the ways between steps. Those of hooks are the steps that they name.
func (w *Workflow) Edges() []Edge {
	edges := []Edge{}
	for _, s := range w.Steps {
		first := len(edges)
		add := func(label string, names ...string) {
			for _, name := range names {
				e := Edge{s.Name, name, label}
				if name != "" && !slices.Contains(edges[first:], e) && (label != "post" || !slices.Contains(s.Next, name)) {
					edges = append(edges, e)
				}
			}
		}
		add(viaNext, s.Next...)
		add("post", w.mentioned(s.Post, false)...)
		add("finally", w.mentioned(s.Finally, false)...)
		for _, plan := range s.plans() {
			add("restart", plan.RestartFrom)
		}
	}
	return edges
}

// outline is a step's phases and traits in a few words.
func (s *Step) outline() string {
	var words []string
	add := func(has bool, word string) {
		if has {
			words = append(words, word)
		}
	}
	add(s.Pre != nil, "pre")
	add(true, s.Action.kind())
	add(len(s.Gates) > 0, counted(len(s.Gates), "gate", "gates"))
	add(s.Post != nil, "post")
	add(s.Finally != nil, "finally")
	add(s.Loop != nil, "loop")
	add(s.Group != nil, "group")
	add(s.Worktree, "worktree")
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
// rounded, the entrypoint is bold, and hooks and restarts give dashed edges.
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
	out.WriteString("digraph Barnum {\n  node [shape=box];\n")
	for _, s := range w.Steps {
		fmt.Fprintf(&out, `  "%s" [label="%[1]s\n%s"`, escape(s.Name), s.outline())
		if s.Action.Ask != nil {
			out.WriteString(", style=rounded")
		}
		if s.Name == w.Entrypoint {
			out.WriteString(", penwidth=3")
		}
		out.WriteString("];\n")
	}
	for _, e := range w.Edges() {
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
	ids := map[string]int{}
	for i, s := range w.Steps {
		ids[s.Name] = i
		brackets := "[]"
		if s.Action.Ask != nil {
			brackets = "()"
		}
		fmt.Fprintf(&out, "  s%d%c\"%s<br/>%s\"%c\n", i, brackets[0], mermaidText(s.Name), s.outline(), brackets[1])
	}
	for _, e := range w.Edges() {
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
