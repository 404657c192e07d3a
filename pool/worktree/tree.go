package worktree

import (
	"bytes"
	"context"
	"encoding/gob"
	"encoding/json"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"time"
)

// The run's home holds:
//
//	tree-N/              a folder, which serves one tree at a time
//	.notes/N.json        its record
//	.notes/N.index       our own index of it, which caches what was last seen
//	.notes/N.provided    what copy, link and setup made there
//	.notes/N.exclude     the same as ignore rules, and N.gitconfig to name them
//	.notes/N.leftovers   the ignored paths that earlier trees and undone phases left there
//	.notes/N.phases      when its tree's phases ended
//	.notes/*.lock        see lock
//	.notes/repository    where the folders are registered
//	.notes/merge-*/      scratch space
const (
	folderPrefix = "tree-"
	notesFolder  = ".notes"
	ignoreAll    = "# barnum worktrees\n*\n"
)

var thisBoot = sync.OnceValue(bootID)

// record is what we know of a tree's folder. Losing it costs only a rebuild.
type record struct {
	Inode   uint64   `json:"inode"`   // of the folder that we made
	Boot    string   `json:"boot"`    // files are not synced, so they count only until the machine restarts
	Ready   bool     `json:"ready"`   // false while the folder is being made or reset
	Last    Snapshot `json:"last"`    // the latest state that was put there or seen there
	Indexed bool     `json:"indexed"` // our index holds exactly Last
	Staging string   `json:"staging"` // the stagingSum at which Last says what is staged

	Use  folderUse `json:"use,omitempty"`
	Tree uint64    `json:"tree,omitempty"`
	// Inherited reports that the folder still holds another tree's files, and Since when it last ceased to.
	Inherited bool      `json:"inherited,omitempty"`
	Since     time.Time `json:"since,omitzero"`
	// Perm is what the umask gave the folder when we made it.
	Perm fs.FileMode `json:"perm,omitempty"`

	provision
	// SetUp reports that no lock file has changed since the setup script ran.
	SetUp bool `json:"set_up,omitempty"`
	// SetupSessions are those of the processes that the script left in the folder.
	SetupSessions []int `json:"setup_sessions,omitempty"`
	// Recopied holds the digests of the borrowed files that the last restore copied.
	Recopied map[string]string `json:"recopied,omitempty"`
	// Gitlinks reports that the tree began with submodules, declared or not.
	Gitlinks bool `json:"gitlinks,omitempty"`
	// LostInSubmodules reports that a restore could not bring back edits inside submodules.
	LostInSubmodules bool `json:"lost_in_submodules,omitempty"`
	// HiddenRules holds, for each ignored .gitignore, the groups of the phase that made it. It is nil in the released format.
	HiddenRules map[string][]string `json:"hidden_rules"`
}

// tree is a folder and the tree that it serves, locked for the length of a call.
type tree struct {
	record
	registration
	provided   provided
	id         string
	number     uint64 // of the folder
	warnings   []string
	cache      *folderCache
	prefix     string // the working folder
	held       *lock
	index      string
	recordFile string
	git        git // on the folder with our index, whatever became of the folder's .git

	undone    []string // from the request
	newTree   bool     // this call has made the folder ready for the tree's first phase
	uncovered []string // leftovers that would pass for work
	// ignored is what a restore leaves of the ignored paths. With ignoredKnown, git need not be asked for them.
	ignored      []string
	ignoredKnown bool
}

func (t *Trees) notes(name string) string { return filepath.Join(t.home, notesFolder, name) }

// checkHome refuses a home that would lead our resets and removals somewhere else.
func (t *Trees) checkHome() error {
	for _, folder := range []string{t.home, t.notes("")} {
		if info, err := os.Lstat(folder); err == nil && !info.IsDir() {
			return fmt.Errorf("%s should be the run's own folder, but is a link or a file: remove it, then try again", folder)
		}
	}
	return t.check()
}

func (t *Trees) makeHome() error {
	if err := t.checkHome(); err != nil {
		return err
	}
	if err := os.MkdirAll(t.notes(""), 0o700); err != nil {
		return err
	}
	// The state folder may lie in a repository, even the user's.
	if ignore := filepath.Join(t.home, ".gitignore"); readSmall(ignore) == "" {
		return os.WriteFile(ignore, []byte(ignoreAll), 0o600)
	}
	return nil
}

