package steps

import (
	"iter"
	"maps"
	"regexp"
	"slices"
	"strings"
	"sync"

	"github.com/tidwall/gjson"

	"github.com/barnum/barnum/steps/internal/text"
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
	listed := map[string][]gjson.Result{}
	for _, s := range w.Steps {
		if script := s.Action.Script; script != nil && script.Each != nil {
			listed[s.Next[0]] = append(listed[s.Next[0]], w.firstItem(script.Each))
		}
	}
	for _, s := range w.Steps {
		pieces := s.templated()
		if len(pieces) == 0 {
			continue
		}
		schema := gjson.ParseBytes(s.ValueSchema)
		names := namesOfParts(declaredKeys(alternatives(schema, schema, deepestAlternative)), listed[s.Name], s.Pre != nil)
		for _, piece := range pieces {
			if written, meant := nearTemplate(piece.text, names); meant != "" {
				problems = append(problems, problemf(piece.at, "%s stays as it is written; for that part of the task's value, write ${{ %s }}", written, meant))
			} else if written != "" {
				problems = append(problems, problemf(piece.at, `%s stays as it is written; a template holds only value and a path, such as .key, [0] or ["any key"]`, written))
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

// firstItem is a value like those that an Each action queues, if that can be told without running it.
func (w *Workflow) firstItem(each *Each) gjson.Result {
	const longestList = 1 << 20
	items := each.Items
	switch path := w.scriptPath(each.File); {
	case each.As != "":
		return gjson.Parse("{" + string(text.Quote(each.As)) + ": null}")
	case each.Globs != nil:
		return gjson.Result{Type: gjson.String}
	case each.File != "" && isRegular(path):
		// A list that cannot be read is the run's to report.
		content, _ := text.ReadFile(path, longestList)
		items, _ = argument{name: path, text: content}.items()
	}
	if len(items) == 0 {
		return gjson.Result{}
	}
	return gjson.ParseBytes(items[0])
}

// namesOfParts maps each name that another tool would put in braces to the path that
// a template needs: the keys that the value is known to have, or else the usual ones.
func namesOfParts(keys []string, items []gjson.Result, hasPre bool) map[string]string {
	names := map[string]string{}
	for _, item := range items {
		if item.IsObject() {
			keys = slices.AppendSeq(keys, maps.Keys(item.Map()))
		}
	}
	isPlainText := !hasPre && slices.ContainsFunc(items, func(item gjson.Result) bool { return item.Type == gjson.String })
	for _, key := range keys {
		names[key] = pathToKey(key)
	}
	for _, key := range []string{"file", "filename", "path", "item"} {
		switch {
		case len(keys) > 0:
		case isPlainText:
			names[key] = "value"
		default:
			names[key] = pathToKey(key)
		}
	}
	return names
}

func pathToKey(key string) string {
	if pathStepPattern().FindString("."+key) == "."+key {
		return "value." + key
	}
	return "value[" + string(text.Quote(key)) + "]"
}

var (
	// bracedName captures a name, which may be several words, and the path after it.
	bracedName = sync.OnceValue(func() *regexp.Regexp {
		return regexp.MustCompile(`\$?\{\{? *\.?([\pL_][\pL\pN_-]*(?: [\pL\pN_-]+)*)((?:\.[\pL\pN_-]+|\[\d+\])*) *\}\}?`)
	})
	// brokenTemplate captures what follows value in text that starts as a template does.
	brokenTemplate = sync.OnceValue(func() *regexp.Regexp {
		return regexp.MustCompile(`\$\{\{[ \t]*value([.\[ |][^{}\n]*?)[ \t]*\}\}`)
	})
)

// nearTemplate finds {file}, {{ value.file }}, ${{ value.File Name }} and the like.
// Meant is the path that was wanted, if that can be told.
func nearTemplate(source string, names map[string]string) (written, meant string) {
	source = replaceTemplates(source, func(string) string { return "" })
	for line := range proseLines(source) {
		if match := brokenTemplate().FindStringSubmatch(line); match != nil {
			return match[0], names[strings.Trim(match[1], `.[]'`)]
		}
		for i, span := range strings.Split(line, "`") {
			for _, match := range bracedName().FindAllStringSubmatch(span, -1) {
				written, name, rest := match[0], match[1], match[2]
				isCode := i%2 == 1 && span != written || written[0] == '$' && !strings.HasPrefix(written, "${{") && name != "value"
				isContext := slices.ContainsFunc((*Context)(nil).fields(), func(f contextField) bool { return f.placeholder == name })
				switch {
				case isCode || isContext:
				case name == "value":
					return written, name + rest
				case names[name] != "":
					return written, names[name] + rest
				}
			}
		}
	}
	return "", ""
}

// proseLines yields the lines of Markdown that are outside fenced blocks.
func proseLines(source string) iter.Seq[string] {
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
