package steps

import (
	"bytes"
	"encoding/json"
	"fmt"
	"strconv"
	"strings"
)

// markdown builds a page out of paragraphs.
type markdown struct{ strings.Builder }

func (m *markdown) say(paragraph string) {
	if strings.TrimSpace(paragraph) == "" {
		return
	}
	if m.Len() > 0 {
		m.WriteByte('\n')
	}
	m.WriteString(strings.TrimRight(paragraph, "\n"))
	m.WriteByte('\n')
}

func (m *markdown) sayf(format string, args ...any) { m.say(fmt.Sprintf(format, args...)) }

// fence quotes content in a fence that is longer than any in it.
func (m *markdown) fence(language, content string) {
	fence := strings.Repeat("`", max(3, longestBackticks(content)+1))
	m.say(fence + language + "\n" + strings.TrimSuffix(content, "\n") + "\n" + fence)
}

func longestBackticks(s string) int {
	longest, run := 0, 0
	for i := range len(s) {
		if run++; s[i] != '`' {
			run = 0
		}
		longest = max(longest, run)
	}
	return longest
}

// code quotes a name within a line.
func code(name string) string {
	name = oneLine(name)
	marks := strings.Repeat("`", longestBackticks(name)+1)
	if len(marks) > 1 {
		name = " " + name + " "
	}
	return marks + name + marks
}

// oneLine escapes what would break a line or steer a terminal.
func oneLine(s string) string { return escapeControls(s, "") }

func escapeControls(s, kept string) string {
	var out strings.Builder
	for _, c := range s {
		if strconv.IsGraphic(c) || strings.ContainsRune(kept, c) {
			out.WriteRune(c)
		} else {
			out.WriteString(strings.Trim(strconv.QuoteRune(c), "'"))
		}
	}
	return out.String()
}

// schema shows the step's schema, with the files that it refers to.
func (m *markdown) schema(s *Step, format func([]byte) string) {
	m.fence("json", format(s.ValueSchema))
	for _, file := range s.schema.Files {
		m.sayf("where %s is:", code(file.Name))
		m.fence("json", format(file.JSON))
	}
}

func compact(raw []byte) string { return string(raw) }

func indented(raw []byte) string {
	var out bytes.Buffer
	if json.Indent(&out, raw, "", "  ") != nil {
		return string(raw)
	}
	return out.String()
}
