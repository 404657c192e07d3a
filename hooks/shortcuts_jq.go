package hooks

import (
	"bytes"
	"context"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"sync"
	"time"
)

// jqKind is the kind of program that a script gets when it runs jq.
type jqKind int

const (
	// otherJq is one whose output we cannot predict, so it always runs itself.
	otherJq jqKind = iota
	// standardJq is jq 1.6 or later.
	standardJq
	// gojq sorts keys. The built-in jq is one.
	gojq
)

// jqPlace is what decides which jq a script gets, and what that jq loads.
type jqPlace struct{ path, home, dir string }

// hasPlainJq reports whether a call's jq is one that the shortcut can stand in for.
func (r *Runner) hasPlainJq(c *Call) bool { return r.jqFor(c) != otherJq }

func (r *Runner) jqFor(c *Call) jqKind {
	place := jqPlace{path: r.env.pathFor(c), home: r.env.home}
	if home, ok := lookup(c.Env, "HOME"); ok {
		place.home = home
	}
	if place.path != r.env.path || r.env.pathIsRelative {
		place.dir = c.Dir
	}
	once, ok := r.plainJq.Load(place)
	if !ok {
		once, _ = r.plainJq.LoadOrStore(place, sync.OnceValue(func() jqKind { return r.identifyJq(place) }))
	}
	return once.(func() jqKind)()
}

func (r *Runner) identifyJq(place jqPlace) jqKind {
	if definitions, err := os.Stat(filepath.Join(place.home, ".jq")); err == nil && !definitions.IsDir() {
		return otherJq
	}
	program, found := lookPath("jq", place.path, place.dir)
	if !filepath.IsAbs(program) {
		program, _ = filepath.Abs(filepath.Join(place.dir, program))
	}
	switch {
	case !found || !isBinary(program):
		return otherJq
	case filepath.Dir(program) == r.env.last:
		return gojq
	}
	version := versionOf(program)
	starts := func(prefix string) bool { return bytes.HasPrefix(version, []byte(prefix)) }
	switch {
	case starts("gojq "):
		return gojq
	case slices.ContainsFunc([]string{"jq-1.4", "jq-1.5"}, starts):
		return otherJq
	case starts("jq-"), len(version) == 0:
		// If a busy machine could not start it, it is most likely the usual jq.
		return standardJq
	}
	return otherJq
}

// versionOf starts the program itself, not through the Runner: the caller may hold
// the last slot for a process, or be the run's own loop.
func versionOf(program string) []byte {
	ctx, cancel := context.WithTimeout(context.Background(), 5*time.Second)
	defer cancel()
	command := exec.CommandContext(ctx, program, "--version")
	command.WaitDelay = time.Second
	version, _ := command.Output()
	return version
}

// isBinary looks for the NUL that starts, or soon follows, any executable's header.
func isBinary(path string) bool {
	file, err := os.Open(path)
	if err != nil {
		return false
	}
	defer file.Close()
	var header [16]byte
	n, _ := file.Read(header[:])
	return bytes.IndexByte(header[:n], 0) >= 0
}
