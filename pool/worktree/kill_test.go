//go:build long

package worktree

import "testing"

var deaths = map[string]string{
	// The resumed run races with the git that was left behind.
	"git lives on": `kill -9 $PPID`,
	"git dies too": `[ -z "$GIT_INDEX_FILE" ] || : > "$GIT_INDEX_FILE.lock"
[ -d "$GIT_DIR/refs/heads" ] && case "$*" in *update-ref*) while read -r _ ref _; do mkdir -p "$GIT_DIR/${ref%/*}"; : > "$GIT_DIR/$ref.lock"; done;; esac
kill -9 $PPID; exit 1`,
	"git has no room": `trap '' XFSZ; ulimit -f 0`,
}

func TestKillAtEachGitStep(t *testing.T) {
	t.Parallel()
	const view = "git status --short; git log --format=%s"
	const opening = 3 // these first gits of a call only find the repository
	// A scenario sets the stage, and returns a call and the check of its repetition.
	for name, scenario := range map[string]func(f *fixture, s Snapshot) (call, func(Snapshot)){
		"create": func(f *fixture, s Snapshot) (call, func(Snapshot)) {
			f.ok(f.Remove(f.Context(), 1))
			return call{At: s}, func(Snapshot) {
				f.equal(f.sh(f.prepare(1, s, false), view+"; ls -d out; git branch --show-current"), "A staged ?? draft earlier first out feat")
				f.equal(f.snapshot(1), s)
			}
		},
		"reset": func(f *fixture, s Snapshot) (call, func(Snapshot)) {
			f.work(1, s, "git checkout -q --detach; "+commits("bad")+"rmdir out; rm draft; touch junk; mkdir cache; echo built > cache/x")
			return call{At: s}, func(Snapshot) {
				f.equal(f.sh(f.prepare(1, s, false), view+"; cat cache/x"), "A staged ?? draft earlier first built")
				f.equal(f.snapshot(1), s)
			}
		},
		"reuse": func(f *fixture, s Snapshot) (call, func(Snapshot)) {
			f.sh(f.prepare(1, s, false), "mkdir cache; touch cache/x")
			return call{At: f.base}, func(Snapshot) {
				f.equal(f.sh(f.prepare(2, f.base, false), view+"; ls cache ..; git branch --show-current"), "?? installed first ..: tree-1 cache:")
				f.equal(f.snapshot(2), f.base)
			}
		},
		"snapshot": func(f *fixture, s Snapshot) (call, func(Snapshot)) {
			f.sh(f.prepare(1, s, false), commits("more")+"rm draft; git init -q n; touch n/x")
			return call{}, func(got Snapshot) { f.equal(f.changed(s, got), "draft more n/x") }
		},
		"merge": func(f *fixture, s Snapshot) (call, func(Snapshot)) {
			return call{At: s, Change: Change{f.base, f.work(2, f.base, commits("two"))}}, func(got Snapshot) {
				f.equal(f.look(got, view+" | sort"), "A staged ?? draft earlier first merged two")
			}
		},
		"keep": func(f *fixture, s Snapshot) (call, func(Snapshot)) {
			return call{At: s}, func(Snapshot) { f.equal(f.sh(f.root, "git log --format=%s barnum/r1/1"), "kept earlier first") }
		},
		"apply": func(f *fixture, s Snapshot) (call, func(Snapshot)) {
			return call{Branches: []string{f.keep(1, s)}}, func(Snapshot) {
				f.equal(f.sh(f.root, view), "MM sub/b ?? mine kept earlier first")
			}
		},
		"cleanup": func(f *fixture, _ Snapshot) (call, func(Snapshot)) {
			f.sh(f.root, "git pack-refs --all")
			return call{}, func(Snapshot) { f.equal(exists(f.home), false) }
		},
	} {
		for how, death := range deaths {
			t.Run(name+"/"+how, func(t *testing.T) {
				t.Parallel()
				for n, killed := opening, true; killed; n++ {
					f := newFixture(t, uncommittedWork)
					user := f.userState()
					c, check := scenario(f, f.work(1, f.base, "git checkout -qb feat; "+commits("earlier")+"touch draft; mkdir out; echo s > staged; git add staged"))
					c.Name, c.Origin, c.Home = name, f.origin, f.home
					killed = f.crash(c, n, death)
					f.equal(killed || n > opening, true)
					f.sh(f.root, "git worktree list; git branch")
					got, err := c.run(t.Context())
					f.ok(err)
					f.resume()
					check(got)
					f.cleanupLeavesNothing()
					if name != "apply" {
						f.equal(f.userState(), user)
					}
				}
			})
		}
	}
}
