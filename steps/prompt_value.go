package steps

import (
	"fmt"
	"strings"
	"unicode"

	"github.com/tidwall/gjson"

	"github.com/barnum/barnum/steps/internal/text"
)

// deepestText is how far down in a value long text is looked for.
const deepestText = 8

func (m *markdown) task(t Task) {
	m.say("## Task")
	m.value("", t.Envelope(nil))
}

// value shows JSON under a name. Long text in it follows as text, where it would
// otherwise be one line of escapes, unless the page already holds that text.
func (m *markdown) value(name string, raw []byte) {
	source := string(raw)
	var texts []longText
	if strings.Contains(source, `\`) {
		texts = findLongTexts(name, gjson.Parse(source), deepestText)
	}
	if len(texts) == 1 && texts[0].path == name {
		m.fence("text", texts[0].Str)
		return
	}
	var short strings.Builder
	var rest markdown
	at := 0
	for _, t := range texts {
		note := "(the text in the instructions above)"
		if !strings.Contains(m.String(), strings.TrimSpace(t.Str)) {
			note = "(the text of " + t.path + ", below)"
			rest.sayf("The text of %s:", code(t.path))
			rest.fence("text", t.Str)
		}
		short.WriteString(source[at:t.Index])
		short.Write(text.Quote(note))
		at = t.Index + len(t.Raw)
	}
	m.fence("json", short.String()+source[at:])
	m.say(rest.String())
}

// longText is a string in a value, and the path to it.
type longText struct {
	gjson.Result
	path string
}

func findLongTexts(path string, value gjson.Result, depth int) (texts []longText) {
	if value.Type == gjson.String && readsBetterAsText(value) {
		return []longText{{value, path}}
	}
	if value.Type != gjson.JSON || depth == 0 {
		return nil
	}
	index := 0
	for key, member := range value.ForEach {
		if strings.Contains(member.Raw, `\`) {
			step := "." + key.Str
			if value.IsArray() {
				step = fmt.Sprintf("[%d]", index)
			}
			texts = append(texts, findLongTexts(strings.TrimPrefix(path+step, "."), member, depth-1)...)
		}
		index++
	}
	return texts
}

// readsBetterAsText reports a string that is long or has many lines, and needs
// escapes in JSON. One with control characters is safer with its escapes.
func readsBetterAsText(s gjson.Result) bool {
	const longLine, manyLines = 80, 3
	isControl := func(c rune) bool { return unicode.IsControl(c) && !strings.ContainsRune("\n\r\t", c) }
	long := len(s.Str) > longLine || strings.Count(strings.TrimSpace(s.Str), "\n") >= manyLines
	return long && strings.Contains(s.Raw, `\`) && !strings.ContainsFunc(s.Str, isControl)
}
