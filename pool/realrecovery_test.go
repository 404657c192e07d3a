//go:build agentcli

package pool

import (
	"flag"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/barnum/barnum/pool/internal/fakemodel"
	"github.com/barnum/barnum/steps"
)

var away = flag.Duration("away", 4*time.Second, "how long the fake model goes away for")

// slowly gives a response only after a CLI that had finished would have been ended.
func slowly(turn fakemodel.Turn) fakemodel.Turn {
	turn.Delay = waits.Linger + time.Second
	return turn
}

func TestRealCLIsRideOutAServerThatGoesAway(t *testing.T) {
	eachCLI(t, func(t *testing.T, kind steps.AgentKind, p *Pool) {
		var g *rig
		g = newRig(t, func(n int, _ string) fakemodel.Turn {
			if n > 0 {
				return saysDone
			}
			g.model.SetAway(true)
			time.AfterFunc(*away, func() { g.model.SetAway(false) })
			return writesNotes
		})
		g.useDefaultRetries(t)
		// By default Codex gives up on dropped connections after 25 seconds.
		g.edit(t, ".codex/config.toml", "wire_api", "stream_max_retries = 20, wire_api")
		r := g.request(kind)
		r.Call.Timeout += *away
		reply := p.Ask(t.Context(), r)
		wantDone(t, kind, reply, 2)
	})
}

func TestRealCLIsReportAServerThatStaysAway(t *testing.T) {
	for _, kind := range []steps.AgentKind{steps.Claude, steps.Codex, steps.Gemini} { // OpenCode takes a minute, and has no setting
		t.Run(program(kind), func(t *testing.T) {
			t.Parallel()
			g := newRig(t, fakemodel.InOrder(saysDone))
			g.model.SetAway(true)
			wantFault(steps.Transient, FaultOffline)(t, kind, launcher(t).Ask(t.Context(), g.request(kind)))
		})
	}
}

func TestRealCodexFallsBackFromABlockedWebSocket(t *testing.T) {
	t.Parallel()
	g := newRig(t, fakemodel.InOrder(saysDone))
	g.useDefaultRetries(t)
	g.edit(t, ".codex/config.toml", "wire_api", "supports_websockets = true, wire_api")
	reply := launcher(t).Ask(t.Context(), g.request(steps.Codex))
	wantDone(t, steps.Codex, reply, 1)
	contains(t, reply.Log, "5/5", "Falling back")
}

func TestRealClaudeIsWaitedForWhileItWorksInTheBackground(t *testing.T) {
	waiting := fakemodel.Turn{Text: "Waiting."}
	// Work that ended before the agent began to wait would bring no further turn.
	const untilWaiting = "until [ -e waiting ]; do sleep 0.1; done"
	for name, start := range map[string]fakemodel.Turn{"subagent": {Subagent: "HELP ME"}, "command": {Shell: untilWaiting + "; sleep 4"}} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			start.Background = true
			var g *rig
			agent := func(n int, body string) fakemodel.Turn {
				if n == 1 {
					_ = os.WriteFile(filepath.Join(g.work, "waiting"), nil, 0o600) // without it the call times out
				}
				return fakemodel.InOrder(start, waiting, slowly(saysDone))(n, body)
			}
			g = newRig(t, delegating(agent, fakemodel.InOrder(fakemodel.Turn{Shell: untilWaiting}, slowly(fakemodel.Turn{Text: "Helped."}))))
			r := g.request(steps.Claude)
			r.Agent.Permissions = steps.Full
			wantAnswer(t, launcher(t).Ask(t.Context(), r), saysDone.Text)
		})
	}
}

func TestRealOpenCodeGoesOnAfterAStopAndASubagentsLimit(t *testing.T) {
	t.Parallel()
	g := newRig(t, delegating(
		fakemodel.InOrder(fakemodel.Turn{Subagent: "HELP ME", Ending: fakemodel.EndOfTurn}, slowly(saysDone)),
		fakemodel.InOrder(fakemodel.Turn{Status: 429, RetryAfter: "1"}, fakemodel.Turn{Text: "Helped."}),
	))
	reply := launcher(t).Ask(t.Context(), g.request(steps.OpenCode))
	wantAnswer(t, reply, saysDone.Text)
	contains(t, reply.Log, "mode=subagent")
}

func TestRealGeminiOverflowIsNoSuccess(t *testing.T) {
	t.Parallel()
	r := newRig(t, fakemodel.InOrder(saysDone)).request(steps.Gemini)
	r.Prompt = strings.Repeat("word ", 1_000_000)
	wantFault(steps.BudgetExhausted, "", "context window")(t, steps.Gemini, launcher(t).Ask(t.Context(), r))
}

// delegating gives the agent and its subagent a script each. Only the agent is sent the task's prompt.
func delegating(agent, subagent fakemodel.Script) fakemodel.Script {
	var own, delegated int
	return func(_ int, body string) fakemodel.Turn {
		if strings.Contains(body, "HELP ME") && !strings.Contains(body, request("it").Prompt) {
			delegated++
			return subagent(delegated-1, body)
		}
		own++
		return agent(own-1, body)
	}
}

// useDefaultRetries removes the settings by which the rig makes failures quick.
func (g *rig) useDefaultRetries(t *testing.T) {
	g.edit(t, ".codex/config.toml", ", request_max_retries = 0", "")
	g.edit(t, ".gemini/settings.json", `,"maxAttempts":3`, "")
}

func (g *rig) edit(t *testing.T, name, old, replacement string) {
	path := filepath.Join(g.home, name)
	write(t, path, strings.Replace(string(must(os.ReadFile(path))(t)), old, replacement, 1))
}
