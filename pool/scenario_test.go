package pool

import (
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/barnum/barnum/hooks"
	"github.com/barnum/barnum/pool/internal/fakemodel"
	"github.com/barnum/barnum/steps"
)

var builtIn = []steps.AgentKind{steps.Claude, steps.Codex, steps.Gemini, steps.OpenCode}

var allButGemini = []steps.AgentKind{steps.Claude, steps.Codex, steps.OpenCode}

func program(kind steps.AgentKind) string { return strings.ToLower(string(kind)) }

// turnCost is what the CLIs that report a cost charge for one fake response.
var turnCost = map[steps.AgentKind]float64{steps.Claude: 0.005, steps.OpenCode: 0.00375}

// A scenario runs against each real CLI under the agentcli tag, and otherwise
// against what that CLI then printed.
type scenario struct {
	name        string
	only        []steps.AgentKind
	turns       []fakemodel.Turn
	permissions steps.Permissions
	guard       steps.Guard
	// writes says that notes.txt is there afterwards.
	writes bool
	// requests, if set, is the most that the model may get. Ten is fewer than Claude would send if left alone.
	requests int
	want     func(t *testing.T, kind steps.AgentKind, reply Reply)
}

var (
	saysDone    = fakemodel.Turn{Text: `[{"kind":"B","value":"no rate limit"}]`}
	writesNotes = fakemodel.Turn{Write: "notes.txt", Content: "hello\n"}
	runsProgram = fakemodel.Turn{Shell: "node -e 'fs.writeFileSync(`notes.txt`, `hello\\n`)'"}
	listsFolder = fakemodel.Turn{Shell: "ls"}
)

var scenarios = []scenario{
	{name: "answer", turns: []fakemodel.Turn{saysDone}, requests: 1, want: func(t *testing.T, kind steps.AgentKind, reply Reply) {
		wantDone(t, kind, reply, 1)
	}},
	{name: "edit", turns: []fakemodel.Turn{writesNotes, saysDone}, writes: true, want: func(t *testing.T, kind steps.AgentKind, reply Reply) {
		wantDone(t, kind, reply, 2)
		contains(t, reply.Log, "> ", "notes.txt", saysDone.Text)
	}},
	{name: "full", permissions: steps.Full, turns: []fakemodel.Turn{runsProgram, saysDone}, writes: true, want: func(t *testing.T, kind steps.AgentKind, reply Reply) {
		wantDone(t, kind, reply, 2)
	}},
	{name: "denied-edit", permissions: steps.Read, turns: []fakemodel.Turn{writesNotes, saysDone}, want: wantDenial("permissions: edit")},
	{name: "denied-shell", only: []steps.AgentKind{steps.Claude, steps.Gemini, steps.OpenCode}, turns: []fakemodel.Turn{runsProgram, saysDone}, want: wantDenial("permissions: full")},
	{name: "401", turns: []fakemodel.Turn{{Status: 401}}, requests: 10, want: wantFault(steps.Deterministic, FaultAccount)},
	{name: "403", turns: []fakemodel.Turn{{Status: 403}}, requests: 10, want: wantFault(steps.Deterministic, FaultAccount)},
	{name: "429", turns: []fakemodel.Turn{{Status: 429}}, requests: 10, want: wantLimit},
	{name: "429-for-an-hour", turns: []fakemodel.Turn{{Status: 429, RetryAfter: "3600"}}, requests: 1, want: wantLimit},
	{name: "500", turns: []fakemodel.Turn{{Status: 500, RetryAfter: "1"}}, requests: 10, want: wantFault(steps.Transient, FaultOutage)},
	{name: "blip", turns: []fakemodel.Turn{writesNotes, {Status: 429, RetryAfter: "1"}, saysDone}, writes: true, want: func(t *testing.T, kind steps.AgentKind, reply Reply) {
		wantDone(t, kind, reply, 2)
	}},
	{name: "context", turns: []fakemodel.Turn{{Status: 400}}, want: wantFault(steps.BudgetExhausted, "")},
	// Gemini gives no sign of an ending that comes after some text.
	{name: "cut-off", only: allButGemini, turns: []fakemodel.Turn{{Text: "[1,", Ending: fakemodel.Length}}, want: wantFault(steps.BudgetExhausted, "")},
	{name: "refusal", only: allButGemini, turns: []fakemodel.Turn{{Text: "I", Ending: fakemodel.Refusal}}, want: wantFault(steps.Deterministic, "")},
	{name: "only-thoughts", only: []steps.AgentKind{steps.Gemini}, turns: []fakemodel.Turn{{Thought: "Hm."}}, want: wantFault(steps.Transient, "", "no final response")},
	{name: "loop", only: []steps.AgentKind{steps.Gemini}, permissions: steps.Full, turns: []fakemodel.Turn{listsFolder}, want: wantFault(steps.Transient, "", "Loop detected")},
	{
		name: "two-pieces", only: []steps.AgentKind{steps.Claude}, turns: []fakemodel.Turn{{Text: "[1,", Ending: fakemodel.Length}, {Text: "2]"}},
		want: func(t *testing.T, _ steps.AgentKind, reply Reply) { wantAnswer(t, reply, "[1,2]") },
	},
	{name: "no-write", permissions: steps.Full, guard: steps.Guard{NoWrite: true}, turns: []fakemodel.Turn{writesNotes, saysDone}, want: func(t *testing.T, _ steps.AgentKind, reply Reply) {
		wantFailure(t, reply, steps.ContractFailure, steps.GuardTripped, "no_write")
	}},
	{name: "max-turns", permissions: steps.Full, guard: steps.Guard{MaxTurns: 2}, turns: []fakemodel.Turn{listsFolder}, want: func(t *testing.T, _ steps.AgentKind, reply Reply) {
		wantFailure(t, reply, steps.BudgetExhausted, steps.GuardTripped, "max_turns (2)")
	}},
	{name: "within-guards", guard: steps.Guard{MaxTurns: 2, MaxBudget: 1}, turns: []fakemodel.Turn{writesNotes, saysDone}, writes: true, want: func(t *testing.T, kind steps.AgentKind, reply Reply) {
		wantDone(t, kind, reply, 2)
	}},
	{
		name: "max-budget", only: []steps.AgentKind{steps.Claude, steps.OpenCode},
		permissions: steps.Full, guard: steps.Guard{MaxBudget: 0.007}, turns: []fakemodel.Turn{listsFolder},
		want: func(t *testing.T, _ steps.AgentKind, reply Reply) {
			wantFailure(t, reply, steps.BudgetExhausted, steps.GuardTripped, "max_budget (0.007)")
			if !reply.Usage.CostKnown || reply.Usage.CostUSD < 0.007 {
				t.Errorf("what was spent is lost: %+v", reply.Usage)
			}
		},
	},
}

