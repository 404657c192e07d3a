package worktree

import (
	"context"
	"path"
	"strings"
)

const folderMode = "040000"

// A pathEdit changes one path. Its entries are a mode and an object id, and empty for no file.
type pathEdit struct{ path, before, after string }

// A patchSet is what one span does to files and to the folders above them.
type patchSet struct {
	Span
	edits []pathEdit
	// entered are the folders that exist on both sides, and removed those that the span empties.
	entered, removed []string
}

// parsePatchSet reads the output of diff-tree -r -t --raw.
func parsePatchSet(span Span, records []string) patchSet {
	p := patchSet{Span: span}
	entry := func(mode, id string) string {
		if mode == absentMode {
			return ""
		}
		return mode + " " + id
	}
	for ; len(records) >= 2; records = records[2:] {
		switch f := strings.Fields(strings.TrimPrefix(records[0], ":")); {
		case len(f) < 5:
		case f[0] == folderMode && f[1] == folderMode:
			p.entered = append(p.entered, records[1])
		case f[0] == folderMode:
			p.removed = append(p.removed, records[1])
		case f[1] != folderMode:
			p.edits = append(p.edits, pathEdit{records[1], entry(f[0], f[2]), entry(f[1], f[3])})
		}
	}
	return p
}

// A fileTable is the files of a commit that is being built. With it, a change
// to files that nobody else has touched needs no git process.
type fileTable struct {
	entries map[string]string
	folders map[string]int // how many files lie below each
}

func (r *repository) readFileTable(ctx context.Context, id string) (fileTable, error) {
	records, err := r.git.records(ctx, "ls-tree", "-r", "-z", "--full-tree", id)
	table := fileTable{make(map[string]string, len(records)), map[string]int{}}
	for _, record := range records {
		info, name, _ := strings.Cut(record, "\t")
		if f := strings.Fields(info); len(f) == 3 {
			table.set(name, f[0]+" "+f[2])
		}
	}
	return table, err
}

func (t fileTable) set(name, entry string) {
	count := 0
	if t.entries[name] != "" {
		count--
		delete(t.entries, name)
	}
	if entry != "" {
		count++
		t.entries[name] = entry
	}
	for parent := path.Dir(name); count != 0 && parent != "."; parent = path.Dir(parent) {
		t.folders[parent] += count
	}
}

func (t fileTable) apply(edits []pathEdit) {
	for _, e := range edits {
		t.set(e.path, e.after)
	}
}

func (t fileTable) undo(edits []pathEdit) {
	for _, e := range edits {
		t.set(e.path, e.before)
	}
}

// takes reports that a three-way merge of p would make exactly p's edits.
func (t fileTable) takes(p patchSet) bool {
	for _, e := range p.edits {
		if t.entries[e.path] != e.before {
			return false
		}
	}
	// A folder that one side has removed may have been renamed, and the other side's new files should follow.
	for _, folder := range p.entered {
		if t.folders[folder] == 0 {
			return false
		}
	}
	t.apply(p.edits)
	defer t.undo(p.edits)
	for _, folder := range p.removed {
		if t.folders[folder] > 0 {
			return false
		}
	}
	for _, e := range p.edits {
		if e.after != "" && t.clashes(e.path) {
			return false
		}
	}
	return true
}

// clashes reports that a file's path is also a folder, or lies below another file.
func (t fileTable) clashes(name string) bool {
	for parent := path.Dir(name); parent != "."; parent = path.Dir(parent) {
		if t.entries[parent] != "" {
			return true
		}
	}
	return t.folders[name] > 0
}
