package steps

import (
	"encoding/json"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"
)

// contextField is one part of a Context, as a prompt gives it.
type contextField struct{ placeholder, heading, language, value string }

func (c *Context) fields() []contextField {
	if c == nil {
		c = &Context{}
	}
	attempt := ""
	if c.Attempt > 0 {
		attempt = strconv.Itoa(c.Attempt)
	}
	return []contextField{
		{"attempt", "", "", attempt},
		{"error", "What went wrong last time:", "text", strings.TrimSpace(c.Error)},
		{"diff", "What the failed attempt changed:", "diff", c.Diff},
		{"prev", "The last answer given to this task:", "json", string(c.Prev)},
		{"previous_response", "The response of the previous iteration:", "text", c.PreviousResponse},
	}
}

// slotPattern matches a template, any other ${{ … }}, {{name}} and {name}.
var slotPattern = sync.OnceValue(func() *regexp.Regexp {
	return regexp.MustCompile(templatePattern().String() + `|\$\{\{[^{}$\n]*\}\}|\{\{\w+\}\}|\{\w+\}`)
})

// fill replaces templates and the fields' placeholders in one pass, so that
// filled-in text is never read again. It returns the fields that were not named.
func fill(instructions string, value json.RawMessage, fields []contextField) (string, []contextField) {
	f, unnamed := filler{raw: value}, slices.Clone(fields)
	replace := func(slot string) string {
		if slot[0] == '$' {
			return f.expand(slot)
		}
		isNamed := func(field contextField) bool { return field.placeholder == strings.Trim(slot, "{}") }
		i := slices.IndexFunc(fields, isNamed)
		if i < 0 {
			return slot
		}
		unnamed = slices.DeleteFunc(unnamed, isNamed)
		return fields[i].value
	}
	filled := fillFenced(instructions, func(text string) string { return slotPattern().ReplaceAllStringFunc(text, replace) })
	return filled, unnamed
}

// fillFenced applies replace to instructions, and lengthens each fence of
// theirs that the new text could have closed.
func fillFenced(instructions string, replace func(string) string) string {
	var out, block strings.Builder
	var opener, marks string
	for line := range strings.Lines(instructions) {
		trimmed := strings.TrimSpace(line)
		found := string(fenceMarks([]byte(trimmed)))
		switch {
		case marks == "" && (found == "" || strings.Contains(trimmed[len(found):], "`")):
			out.WriteString(replace(line))
		case marks == "":
			opener, marks = line, found
		case found != trimmed || !strings.HasPrefix(found, marks):
			block.WriteString(line)
		default:
			content, longer := replace(block.String()), marks
			for content != block.String() && strings.Contains(content, longer) {
				longer += longer
			}
			out.WriteString(strings.Replace(replace(opener), marks, longer, 1) + content + strings.Replace(line, marks, longer, 1))
			block.Reset()
			opener, marks = "", ""
		}
	}
	return out.String() + replace(opener+block.String())
}

// context gives the fields that the instructions did not name.
func (m *markdown) context(fields []contextField, undone bool) {
	fields = slices.DeleteFunc(fields, func(field contextField) bool {
		return field.value == "" || field.placeholder == "prev" && field.value == "[]"
	})
	if len(fields) > 0 || undone {
		m.say("## Context")
	}
	for _, field := range fields {
		if field.placeholder == "attempt" {
			m.sayf("This is attempt %s.", field.value)
			continue
		}
		m.say(field.heading)
		m.fence(field.language, field.value)
	}
	if undone {
		m.say("The failed attempt's changes were undone. The files are as they were before it, so make the whole change again.")
	}
}
