package steps

import (
	"context"
	"fmt"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/bmatcuk/doublestar/v4"
)

// Glob lists what the globs match, each path once, less what git ignores. A
// wildcard matches files, or folders if the glob ends in a slash. The warnings
// name what was left out, and each glob that matches nothing.
func (f *Folder) Glob(ctx context.Context, globs []string) (paths, warnings []string, err error) {
	if f.top != "" && f.listed == nil {
		if f.listed, err = f.list(ctx, 0, "ls-files", "-z", "--full-name", "--cached", "--others", "--exclude-standard", "--", ":/"); err != nil {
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
		if len(matches) == 0 && strings.HasPrefix(glob, "!") {
			// Going on would work on the very files that were to be spared.
			return nil, nil, fmt.Errorf("%q matches no file, and a glob cannot leave files out; give a list instead, as git ls-files '*.js' ':!*.test.js' prints one", glob)
		}
		if len(matches) == 0 {
			warnings = append(warnings, f.noMatch(glob))
		}
		for _, match := range matches {
			switch {
			case seen[match]:
			case f.listed != nil && !filepath.IsAbs(match) && match != "." && !f.listed.has[match]:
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
		aboutPaths("left out %s that git ignores, or that a submodule or symlink holds", ignored),
		aboutPaths("left out %s whose name is not UTF-8", unnamable)), nil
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
