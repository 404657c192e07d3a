package bench_test

import (
	"fmt"
	"syscall"
	"testing"
	"time"

	"github.com/barnum/barnum/cmd/internal/testbin"
)

// BenchmarkLand times what is done with a run's one-file results, beside one git cherry-pick of them all.
func BenchmarkLand(b *testing.B) {
	for _, n := range []int{200, 3000} {
		b.Run(fmt.Sprint(n), func(b *testing.B) {
			p := fanOut(b, n, "max_concurrency: 2", `worktree: true, action: {kind: Command, script: 'i=$(jq .value.i); echo edited >> d$((i / 100))/f$i; echo []'}`)
			p.run(0, "sh", "-ec", fmt.Sprintf(`git config --global user.name t; git config --global user.email t@example.com; git config --global gc.auto 0
git init -q repo; cd repo; i=0; while [ $i -lt %d ]; do d=d$((i / 100)); [ -d $d ] || mkdir $d; echo $i > $d/f$i; i=$((i + 1)); done
cp ../tasks.json .; git add .; git commit -qm base; "$0" run --config "$HOME/barnum.yaml" --workdir .
git commit -q --allow-empty -m since; git repack -adq; cd ..; mkdir saved; cp -Rp repo state saved`, n), testbin.Path)
			for _, c := range []struct{ name, script string }{
				{"cherry-pick", "git cherry-pick $(git for-each-ref --format='%(refname)' refs/heads/barnum)"},
				{"land", `"$0" land`},
				{"diff", `"$0" diff --json`},
			} {
				b.Run(c.name, func(b *testing.B) {
					p := place{b, p.dir}
					var cpu time.Duration
					for b.Loop() {
						b.StopTimer()
						p.run(0, "sh", "-ec", "rm -rf repo state; cp -Rp saved/repo saved/state .; cd repo; git update-index -q --refresh")
						before := cpuOfChildren()
						b.StartTimer()
						p.run(0, "sh", "-ec", "cd repo; "+c.script, testbin.Path)
						cpu += cpuOfChildren() - before
					}
					b.ReportMetric(cpu.Seconds()/float64(b.N), "cpu-s")
				})
			}
		})
	}
}

func cpuOfChildren() time.Duration {
	var usage syscall.Rusage
	_ = syscall.Getrusage(syscall.RUSAGE_CHILDREN, &usage)
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}
