package hooks

import (
	"os"
	"path/filepath"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/barnum/barnum/hooks/internal/procs"
)

// defaultPath serves when there is no PATH at all.
const defaultPath = "/usr/local/bin:/usr/bin:/bin:/usr/sbin:/sbin"

// environment is ours, as it was when the runner was made.
type environment struct {
	// entries leaves out PATH, the marks and an outer run's task; names runs parallel to it.
	entries, names []string
	// path has the shims at both ends: barnum first, and jq last, so that an
	// installed jq wins.
	path, first, last string
	// pathIsRelative reports that what PATH finds depends on the working folder.
	pathIsRelative bool
	home, marks    string
	// shellSettings names the entries that a shell acts on as it starts.
	shellSettings []string
	// temporary holds the shims when the runner's folder cannot.
	temporary string
}

func newEnvironment(dir string) (*environment, error) {
	e := &environment{home: os.Getenv("HOME")}
	for _, entry := range os.Environ() {
		switch name, value, _ := strings.Cut(entry, "="); name {
		case "PATH":
		case "BARNUM_TASK_ID", "BARNUM_STEP", "BARNUM_ATTEMPT", "BARNUM_FAILED", "BARNUM_TASK_FILE":
			// These are about a task of the run that started us.
		case procs.MarksVar:
			e.marks = value + " "
		default:
			e.entries, e.names = append(e.entries, entry), append(e.names, name)
			if isShellSetting(name) && value != "" {
				e.shellSettings = append(e.shellSettings, name)
			}
		}
	}
	program, err := os.Executable()
	if err != nil {
		return nil, err
	}
	// PATH has no way to hold a colon.
	if strings.Contains(dir, ":") {
		if dir, err = os.MkdirTemp("/tmp", "barnum-path-"); err != nil {
			return nil, err
		}
		e.temporary = dir
	}
	e.first, e.last = filepath.Join(dir, "bin"), filepath.Join(dir, "fallback")
	e.path = e.withShims(os.Getenv("PATH"))
	e.pathIsRelative = slices.ContainsFunc(strings.Split(e.path, ":"), func(folder string) bool { return !filepath.IsAbs(folder) })
	if embedded.Load() {
		// A host program is not barnum, so scripts get the installed one or none. The
		// link may be there from when barnum itself drove this run.
		if err := os.RemoveAll(filepath.Join(e.first, "barnum")); err != nil {
			return nil, err
		}
	} else if err := link(program, e.first, "barnum"); err != nil {
		return nil, err
	}
	return e, link(program, e.last, "jq")
}

func link(program, dir, name string) error {
	path := filepath.Join(dir, name)
	if target, _ := os.Readlink(path); target == program {
		return nil
	}
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return err
	}
	_ = os.Remove(path)
	return os.Symlink(program, path)
}

func (e *environment) close() error {
	if e.temporary == "" {
		return nil
	}
	return os.RemoveAll(e.temporary)
}

func (e *environment) withShims(path string) string {
	if path == "" {
		path = defaultPath
	}
	return e.first + ":" + path + ":" + e.last
}

func (e *environment) pathFor(c *Call) string {
	if path, ok := lookup(c.Env, "PATH"); ok || slices.Contains(c.Unset, "PATH") {
		return e.withShims(path)
	}
	return e.path
}

// lookup finds the last entry of a name.
func lookup(entries []string, name string) (string, bool) {
	for _, entry := range slices.Backward(entries) {
		if len(entry) > len(name) && entry[len(name)] == '=' && entry[:len(name)] == name {
			return entry[len(name)+1:], true
		}
	}
	return "", false
}

// forCall builds a call's environment, with each name once, and room for its mark.
func (e *environment) forCall(c *Call) []string {
	added := append(make([]string, 0, len(c.Env)+2), c.Env...)
	added = append(added, "PATH="+e.pathFor(c))
	if dir, err := filepath.Abs(c.Dir); err == nil {
		added = append(added, "PWD="+dir)
	}
	all := make([]string, 0, len(e.entries)+len(added)+1)
	for i, name := range e.names {
		if _, replaced := lookup(added, name); !replaced && !slices.Contains(c.Unset, name) {
			all = append(all, e.entries[i])
		}
	}
	for i, entry := range added {
		name, _, _ := strings.Cut(entry, "=")
		if _, replaced := lookup(added[i+1:], name); !replaced && name != procs.MarksVar {
			all = append(all, entry)
		}
	}
	return all
}

// marked adds the call's tags to those of the phases that we run inside.
func (e *environment) marked(c *Call, tags string) []string {
	return append(e.forCall(c), procs.MarksVar+"="+e.marks+tags)
}

// lookPath finds a program as a shell in dir would. A relative result is
// relative to dir.
func lookPath(name, path, dir string) (string, bool) {
	if strings.Contains(name, "/") {
		return name, true
	}
	for folder := range strings.SplitSeq(path, ":") {
		if folder == "" {
			folder = "."
		}
		program := folder + "/" + name
		fromHere := program
		if dir != "" && !filepath.IsAbs(program) {
			fromHere = dir + "/" + program
		}
		if unix.Access(fromHere, unix.X_OK) == nil && !isFolder(fromHere) {
			return program, true
		}
	}
	return "", false
}

func isFolder(path string) bool {
	var stat unix.Stat_t
	return unix.Stat(path, &stat) == nil && stat.Mode&unix.S_IFMT == unix.S_IFDIR
}
