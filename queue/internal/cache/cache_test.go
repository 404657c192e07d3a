package cache

import (
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"
)

func paths(files []File) string {
	var names []string
	for _, file := range files {
		names = append(names, file.Path)
	}
	slices.Sort(names)
	return strings.Join(names, " ")
}

func TestAListingAndTheDiskNameTheSameFiles(t *testing.T) {
	top := t.TempDir()
	var all []File
	for _, name := range []string{"a.js", "a.js.map", "[x].js", "src/b.js", "src/deep/c.js", "src2/d.js", "../up.js"} {
		path := filepath.Join(top, "work", name)
		if err := errors.Join(os.MkdirAll(filepath.Dir(path), 0o700), os.WriteFile(path, nil, 0o600)); err != nil {
			t.Fatal(err)
		}
		all = append(all, File{name, "x"})
	}
	listing := NewListing(all)
	for glob, want := range map[string]string{
		"a.js": "a.js", "./a.js": "a.js", `\[x\].js`: "[x].js", "*.js": "[x].js a.js", "src": "src/b.js src/deep/c.js", "src*/": "src/b.js src/deep/c.js src2/d.js",
		"src/*.js": "src/b.js", "*/*/*.js": "src/deep/c.js", "src/**/*.js": "src/b.js src/deep/c.js", "{a,src/b}.js": "a.js src/b.js",
		"../up.js": "../up.js", "../*.js": "../up.js", "missing": "", "a.js/below": "",
	} {
		onDisk, err := OnDisk(filepath.Join(top, "work"), []string{glob}, nil)
		if listed := paths(listing.Matching([]string{glob}, nil)); err != nil || listed != want || paths(onDisk) != want {
			t.Errorf("%s: listed %q, on disk %q (%v), want %q", glob, listed, paths(onDisk), err, want)
		}
	}
	if got := paths(listing.Matching([]string{"src"}, []File{{"src/b.js", ""}, {"src/new", "x"}, {"else", "x"}})); got != "src/deep/c.js src/new" {
		t.Errorf("after changes: %s", got)
	}
}

func TestTrimRemovesWhatWasUsedLongestAgo(t *testing.T) {
	c, now := Cache(t.TempDir()), time.Now()
	keys := []string{"used", "newer", "older", "ancient"}
	for i, key := range keys {
		age := []time.Duration{3 * time.Hour, time.Hour, 2 * time.Hour, 48 * time.Hour}[i]
		if err := errors.Join(c.Put(&Entry{Key: key, Origin: "o"}), os.Chtimes(c.folder(key), now, now.Add(-age))); err != nil {
			t.Fatal(err)
		}
	}
	c.Touch("used")
	for _, bound := range []struct{ size, kept int }{{1 << 20, 3}, {20 << 10, 2}} {
		if err := c.Trim(now.Add(-24*time.Hour), int64(bound.size)); err != nil {
			t.Fatal(err)
		}
		for i, key := range keys {
			if kept := len(c.Entries(key)) == 1; kept != (i < bound.kept) {
				t.Errorf("within %d bytes, %s is kept: %t", bound.size, key, kept)
			}
		}
	}
}
