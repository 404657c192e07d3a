//go:build agentcli

package pool

import (
	"context"
	"crypto/rand"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/tidwall/sjson"

	"github.com/barnum/barnum/hooks"
	"github.com/barnum/barnum/pool/internal/adapter"
	"github.com/barnum/barnum/pool/internal/fakemodel"
	"github.com/barnum/barnum/steps"
)

var record = flag.Bool("record", false, "rewrite testdata/streams from the real CLIs")

// pinned is the folder of the project's own copies of the CLIs.
func pinned(t testing.TB) string {
	dir := must(filepath.Abs("../.ci/agent-clis/node_modules/.agents"))(t)
	if !exists(filepath.Join(dir, "package.json")) {
		t.Fatal("the agent CLIs are not installed; run .ci/agent-clis/install")
	}
	return dir
}

// rig is a fake model, and a new user whose CLIs know only that model.
type rig struct {
	model      *fakemodel.Server
	home, work string
	env        []string
}

func newRig(t *testing.T, script fakemodel.Script) *rig {
	model := fakemodel.Start(script)
	t.Cleanup(model.Close)
	home := must(filepath.EvalSymlinks(t.TempDir()))(t)
	g := &rig{model: model, home: home, work: filepath.Join(home, "project")}
	for _, dir := range []string{g.work, filepath.Join(home, "tmp")} {
		check(t, os.Mkdir(dir, 0o700))
	}
	write(t, filepath.Join(home, ".codex", "config.toml"), fmt.Sprintf(`model = "gpt-5.5"
model_provider = "fake"
check_for_update_on_startup = false
analytics.enabled = false
features.plugins = false
model_providers.fake = { name = "fake", base_url = "%s/v1", env_key = "FAKE_KEY", wire_api = "responses", request_max_retries = 0 }
`, model.URL))
	write(t, filepath.Join(home, ".gemini", "settings.json"), `{"security":{"auth":{"selectedType":"gemini-api-key"}},
"general":{"enableAutoUpdate":false,"maxAttempts":3},"privacy":{"usageStatisticsEnabled":false},"telemetry":{"enabled":false}}`)
	g.env = []string{
		"HOME=" + home, "TMPDIR=" + filepath.Join(home, "tmp"), "PATH=" + pinned(t) + ":/usr/bin:/bin",
		"ANTHROPIC_API_KEY=made-up", "FAKE_KEY=made-up", "GEMINI_API_KEY=made-up",
		"ANTHROPIC_BASE_URL=" + model.URL, "GOOGLE_GEMINI_BASE_URL=" + model.URL,
		`OPENCODE_CONFIG_CONTENT={"provider":{"anthropic":{"options":{"baseURL":"` + model.URL + `/v1"}}}}`,
	}
	for _, off := range []string{
		"CLAUDE_CODE_DISABLE_NONESSENTIAL_TRAFFIC", "DISABLE_TELEMETRY", "DISABLE_AUTOUPDATER", "DISABLE_ERROR_REPORTING",
		"OPENCODE_DISABLE_AUTOUPDATE", "OPENCODE_DISABLE_MODELS_FETCH", "OPENCODE_DISABLE_DEFAULT_PLUGINS", "OPENCODE_DISABLE_LSP_DOWNLOAD",
	} {
		g.env = append(g.env, off+"=1")
	}
	// No CLI may fetch packages while it runs.
	g.env = append(g.env, "npm_config_offline=true", "npm_config_registry="+model.URL)
	return g
}

func (g *rig) request(kind steps.AgentKind) Request {
	models := map[steps.AgentKind]string{steps.Codex: "gpt-5.5", steps.Gemini: "gemini-2.5-flash", steps.OpenCode: "anthropic/claude-sonnet-4-5"}
	r := request("it")
	r.Agent = &steps.Agent{Name: "it", Kind: kind, Model: models[kind]}
	r.Call = hooks.Call{Dir: g.work, Env: g.env, Timeout: patience}
	for _, entry := range os.Environ() {
		name, _, _ := strings.Cut(entry, "=")
		r.Call.Unset = append(r.Call.Unset, name)
	}
	return r
}

