// Package landtest_test lands results with the real binary: under kills, and through gh.
package landtest_test

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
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
	t   *testing.T
	top string
	env []string
}

func newProject(t *testing.T, files ...string) *project {
	p := &project{t: t, top: t.TempDir()}
	p.env = []string{
		"PATH=" + filepath.Join(p.top, "bin") + ":" + filepath.Dir(testbin.Path) + ":" + os.Getenv("PATH"),
		"HOME=" + filepath.Join(p.top, "home"), "TMPDIR=" + p.top, "BARNUM_STATE_DIR=" + filepath.Join(p.top, "state"), "TOP=" + p.top, "CONFIG=" + appendLines,
		"GIT_CONFIG_NOSYSTEM=1", "GIT_AUTHOR_NAME=t", "GIT_AUTHOR_EMAIL=t@example.com", "GIT_COMMITTER_NAME=t", "GIT_COMMITTER_EMAIL=t@example.com",
	}
	for _, folder := range []string{"repo", "bin", "home"} {
		if err := os.Mkdir(filepath.Join(p.top, folder), 0o700); err != nil {
			t.Fatal(err)
		}
	}
	p.sh(fmt.Sprintf(`git init -q --template=; git symbolic-ref HEAD refs/heads/main; for f in mine %s; do echo $f > $f; done; git add .; git commit -qm base
barnum run --config "$CONFIG" --entrypoint-value '["%s"]' 2> /dev/null`, strings.Join(files, " "), strings.Join(files, `","`)))
	return p
}

func (p *project) command(name string, args ...string) *exec.Cmd {
	cmd := exec.Command(name, args...)
	cmd.Dir, cmd.Env = filepath.Join(p.top, "repo"), p.env
	return cmd
}

// sh returns a script's output with each run of white space as one space.
func (p *project) sh(script string) string {
	p.t.Helper()
	output, err := p.command("sh", "-ec", script).CombinedOutput()
	if err != nil {
		p.t.Fatalf("%s: %v\n%s", script, err, output)
	}
	return strings.Join(strings.Fields(string(output)), " ")
}

func (p *project) expect(script, want string) {
	p.t.Helper()
	if got := p.sh(script); got != want {
		p.t.Fatalf("%s\ngot  %s\nwant %s", script, got, want)
	}
}

// program puts a script first on PATH.
func (p *project) program(name, script string) {
	if err := os.WriteFile(filepath.Join(p.top, "bin", name), []byte("#!/bin/sh\n"+script), 0o700); err != nil {
		p.t.Fatal(err)
	}
}
