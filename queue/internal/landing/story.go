package landing

import (
	"fmt"
	"slices"
	"strings"

	"github.com/barnum/barnum/steps"
	"github.com/barnum/barnum/store"
)

const (
	storyLimit = 16 << 10
	mostGates  = 200
)

func readStories(tx *store.Tx, w *steps.Workflow, q Query) map[store.TaskID]Story {
	stories := map[store.TaskID]Story{}
	for _, id := range q.Stories {
		if id == 0 || id > tx.Run().LastTask {
			continue
		}
		root := tx.Task(id)
		story := Story{Title: titleOf(tx, w, root), Gates: []Gate{}}
		var parts []string
		size := 0
		visit := func(t *store.Task) bool {
			if t.Replaced {
				return true
			}
			// Where a script makes the tree and agents work below it, theirs are the only words.
			if text := explanationOf(tx, t); text != "" && size < storyLimit && !slices.Contains(parts, text) {
				parts, size = append(parts, text), size+len(text)
			}
			if q.Gates && len(story.Gates) < mostGates {
				story.Gates = append(story.Gates, gatesOf(tx, t.ID)...)
			}
			return true
		}
		visit(root)
		tx.ScanSpans(tx.Descendants(id), 0, "", "", visit)
		story.Explanation = steps.Clip(strings.Join(parts, "\n\n"), storyLimit)
		stories[id] = story
	}
	return stories
}

// explanationOf falls back on the log, since early runs stored no explanation.
func explanationOf(tx *store.Tx, t *store.Task) string {
	text := string(tx.Blob(t.ID, store.Explanation))
	if text == "" && t.Usage.Calls > 0 {
		tx.Logs(t.ID, 0, func(l *store.Log) bool {
			if l.Phase == store.Action && l.Agent != "" && l.Failure == nil {
				text = steps.Explanation(l.Stdout)
			}
			return true
		})
	}
	return strings.TrimSpace(text)
}

// gatesOf returns the gates that have run since the task's last action, each as it last ended.
func gatesOf(tx *store.Tx, id store.TaskID) (gates []Gate) {
	tx.Logs(id, 0, func(l *store.Log) bool {
		if l.Phase == store.Action {
			gates = nil
		}
		if l.Waiting || l.Phase != store.Gate && l.Phase != store.GroupGate {
			return true
		}
		output := string(l.Stdout)
		if l.Agent == "" { // an agent's stderr is its transcript
			output = paragraphs(output, string(l.Stderr))
		}
		if output == "" && l.Failure != nil {
			output = l.Failure.Message
		}
		gates = slices.DeleteFunc(gates, func(g Gate) bool { return g.Name == l.Gate })
		gates = append(gates, Gate{Task: id, Name: l.Gate, Passed: l.Failure == nil, Output: steps.Clip(output, storyLimit)})
		return true
	})
	return gates
}

// paragraphs joins the texts that are not blank.
func paragraphs(texts ...string) string {
	var kept []string
	for _, text := range texts {
		if text = strings.TrimSpace(text); text != "" {
			kept = append(kept, text)
		}
	}
	return strings.Join(kept, "\n\n")
}

func count(n int, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return fmt.Sprintf("%d %s", n, noun)
}

// some joins the first few of a list, and counts the rest.
func some(list []string, most int) string {
	if len(list) > most {
		return fmt.Sprintf("%s and %d more", strings.Join(list[:most], ", "), len(list)-most)
	}
	return strings.Join(list, ", ")
}
