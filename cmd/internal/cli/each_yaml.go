package cli

import (
	"strconv"
	"strings"

	"github.com/tidwall/gjson"
)

// yamlLines builds a YAML document.
type yamlLines struct{ strings.Builder }

// add writes the lines if they apply.
func (y *yamlLines) add(applies bool, lines ...string) {
	if applies {
		y.WriteString(strings.Join(lines, "\n") + "\n")
	}
}

// yamlString quotes text on one line. Go's escapes are all YAML's too.
func yamlString(text string) string {
	if strings.ContainsFunc(text, isUnprintable) {
		return strconv.Quote(text)
	}
	return "'" + strings.ReplaceAll(text, "'", "''") + "'"
}

func isUnprintable(c rune) bool { return !strconv.IsPrint(c) }

// yamlText writes text of several lines as a block, where that keeps it exactly.
func yamlText(text string, indent int) string {
	body, ended := strings.CutSuffix(text, "\n")
	if !strings.Contains(body, "\n") || strings.TrimSpace(body) != body || strings.ContainsFunc(strings.ReplaceAll(body, "\n", ""), isUnprintable) {
		return yamlString(text)
	}
	var block strings.Builder
	if block.WriteString("|"); !ended {
		block.WriteString("-")
	}
	for line := range strings.SplitSeq(body, "\n") {
		if block.WriteString("\n"); line != "" {
			block.WriteString(strings.Repeat(" ", indent) + line)
		}
	}
	return block.String()
}

func yamlList(texts []string) string {
	quoted := make([]string, len(texts))
	for i, text := range texts {
		quoted[i] = yamlString(text)
	}
	return "[" + strings.Join(quoted, ", ") + "]"
}

// yamlValue writes JSON as YAML, which lacks some of JSON's escapes. Numbers keep their digits.
func yamlValue(value gjson.Result) string {
	if value.Type == gjson.String {
		return yamlString(value.Str)
	}
	if value.Type != gjson.JSON {
		return value.Raw
	}
	var parts []string
	for key, member := range value.ForEach {
		if value.IsObject() {
			parts = append(parts, yamlString(key.Str)+": "+yamlValue(member))
		} else {
			parts = append(parts, yamlValue(member))
		}
	}
	return value.Raw[:1] + strings.Join(parts, ", ") + value.Raw[len(value.Raw)-1:]
}