func wantDone(t *testing.T, kind steps.AgentKind, reply Reply, turns int) {
	t.Helper()
	wantAnswer(t, reply, saysDone.Text)
	wantUsage(t, kind, reply.Usage, turns)
	if reply.Session == nil || reply.Session.ID == "" || len(reply.Warnings) > 0 {
		t.Errorf("session %+v, warnings %q", reply.Session, reply.Warnings)
	}
}

func wantUsage(t *testing.T, kind steps.AgentKind, got Usage, turns int) {
	t.Helper()
	want := Usage{
		Turns: turns, InputTokens: int64(turns) * fakemodel.InputTokens, OutputTokens: int64(turns) * fakemodel.OutputTokens,
		CostUSD: float64(turns) * turnCost[kind], CostKnown: turnCost[kind] > 0,
	}
	if kind == steps.Codex {
		want.Turns = 0
	}
	if math.Abs(got.CostUSD-want.CostUSD) < 1e-9 {
		got.CostUSD = want.CostUSD
	}
	if got != want {
		t.Errorf("usage is %+v, want %+v", got, want)
	}
}

func wantDenial(setting string) func(*testing.T, steps.AgentKind, Reply) {
	return func(t *testing.T, _ steps.AgentKind, reply Reply) {
		wantAnswer(t, reply, saysDone.Text)
		if len(reply.Warnings) != 1 || !strings.Contains(reply.Warnings[0], setting+" would allow it") {
			t.Errorf("want one warning that names %s, got %q", setting, reply.Warnings)
		}
	}
}

func wantFault(class steps.Class, fault Fault, parts ...string) func(*testing.T, steps.AgentKind, Reply) {
	return func(t *testing.T, _ steps.AgentKind, reply Reply) {
		t.Helper()
		wantFailure(t, reply, class, "", parts...)
		if reply.Limited || reply.Fault != fault {
			t.Errorf("limited is %v, and the fault %q: %s", reply.Limited, reply.Fault, reply.Failure.Message)
		}
	}
}

func wantLimit(t *testing.T, _ steps.AgentKind, reply Reply) {
	t.Helper()
	wantFailure(t, reply, steps.Transient, "")
	if !reply.Limited || reply.Fault != "" {
		t.Errorf("limited is %v, and the fault %q: %s", reply.Limited, reply.Fault, reply.Failure.Message)
	}
}

func eachScenario(t *testing.T, run func(t *testing.T, kind steps.AgentKind, s scenario)) {
	for _, kind := range builtIn {
		for _, s := range scenarios {
			if s.only == nil || slices.Contains(s.only, kind) {
				t.Run(program(kind)+"/"+s.name, func(t *testing.T) { run(t, kind, s) })
			}
		}
	}
}

func (s scenario) recording(kind steps.AgentKind) string {
	return filepath.Join("testdata", "streams", program(kind), s.name+".txt")
}

// standIn is a request to a shell script that has the name of a CLI.
func standIn(t *testing.T, kind steps.AgentKind, script string) Request {
	bin := t.TempDir()
	write(t, filepath.Join(bin, program(kind)), "#!/bin/sh\n"+script)
	r := request("one")
	r.Agent = &steps.Agent{Name: "it", Kind: kind, Env: map[string]string{"PATH": bin + ":" + os.Getenv("PATH")}}
	r.Call = hooks.Call{Dir: t.TempDir(), Timeout: patience}
	return r
}

// replay prints a recording: lines of stdout (1) and stderr (2), and the exit
// status, unless the CLI had to be ended.
func replay(t *testing.T, recording string) string {
	return `while IFS= read -r line; do
	case $line in
	"1 "*) printf '%s\n' "${line#1 }" ;;
	"2 "*) printf '%s\n' "${line#2 }" >&2 ;;
	"exit "*) exit "${line#exit }" ;;
	esac
done < ` + shellWord(must(filepath.Abs(recording))(t)) + " && exec sleep 600\n"
}

func TestRecordedStreams(t *testing.T) {
	shorten(t, &waits.Blip, time.Nanosecond) // a replay takes no time
	shorten(t, &waits.Linger, patience)      // its exit status counts, however late it comes
	p := launcher(t)
	eachScenario(t, func(t *testing.T, kind steps.AgentKind, s scenario) {
		r := standIn(t, kind, replay(t, s.recording(kind)))
		r.Agent.Permissions, r.Guard = s.permissions, s.guard
		s.want(t, kind, p.Ask(t.Context(), r))
	})
}
