package worktree

import (
	"bytes"
	"cmp"
	"context"
	"path/filepath"
	"regexp"
	"strings"
	"sync"
)

// Files visits each file of a snapshot with its path from the working folder, and
// a text that is the same only for the same content and mode.
func (t *Trees) Files(ctx context.Context, s Snapshot, visit func(path, state string)) error {
	at, _, err := Change{s, s}.decode()
	if err != nil {
		return err
	}
	r, err := t.repository(ctx)
	if err != nil {
		return err
	}
	records, err := r.git.records(ctx, "ls-tree", "-r", "-z", "--full-tree", at.files)
	for _, record := range records {
		about, path, _ := strings.Cut(record, "\t")
		if fields := strings.Fields(about); len(fields) == 3 {
			visit(t.origin.FromWorkdir(path), fields[0]+" "+fields[2])
		}
	}
	return err
}

// ChangedFiles is [Trees.Files] for the files that a change touches. A deleted one has no state.
func (t *Trees) ChangedFiles(ctx context.Context, c Change, visit func(path, state string)) error {
	from, to, err := c.decode()
	if err != nil {
		return err
	}
	r, err := t.repository(ctx)
	if err != nil {
		return err
	}
	changes, err := r.changes(ctx, from.files, to.files)
	for _, change := range changes {
		if change.deleted {
			visit(t.origin.FromWorkdir(change.path), "")
		} else {
			visit(t.origin.FromWorkdir(change.path), change.entry())
		}
	}
	return err
}

// Patch returns a change in a form that needs none of the repository's objects, so
// that it outlasts git gc. It is not whole if the change moves a submodule.
func (t *Trees) Patch(ctx context.Context, c Change) (patch []byte, whole bool, err error) {
	from, to, err := c.decode()
	if err != nil || from.files == to.files {
		return nil, err == nil, err
	}
	r, err := t.repository(ctx)
	if err != nil {
		return nil, false, err
	}
	var out bytes.Buffer
	err = r.git.withConfig("diff.suppressBlankEmpty=false").stream(ctx, &out, "diff-tree", "-r", "--binary", "--full-index", "--no-renames", "--unified=3",
		"--src-prefix=a/", "--dst-prefix=b/", "--no-color", "--no-ext-diff", "--no-textconv", "--ignore-submodules=none", from.files, to.files, "--")
	return out.Bytes(), err == nil && !submoduleHeader().Match(out.Bytes()), err
}

var submoduleHeader = sync.OnceValue(func() *regexp.Regexp { return regexp.MustCompile(`(?m)^(index|new|deleted) .* 160000$`) })

// ApplyPatch makes the change that [Trees.Patch] gave in a tree's folder, all of it or none.
func (t *Trees) ApplyPatch(ctx context.Context, id uint64, patch []byte) (err error) {
	defer t.markNoSpace(&err)
	w, err := t.openHeld(ctx, id)
	if w == nil {
		return cmp.Or(err, errLost)
	}
	defer w.held.release()
	apply := w.git.withConfig("apply.ignoreWhitespace=no").fed(string(patch))
	stats, err := apply.records(ctx, "apply", "--whitespace=nowarn", "--apply", "--numstat", "-z")
	if err != nil {
		return err
	}
	// An ignored file is in the patch because it was added by force, and must be so again.
	var paths strings.Builder
	for _, stat := range stats {
		if fields := strings.SplitN(stat, "\t", 3); len(fields) == 3 && exists(filepath.Join(w.folder, fields[2])) {
			paths.WriteString("./" + fields[2] + "\x00")
		}
	}
	ignored, err := w.agentGit().fed(paths.String()).records(ctx, "check-ignore", "-z", "--stdin")
	if exitedWith(err, answeredNo) {
		return nil
	} else if err != nil {
		return err
	}
	return w.agentGit().withEnv("GIT_LITERAL_PATHSPECS=1").feed(ctx, ignored, "add", "--force", "--pathspec-from-file=-", "--pathspec-file-nul")
}
