package worktree

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path"
	"path/filepath"
	"strings"

	"github.com/bmatcuk/doublestar/v4"

	"github.com/barnum/barnum/steps"
)

// provision identifies the copy, link and setup keys that a folder is prepared for.
type provision struct {
	Kind     string   `json:"kind,omitempty"` // a digest of the keys, or empty if there are none
	Scripted bool     `json:"scripted,omitempty"`
	When     []string `json:"when"` // setup_when; nil stands for lockFiles
}

func provisionFor(o steps.TreeOptions) provision {
	if len(o.Copy)+len(o.Link) == 0 && o.Setup == nil {
		return provision{}
	}
	var script steps.Script
	if o.Setup != nil {
		script = *o.Setup
	}
	sum := sha256.Sum256(fmt.Appendf(nil, "%q %q %q %q %q", o.Copy, o.Link, script.Command, script.Filter, o.SetupWhen))
	return provision{Kind: fmt.Sprintf("%x", sum[:12]), Scripted: o.Setup != nil, When: o.SetupWhen}
}

// provided lists what copy, link and setup have made in a folder, by paths from its top.
type provided struct {
	Copies map[string]copied
	Links  map[string]bool
	// Made is the setup script's. A path that ends in a slash covers all below it.
	Made map[string]bool
	// Identities has that of each path in Made as the script left it, and Unignored lists the files that git does not ignore.
	Identities map[string]string
	Unignored  []string
	// Started and Finished describe the script's last run. While it has not
	// finished, Before lists the ignored paths that it did not make.
	Started, Finished bool
	Before            map[string]bool
}

// copied holds the stamps by which a change to a copy, or to its source, is noticed.
type copied struct {
	Source, Copy string
	// Edited reports that the setup script changed the copy.
	Edited bool
}

func (p provided) leftOut() leftOut {
	out := leftOut{}
	for name := range p.Copies {
		out[name] = onlyItself
	}
	for name := range p.Links {
		out[name] = withContents
	}
	for name := range p.Made {
		if folder, whole := strings.CutSuffix(name, "/"); whole {
			out[folder] = withContents
		} else if out[name] == 0 {
			out[name] = onlyItself
		}
	}
	return out
}

// stamp changes whenever the file does. It is empty if there is none.
func stamp(info fs.FileInfo, err error) string {
	if err != nil {
		return ""
	}
	return fmt.Sprint(info.Size(), info.Mode(), info.ModTime().UnixNano())
}

// unprovide removes all that was provided, so that it is made again as want says.
func (w *tree) unprovide(want provision) error {
	if w.ours() {
		for name, kind := range w.provided.leftOut() {
			full := filepath.Join(w.folder, name)
			if !holdsFolder(w.folder, path.Dir(name)) || kind == onlyItself && isFolder(full) {
				continue
			}
			if err := removeAll(full); err != nil {
				return err
			}
		}
	}
	old := w.provided
	w.provision, w.SetUp = want, false
	w.provided = provided{Started: old.Started && !old.Finished, Before: old.Before}
	if !exists(w.note("provided")) {
		return nil
	}
	return w.saveProvided()
}

// provide brings the copies and links of a folder at target up to date, and runs the setup script if it is due.
func (t *Trees) provide(ctx context.Context, w *tree, target state, req Request) error {
	if w.Kind == "" {
		return nil
	}
	if w.provided.Started && !w.provided.Finished {
		if err := w.discardSetup(ctx); err != nil {
			return err
		}
	}
	tracked, err := w.repo.list(ctx, target.files)
	if err != nil {
		return err
	}
	p := provider{tree: w, trees: t, tracked: tracked, copies: map[string]copied{}, links: map[string]bool{}}
	maps.Copy(p.copies, w.provided.Copies)
	maps.Copy(p.links, w.provided.Links)
	link := func(name string, info fs.FileInfo) error { return p.link(ctx, name, info) }
	err = errors.Join(p.each("link", req.Options.Link, link), p.each("copy", req.Options.Copy, p.copy))
	if p.changed {
		w.provided.Copies, w.provided.Links = p.copies, p.links
		// If this fails, the files that were placed are unknown, and a restore must remove them.
		unsaved := w.saveProvided()
		w.Ready = unsaved == nil
		err = errors.Join(err, unsaved, w.save())
	}
	if err != nil || !w.setupDue(req.Refresh) {
		return err
	}
	return t.setUp(ctx, w, target, req)
}

// A provider places files of the user's checkout in a tree. It never replaces a tracked file.
type provider struct {
	*tree
	trees   *Trees
	tracked listing
	copies  map[string]copied
	links   map[string]bool
	changed bool
}

