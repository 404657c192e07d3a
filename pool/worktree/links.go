package worktree

import (
	"context"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"sync"
)

// A workspace's package manager links its own packages into node_modules. Through
// one symlink to that folder, a tree would run the user's packages and not its own.

// inwardLinks maps the user's symlinks that lead to tracked paths to those paths, all from the repository's top.
type inwardLinks map[string]string

// linkPlans remembers, for a run, what was found in each linked path.
type linkPlans struct {
	mu      sync.Mutex
	byName  map[string]inwardLinks
	tracked map[string]bool // in the user's index, folders included; read on first need
}

func (p *provider) link(ctx context.Context, name string, info fs.FileInfo) error {
	if mode := p.tracked[name]; info.IsDir() && (mode == folderMode || name == ".") {
		return p.within(name, func(name string, info fs.FileInfo) error { return p.link(ctx, name, info) })
	} else if mode != "" {
		return nil
	}
	inward, err := p.inwardLinks(ctx, name)
	if err != nil {
		return err
	}
	placed, err := p.placeLink(name, inward, p.links[name])
	if placed {
		p.links[name] = true
	}
	return err
}

// placeLink makes one symlink, or a folder of them if some must lead into the tree.
// What is already there counts only if it is known to be ours.
func (p *provider) placeLink(name string, inward inwardLinks, known bool) (placed bool, err error) {
	full, want := filepath.Join(p.folder, name), p.source(name)
	if to, found := inward[name]; found {
		if want, err = filepath.Rel(path.Dir(name), to); err != nil {
			return false, err
		}
	} else if inward.below(name) {
		return p.placeLinkFolder(name, inward, known)
	}
	if target, _ := os.Readlink(full); target == want && known {
		return true, nil
	}
	if free, err := p.makeRoom(name); !free || err != nil {
		return false, err
	}
	return true, os.Symlink(want, full)
}

func (p *provider) placeLinkFolder(name string, inward inwardLinks, known bool) (placed bool, err error) {
	full := filepath.Join(p.folder, name)
	if !known || !holdsFolder(p.folder, name) {
		if free, err := p.makeRoom(name); !free || err != nil {
			return false, err
		}
		if err := os.Mkdir(full, 0o777); err != nil {
			return true, err
		}
	}
	entries, err := names(p.source(name))
	if err == nil && p.newTree && !p.Scripted {
		err = removeAllBut(full, entries)
	}
	for _, entry := range entries {
		if err == nil && entry != ".git" {
			_, err = p.placeLink(path.Join(name, entry), inward, true)
		}
	}
	return true, err
}

// removeAllBut empties a folder of all but the entries in a sorted list.
func removeAllBut(folder string, keep []string) error {
	list, err := names(folder)
	for _, entry := range list {
		if _, kept := slices.BinarySearch(keep, entry); !kept && err == nil {
			err = removeAll(filepath.Join(folder, entry))
		}
	}
	return err
}

// holdsMoreThanLinks reports that a phase has put files of its own where links were placed.
func (w *tree) holdsMoreThanLinks(name string) (more bool) {
	_ = filepath.WalkDir(filepath.Join(w.folder, name), func(_ string, entry fs.DirEntry, err error) error {
		if more = err == nil && entry.Type().IsRegular(); more {
			return fs.SkipAll
		}
		return nil
	})
	return more
}

func (l inwardLinks) below(folder string) bool {
	for name := range l {
		if strings.HasPrefix(name, folder+"/") {
			return true
		}
	}
	return false
}

// inwardLinks looks at a linked path of the user's, once in a run.
func (p *provider) inwardLinks(ctx context.Context, name string) (inwardLinks, error) {
	plans := &p.trees.linkPlans
	plans.mu.Lock()
	defer plans.mu.Unlock()
	if inward, found := plans.byName[name]; found {
		return inward, nil
	}
	root, err := filepath.EvalSymlinks(p.trees.origin.Root)
	if err != nil {
		return nil, err
	}
	inward, links := inwardLinks{}, p.symlinksAt(name)
	for _, link := range links {
		to, inside := leadsTo(root, link)
		if !inside || strings.HasPrefix(to, name+"/") {
			continue
		}
		if tracked, err := p.isTracked(ctx, to); err != nil {
			return nil, err
		} else if tracked {
			inward[link] = to
		}
	}
	// A command in .bin may be a package's build output, which is not tracked and may not exist yet.
	for _, link := range links {
		target, _ := os.Readlink(p.source(link))
		target = path.Join(path.Dir(link), target)
		for parent := target; inward[link] == "" && strings.HasPrefix(parent, name+"/"); parent = path.Dir(parent) {
			if to, found := inward[parent]; found {
				inward[link] = path.Join(to, strings.TrimPrefix(target, parent))
			}
		}
	}
	if plans.byName == nil {
		plans.byName = map[string]inwardLinks{}
	}
	plans.byName[name] = inward
	return inward, nil
}

// symlinksAt lists a path if it is a symlink, and those at its top and in its @scope and .bin folders.
func (p *provider) symlinksAt(name string) (links []string) {
	if _, err := os.Readlink(p.source(name)); err == nil {
		links = append(links, name)
	}
	entries, _ := os.ReadDir(p.source(name)) // a file has none
	for _, entry := range entries {
		switch child := path.Join(name, entry.Name()); {
		case entry.Type() == fs.ModeSymlink:
			links = append(links, child)
		case entry.IsDir() && (entry.Name() == ".bin" || strings.HasPrefix(entry.Name(), "@")):
			links = append(links, p.symlinksAt(child)...)
		}
	}
	return links
}

// leadsTo returns where a symlink in the checkout at root ends, from the top. For a broken one that is its own target.
func leadsTo(root, link string) (to string, inside bool) {
	full := filepath.Join(root, link)
	end, err := filepath.EvalSymlinks(full)
	if err != nil {
		if end, _ = os.Readlink(full); !filepath.IsAbs(end) {
			end = filepath.Join(filepath.Dir(full), end)
		}
	}
	to, err = filepath.Rel(root, end)
	return to, err == nil && filepath.IsLocal(to)
}

// isTracked also asks the user's index, so that a package which this tree lacks is not taken from the checkout.
func (p *provider) isTracked(ctx context.Context, name string) (bool, error) {
	if name == "." || p.tracked[name] != "" {
		return true, nil
	}
	plans := &p.trees.linkPlans
	if plans.tracked == nil {
		files, err := checkout(p.trees.origin.Root).records(ctx, "ls-files", "-z")
		if err != nil {
			return false, err
		}
		plans.tracked = map[string]bool{}
		for _, file := range files {
			for ; file != "." && !plans.tracked[file]; file = path.Dir(file) {
				plans.tracked[file] = true
			}
		}
	}
	return plans.tracked[name], nil
}
