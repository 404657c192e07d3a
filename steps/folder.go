package steps

import (
	"bytes"
	"cmp"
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
	// These are read from git when they are first needed.
	listed, committed, edited *pathSet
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
	}), "LC_ALL=C", "GIT_OPTIONAL_LOCKS=0")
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

// list reads the names that a git command prints, each after skip bytes. They start at the repository's root.
func (f *Folder) list(ctx context.Context, skip int, args ...string) (*pathSet, error) {
	out, err := f.git(ctx, args...)
	if err != nil {
		return nil, err
	}
	set := &pathSet{has: map[string]bool{}}
	for entry := range strings.SplitSeq(out, "\x00") {
		for name, isFile := entry[min(skip, len(entry)):], true; name != ""; name, isFile = path.Dir(name), false {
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
	return set, nil
}

func (f *Folder) absolute(name string) string {
	if filepath.IsAbs(name) {
		return filepath.Clean(name)
	}
	return filepath.Join(f.dir, name)
}

func (f *Folder) has(name string) bool {
	_, err := os.Lstat(f.absolute(name))
	return err == nil && name != ""
}

// Path gives the usual spelling of a file or folder that exists. That is relative
// for one in the repository, so that in a worktree it means the worktree's copy.
// It is absolute for one outside, which no relative path would reach from there.
func (f *Folder) Path(name string) (usual string, exists bool) {
	if !f.has(name) {
		return "", false
	}
	full, root := f.absolute(name), cmp.Or(f.top, f.dir)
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
// fail, or invent it. It also warns of those that a worktree would hold in an older form.
func (f *Folder) InWorktrees(ctx context.Context, paths []string, tree TreeOptions) (kept, warnings []string, err error) {
	if f.committed == nil {
		if f.edited, err = f.list(ctx, len("XY "), "status", "--porcelain", "-z", "--untracked-files=no", "--no-renames", "--ignore-submodules"); err != nil {
			return nil, nil, err
		}
		if f.committed, err = f.list(ctx, 0, "ls-tree", "-r", "-z", "--name-only", "--full-tree", "HEAD"); err != nil {
			return nil, nil, err
		}
	}
	var uncommitted, edited []string
	brought := slices.Concat(tree.Copy, tree.Link)
	for _, name := range paths {
		if f.committed.has[name] && f.edited.has[name] {
			edited = append(edited, name)
		}
		if f.committed.has[name] || name == "." || filepath.IsAbs(name) || Match(brought, name) {
			kept = append(kept, name)
		} else {
			uncommitted = append(uncommitted, name)
		}
	}
	return kept, slices.Concat(
		aboutPaths("left out %s that no worktree would hold until committed", uncommitted),
		aboutPaths("the work will not see your changes to %s until you commit them", edited)), nil
}

// aboutPaths gives one warning that names some paths, or none if there are none.
// Their number takes the place of %s in the format.
func aboutPaths(format string, paths []string) []string {
	const mostNamed = 10
	if len(paths) == 0 {
		return nil
	}
	var names []string
	for _, name := range paths[:min(len(paths), mostNamed)] {
		names = append(names, strconv.Quote(Clip(name, quoteLimit)))
	}
	more := ""
	if len(paths) > mostNamed {
		more = fmt.Sprintf(" and %d more", len(paths)-mostNamed)
	}
	return []string{fmt.Sprintf(format, counted(len(paths), "path", "paths")) + ": " + strings.Join(names, ", ") + more}
}
