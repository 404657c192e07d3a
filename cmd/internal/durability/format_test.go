package durability_test

import (
	"math/rand/v2"
	"path/filepath"
	"testing"
	"time"
)

func TestKillsDuringAMigration(t *testing.T) {
	fixture, err := filepath.Abs("../../../queue/testdata/format-1.db.gz")
	if err != nil {
		t.Fatal(err)
	}
	dice := rand.New(rand.NewPCG(*seed, 4))
	killed, runs := 0, 0
	for ; killed < *kills/10; runs++ {
		p := newProject(t, dice, t.TempDir())
		p.Sh(`mkdir -p "$HOME/runs/x"; cd "$HOME/runs"; gzip -d < '` + fixture + `' > x/run.db; mv x "$("$BARNUM" status x --json | cut -d'"' -f4)"`)
		const resume = `id=$(ls "$HOME/runs"); "$BARNUM" resume $id --workdir . >/dev/null 2>&1 || "$BARNUM" tasks $id --json`
		// The migration is part of the first commit, and lives grow until one has reached a script.
		for span := time.Millisecond; p.Sh("ls") == ""; span += time.Duration(dice.Int64N(int64(span / 4))) {
			p.live(span, "resume", p.Sh(`ls "$HOME/runs"`), "--workdir", ".")
		}
		p.Expect(resume+` | grep -o '"status":"[a-z]*","attempts":[0-9]*' | cut -d'"' -f4,7`,
			`succeeded":1 failed":2 succeeded":1 recovered":1 succeeded":1 succeeded":1`)
		killed += p.crashes
	}
	t.Logf("%d kills over %d runs", killed, runs)
}
