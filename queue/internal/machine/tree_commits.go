package machine

import (
	"slices"

	"github.com/barnum/barnum/store"
)

// Commit describes the commit of a tree's work.
type Commit struct {
	Task               store.TaskID
	Title, Explanation string
}

// Part is a piece of a tree's work that gets a commit of its own.
type Part struct {
	Commit
	Changes []store.TreeChange
}

func (m *Machine) commitOf(t *store.Task) Commit {
	return Commit{Task: t.ID, Title: m.title(t), Explanation: m.explanation(t)}
}

// parts splits a tree's work where nested trees were merged into it. What the
// tree did after the last of them is left for its own commit.
func (m *Machine) parts(owner *store.Task) []Part {
	parts := m.allParts(owner)
	if last := len(parts) - 1; last >= 0 && parts[last].Task == owner.ID {
		return parts[:last]
	}
	return parts
}

func (m *Machine) allParts(owner *store.Task) (parts []Part) {
	for _, change := range slices.DeleteFunc(m.records.Journal(owner.ID), dropped) {
		author := owner
		if change.Task > owner.ID {
			if t := m.records.Task(change.Task); t.Tree != nil {
				author = t
			}
		}
		if author != owner {
			if below := m.allParts(author); slices.ContainsFunc(below, func(p Part) bool { return p.Task != author.ID }) {
				parts = append(parts, below...)
				continue
			}
		}
		if len(parts) == 0 || parts[len(parts)-1].Task != author.ID {
			parts = append(parts, Part{Commit: m.commitOf(author)})
		}
		last := &parts[len(parts)-1]
		if n := len(last.Changes); n > 0 && last.Changes[n-1].To == change.From {
			last.Changes[n-1].To = change.To
		} else {
			last.Changes = append(last.Changes, change)
		}
	}
	return parts
}