func TestRealCLIs(t *testing.T) {
	shorten(t, &waits.Limit, 5*time.Second)
	shorten(t, &waits.Linger, patience/2) // an exit status counts, however late it comes
	p := launcher(t)
	eachScenario(t, func(t *testing.T, kind steps.AgentKind, s scenario) {
		t.Parallel()
		g := newRig(t, fakemodel.InOrder(s.turns...))
		r := g.request(kind)
		r.Agent.Permissions, r.Guard = s.permissions, s.guard
		if *record {
			check(t, os.WriteFile(s.recording(kind), []byte(g.record(t, r)), 0o644))
			return
		}
		reply := p.Ask(t.Context(), r)
		s.want(t, kind, reply)
		if notes, _ := os.ReadFile(filepath.Join(g.work, "notes.txt")); (string(notes) == "hello\n") != s.writes {
			t.Errorf("notes.txt holds %q\n%s", notes, reply.Log)
		}
		// Gemini does not read Retry-After, so only the clock decides whether it asks again before it is ended.
		timed := kind == steps.Gemini && s.turns[0].RetryAfter != ""
		if sent := len(g.model.Requests()); s.requests > 0 && sent > s.requests && !timed {
			t.Errorf("the model got %d requests, want at most %d", sent, s.requests)
		}
	})
}

var (
	loopback = regexp.MustCompile(`127\.0\.0\.1:\d+`)
	// bulk is what no adapter reads, and would make the recordings large.
	bulk = strings.Fields(`tools slash_commands terminal_slash_commands agents skills plugins capabilities memory_paths subagent_stats modelUsage
		usage.server_tool_use usage.cache_creation tool_use_result tool_result_meta uuid timestamp stats.models part.state.metadata
		messaging_socket_path part.state.title part.id part.messageID part.sessionID error.data.responseHeaders.date`)
)

// record runs a CLI as a Pool would, and returns what it printed up to the
// point where a Pool would end it.
func (g *rig) record(t *testing.T, r Request) string {
	cli := adapter.New(r.Agent.Kind)
	job := adapter.Job{Agent: r.Agent, Guard: r.Guard, Superuser: os.Geteuid() == 0, Getenv: func(string) string { return "" }, MaxOutput: defaultMaxOutput}
	job.Waits, job.Mask = waits, func(text string) string { return text }
	job.Waits.Blip = time.Nanosecond
	stream := adapter.NewStream(cli, job, func(string) {})
	ctx, end := context.WithCancel(t.Context())
	defer end()
	scrub := strings.NewReplacer(g.home, "/home/user", filepath.Dir(pinned(t)), "/opt")
	var recording strings.Builder
	listen := func(fd int, take func([]byte)) *lineWriter {
		return &lineWriter{limit: lineSlack, wrote: func() {}, take: func(line []byte) {
			text := loopback.ReplaceAllString(scrub.Replace(string(line)), "127.0.0.1:1")
			if ctx.Err() != nil || strings.HasPrefix(text, "  ") || strings.HasPrefix(text, "WARNING: proceeding") {
				return
			}
			for _, path := range bulk {
				if fd == 1 {
					text, _ = sjson.Delete(text, path)
				}
			}
			fmt.Fprintf(&recording, "%d %s\n", fd, text)
			if take(line); stream.State().Phase == adapter.Halted {
				end()
			}
		}}
	}
	args, env := cli.Command(job)
	call := r.Call
	call.Env, call.Stdin, call.Stdout, call.Stderr = append(env, call.Env...), []byte(r.Prompt), listen(1, stream.Stdout), listen(2, stream.Stderr)
	if out := newRunner(t).Exec(ctx, append([]string{cli.Traits().Program}, args...), call); ctx.Err() == nil {
		fmt.Fprintf(&recording, "exit %d\n", out.Exit)
	}
	return recording.String()
}

func eachCLI(t *testing.T, run func(t *testing.T, kind steps.AgentKind, p *Pool)) {
	for _, kind := range builtIn {
		t.Run(program(kind), func(t *testing.T) {
			t.Parallel()
			run(t, kind, launcher(t))
		})
	}
}

func TestRealResumeCountsNothingTwice(t *testing.T) {
	eachCLI(t, func(t *testing.T, kind steps.AgentKind, p *Pool) {
		g := newRig(t, fakemodel.InOrder(saysDone, saysDone, writesNotes, saysDone))
		r := g.request(kind)
		for round, turns := range []int{1, 1, 2} {
			r.Prompt = fmt.Sprint("This is round ", round)
			reply := p.Ask(t.Context(), r)
			wantDone(t, kind, reply, turns)
			r.Session = reply.Session
		}
		wantUsage(t, kind, r.Session.Total, 4)
		contains(t, g.model.Requests()[3], "This is round 0", "This is round 2")
		if !exists(filepath.Join(g.work, "notes.txt")) {
			t.Error("the continued conversation lost its permissions")
		}
	})
}

