package steps

import (
	"cmp"
	"encoding/json"
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"sync"

	"github.com/tidwall/gjson"

	"github.com/barnum/barnum/steps/internal/text"
)

// pathStepSyntax is one step of a template's path: .key, [0] or ["any key"].
const pathStepSyntax = `\.[\pL\pM\pN_-]+|\[\d{1,9}\]|\["(?:[^"\\\n]|\\.)*"\]`

var (
	templatePattern = sync.OnceValue(func() *regexp.Regexp {
		return regexp.MustCompile(`\$\{\{[ \t]*value(?:` + pathStepSyntax + `)*[ \t]*\}\}`)
	})
	pathStepPattern = sync.OnceValue(func() *regexp.Regexp { return regexp.MustCompile(pathStepSyntax) })
)

// pathStep is an object's key, or with an index of 0 or more a list's item.
type pathStep struct {
	written, key string
	index        int
}

func templatePath(template string) (path []pathStep) {
	for _, written := range pathStepPattern().FindAllString(template, -1) {
		step := pathStep{written: written, index: -1}
		switch {
		case written[0] == '.':
			step.key = written[1:]
		case written[1] == '"':
			step.key = gjson.Parse(written[1 : len(written)-1]).Str
		default:
			step.index, _ = strconv.Atoi(written[1 : len(written)-1])
		}
		path = append(path, step)
	}
	return path
}

// in picks the step's part of a value. Of a repeated key it takes the last, as jq does.
func (p pathStep) in(value gjson.Result) (part gjson.Result) {
	if p.index >= 0 && value.IsArray() {
		return value.Get(strconv.Itoa(p.index))
	}
	if p.index < 0 && value.IsObject() {
		for key, member := range value.ForEach {
			if key.Str == p.key {
				part = member
			}
		}
	}
	return part
}

// filler fills templates from one value, and remembers the first path that it lacks.
type filler struct {
	raw   json.RawMessage
	value gjson.Result
	// where names the key that is being filled, for the error.
	where   string
	err     error
	lacking int
}

func (f *filler) fail(format string, args ...any) {
	f.lacking++
	f.err = cmp.Or(f.err, fmt.Errorf(format, args...))
}

func (f *filler) lookUp(template string) gjson.Result {
	if !f.value.Exists() {
		f.value = gjson.Parse(cmp.Or(string(f.raw), "null"))
	}
	at, reached := f.value, "value"
	for _, step := range templatePath(template) {
		part := step.in(at)
		if !part.Exists() {
			f.fail("cannot fill %s in %s: %s", template, f.where, lacks(reached, at, step))
			return part
		}
		at, reached = part, reached+step.written
	}
	return at
}

func lacks(name string, value gjson.Result, step pathStep) string {
	switch {
	case step.index >= 0 && value.IsArray():
		return name + " has only " + counted(len(value.Array()), "item", "items")
	case step.index >= 0 || !value.IsObject():
		return name + " is " + describeJSON(value)
	}
	var keys []string
	for key := range value.ForEach {
		keys = append(keys, Clip(key.Str, nameLimit))
	}
	return fmt.Sprintf("%s has no key %q%s", name, step.key, text.Hint(step.key, keys))
}

// text is what a template stands for. One that the value lacks stays as written.
func (f *filler) text(template string) string {
	part := f.lookUp(template)
	if part.Type == gjson.String {
		return part.Str
	}
	return cmp.Or(part.Raw, template)
}

func (f *filler) expand(source string) string { return replaceTemplates(source, f.text) }

// isTemplate reports text that is one template and nothing else.
func isTemplate(s string) bool {
	return strings.HasPrefix(s, "${{") && templatePattern().FindString(s) == s
}

func replaceTemplates(source string, replace func(string) string) string {
	if !strings.Contains(source, "${{") {
		return source
	}
	return templatePattern().ReplaceAllStringFunc(source, replace)
}

// globs fills each glob with literal text. A glob that is only a template for a
// list of strings gives one glob for each. It is nil if the value lacks a path.
func (f *filler) globs(where string, globs []string) (filled []string) {
	f.where = where
	before := f.lacking
	for _, glob := range globs {
		if isTemplate(glob) {
			if list := f.lookUp(glob); list.IsArray() && len(list.Array()) > 0 {
				for _, item := range list.Array() {
					filled = append(filled, EscapeGlob(item.String()))
				}
				continue
			}
		}
		if first, _, cut := strings.Cut(glob, "/"); cut && isTemplate(first) && f.text(first) == "" {
			f.fail(`cannot fill %s in %s: it is empty, so the glob would start at /; give "." for the working folder`, first, where)
		}
		filled = append(filled, replaceTemplates(glob, func(template string) string { return EscapeGlob(f.text(template)) }))
	}
	if f.lacking > before {
		return nil
	}
	return filled
}

// longestVariable is the most bytes of NAME=value that Linux passes to a process.
const longestVariable = 128<<10 - 1

func (f *filler) env(variables []variable) (env []string) {
	for _, v := range variables {
		f.where = "env." + v.name
		before := f.lacking
		switch entry := v.name + "=" + f.expand(v.value); {
		case f.lacking > before:
		case strings.ContainsRune(entry, 0):
			f.fail("cannot set %s: the text holds a NUL character; read the value from stdin instead", f.where)
		case len(entry) > longestVariable:
			f.fail("cannot set %s: a variable holds less than 128 KiB; read the value from stdin instead", f.where)
		default:
			env = append(env, entry)
		}
	}
	return env
}

// Expand fills the templates in source from a task's value. Those whose path
// the value lacks stay as they are written.
func Expand(source string, value json.RawMessage) string { return (&filler{raw: value}).expand(source) }

// Filled is a step's settings with their templates filled from one value.
type Filled struct {
	// Env holds NAME=value entries.
	Env []string
	// Paths and CacheFiles are globs for Match, in which filled-in text is literal.
	Paths, CacheFiles []string
}

// Fill fills the step's templates from a task's value. The error names the first
// path that the value lacks, also in instructions. Whatever could be filled is
// returned with it, for a hook that sees the value before pre has completed it.
func (s *Step) Fill(value json.RawMessage) (Filled, error) {
	f := filler{raw: value}
	check := func(where, source string) {
		f.where = where
		f.expand(source)
	}
	if s.Action.Ask != nil {
		check("the instructions", s.Action.Ask.Instructions)
	}
	for _, gate := range s.allGates() {
		if gate.Script == nil {
			check("the instructions of gate "+gate.Name, gate.instructions())
		}
	}
	// A title is filled from the value as it was queued, which pre may have replaced.
	if s.Pre == nil {
		check("the title", s.title)
	}
	filled := Filled{Env: f.env(s.env), Paths: f.globs("guard.paths", s.Paths)}
	if s.Cache != nil {
		filled.CacheFiles = f.globs("cache.files", s.Cache.Files)
	}
	if f.err != nil {
		return filled, fmt.Errorf("step %q: %w", s.Name, f.err)
	}
	return filled, nil
}
