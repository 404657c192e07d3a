package steps

import (
	"path/filepath"
	"strings"
)

// Docs describes the workflow in Markdown.
func (w *Workflow) Docs() string {
	var m markdown
	if w.Path == "" {
		m.say("# Workflow")
	} else {
		m.sayf("# Workflow %s", code(filepath.Base(w.Path)))
	}
	m.say(strings.Join(w.explainRun(code), " "))
	m.fence("mermaid", w.mermaid())
	endWords := w.endWords(code)
	for _, s := range w.Steps {
		m.step(s)
		m.sayf("**Attempts:** %s; then %s.", attemptWords(s.Policy.Plan), endWords(s))
	}
	return escapeControls(m.String(), "\n\t\u200d")
}

func (m *markdown) step(s *Step) {
	m.sayf("## %s", code(s.Name))
	if s.title != "" {
		m.sayf("**Title:** %s", code(s.title))
	}
	if s.schema == nil {
		m.say("**Value:** any JSON.")
	} else {
		m.say("**Value:**")
		m.schema(s, indented)
	}
	for _, p := range s.phases() {
		title := "**" + strings.ToUpper(p.role[:1]) + p.role[1:] + "**"
		if p.gate != "" {
			title += " " + code(p.gate)
		}
		switch {
		case p.human != nil:
			m.sayf("%s, by a person.", title)
			if p.human.Instructions != "" {
				m.fence("markdown", p.human.Instructions)
			}
		case p.script != nil && p.script.builtIn() != "":
			m.sayf("%s: %s.", title, p.script.builtInWords(code))
		case p.ask != nil:
			m.sayf("%s, by %s:", title, agentWords(p.ask.Agent, code))
			m.fence("markdown", p.ask.Instructions)
		case p.script.Filter != "":
			m.say(title + ":")
			m.fence("jq", p.script.Filter)
		default:
			m.say(title + ":")
			m.fence("sh", p.script.Command)
		}
	}
	m.sayf("**Next:** %s.", s.nextWords(code))
}
