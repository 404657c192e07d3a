package steps

import (
	"bytes"
	"cmp"
	"encoding/json"
	"strings"

	"github.com/tidwall/gjson"
)

const (
	longestTitle = 200
	// longestShortForm keeps a default title about as long as a commit's subject.
	longestShortForm = 60
	// shortFormWindow is how many bytes of a value its short form is made from.
	shortFormWindow = 4 << 10
)

// Title names a task in one line: the step's title filled from the value, or
// else the step's name and a short form of the value.
func (s *Step) Title(value json.RawMessage) string {
	f := filler{raw: value}
	if title := titleLine(f.expand(s.title), longestTitle); title != "" && f.err == nil {
		return title
	}
	if short := titleLine(shortForm(value), longestShortForm); short != "" {
		return oneLine(s.Name) + ": " + short
	}
	return oneLine(s.Name)
}

func titleLine(s string, limit int) string {
	return oneLine(Clip(strings.Join(strings.Fields(Clip(s, shortFormWindow)), " "), limit))
}

// shortForm gives strings as they are, and an object's other members as key=value.
func shortForm(raw json.RawMessage) string {
	if len(raw) > shortFormWindow && raw[0] == '"' {
		return string(bytes.ToValidUTF8(raw[1:shortFormWindow], nil))
	}
	value := gjson.ParseBytes(raw[:min(len(raw), shortFormWindow)])
	switch {
	case value.Type == gjson.String || value.Type == gjson.Null:
		return value.Str
	case !value.IsObject():
		return value.Raw
	}
	var parts []string
	length := 0
	for key, member := range value.ForEach {
		part := cmp.Or(member.Str, key.Str+"="+member.Raw)
		// Later members are left out whole, so that the first, often a path, stays readable.
		if length += len(part) + len(", "); length > longestShortForm && parts != nil {
			break
		}
		parts = append(parts, part)
	}
	return strings.Join(parts, ", ")
}
