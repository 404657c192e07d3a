package worktree

import (
	"bytes"
	"context"
	"os"
	"slices"
	"strings"
)

const (
	diffLimit  = 1 << 20
	diffCutOff = "[the diff is cut off here, at 1 MiB]\n"
)

// Diff returns a change as a unified diff of at most about 1 MiB.
func (t *Trees) Diff(ctx context.Context, c Change) (string, error) {
	from, to, err := c.decode()
	if err != nil || from.files == to.files {
		return "", err
	}
	r, err := t.repository(ctx)
	if err != nil {
		return "", err
	}
	return r.diffs.get([2]string{from.files, to.files}, func() (string, error) { return r.diff(ctx, from.files, to.files) })
}

func (r *repository) diff(ctx context.Context, from, to string) (string, error) {
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	out := &cappedWriter{stop: stop}
	g := r.git.withConfig("core.quotePath=false", "core.abbrev=12", "diff.suppressBlankEmpty=false", "core.attributesFile="+os.DevNull)
	err := g.stream(ctx, out, "diff-tree", "-r", "--patch", "--find-renames", "-l1000", "--indent-heuristic",
		"--no-color", "--no-ext-diff", "--no-textconv", "--ignore-submodules=none", from, to, "--")
	text := string(out.data)
	if out.full {
		text = text[:bytes.LastIndexByte(out.data, '\n')+1] + diffCutOff
	} else if err != nil {
		return "", err
	}
	return strings.ToValidUTF8(text, "?"), nil
}

type cappedWriter struct {
	data []byte
	full bool
	stop func()
}

func (w *cappedWriter) Write(p []byte) (int, error) {
	room := diffLimit - len(w.data)
	w.data = append(w.data, p[:min(len(p), room)]...)
	if len(p) > room {
		w.full = true
		w.stop()
	}
	return len(p), nil
}

// Changed returns the paths that differ, relative to the repository's top. A
// commit that changed no file changes none.
func (t *Trees) Changed(ctx context.Context, c Change) ([]string, error) {
	from, to, err := c.decode()
	if err != nil || from.files == to.files {
		return nil, err
	}
	r, err := t.repository(ctx)
	if err != nil {
		return nil, err
	}
	changes, err := r.changes(ctx, from.files, to.files)
	return pathsOf(changes), err
}

func pathsOf(changes []fileChange) (paths []string) {
	for _, change := range changes {
		paths = append(paths, change.path)
	}
	return paths
}

// fileChange describes one path as it is after a change.
type fileChange struct {
	path, mode, id string
	added, deleted bool
	unmerged       bool
	folder         bool
}

// entry is the file as update-index takes it.
func (c fileChange) entry() string { return c.mode + " " + c.id }

// changes takes the ids of two commits or tree objects.
func (r *repository) changes(ctx context.Context, from, to string) ([]fileChange, error) {
	all, err := r.changesWithFolders(ctx, from, to)
	return slices.DeleteFunc(slices.Clone(all), func(c fileChange) bool { return c.folder }), err
}

// changesWithFolders returns a list that is shared: a task's snapshot, guards and reset all ask for the same one.
func (r *repository) changesWithFolders(ctx context.Context, from, to string) ([]fileChange, error) {
	if from == to {
		return nil, nil
	}
	return r.treeChanges.get([2]string{from, to}, func() ([]fileChange, error) {
		return rawChanges(ctx, r.git, "diff-tree", "-r", "-t", from, to)
	})
}

func rawChanges(ctx context.Context, g git, command string, args ...string) ([]fileChange, error) {
	records, err := g.records(ctx, slices.Concat(
		[]string{command, "-z", "--raw", "--no-abbrev", "--no-renames", "--ignore-submodules=none"}, args, []string{"--"})...)
	var changes []fileChange
	for ; len(records) >= 2; records = records[2:] {
		if f := strings.Fields(records[0]); len(f) == 5 {
			changes = append(changes, fileChange{
				path: records[1], mode: f[1], id: f[3], added: f[4] == "A", deleted: f[4] == "D", unmerged: f[4] == "U",
				folder: f[0] == ":"+folderMode || f[1] == folderMode,
			})
		}
	}
	return changes, err
}
