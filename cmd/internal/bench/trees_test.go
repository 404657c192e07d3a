package bench_test

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/barnum/barnum/cmd/internal/testbin"
)

const gitAsTester = "git -c user.name=test -c user.email=test@example.com -c gc.auto=0"

// BenchmarkTrees gives each of 40 one-file edits a worktree of Go's own source, two at a time.
func BenchmarkTrees(b *testing.B) {
	const n = 40
	goroot, err := exec.Command("go", "env", "GOROOT").Output()
	if err != nil {
		b.Skip(err)
	}
	top := fanOut(b, n, "max_concurrency: 2", `worktree: true, gates: [{kind: Command, script: "true"}],
  action: {kind: Command, script: 'echo // $BARNUM_TASK_ID >> net/http/server.go; echo []'}`)
	if err := os.CopyFS(top.dir, os.DirFS(filepath.Join(strings.TrimSpace(string(goroot)), "src"))); err != nil {
		b.Fatal(err)
	}
	top.write(".gitignore", "/state\n")
	top.run(0, "sh", "-ec", "git init -q; git add -A; "+gitAsTester+" commit -qm base; git repack -adq")

	b.Run("git-worktree", func(b *testing.B) {
		script := fmt.Sprintf(`set -e; tree='%s'/$0; git worktree add -q --detach "$tree"
(cd "$tree"; echo // $0 >> net/http/server.go; git add -A; %s commit -qm edit); git worktree remove -f "$tree"`, b.TempDir(), gitAsTester)
		place{b, top.dir}.time(n, "env", "SCRIPT="+script, "sh", "-c", fmt.Sprintf(`seq %d | xargs -P2 -n1 sh -c "$SCRIPT"`, n))
	})
	b.Run("barnum", func(b *testing.B) { place{b, top.dir}.time(n, testbin.Path, "run", "--config", "barnum.yaml") })
}
