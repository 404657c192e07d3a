package worktree

import (
	"testing"

	"github.com/barnum/barnum/steps"
)

func TestWorkspaceLinksLeadIntoTheTree(t *testing.T) {
	t.Parallel()
	f := newFixture(t, `mkdir -p plain mods/@s mods/.bin mods/dep; echo dep > mods/dep/x; ln -s ../mods/dep plain/dep
cd mods; ln -s ../sub lib; ln -s ../../sub @s/lib; ln -s ../lib/b .bin/b; ln -s ../lib/built .bin/built; ln -s ../dep/x .bin/x`)
	o, user := steps.TreeOptions{Link: []string{"mods", "plain"}}, f.userState()
	dir := f.enter(1, f.base, o).Dir
	f.equal(f.sh(dir, `echo mine > sub/b; echo made > sub/built; test -L plain; test -L mods/dep
cd mods; touch extra; cat lib/b @s/lib/b .bin/b .bin/built .bin/x; rm lib; git add -Af ..`), "mine mine mine made dep")
	f.equal(f.changed(f.base, f.snapshot(1)), "sub/b sub/built")
	f.ok(f.Release(t.Context(), 1))
	f.equal(f.sh(f.enter(2, f.base, o).Dir, "ls mods; cat mods/lib/b; rm -r sub"), "@s dep lib base")
	deleted := f.snapshot(2)
	f.resume()
	f.sh(f.enter(2, deleted, o).Dir, "test ! -e mods/lib/b")
	f.cleanupLeavesNothing()
	f.equal(f.userState(), user)
}
