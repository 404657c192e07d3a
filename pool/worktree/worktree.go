// Package worktree gives tasks git worktrees of their own, and moves work
// between them and into the user's branch.
//
// A [Snapshot] names the whole state of a tree. Snapshots are the truth and
// folders are disposable and reused: call [Trees.Enter] before a phase,
// [Trees.Snapshot] after it, and [Trees.Release] after the last. Every call may
// be repeated after a crash at any point inside it. Only [Trees.Apply] and a
// [Lander] touch the user's checkout.
package worktree

import (
	"errors"
	"fmt"
	"path/filepath"
	"regexp"
	"strings"
	"sync"
	"time"
)

// A Snapshot names a tree's HEAD and all its files that are not ignored,
// committed or not, and also its empty folders, what is staged, the branch that
// it is on and any merge or rebase under way. Equal states give equal snapshots. It is on disk when it is
// returned, and safe from git gc until [Trees.Cleanup].
type Snapshot string

// SameWork reports whether two snapshots have the same HEAD and files, whatever
// their empty folders, staged changes and checked-out branch.
func (s Snapshot) SameWork(other Snapshot) bool {
	a, errA := s.decode()
	b, errB := other.decode()
	return s == other || errA == nil && errB == nil && a.head == b.head && a.files == b.files
}

// A Change is the difference between two snapshots.
type Change struct{ From, To Snapshot }

// Origin says where a run's worktrees come from.
type Origin struct {
	Root   string `json:"root"`             // the top of the user's checkout
	Prefix string `json:"prefix,omitempty"` // the working folder, relative to Root
}

// FromWorkdir turns a path from the repository's top into one from the working folder.
func (o Origin) FromWorkdir(name string) string {
	if relative, err := filepath.Rel(filepath.Clean(o.Prefix), name); err == nil {
		return relative
	}
	return name
}

// errLost is wrapped by the error of [Trees.Snapshot] when a phase removed or
// replaced the tree's whole folder. The next Prepare builds it again.
var errLost = errors.New("the worktree's folder was removed or replaced")

// ErrNoSpace is wrapped by the error of any call that met a full disk or a
// quota. The same call can be made again once there is room.
var ErrNoSpace = errors.New("the disk is full")

// A Conflict is a merge that was refused and changed nothing.
type Conflict struct {
	Files       []string // sorted, relative to the repository's top
	Branch      string   // from Apply: the branch that does not merge
	Uncommitted bool     // from Apply: Files hold uncommitted work that is in the way
}

func (c *Conflict) Error() string {
	files := listFiles(c.Files)
	switch {
	case c.Uncommitted:
		return fmt.Sprintf("uncommitted work is in the way in %s; nothing was changed: commit, stash or move it, then try again", files)
	case c.Branch != "":
		return fmt.Sprintf("merge conflict with %s in %s; nothing was changed: run `git merge %[1]s` to resolve it by hand", c.Branch, files)
	}
	return "merge conflict in " + files
}

// listFiles quotes the names that a terminal would act on.
func listFiles(files []string) string {
	const most = 50
	var names []string
	for _, name := range files[:min(len(files), most)] {
		if quoted := fmt.Sprintf("%q", name); quoted != `"`+name+`"` {
			name = quoted
		}
		names = append(names, name)
	}
	if len(files) > most {
		names = append(names, fmt.Sprintf("and %d more", len(files)-most))
	}
	return strings.Join(names, ", ")
}

// Trees holds the worktrees of one run. It is safe for concurrent use.
type Trees struct {
	origin Origin
	home   string
	runID  string

	mu     sync.Mutex
	repo   *repository // found on first use
	pinned sync.Map    // object ids known to be synced and held by a ref
	turns  sync.Map    // lock file → chan struct{}, to queue without polling

	pool         folderPool
	matches      memo[string, []string] // of the globs in copy and link
	linkPlans    linkPlans
	folderCaches memo[string, *folderCache]
	baseMu       sync.Mutex
	watching     watchBudget
}

// Open returns the trees of a run, which live in the private folder home.
// It reads and writes nothing.
func Open(o Origin, home, runID string) *Trees {
	if abs, err := filepath.Abs(home); err == nil && home != "" {
		home = abs
	}
	return &Trees{origin: o, home: home, runID: runID, watching: watchBudget{began: time.Now()}}
}

// Origin returns where the trees come from.
func (t *Trees) Origin() Origin { return t.origin }

// state is a decoded Snapshot: a commit, a git tree object of all the files,
// and the id of its [extras] if it has any.
type state struct{ head, files, extras string }

var objectID = regexp.MustCompile(`^([0-9a-f]{40}|[0-9a-f]{64})$`)

func (s state) snapshot() Snapshot { return Snapshot(strings.Join(s.objects(), ":")) }

func (s state) objects() []string {
	if s.extras == "" {
		return []string{s.head, s.files}
	}
	return []string{s.head, s.files, s.extras}
}

func (s Snapshot) decode() (state, error) {
	head, rest, _ := strings.Cut(string(s), ":")
	files, extras, hasExtras := strings.Cut(rest, ":")
	if !objectID.MatchString(head) || !objectID.MatchString(files) || hasExtras && !objectID.MatchString(extras) {
		return state{}, fmt.Errorf("%q is not a worktree snapshot", string(s))
	}
	return state{head, files, extras}, nil
}

func (c Change) decode() (from, to state, err error) {
	if from, err = c.From.decode(); err == nil {
		to, err = c.To.decode()
	}
	return from, to, err
}

var plainName = regexp.MustCompile(`^\w[\w+-]*(\.[\w+-]+)*$`)

// checkName accepts what is safe both as a file name and as one part of a ref.
func checkName(what, name string) error {
	if !plainName.MatchString(name) || strings.HasSuffix(name, ".lock") {
		return fmt.Errorf("the %s %q cannot be part of a git branch: use letters, digits, - and _", what, name)
	}
	return nil
}
