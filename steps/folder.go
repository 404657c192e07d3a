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
	"unicode/utf8"

	"github.com/bmatcuk/doublestar/v4"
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

// Glob lists what the globs match, each path once, less what git ignores. A
// wildcard matches files, or folders if the glob ends in a slash. The warnings
// name what was left out, and each glob that matches nothing.
func (f *Folder) Glob(ctx context.Context, globs []string) (paths, warnings []string, err error) {
	if f.top != "" && f.listed == nil {
		if f.listed, err = f.list(ctx, "ls-files", "-z", "--full-name", "--cached", "--others", "--exclude-standard", "--", ":/"); err != nil {
			return nil, nil, err
		}
	}
	var ignored, unnamable []string
	seen := map[string]bool{}
	for _, glob := range globs {
		matches, err := f.matches(glob)
		if err != nil {
			return nil, nil, fmt.Errorf("cannot list %s: %w", strconv.Quote(glob), err)
		}
		if len(matches) == 0 {
			warnings = append(warnings, f.noMatch(glob))
		}
		for _, match := range matches {
			switch {
			case seen[match]:
			case f.listed != nil && !filepath.IsAbs(match) && !f.listed.has[match]:
				ignored = append(ignored, match)
			case !utf8.ValidString(match):
				unnamable = append(unnamable, match)
			default:
				paths = append(paths, match)
			}
			seen[match] = true
		}
	}
	return paths, slices.Concat(warnings,
		leftOut(ignored, "that git ignores, or that a submodule or symlink holds"),
		leftOut(unnamable, "whose name is not UTF-8")), nil
}

func (f *Folder) noMatch(glob string) string {
	switch {
	case !hasWildcard(glob):
		return "there is no file " + strconv.Quote(unescapeGlob(glob))
	case !doublestar.ValidatePattern(glob):
		return strconv.Quote(glob) + ` is not a valid glob; close each [ and {, or put \ before it`
	case !strings.HasSuffix(glob, "/") && f.matchesAny(glob+"/"):
		return strconv.Quote(glob) + " matches no file; to match folders, end it with a slash"
	case f.top != "":
		return strconv.Quote(glob) + " matches no file that git does not ignore"
	}
	return strconv.Quote(glob) + " matches no file"
}

func (f *Folder) matchesAny(glob string) bool {
	found, _ := f.matches(glob)
	return len(found) > 0
}

func (f *Folder) matches(glob string) (found []string, err error) {
	if !hasWildcard(glob) {
		if usual, exists := f.Path(unescapeGlob(glob)); exists {
			return []string{usual}, nil
		}
		return nil, nil
	}
	start, pattern := splitGlob(path.Clean(glob))
	base, exists := f.Path(start)
	if !exists || !doublestar.ValidatePattern(pattern) {
		return nil, nil
	}
	wantsFolders := strings.HasSuffix(glob, "/")
	if f.listed == nil || filepath.IsAbs(base) {
		found, err = doublestar.Glob(os.DirFS(f.absolute(base)), pattern, doublestar.WithNoFollow(), doublestar.WithFailOnIOErrors())
		found = slices.DeleteFunc(found, func(name string) bool { return strings.Contains("/"+name+"/", "/.git/") })
		for i, name := range found {
			found[i] = path.Join(base, name)
		}
	} else {
		candidates := f.listed.files
		if wantsFolders {
			candidates = slices.Concat(candidates, f.listed.folders)
		}
		for _, name := range candidates {
			below, _ := filepath.Rel(f.absolute(base), f.absolute(name))
			if below != "." && filepath.IsLocal(below) && doublestar.MatchUnvalidated(pattern, below) {
				found = append(found, name)
			}
		}
	}
	slices.Sort(found)
	// Git also lists submodules, and files that have been deleted since their commit.
	return slices.DeleteFunc(found, func(name string) bool {
		info, err := os.Stat(f.absolute(name))
		return err != nil || info.IsDir() != wantsFolders
	}), err
}

// splitGlob parts a glob into the folder before its first wildcard, and the rest.
func splitGlob(glob string) (folder, pattern string) {
	parts := strings.Split(glob, "/")
	first := slices.IndexFunc(parts, hasWildcard)
	if first <= 0 {
		return ".", glob
	}
	return unescapeGlob(strings.Join(parts[:first], "/") + "/"), strings.Join(parts[first:], "/")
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
