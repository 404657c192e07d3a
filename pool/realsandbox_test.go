//go:build agentcli

package pool

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/tidwall/gjson"

	"github.com/barnum/barnum/hooks"
	"github.com/barnum/barnum/pool/internal/fakemodel"
	"github.com/barnum/barnum/steps"
)

// confined is a request that may write only in the rig's working folder.
func (g *rig) confined(t *testing.T, kind steps.AgentKind, permissions steps.Permissions) Request {
	if err := hooks.CheckSandbox(); err != nil {
		t.Skip(err)
	}
	r := g.request(kind)
	r.Agent.Permissions, r.Call.Writable = permissions, []string{g.work}
	return r
}

func TestRealCLIsWorkInTheSandbox(t *testing.T) {
	eachCLI(t, func(t *testing.T, kind steps.AgentKind, p *Pool) {
		probes := fakemodel.Turn{Shell: `echo x > "$TMPDIR/x" && echo in > inside; echo out > ../outside; true`}
		g := newRig(t, fakemodel.InOrder(writesNotes, probes, saysDone))
		r := g.confined(t, kind, steps.Full)
		reply := p.Ask(t.Context(), r)
		wantDone(t, kind, reply, 3)
		if !exists(filepath.Join(g.work, "notes.txt")) || !exists(filepath.Join(g.work, "inside")) || exists(filepath.Join(g.home, "outside")) {
			t.Errorf("the working folder holds %q\n%s", files(t, g.work), reply.Log)
		}
		r.Session, r.Prompt = reply.Session, "Go on"
		wantDone(t, kind, p.Ask(t.Context(), r), 1)
		contains(t, g.model.Requests()[3], "Do it", "Go on")
	})
}

// Codex has a sandbox of its own for these permissions, and ours must stand in for it.
func TestRealCodexKeepsItsPermissionsInTheSandbox(t *testing.T) {
	for permissions, writes := range map[steps.Permissions]bool{steps.Edit: true, steps.Read: false} {
		g := newRig(t, fakemodel.InOrder(writesNotes, fakemodel.Turn{Shell: "cat secret; echo in > inside; echo out > ../outside; true"}, saysDone))
		check(t, os.WriteFile(filepath.Join(g.work, "secret"), []byte("it was read"), 0o600))
		reply := launcher(t).Ask(t.Context(), g.confined(t, steps.Codex, permissions))
		wantAnswer(t, reply, saysDone.Text)
		if exists(filepath.Join(g.work, "notes.txt")) != writes || exists(filepath.Join(g.work, "inside")) != writes || exists(filepath.Join(g.home, "outside")) {
			t.Errorf("with %s, the working folder holds %q\n%s", permissions, files(t, g.work), reply.Log)
		}
		last := g.model.Requests()[2]
		contains(t, gjson.Get(last, `input.#(type=="function_call_output").output`).String(), "it was read")
	}
}
