package worktree

import (
	"context"
	"encoding/base64"
	"io/fs"
	"maps"
	"os"
	"path"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// Unfinished is what keeps a snapshot from being a tree's finished work.
type Unfinished struct {
	// Operation describes a merge, rebase or the like that is under way, if one is.
	// A later phase can finish it, also after a reset.
	Operation string
	// NeedsOnlyCommit reports that it has no conflict markers and no further steps.
	NeedsOnlyCommit bool
	// Submodules describes work inside submodules, which no snapshot can hold.
	Submodules []string
}

// Unfinished tells what a tree had left unfinished when a snapshot of it was taken.
func (t *Trees) Unfinished(ctx context.Context, id uint64, s Snapshot) (u Unfinished, err error) {
	at, err := s.decode()
	if err != nil || at.extras == "" {
		return u, err
	}
	r, err := t.repository(ctx)
	if err != nil {
		return u, err
	}
	all, err := r.readExtras(ctx, at.extras)
	w := &tree{id: strconv.FormatUint(id, 10)}
	u.Operation, u.NeedsOnlyCommit = all[item{operation, w.id}], all.has(item{resolved, w.id})
	for _, name := range slices.Sorted(maps.Keys(w.own(all, submoduleEdits))) {
		u.Submodules = append(u.Submodules, "uncommitted changes inside the submodule "+listFiles([]string{name}))
	}
	for _, name := range slices.Sorted(maps.Keys(w.own(all, submoduleCommit))) {
		u.Submodules = append(u.Submodules, "a commit that was not pushed inside the submodule "+listFiles([]string{name}))
	}
	return u, err
}

// operations lists the files in a git folder that show an operation to be under way.
var operations = []struct {
	file, name string
	oneCommit  bool
}{
	{"rebase-merge", "rebase", false}, {"rebase-apply/applying", "am", false}, {"rebase-apply", "rebase", false},
	{"BISECT_LOG", "bisect", false}, {"sequencer", "cherry-pick or revert", false},
	{"MERGE_HEAD", "merge", true}, {"CHERRY_PICK_HEAD", "cherry-pick", true}, {"REVERT_HEAD", "revert", true},
}

// operationState matches the entries of a git folder that git needs in order to go on with one.
var operationState = regexp.MustCompile(`^(rebase-(merge|apply)|sequencer|refs|AUTO_MERGE|SQUASH_MSG|(MERGE|BISECT)_[A-Z_]+|(CHERRY_PICK|REVERT|REBASE|ORIG)_HEAD)$`)

var conflictMarkers = regexp.MustCompile(`(?ms)^<{7,} .*^>{7,} `)

// noteOperation brings what s says of an operation under way up to date. Its conflicts are noted already.
func (w *tree) noteOperation(s extras) error {
	w.dropOwn(s, operationFile)
	delete(s, item{operation, w.id})
	delete(s, item{resolved, w.id})
	// Git cannot delete these inside the sandbox, where packed-refs.lock is denied. While one counts, it has a MERGE_MSG.
	if !exists(filepath.Join(w.gitDir(), "MERGE_MSG")) {
		if err := removeAll(filepath.Join(w.gitDir(), "CHERRY_PICK_HEAD"), filepath.Join(w.gitDir(), "REVERT_HEAD")); err != nil {
			return err
		}
	}
	marked := w.withMarkers(s)
	for _, op := range operations {
		if !exists(filepath.Join(w.gitDir(), op.file)) {
			continue
		}
		if s[item{operation, w.id}] = "an unfinished git " + op.name; len(marked) > 0 {
			s[item{operation, w.id}] += ", with conflicts in " + listFiles(marked)
		} else if op.oneCommit {
			s[item{resolved, w.id}] = ""
		}
		return w.noteOperationFiles(s)
	}
	// A stash or a patch that conflicts starts no operation, and editing the file resolves it.
	if len(marked) > 0 {
		s[item{operation, w.id}] = "an unfinished merge of a stash, patch or squashed branch, with conflicts in " + listFiles(marked)
	}
	return nil
}

// withMarkers lists the conflicted files that still hold conflict markers.
func (w *tree) withMarkers(s extras) []string {
	return slices.DeleteFunc(slices.Sorted(maps.Keys(w.own(s, conflictedFile))), func(name string) bool {
		full := filepath.Join(w.folder, name)
		if info, err := os.Lstat(full); err != nil || !info.Mode().IsRegular() {
			return true
		}
		text, _ := os.ReadFile(full)
		return !conflictMarkers.Match(text)
	})
}

func (w *tree) noteOperationFiles(s extras) error {
	gitDir := os.DirFS(w.gitDir())
	return fs.WalkDir(gitDir, ".", func(name string, entry fs.DirEntry, err error) error {
		top, _, _ := strings.Cut(name, "/")
		switch {
		case err != nil || name == ".":
			return err
		case !operationState.MatchString(top) && entry.IsDir():
			return fs.SkipDir
		case !operationState.MatchString(top) || !entry.Type().IsRegular() || strings.HasSuffix(name, ".lock"):
			return nil
		}
		data, err := fs.ReadFile(gitDir, name)
		s[w.ownItem(operationFile, name)] = base64.StdEncoding.EncodeToString(data)
		return err
	})
}

// noteConflicts adds the unmerged entries of the agent's index to s.
func (w *tree) noteConflicts(ctx context.Context, s extras) error {
	records, err := w.agentGit().records(ctx, "ls-files", "-z", "--unmerged")
	for _, record := range records {
		entry, name, _ := strings.Cut(record, "\t")
		s[w.ownItem(conflictedFile, name)] += entry + "\n"
	}
	return err
}

// resumeOperation puts back the operation and the conflicts that s holds.
// Without them, conflict markers would pass for finished work after a reset.
func (w *tree) resumeOperation(ctx context.Context, s extras) error {
	for name, encoded := range w.own(s, operationFile) {
		data, err := base64.StdEncoding.DecodeString(encoded)
		if err != nil || !filepath.IsLocal(name) {
			continue
		}
		if err := makeFolder(w.gitDir(), path.Dir(name)); err != nil {
			return err
		}
		if err := replaceFile(filepath.Join(w.gitDir(), name), string(data)); err != nil {
			return err
		}
	}
	var records []string
	for name, stages := range w.own(s, conflictedFile) {
		// Mode 0 removes the merged entry, which cannot stand beside the stages.
		records = append(records, "0 "+strings.Fields(stages)[1]+"\t"+name)
		for entry := range strings.Lines(stages) {
			records = append(records, strings.TrimSpace(entry)+"\t"+name)
		}
	}
	return w.agentGit().feed(ctx, records, "update-index", "-z", "--index-info")
}
