package steps

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
)

// Folder finds files in a working folder, as git sees them if it is in a
// repository. The paths that it takes and gives start at that folder.
type Folder struct {
	dir string
	// top is the root of the repository's checkout, or "".
	top string
	// listed and committed are read from git when they are first needed.
	listed, committed *pathSet
}

// pathSet is some files, and the folders that hold them.
type pathSet struct {
	files, folders []string
	has            map[string]bool
}

// OpenFolder finds out whether dir is in a git repository.
func OpenFolder(ctx context.Context, dir string) (*Folder, error) {
	dir, err := filepath.Abs(dir)
	if err == nil {
		dir, err = filepath.EvalSymlinks(dir)
	}
	if err != nil {
		return nil, fmt.Errorf("cannot use the working folder: %w", err)
	}
	f := &Folder{dir: dir}
	for up := dir; isMissing(filepath.Join(up, ".git")); up = filepath.Dir(up) {
		if up == filepath.Dir(up) {
			return f, nil
		}
	}
	top, err := f.git(ctx, "rev-parse", "--show-toplevel")
	if err != nil && !strings.Contains(err.Error(), "not a git repository") {
		return nil, err
	}
	f.top = strings.TrimSuffix(top, "\n")
	return f, nil
}

func (f *Folder) git(ctx context.Context, args ...string) (string, error) {
	command := exec.CommandContext(ctx, "git", args...)
	command.Dir = f.dir
	// Inside a git hook, variables such as GIT_DIR would point at another repository.
	command.Env = append(slices.DeleteFunc(os.Environ(), func(entry string) bool {
		kept := []string{"GIT_CONFIG_", "GIT_CEILING_DIRECTORIES=", "GIT_EXEC_PATH="}
		return strings.HasPrefix(entry, "GIT_") && !slices.ContainsFunc(kept, func(start string) bool { return strings.HasPrefix(entry, start) })
	}), "LC_ALL=C")
	out, err := command.Output()
	if exit, ok := errors.AsType[*exec.ExitError](err); ok {
		return "", fmt.Errorf("git %s failed (%w): %s", args[0], err, bytes.TrimSpace(exit.Stderr))
	}
	if err != nil {
		return "", fmt.Errorf("%s is in a git repository, and git cannot be run: %w", f.dir, err)
	}
	return string(out), nil
}

// InRepository reports whether the folder is in a git checkout.
func (f *Folder) InRepository() bool { return f.top != "" }

// HasCommit reports whether the repository has a commit for a worktree to start from.
func (f *Folder) HasCommit(ctx context.Context) bool {
	_, err := f.git(ctx, "rev-parse", "--verify", "--quiet", "HEAD^{commit}")
	return err == nil
}

// list reads the names that a git command prints, which start at the repository's root.
func (f *Folder) list(ctx context.Context, args ...string) (*pathSet, error) {
	out, err := f.git(ctx, args...)
	set := &pathSet{has: map[string]bool{}}
	for name := range strings.SplitSeq(out, "\x00") {
		for isFile := true; name != "" && name != "."; name, isFile = path.Dir(name), false {
			relative, _ := filepath.Rel(f.dir, filepath.Join(f.top, name))
			if set.has[relative] {
				break
			}
			if set.has[relative] = true; isFile {
				set.files = append(set.files, relative)
			} else {
				set.folders = append(set.folders, relative)
			}
		}
	}
	set.has["."] = true
	return set, err
}

func (f *Folder) absolute(name string) string {
	if filepath.IsAbs(name) {
		return filepath.Clean(name)
	}
	return filepath.Join(f.dir, name)
}

// Path gives the usual spelling of a file or folder that exists. That is relative
// for one in the repository, so that in a worktree it means the worktree's copy.
// It is absolute for one outside, which no relative path would reach from there.
func (f *Folder) Path(name string) (usual string, exists bool) {
	full := f.absolute(name)
	if _, err := os.Lstat(full); err != nil || name == "" {
		return "", false
	}
	root := f.top
	if root == "" {
		root = f.dir
	}
	spellings := []string{full}
	if filepath.IsAbs(name) {
		// The same checkout may have been named through a symlink.
		if parent, err := filepath.EvalSymlinks(filepath.Dir(full)); err == nil {
			spellings = append(spellings, filepath.Join(parent, filepath.Base(full)))
		}
	}
	for _, spelling := range spellings {
		if inside, err := filepath.Rel(root, spelling); err == nil && filepath.IsLocal(inside) {
			usual, _ = filepath.Rel(f.dir, spelling)
			return usual, true
		}
	}
	if f.top == "" {
		return filepath.Clean(name), true
	}
	return full, true
}

// InWorktrees keeps the paths that a new worktree with those options would
// hold, and warns of the others. A task for a file that is not there could only
// fail, or invent it.
func (f *Folder) InWorktrees(ctx context.Context, paths []string, tree TreeOptions) (kept, warnings []string, err error) {
	if f.committed == nil {
		if f.committed, err = f.list(ctx, "ls-tree", "-r", "-z", "--name-only", "--full-tree", "HEAD"); err != nil {
			return nil, nil, err
		}
	}
	var uncommitted []string
	brought := slices.Concat(tree.Copy, tree.Link)
	for _, name := range paths {
		if f.committed.has[name] || filepath.IsAbs(name) || Match(brought, name) {
			kept = append(kept, name)
		} else {
			uncommitted = append(uncommitted, name)
		}
	}
	return kept, leftOut(uncommitted, "that no worktree would hold until committed"), nil
}

// leftOut gives one warning about some paths, or none if there are none.
func leftOut(paths []string, why string) []string {
	const mostNamed = 10
	if len(paths) == 0 {
		return nil
	}
	var names []string
	for _, name := range paths[:min(len(paths), mostNamed)] {
		names = append(names, strconv.Quote(name))
	}
	more := ""
	if len(paths) > mostNamed {
		more = fmt.Sprintf(" and %d more", len(paths)-mostNamed)
	}
	return []string{fmt.Sprintf("left out %s %s: %s%s", counted(len(paths), "path", "paths"), why, strings.Join(names, ", "), more)}
}
