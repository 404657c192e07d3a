package steps

import (
	"regexp"
	"slices"
	"strings"
	"sync"

	"github.com/tidwall/gjson"

	"github.com/barnum/barnum/steps/internal/tree"
)

// templated is a piece of a step in which templates are filled.
type templated struct {
	at   *tree.Node
	text string
}

func (s *Step) templated() []templated {
	var all []templated
	if s.Action.Ask != nil {
		all = append(all, templated{s.node.Get("action", "instructions"), s.Action.Ask.Instructions})
	}
	gates := slices.Concat(s.node.Get("gates").Items(), s.node.Get("group", "gates").Items())
	for i, gate := range s.allGates() {
		all = append(all, templated{gates[i].Get("instructions"), gate.instructions()})
	}
	for _, n := range []*tree.Node{s.node.Get("title"), s.node.Get("env"), s.node.Get("guard", "paths"), s.node.Get("cache", "files"),
		s.node.Get("action", "glob"), s.node.Get("action", "file")} {
		for _, piece := range append(n.Items(), n) {
			all = append(all, templated{piece, piece.Str()})
		}
	}
	return slices.DeleteFunc(all, func(t templated) bool { return !strings.Contains(t.text, "{") })
}

// templateProblems finds paths that value_schema does not have, and text that
// looks like a template of another tool.
func (w *Workflow) templateProblems() (problems []tree.Problem) {
	wrappedAs := map[string][]string{}
	for _, s := range w.Steps {
		if script := s.Action.Script; script != nil && script.Each != nil && script.Each.As != "" {
			wrappedAs[s.Next[0]] = append(wrappedAs[s.Next[0]], script.Each.As)
		}
	}
	for _, s := range w.Steps {
		pieces := s.templated()
		if len(pieces) == 0 {
			continue
		}
		schema := gjson.ParseBytes(s.ValueSchema)
		keys := slices.Concat(declaredKeys(alternatives(schema, schema, deepestAlternative)), wrappedAs[s.Name])
		for _, piece := range pieces {
			if written, meant := nearTemplate(piece.text, keys); written != "" {
				problems = append(problems, problemf(piece.at, "%s stays as it is written; for that part of the task's value, write ${{ %s }}", written, meant))
			}
			for _, template := range templatePattern().FindAllString(piece.text, mostFaults) {
				// What pre prints need not fit the schema.
				if why := schemaLacks(schema, templatePath(template)); why != "" && s.Pre == nil {
					problems = append(problems, problemf(piece.at, "%s would fail the task, since in value_schema %s", template, why))
				}
			}
		}
	}
	return problems
}

var bracedName = sync.OnceValue(func() *regexp.Regexp {
	return regexp.MustCompile(`\$?\{\{? *\.?([\pL_][\pL\pN_-]*)((?:\.[\pL\pN_-]+|\[\d+\])*) *\}\}?`)
})

// nearTemplate finds {file}, {{ value.file }} and the like, for a key that the
// value is known to have or, when none is known, usually has.
func nearTemplate(source string, keys []string) (written, meant string) {
	if len(keys) == 0 {
		keys = []string{"file", "filename", "path", "item"}
	}
	source = replaceTemplates(source, func(string) string { return "" })
	for line := range proseLines(source) {
		for i, span := range strings.Split(line, "`") {
			for _, match := range bracedName().FindAllStringSubmatch(span, -1) {
				written, name, rest := match[0], match[1], match[2]
				isCode := i%2 == 1 && span != written || written[0] == '$' && !strings.HasPrefix(written, "${{") && name != "value"
				isContext := slices.ContainsFunc((*Context)(nil).fields(), func(f contextField) bool { return f.placeholder == name })
				switch {
				case isCode || isContext:
				case name == "value":
					return written, name + rest
				case slices.Contains(keys, name):
					return written, "value." + name + rest
				}
			}
		}
	}
	return "", ""
}

// proseLines yields the lines of Markdown that are outside fenced blocks.
func proseLines(source string) func(yield func(string) bool) {
	return func(yield func(string) bool) {
		fenced := false
		for line := range strings.Lines(source) {
			if fenceMarks([]byte(strings.TrimSpace(line))) != nil {
				fenced = !fenced
			} else if !fenced && !yield(line) {
				return
			}
		}
	}
}
