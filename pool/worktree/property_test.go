package worktree

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
)

var seeds = flag.Uint64("seeds", 1, "how many random histories to try")

func randomPhase(random *rand.Rand) string {
	paths := []string{"a", "a/x", "sub", "sub/b", "n", "n/m", "n/m/x"}
	actions := []string{
		`rm -rf "$p"; mkdir -p "$(dirname "$p")"; echo $n > "$p"`, `echo $n >> "$p"`, `rm -rf "$p"`, `chmod +x "$p"`,
		`rm -rf "$p"; ln -s nowhere "$p"`, `mv "$p" moved$n`, `mkdir "$p" && git init -q "$p" && echo $n > "$p/x"`,
		`git add -A; git commit -qm $n`, `git add "$p"`, `git rm -rq --cached "$p"`, `git reset -q --soft HEAD~`,
		`mkdir -p "$p"`, `rm -rf "$p"; mkdir -p "$p/e"`,
	}
	var script strings.Builder
	for range 4 {
		fmt.Fprintf(&script, "p=%s n=%d; (%s) || true\n", paths[random.IntN(len(paths))], random.IntN(100), actions[random.IntN(len(actions))])
	}
	return script.String()
}

// Whatever phases did, a reset and a rebuild both give back the state that a snapshot saw.
func TestEverySnapshotCanBeRestored(t *testing.T) {
	t.Parallel()
	const view = `git rev-parse HEAD; find . -name .git -prune -o -type l -print -o -type f -exec cksum {} + | sort
find . -name .git -prune -o -type f -perm -100 -print | sort
find . -name .git -prune -o -type d -print | sort; git ls-files --stage`
	for seed := range 2 * *seeds {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			t.Parallel()
			random := rand.New(rand.NewPCG(seed, 0))
			f := newFixture(t, "")
			history := []Snapshot{f.base}
			dir := f.prepare(1, f.base, false)
			seen := map[Snapshot]string{f.base: f.sh(dir, view)}
			for range 10 {
				script := randomPhase(random)
				t.Log(script)
				f.sh(dir, script)
				s := f.snapshot(1)
				history, seen[s] = append(history, s), f.sh(dir, view)
				f.equal(f.look(s, view), seen[s])
				if random.IntN(3) == 0 {
					back := history[random.IntN(len(history))]
					f.equal(f.sh(f.prepare(1, back, true), view), seen[back])
					f.equal(f.snapshot(1), back)
				}
			}
		})
	}
}

// Whatever git state phases get a tree into, a snapshot holds their work and
// nothing else, and the folder then serves the next tree like a new one.
func TestNothingIsLostOrInvented(t *testing.T) {
	t.Parallel()
	const files = `find . \( -name .git -o -name .env -o -name deps -o -name gen -o -name cache -o -name borrowed -o -path ./lib \) -prune -o -type f -exec cksum {} + | sort`
	hazards := []struct{ script, operation, submodule string }{
		{script: "git add -Af; git commit -qm all"},
		{script: "echo B=2 >> .env; git add -f .env deps; rm -r gen"},
		{script: "git add -A; git commit -qm ours; git merge --no-ff --no-commit rival", operation: "merge"},
		{script: "git add -A; git commit -qm ours; git rebase --exec false rival", operation: "rebase"},
		{script: "touch lib/x", submodule: "uncommitted"},
		{script: localClones + "submodule -q update --init; cd lib; git commit -q --allow-empty -m x", submodule: "not pushed"},
	}
	o := withSetup("mkdir -p gen cache; touch gen/x cache/x")
	o.Copy, o.Link = []string{".env"}, []string{"deps"}
	for seed := range *seeds {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			t.Parallel()
			random := rand.New(rand.NewPCG(seed, 1))
			f := newFixture(t, withSubmodule+withRival+"mkdir deps; touch deps/m; echo A=1 > .env")
			user, clean := f.userState(), f.look(f.base, files)
			for i, n := range random.Perm(len(hazards)) {
				id, hazard, phase := uint64(i+1), hazards[n], randomPhase(random)
				t.Log(phase, hazard.script)
				dir := f.enter(id, f.base, o).Dir
				f.equal(f.sh(dir, files+"; cat .env; ls gen/x deps/m"), clean+" A=1 deps/m gen/x")
				f.sh(dir, `ln -s "`+f.root+`" borrowed`)
				_, _, err := f.SnapshotAfter(t.Context(), id, Phase{Pre: true})
				f.ok(err)
				f.sh(dir, strings.ReplaceAll(phase, "git reset -q --soft HEAD~", "true")+"echo more >> lines; ("+hazard.script+") || true")
				s := f.snapshot(id)
				f.equal(f.look(s, files), f.sh(dir, files))
				for _, name := range strings.Fields(f.everStored(s)) {
					top, _, _ := strings.Cut(name, "/")
					f.equal(slices.Contains([]string{".env", "deps", "gen", "cache", "borrowed"}, top), false)
				}
				left := f.unfinished(id, s)
				f.contains(left.Operation, hazard.operation)
				f.contains(strings.Join(left.Submodules, ""), hazard.submodule)
				f.equal(left.Operation == "", hazard.operation == "")
				f.equal(len(left.Submodules) == 0, hazard.submodule == "")
				f.sh(dir, "git sparse-checkout set --no-cone /n || true")
				f.equal(f.changed(s, f.snapshot(id)), "")
				f.ok(f.Release(t.Context(), id))
			}
			f.cleanupLeavesNothing()
			f.sh(f.root, "git config --unset extensions.worktreeConfig; git config core.repositoryformatversion 0")
			f.equal(f.userState(), user)
		})
	}
}
