// Package landtest_test lands results with the real binary: under kills, and through gh.
package landtest_test

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/barnum/barnum/cmd/internal/testbin"
)

func TestMain(m *testing.M) { os.Exit(testbin.Main(m)) }

// Each task appends a line, so one that lands twice shows in the files as well as in the log.
const appendLines = `
entrypoint: List
steps:
- {name: List, next: [Edit], action: {kind: Jq, filter: '[.value[] | {kind: "Edit", value: .}]'}}
- name: Edit
  worktree: true
  title: Edit ${{ value }}
  action: {kind: Command, script: 'f=$(jq -r .value); echo edited >> $f; mkdir new$f; seq 2000 > new$f/file; echo []'}
`

// A project is a repository in top/repo, with a finished run that has edited some files.
type project struct {
	testbin.Shell
	top string
}

func newProject(t *testing.T, files ...string) *project {
	p := &project{top: t.TempDir()}
	p.T, p.Dir = t, filepath.Join(p.top, "repo")
	p.Env = []string{
		"PATH=" + filepath.Join(p.top, "bin") + ":" + filepath.Dir(testbin.Path) + ":" + os.Getenv("PATH"),
		"HOME=" + filepath.Join(p.top, "home"), "TMPDIR=" + p.top, "BARNUM_STATE_DIR=" + filepath.Join(p.top, "state"), "TOP=" + p.top, "CONFIG=" + appendLines,
	}
	for _, folder := range []string{"repo", "bin", "home"} {
		if err := os.Mkdir(filepath.Join(p.top, folder), 0o700); err != nil {
			t.Fatal(err)
		}
	}
	p.Sh(fmt.Sprintf(`git init -q --template=; git symbolic-ref HEAD refs/heads/main; for f in mine %s; do echo $f > $f; done; git add .; git commit -qm base
barnum run --config "$CONFIG" --entrypoint-value '["%s"]' 2> /dev/null`, strings.Join(files, " "), strings.Join(files, `","`)))
	return p
}

// program puts a script first on PATH.
func (p *project) program(name, script string) {
	// A process that is forked meanwhile would hold the file open, and it could not be run.
	syscall.ForkLock.RLock()
	defer syscall.ForkLock.RUnlock()
	if err := os.WriteFile(filepath.Join(p.top, "bin", name), []byte("#!/bin/sh\n"+script), 0o700); err != nil {
		p.T.Fatal(err)
	}
}
