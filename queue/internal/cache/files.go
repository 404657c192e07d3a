package cache

import (
	"cmp"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/barnum/barnum/steps"
)

// File is the state of one file. Its path starts at the working folder, and its state is empty if it does not exist.
type File struct {
	Path  string `json:"path"`
	State string `json:"state,omitempty"`
}

// Listing holds the files of one snapshot. It is safe for concurrent use.
type Listing struct {
	// files is sorted by path.
	files []File
	// matches remembers the files of each glob that names more than one path.
	matches sync.Map
}

// NewListing takes over files.
func NewListing(files []File) *Listing {
	slices.SortFunc(files, byPath)
	return &Listing{files: files}
}

func byPath(a, b File) int { return strings.Compare(a.Path, b.Path) }

// Holds reports whether each of the files is in that state.
func (l *Listing) Holds(files []File) bool {
	return !slices.ContainsFunc(files, func(file File) bool {
		if i, found := slices.BinarySearchFunc(l.files, file, byPath); found {
			return l.files[i].State != file.State
		}
		return file.State != ""
	})
}

// Matching returns the files that the globs name, as they are once the changes are made.
func (l *Listing) Matching(globs []string, changes []File) (files []File) {
	for _, glob := range globs {
		files = append(files, l.match(glob)...)
	}
	for _, change := range changes {
		if steps.Match(globs, change.Path) {
			files = slices.DeleteFunc(files, func(file File) bool { return file.Path == change.Path })
			if change.State != "" {
				files = append(files, change)
			}
		}
	}
	return files
}

func (l *Listing) match(glob string) (files []File) {
	if known, found := l.matches.Load(glob); found {
		return known.([]File)
	}
	root, _ := rootOf(glob)
	if root == "." {
		root = ""
	}
	first, _ := slices.BinarySearchFunc(l.files, File{Path: root}, byPath)
	tried := 0
	for ; first+tried < len(l.files) && strings.HasPrefix(l.files[first+tried].Path, root); tried++ {
		if file := l.files[first+tried]; steps.Match([]string{glob}, file.Path) {
			files = append(files, file)
		}
	}
	if tried > 1 {
		l.matches.Store(glob, files)
	}
	return files
}

// Named returns the files at some paths as a worktree's scripts find them: in the listing after
// the changes, else on disk. An absolute path leads out of the worktree, so it is always read from disk.
func (l *Listing) Named(dir string, paths []string, changes []File) (files []File, err error) {
	for _, name := range paths {
		glob := []string{steps.EscapeGlob(name)}
		var found []File
		if l != nil && !path.IsAbs(name) {
			found = l.Matching(glob, changes)
		}
		if len(found) == 0 {
			if found, err = OnDisk(dir, glob, nil); err != nil {
				return nil, err
			}
		}
		files = append(files, found...)
	}
	return files, nil
}

// LinkTargets returns where the links among some files lead, and the globs whose folders are links.
// A listing holds only a link's text, which stays the same when its target changes.
func LinkTargets(dir string, globs []string, files []File) (targets []string) {
	names := make([]string, 0, len(globs))
	for _, glob := range globs {
		root, _ := rootOf(glob)
		names = append(names, root)
	}
	for _, file := range files {
		if strings.HasPrefix(file.State, linkMode) {
			names = append(names, file.Path)
		}
	}
	realDir, _ := filepath.EvalSymlinks(dir)
	for _, name := range names {
		full := filepath.Join(realDir, name)
		if target, err := filepath.EvalSymlinks(full); err == nil && target != full && !path.IsAbs(name) {
			inside, _ := filepath.Rel(realDir, target)
			targets = append(targets, inside)
		}
	}
	return targets
}

// linkMode is git's, and starts the state of a link in a listing.
const linkMode = "120000 "

// rootOf returns the path that a glob names, or else the folder before its first
// wildcard. Depth is how many folders below that a match can be, or -1 for any.
func rootOf(glob string) (root string, depth int) {
	var literal strings.Builder
	for i := 0; i < len(glob); i++ {
		if strings.IndexByte("*?[{", glob[i]) >= 0 {
			if depth = strings.Count(glob[i:], "/"); strings.Contains(glob, "**") || strings.HasSuffix(glob, "/") {
				depth = -1
			}
			return path.Dir(literal.String()), depth
		}
		if glob[i] == '\\' && i+1 < len(glob) {
			i++
		}
		literal.WriteByte(glob[i])
	}
	return path.Clean(literal.String()), -1
}

// OnDisk returns the files in a folder that the globs name, and that keep accepts if it is not nil.
func OnDisk(dir string, globs []string, keep func(path string) bool) (files []File, err error) {
	for _, glob := range globs {
		root, depth := rootOf(glob)
		start := filepath.Join(dir, root)
		if path.IsAbs(root) {
			start = root
		}
		// The last dot makes the walk enter a root that is a link to a folder.
		if info, err := os.Stat(start); err == nil && info.IsDir() {
			start += "/."
		}
		err := filepath.WalkDir(start, func(at string, entry fs.DirEntry, err error) error {
			below, _ := filepath.Rel(start, at)
			switch name := path.Join(root, below); {
			case errors.Is(err, fs.ErrNotExist), errors.Is(err, syscall.ENOTDIR):
				return nil
			case err != nil:
				return err
			case entry.IsDir() && at != start && (entry.Name() == ".git" || depth >= 0 && strings.Count(below, "/") >= depth):
				return fs.SkipDir
			case !entry.IsDir() && steps.Match([]string{glob}, name) && (keep == nil || keep(name)):
				state, err := stateOf(at)
				files = append(files, File{name, state})
				return err
			}
			return nil
		})
		if err != nil {
			return nil, err
		}
	}
	return files, nil
}

// stateOf covers a file's content, whether it is executable, and where it leads if it is a link.
func stateOf(path string) (string, error) {
	target, _ := os.Readlink(path)
	info, err := os.Stat(path)
	if err != nil || !info.Mode().IsRegular() {
		return "special " + target, nil
	}
	sum, err := contentSum(path)
	return fmt.Sprintf("%t %x %s", info.Mode()&0o100 != 0, sum, target), err
}

// largeSums spares each lookup from reading a large program again. Its keys change whenever their files do.
var largeSums sync.Map

func contentSum(path string) ([]byte, error) {
	const large, settled = 1 << 20, 2 * time.Second
	var stat unix.Stat_t
	if err := unix.Stat(path, &stat); err != nil {
		return nil, err
	}
	version := fmt.Sprint(path, stat.Ino, stat.Size, stat.Ctim)
	if sum, known := largeSums.Load(version); known {
		return sum.([]byte), nil
	}
	// A second write within one tick of the clock would not show.
	keep := stat.Size > large && time.Since(time.Unix(stat.Ctim.Unix())) > settled
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	hash := sha256.New()
	if _, err = io.Copy(hash, file); err == nil && keep {
		largeSums.Store(version, hash.Sum(nil))
	}
	return hash.Sum(nil), err
}

// Digest is the same for the same files in the same states, in whatever order.
func Digest(files []File) string {
	files = slices.SortedFunc(slices.Values(files), func(a, b File) int { return cmp.Or(byPath(a, b), strings.Compare(a.State, b.State)) })
	hash := sha256.New()
	for _, file := range slices.Compact(files) {
		_, _ = io.WriteString(hash, file.Path+"\x00"+file.State+"\x00")
	}
	return hex.EncodeToString(hash.Sum(nil))
}
