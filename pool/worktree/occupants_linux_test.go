package worktree

import (
	"os/exec"
	"path/filepath"
	"syscall"
	"testing"
)

// occupy starts a process in a folder, and returns the function that ends it.
func (f *fixture) occupy(dir string) func() {
	cmd := exec.Command("sleep", "600")
	cmd.Dir, cmd.SysProcAttr = dir, &syscall.SysProcAttr{Setsid: true}
	f.ok(cmd.Start())
	end := func() {
		_ = cmd.Process.Kill()
		_ = cmd.Wait()
	}
	f.TB.Cleanup(end)
	return end
}

func TestAFolderIsNotReusedWhileAProcessWorksInIt(t *testing.T) {
	t.Parallel()
	f := newFixture(t, "")
	o := withSetup(`sleep 600 > /dev/null 2>&1 & echo $! >> "$0/../servers"`)
	root := f.root
	t.Cleanup(func() { f.sh(root, "kill $(cat ../servers)") })
	first := f.enter(1, f.base, o).Dir
	end := f.occupy(filepath.Join(first, "sub"))
	f.ok(f.Release(t.Context(), 1))
	f.equal(f.enter(2, f.base, o).Dir == first, false)
	end()
	f.equal(f.enter(3, f.base, o).Dir, first)

	f = newFixture(t, "")
	for id := range uint64(9) {
		f.occupy(f.prepare(id, f.base, false))
		f.ok(f.Release(t.Context(), id))
	}
	f.equal(f.sh(f.home, "ls | wc -l"), "6")
}
