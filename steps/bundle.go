package steps

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"github.com/barnum/barnum/steps/internal/text"
)

const bundleVersion = 1

// bundle is the text of a config and of every file that it reads. Runs store
// it for ever, so whatever one release loads, every later one must load too.
type bundle struct {
	Version int `json:"version"`
	// Name is the config's path as it was given.
	Name   string `json:"name"`
	Path   string `json:"path,omitempty"`
	Dir    string `json:"dir"`
	Config string `json:"config"`
	// RealDir is the folder of the file that the config is a symlink to, if it is one.
	RealDir string `json:"real_dir,omitempty"`
	// ScriptDir is where scripts run, when that is not Dir.
	ScriptDir string `json:"script_dir,omitempty"`
	// Files is keyed by absolute path.
	Files map[string]string `json:"files,omitempty"`

	// movedLink is a linked file that was found only in RealDir.
	movedLink string
}

// Bundle is the config with every file that it links, for FromBundle.
func (w *Workflow) Bundle() []byte { return text.Marshal(w.source, "") }

// FromBundle gives the workflow that Bundle saved. It reads no files.
func FromBundle(saved []byte) (*Workflow, error) {
	var b bundle
	err := json.Unmarshal(saved, &b)
	switch {
	case b.Version > bundleVersion:
		return nil, fmt.Errorf("the stored config has format %d, and this barnum reads up to %d; upgrade barnum", b.Version, bundleVersion)
	case err != nil:
		return nil, fmt.Errorf("the stored config is damaged: %w", err)
	case b.Version < 1:
		return nil, errors.New("the stored config is damaged: it has no format version")
	}
	return b.resolve(false)
}

// file returns a linked file, and with fromDisk adds it to the bundle first.
func (b *bundle) file(path string, fromDisk bool) (string, error) {
	path = b.locate(path, fromDisk)
	if content, found := b.Files[path]; found {
		return content, nil
	}
	if !fromDisk {
		return "", errors.New("it is not in the stored config")
	}
	if info, err := os.Stat(path); err == nil && !info.Mode().IsRegular() {
		return "", errors.New("it is not a regular file")
	}
	content, err := text.ReadFile(path, configLimit)
	if err != nil {
		return "", plainFileError(err)
	}
	if b.Files == nil {
		b.Files = map[string]string{}
	}
	b.Files[path] = string(content)
	return b.Files[path], nil
}

// absolute resolves a link from the config's folder.
func (b *bundle) absolute(link string) string {
	if filepath.IsAbs(link) {
		return filepath.Clean(link)
	}
	return filepath.Join(b.Dir, link)
}

// shown names a linked file from the same place as the config was named.
func (b *bundle) shown(path string) string {
	relative, err := filepath.Rel(b.Dir, path)
	if err != nil || !filepath.IsLocal(relative) {
		return path
	}
	if b.Path == "" {
		return relative
	}
	return filepath.Join(filepath.Dir(b.Name), relative)
}
