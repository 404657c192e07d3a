//go:build tools

package queue_test

import (
	"os/exec"
	"strings"
	"testing"

	"github.com/barnum/barnum/queue"
	"github.com/barnum/barnum/store"
)

func TestUsualToolsWorkInTheSandbox(t *testing.T) {
	// A new build cache would have to compile the standard library.
	goCache, err := exec.Command("go", "env", "GOCACHE").Output()
	noError(t, err)
	t.Setenv("GOCACHE", strings.TrimSpace(string(goCache)))
	t.Setenv("npm_config_update_notifier", "false")
	b := sandboxBench(t)
	b.shell(`echo 'module example.com/m' > go.mod
		printf 'package m\nimport "testing"\nfunc TestTemp(t *testing.T) { t.TempDir() }\n' > m_test.go
		mkdir dep; echo '{"name": "dep", "version": "1.0.0"}' > dep/package.json; echo 'module.exports = 1' > dep/index.js
		echo '{"name": "m", "scripts": {"test": "node -e \"require(process.argv[1])\" dep"}}' > package.json
		git add -A; git commit -qm project`)
	b.create(`
entrypoint: A
steps:
- name: A
  worktree: {sandbox: true}
  action:
    kind: Command
    script: |
      set -e; exec 3>&1 >&2
      go test -count=1 ./...
      npm pack ./dep && npm install --offline --no-audit ./dep-1.0.0.tgz && npm test
      test -d ~/.npm/_cacache
      git add -A && git commit -m inside
      echo [] >&3
`)
	b.drive(queue.DriveOptions{}, store.RunCompleted)
}
