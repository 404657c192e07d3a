package worktree

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"
)

// extras is the state of a tree besides its HEAD and its files. None of it is work.
//
// It is stored as a git tree object: a manifest, and beside it the staged
// contents, so that one ref keeps them all from git gc.
type extras map[item]string

// An item is one entry of a tree's extras.
type item struct {
	kind itemKind
	name string
}

type itemKind string

const (
	emptyFolder  itemKind = "folder"   // named by its path
	stagedFile   itemKind = "staged"   // named by its path; the value is "MODE ID", all zeros for a deletion
	intendedFile itemKind = "intended" // by `git add -N`; named by its path
	onBranch     itemKind = "branch"   // named by a tree's id, so that no other tree takes it; the value is the branch

	borrowedLink itemKind = "link" // named by its path; the value is its target
	borrowedFile itemKind = "env"  // named by its path; the value is "DIGEST SOURCE"

	operation itemKind = "operation" // named by a tree's id; the value describes it
	resolved  itemKind = "resolved"  // named by a tree's id, if one commit would finish its operation
	// These are named "ID/PATH", since they hold only in the tree with that id.
	operationFile   itemKind = "operation-file" // the value is its content, in base64
	conflictedFile  itemKind = "conflict"       // the value has a line "MODE ID STAGE" for each stage
	submoduleEdits  itemKind = "submodule-edits"
	submoduleCommit itemKind = "submodule-commit"
)

func (w *tree) ownItem(kind itemKind, name string) item { return item{kind, w.id + "/" + name} }

// own returns the values, by path, of this tree's items of a kind.
func (w *tree) own(s extras, kind itemKind) map[string]string {
	values := map[string]string{}
	for it, value := range s {
		if name, own := strings.CutPrefix(it.name, w.id+"/"); own && it.kind == kind {
			values[name] = value
		}
	}
	return values
}

func (w *tree) dropOwn(s extras, kind itemKind) {
	for name := range w.own(s, kind) {
		delete(s, w.ownItem(kind, name))
	}
}

const manifestName = "manifest"

// names lists the items of a kind in order.
func (s extras) names(kind itemKind) []string {
	var list []string
	for it := range s {
		if it.kind == kind {
			list = append(list, it.name)
		}
	}
	slices.Sort(list)
	return list
}

func (s extras) has(it item) bool {
	_, ok := s[it]
	return ok
}

// agrees reports whether both say the same of an item.
func (s extras) agrees(other extras, it item) bool {
	return s.has(it) == other.has(it) && s[it] == other[it]
}

func (s extras) drop(kinds ...itemKind) {
	maps.DeleteFunc(s, func(it item, _ string) bool { return slices.Contains(kinds, it.kind) })
}

// readExtras returns a map that the caller may change.
func (r *repository) readExtras(ctx context.Context, id string) (extras, error) {
	if id == "" {
		return extras{}, nil
	}
	s, err := r.extras.get(id, func() (extras, error) {
		s := extras{}
		f, err := r.git.records(ctx, "cat-file", "blob", id+":"+manifestName)
		for ; len(f) >= 3; f = f[3:] {
			s[item{itemKind(f[0]), f[1]}] = f[2]
		}
		return s, err
	})
	return maps.Clone(s), err
}

// writeExtras returns no id when there are none.
func (r *repository) writeExtras(ctx context.Context, s extras) (string, error) {
	if len(s) == 0 {
		return "", nil
	}
	var records []string
	blobs := map[string]bool{}
	for it, value := range s {
		records = append(records, string(it.kind)+"\x00"+it.name+"\x00"+value+"\x00")
		if it.kind != stagedFile && it.kind != conflictedFile {
			continue
		}
		for entry := range strings.Lines(value) {
			if f := strings.Fields(entry); len(f) > 1 && f[0] != absentMode && f[0] != submoduleMode {
				blobs[f[1]] = true
			}
		}
	}
	slices.Sort(records)
	manifest, err := r.git.fed(strings.Join(records, "")).text(ctx, "hash-object", "-w", "--no-filters", "--stdin")
	if err != nil {
		return "", err
	}
	var listing strings.Builder
	fmt.Fprintf(&listing, "100644 blob %s\t%s\n", manifest, manifestName)
	for id := range blobs {
		fmt.Fprintf(&listing, "100644 blob %s\t%[1]s\n", id)
	}
	return r.git.fed(listing.String()).text(ctx, "mktree")
}

// captureExtras returns the id of the folder's extras, once our index holds now.
func (w *tree) captureExtras(ctx context.Context, last, now state, seen scanResult) (string, error) {
	before, err := w.repo.readExtras(ctx, last.extras)
	if err != nil {
		return "", err
	}
	s, out := seen.extras, w.leftOut(seen.extras)
	if err := w.noteEmptyFolders(ctx, s, seen.ignored, out); err != nil {
		return "", err
	}
	if err := w.noteOperation(s); err != nil {
		return "", err
	}
	if err := w.noteSubmodules(ctx, s, last, now, out); err != nil {
		return "", err
	}
	if delete(s, w.branchItem()); seen.branch != "" {
		s[w.branchItem()] = seen.branch
	}
	if maps.Equal(s, before) {
		return last.extras, nil
	}
	id, err := w.repo.writeExtras(ctx, s)
	if exitedWith(err, refused) && strings.Contains(err.Error(), "git mktree: fatal: entry") {
		// The agent's index names contents that the repository lacks, so it could not have committed them.
		s.drop(stagedFile, conflictedFile)
		return w.repo.writeExtras(ctx, s)
	}
	return id, err
}

// mergeExtras applies the change in extras between from and to onto those of ours.
// Extras never conflict: the change wins, and the merged files win over both.
func (r *repository) mergeExtras(ctx context.Context, from, ours, to, result state, skip ...itemKind) (string, error) {
	var read [3]extras
	for i, side := range []state{from, ours, to} {
		var err error
		if read[i], err = r.readExtras(ctx, side.extras); err != nil {
			return "", err
		}
	}
	base, merged, theirs := read[0], read[1], read[2]
	base.drop(skip...)
	theirs.drop(skip...)
	for it := range base {
		if !theirs.has(it) {
			delete(merged, it)
		}
	}
	for it, value := range theirs {
		if !base.agrees(theirs, it) {
			merged[it] = value
		}
	}
	var kept, brought []string
	for _, name := range merged.names(stagedFile) {
		if base.agrees(theirs, item{stagedFile, name}) {
			kept = append(kept, name)
		} else {
			brought = append(brought, name)
		}
	}
	if err := r.restage(ctx, merged, kept, result, [2]string{ours.head, result.head}); err != nil {
		return "", err
	}
	if err := r.restage(ctx, merged, brought, result, [2]string{to.head, result.head}, [2]string{to.files, result.files}); err != nil {
		return "", err
	}
	if err := r.dropFilledFolders(ctx, merged, result.files); err != nil {
		return "", err
	}
	return r.writeExtras(ctx, merged)
}