func TestRealLostConversationStartsAfresh(t *testing.T) {
	eachCLI(t, func(t *testing.T, kind steps.AgentKind, p *Pool) {
		r := newRig(t, fakemodel.InOrder(saysDone)).request(kind)
		r.Session = &Session{ID: "0c120c12-0c12-4c12-8c12-0c120c120c12", Kind: kind, Total: Usage{InputTokens: 500, CostUSD: 0.001}}
		if kind == steps.OpenCode {
			r.Session.ID = "ses_gone"
		}
		reply := p.Ask(t.Context(), r)
		wantDone(t, kind, reply, 1)
		wantUsage(t, kind, reply.Session.Total, 1)
		contains(t, reply.Log, "no longer exists")
	})
}

func TestRealPromptArrivesAsText(t *testing.T) {
	eachCLI(t, func(t *testing.T, kind steps.AgentKind, p *Pool) {
		g := newRig(t, fakemodel.InOrder(saysDone))
		r := g.request(kind)
		const words = "/cost of @nobody and me@example.com, $(date) -x é"
		r.Prompt = words + "\n" + strings.Repeat("more words ", 20000) + "the end"
		wantAnswer(t, p.Ask(t.Context(), r), saysDone.Text)
		if sent := g.model.Requests()[0]; !strings.Contains(sent, words) || !strings.Contains(sent, "words the end") {
			t.Errorf("the prompt changed: %s", regexp.MustCompile(`.{0,20}/cost of.{0,120}`).FindString(sent))
		}
	})
}

// slowWatcher holds up the reading of a CLI's output, as a busy machine would.
type slowWatcher struct{}

func (slowWatcher) Write(text []byte) (int, error) {
	time.Sleep(500 * time.Millisecond)
	return len(text), nil
}

func TestRealLongAnswerArrivesWhole(t *testing.T) {
	var long strings.Builder
	for long.Len() < 400<<10 {
		long.WriteString(rand.Text() + "\n")
	}
	eachCLI(t, func(t *testing.T, kind steps.AgentKind, p *Pool) {
		r := newRig(t, fakemodel.InOrder(fakemodel.Turn{Text: long.String()})).request(kind)
		r.Call.Stderr = slowWatcher{}
		reply := p.Ask(t.Context(), r)
		if strings.TrimSpace(reply.Text) != strings.TrimSpace(long.String()) {
			t.Errorf("got %d of %d bytes, and failure %.300v", len(reply.Text), long.Len(), reply.Failure)
		}
	})
}

func TestRealCancelEndsToolsAndKeepsTheCost(t *testing.T) {
	shorten(t, &interruptGrace, patience/2) // a busy machine can delay the report of the cost
	eachCLI(t, func(t *testing.T, kind steps.AgentKind, p *Pool) {
		g := newRig(t, fakemodel.InOrder(writesNotes, fakemodel.Turn{Shell: "sh -c 'echo $$ > pid; exec sleep 600'"}))
		r := g.request(kind)
		r.Agent.Permissions = steps.Full
		ctx, cancel := context.WithCancel(t.Context())
		defer cancel()
		replies := begin(ctx, p, r)
		pid := awaitPID(t, filepath.Join(g.work, "pid"))
		cancel()
		reply := receive(t, replies)
		wantFailure(t, reply, steps.Canceled, "")
		awaitDeath(t, pid)
		if reply.Usage.CostUSD < turnCost[kind] || reply.Session == nil {
			t.Errorf("usage %+v, session %+v", reply.Usage, reply.Session)
		}
	})
}

func TestRealMissingKey(t *testing.T) {
	eachCLI(t, func(t *testing.T, kind steps.AgentKind, p *Pool) {
		g := newRig(t, fakemodel.InOrder(fakemodel.Turn{Status: 401}))
		r := g.request(kind)
		r.Call.Env = nil
		for _, entry := range g.env {
			if !strings.HasSuffix(entry, "=made-up") {
				r.Call.Env = append(r.Call.Env, entry)
			}
		}
		wantFailure(t, p.Ask(t.Context(), r), steps.Deterministic, "")
	})
}