func (p *provider) source(name string) string { return filepath.Join(p.trees.origin.Root, name) }

func (p *provider) each(key string, globs []string, place func(name string, info fs.FileInfo) error) error {
	for _, glob := range globs {
		matches, err := p.trees.matches.get(glob, func() ([]string, error) { return p.trees.expand(glob) })
		if errors.Is(err, fs.ErrNotExist) {
			p.warn("worktree.%s: nothing in your checkout matches %s", key, glob)
		} else if err != nil {
			return &SetupError{fmt.Errorf("worktree.%s: %s: %w", key, glob, err)}
		}
		for _, name := range matches {
			// A link that is named is followed, since its target may be relative to the checkout.
			info, err := os.Stat(p.source(name))
			if err != nil {
				continue
			}
			if mode := p.tracked[name]; mode != "" && mode != folderMode && !strings.ContainsAny(glob, "*?[{") {
				p.warn("worktree.%s: git tracks %s, so worktrees have it as it is committed", key, name)
			}
			if err := place(name, info); lacksSpace(err) {
				return err
			} else if err != nil {
				return &SetupError{fmt.Errorf("worktree.%s: %w", key, err)}
			}
		}
	}
	return nil
}

// expand returns the paths in the user's checkout, from its top, that a glob matches.
func (t *Trees) expand(glob string) (matches []string, err error) {
	pattern := path.Join(steps.EscapeGlob(t.origin.Prefix), glob)
	if !filepath.IsLocal(pattern) || path.IsAbs(glob) {
		return nil, fmt.Errorf("it lies outside the repository at %s; fetch it in setup instead", t.origin.Root)
	}
	err = doublestar.GlobWalk(os.DirFS(t.origin.Root), pattern, func(name string, _ fs.DirEntry) error {
		for parent := name; parent != "."; parent = path.Dir(parent) {
			// Other repositories include submodules, and our own trees if the state folder is in the checkout.
			if path.Base(parent) == ".git" || parent != name && exists(filepath.Join(t.origin.Root, parent, ".git")) {
				return nil
			}
		}
		matches = append(matches, name)
		return nil
	}, doublestar.WithNoFollow())
	if err == nil && len(matches) == 0 {
		err = fs.ErrNotExist
	}
	return matches, err
}

// within places each entry of a folder of the user's.
func (p *provider) within(folder string, place func(name string, info fs.FileInfo) error) error {
	entries, err := os.ReadDir(p.source(folder))
	for _, entry := range entries {
		name := path.Join(folder, entry.Name())
		if info, gone := entry.Info(); gone == nil && err == nil && entry.Name() != ".git" && p.source(name) != p.trees.home {
			err = place(name, info)
		}
	}
	return err
}

// makeRoom clears a path, and reports whether something may be placed there.
func (p *provider) makeRoom(name string) (bool, error) {
	parent := path.Dir(name)
	if err := makeFolder(p.folder, parent); err != nil || !holdsFolder(p.folder, parent) {
		return false, err
	}
	if !p.changed {
		// A crash must not leave files in a sound folder that no list accounts for.
		p.changed, p.Ready = true, false
		if err := p.save(); err != nil {
			return false, err
		}
	}
	return true, removeAll(filepath.Join(p.folder, name))
}

func (p *provider) copy(name string, info fs.FileInfo) error {
	full, mode := filepath.Join(p.folder, name), p.tracked[name]
	switch {
	case p.links[name], mode != "" && (mode != folderMode || !info.IsDir()):
		return nil
	case info.IsDir():
		if err := makeFolder(p.folder, name); err != nil {
			return err
		}
		return p.within(name, p.copy)
	case !info.Mode().IsRegular() && info.Mode().Type() != fs.ModeSymlink:
		return nil
	}
	was, known := p.copies[name]
	if known && was.Source == stamp(info, nil) && was.Copy == stamp(os.Lstat(full)) {
		return nil
	}
	free, err := p.makeRoom(name)
	if !free || err != nil {
		return err
	}
	if info.Mode().IsRegular() {
		err = copyFile(p.source(name), full, info.Mode().Perm())
		// A later write then shows in the stamp, however soon it comes.
		err = errors.Join(err, os.Chtimes(full, info.ModTime(), info.ModTime()))
	} else if target, unread := os.Readlink(p.source(name)); unread == nil {
		err = os.Symlink(target, full)
	}
	p.copies[name] = copied{Source: stamp(info, err), Copy: stamp(os.Lstat(full))}
	p.SetUp = p.SetUp && !was.Edited
	return err
}