func (t *Trees) readRecord(number uint64) (r record) {
	if json.Unmarshal([]byte(readSmall(t.notes(fmt.Sprint(number, ".json")))), &r) != nil {
		return record{}
	}
	return r
}

// openHeld locks the folder that a tree has. It returns nil if it has none.
func (t *Trees) openHeld(ctx context.Context, id uint64) (*tree, error) {
	r, err := t.repository(ctx)
	if err != nil {
		return nil, err
	}
	number, found, err := t.folderOf(id)
	if !found {
		return nil, err
	}
	return t.openTree(ctx, r, id, number)
}

// openTree locks a folder for a tree. With no repository it can only be removed.
func (t *Trees) openTree(ctx context.Context, r *repository, id, number uint64) (*tree, error) {
	if err := t.makeHome(); err != nil {
		return nil, err
	}
	name := strconv.FormatUint(number, 10)
	held, err := t.lock(ctx, t.notes(name+".lock"))
	if err != nil {
		return nil, err
	}
	w := &tree{
		record: t.readRecord(number), id: strconv.FormatUint(id, 10), number: number, prefix: t.origin.Prefix,
		held: held, index: t.notes(name + ".index"), recordFile: t.notes(name + ".json"),
	}
	w.folder = t.folderPath(number)
	w.cache = t.cacheOf(w.folder)
	if holder, held := w.tree(number); !held || holder != id {
		w.Inherited = true
	}
	w.Use, w.Tree = inUse, id
	if data, err := os.ReadFile(w.note("provided")); err == nil && gob.NewDecoder(bytes.NewReader(data)).Decode(&w.provided) != nil {
		// Nothing says any longer which files to leave out, so the folder must be wiped.
		w.provided, w.Inherited = provided{}, true
	}
	if r != nil {
		w.repo, w.name, w.runID = r, t.registrationPrefix()+name, t.runID
		// Our index is never refreshed, so that a reset writes again each file that a phase touched.
		w.git = r.git.holding(held).withEnv("GIT_DIR="+w.gitDir(), "GIT_OPTIONAL_LOCKS=0").on(w.folder, w.index)
	}
	if err := removeAll(w.index + ".lock"); err != nil {
		held.release()
		return nil, err
	}
	return w, nil
}

// note is the path of one of the folder's files in the notes folder.
func (w *tree) note(extension string) string {
	return strings.TrimSuffix(w.index, "index") + extension
}

func (w *tree) warn(format string, args ...any) {
	w.warnings = append(w.warnings, fmt.Sprintf(format, args...))
}

// saveProvided uses gob, since JSON cannot hold a file name that is not UTF-8.
func (w *tree) saveProvided() error {
	var data bytes.Buffer
	if err := gob.NewEncoder(&data).Encode(w.provided); err != nil {
		return err
	}
	return replaceDurably(w.note("provided"), data.Bytes(), 0o600)
}

func (w *tree) save() error {
	data, err := json.Marshal(w.record)
	if err != nil {
		return err
	}
	return replaceFile(w.recordFile, string(data))
}

// folderInode is zero unless there is a real folder at path.
func folderInode(path string) uint64 {
	if info, err := os.Lstat(path); err == nil && info.IsDir() {
		return info.Sys().(*syscall.Stat_t).Ino
	}
	return 0
}

// ours proves that the folder is the one we made, or a copy that still points at our registration.
func (w *tree) ours() bool {
	inode := folderInode(w.folder)
	return inode != 0 && (inode == w.Inode || w.repo != nil && w.linked())
}

// clearFolder removes the folder if it is ours. Anything else with content is moved aside.
func (w *tree) clearFolder() error {
	if w.ours() || !isFolder(w.folder) {
		return removeAll(w.folder)
	}
	if os.Remove(w.folder) == nil {
		return nil
	}
	aside, err := os.MkdirTemp(filepath.Dir(w.folder), "found-")
	if err != nil {
		return err
	}
	return os.Rename(w.folder, filepath.Join(aside, filepath.Base(w.folder)))
}
