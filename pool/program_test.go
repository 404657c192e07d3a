package pool

import (
	"path/filepath"
	"testing"

	"github.com/barnum/barnum/steps"
)

func TestAnUntrackedAgentIsFoundFromAWorktree(t *testing.T) {
	workdir, tree := filepath.Join(t.TempDir(), "it's $mine"), t.TempDir()
	for _, name := range []string{"x.sh", "my tools/x.sh", "tracked.sh"} {
		write(t, filepath.Join(workdir, name), "#!/bin/sh\necho user $(ls) $@")
	}
	write(t, filepath.Join(tree, "tracked.sh"), "#!/bin/sh\necho tree $@")
	p := launcher(t)
	p.options.Workdir = workdir
	ask := func(script string) Reply {
		r := command(t, script)
		r.InWorktree, r.Call.Dir = true, tree
		return p.Ask(t.Context(), r)
	}
	for script, want := range map[string]string{
		"./x.sh":                         "user tracked.sh",
		"./x.sh ./x.sh":                  "user tracked.sh ./x.sh",
		"A=1 'my tools/x.sh' -v && true": "user tracked.sh -v",
		"env A=b/c sh -e x.sh":           "user tracked.sh",
		"cat | ./x.sh":                   "user tracked.sh",
		"./tracked.sh ./x.sh":            "tree ./x.sh",
		"echo ./x.sh":                    "./x.sh",
	} {
		wantAnswer(t, ask(script), want)
	}
	wantAnswer(t, ask("cp tracked.sh x.sh && ./x.sh"), "tree")
	reply := ask("./nowhere.sh")
	if wantFailure(t, reply, steps.Deterministic, ""); reply.Fault != FaultAccount {
		t.Errorf("a missing agent has the fault %q", reply.Fault)
	}
}
