package steps

import (
	"errors"
	"path"
	"slices"
	"strings"

	"github.com/bmatcuk/doublestar/v4"
)

// Match reports whether a file matches one of the globs. Both start at the
// working folder. ** crosses folders, and a glob that ends in a slash or has no
// wildcard also covers everything in the folder that it names.
func Match(globs []string, file string) bool {
	file = path.Clean(file)
	return slices.ContainsFunc(globs, func(glob string) bool {
		clean := path.Clean(glob)
		// A wildcard must not reach out of the working folder.
		if glob == "" || levelsUp(clean) != levelsUp(file) {
			return false
		}
		if strings.HasSuffix(glob, "/") || !hasWildcard(clean) {
			return doublestar.MatchUnvalidated(clean, file) || doublestar.MatchUnvalidated(path.Join(clean, "**"), file)
		}
		return doublestar.MatchUnvalidated(clean, file)
	})
}

func levelsUp(clean string) (n int) {
	for rest := clean + "/"; strings.HasPrefix(rest, "../"); rest = rest[len("../"):] {
		n++
	}
	return n
}

func hasWildcard(glob string) bool {
	for i := 0; i < len(glob); i++ {
		switch glob[i] {
		case '\\':
			i++
		case '*', '?', '[', '{':
			return true
		}
	}
	return false
}

var globEscaper = strings.NewReplacer(`\`, `\\`, `*`, `\*`, `?`, `\?`, `[`, `\[`, `]`, `\]`, `{`, `\{`, `}`, `\}`, `,`, `\,`)

// EscapeGlob gives the glob that matches only this path.
func EscapeGlob(path string) string { return globEscaper.Replace(path) }

// unescapeGlob gives the path that a glob without wildcards names.
func unescapeGlob(glob string) string {
	var path strings.Builder
	for i := 0; i < len(glob); i++ {
		if glob[i] == '\\' && i+1 < len(glob) {
			i++
		}
		path.WriteByte(glob[i])
	}
	return path.String()
}

func checkGlob(glob string) error {
	switch {
	case strings.TrimSpace(glob) == "":
		return errors.New("it is empty; give a path or a glob")
	case !doublestar.ValidatePattern(templatePattern().ReplaceAllLiteralString(glob, "x")):
		return errors.New(`it is not a valid glob; close each [ and {, or put \ before it`)
	}
	return checkArgument(glob)
}

func checkLocalGlob(glob string) error {
	if path.IsAbs(glob) || strings.HasPrefix(glob, "~/") {
		return errors.New("it must start at the working folder; give a relative path")
	}
	return checkGlob(glob)
}
