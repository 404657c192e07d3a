package replay

import (
	"bytes"
	"encoding/json"

	"github.com/tidwall/gjson"
)

// CompareTasks says how a post hook changed a list of tasks. Each task before matches at most one after.
func CompareTasks(before, after []gjson.Result) (removed, added []gjson.Result) {
	unmatched, keys := map[string]int{}, make([]string, len(before))
	for i, task := range before {
		keys[i] = sortedForm(task.Raw)
		unmatched[keys[i]]++
	}
	for _, task := range after {
		if key := sortedForm(task.Raw); unmatched[key] > 0 {
			unmatched[key]--
		} else {
			added = append(added, task)
		}
	}
	for i, task := range before {
		if unmatched[keys[i]] > 0 {
			unmatched[keys[i]]--
			removed = append(removed, task)
		}
	}
	return removed, added
}

// sortedForm is the same for values that differ only in key order and escapes,
// as they do after any jq filter.
func sortedForm(raw string) string {
	var value any
	decoder := json.NewDecoder(bytes.NewBufferString(raw))
	decoder.UseNumber()
	if decoder.Decode(&value) != nil {
		return raw
	}
	// What was decoded always encodes.
	sorted, _ := json.Marshal(value)
	return string(sorted)
}
