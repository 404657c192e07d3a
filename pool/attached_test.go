package pool

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/tidwall/gjson"

	"github.com/barnum/barnum/steps"
)

// newRoot is longer than a socket's path may be.
func newRoot(t testing.TB) string {
	return filepath.Join(t.TempDir(), strings.Repeat("é root ", 20))
}

func join(t testing.TB, o Options) (*Pool, *transcript) {
	notices := &transcript{}
	o.Notify = notices.notify
	p := New(o)
	t.Cleanup(func() { p.Close(false) })
	return p, notices
}

type given struct {
	UUID, Kind, Instructions, Cwd string
	Content                       json.RawMessage
	ResponseFile                  string `json:"response_file"`
	AgentName                     string `json:"agent_name"`
}

func (g given) key() string { return gjson.GetBytes(g.Content, "value.key").Str }

func take(t testing.TB, root string) (task given) {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	defer cancel()
	check(t, json.Unmarshal(must(getTask(ctx, root, "", "ada"))(t), &task))
	return task
}

// work answers each task with its key, until the test ends.
func work(t testing.TB, root string, agents int, did func(key string)) {
	var all sync.WaitGroup
	for range agents {
		all.Go(func() {
			for {
				raw, err := getTask(t.Context(), root, "", "")
				if err != nil {
					return
				}
				key := gjson.GetBytes(raw, "content.value.key")
				did(key.Str)
				if err := os.WriteFile(gjson.GetBytes(raw, "response_file").Str, []byte("["+key.Raw+"]"), 0o600); err != nil {
					t.Error(err)
				}
			}
		})
	}
	t.Cleanup(all.Wait)
}

func files(t testing.TB, root string) (found []string) {
	_ = filepath.WalkDir(root, func(path string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() {
			found = append(found, must(filepath.Rel(root, path))(t))
		}
		return nil
	})
	return found
}

func awaitFile(t testing.TB, root, folder string) {
	t.Helper()
	until(t, "there is a file in "+folder, func() bool {
		names := files(t, filepath.Join(root, "pools", "default", "barnum", folder))
		return len(names) > 0 && !strings.HasSuffix(names[0], ".new")
	})
}

func wantEmpty(t testing.TB, root string) {
	t.Helper()
	if left := files(t, root); len(left) > 0 {
		t.Errorf("left behind: %q", left)
	}
}

func wantNoTask(t *testing.T, root string) {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), 100*time.Millisecond)
	defer cancel()
	if task, err := getTask(ctx, root, "", ""); !errors.Is(err, context.DeadlineExceeded) {
		t.Errorf("got %s, %v", task, err)
	}
}

func TestAnAttachedAgentGetsTheTaskAsItIs(t *testing.T) {
	root := newRoot(t)
	p, _ := join(t, Options{Root: root, RunID: "run"})
	if p.Claimed("one") || exists(root) {
		t.Fatal("the folder was made before it was needed")
	}
	r := request("one")
	r.Task.Value = json.RawMessage(`{"z":12345678901234567890.10,"a":"<&>"}`)
	r.InWorktree, r.Call.Dir = true, "/some/tree"
	replies := begin(t.Context(), p, r)
	task := take(t, root)
	if content := strings.Join(strings.Fields(string(task.Content)), ""); content != `{"kind":"A","value":`+string(r.Task.Value)+`}` {
		t.Errorf("content is %s", content)
	}
	if task.Kind != "Task" || task.Instructions != r.Prompt || task.AgentName != "ada" || task.Cwd != "/some/tree" || len(task.UUID) != 36 {
		t.Errorf("task is %+v", task)
	}
	if claims := Claims(root, "", "run"); len(claims) != 1 || claims[0].Key != "one" || claims[0].Agent != "ada" || time.Since(claims[0].Since) > patience {
		t.Errorf("claims are %+v", claims)
	}
	write(t, task.ResponseFile, "[]")
	wantAnswer(t, receive(t, replies), "[]")
	if !p.Claimed("one") || !exists(task.ResponseFile) || len(Claims(root, "", "run")) > 0 {
		t.Error("an answer must stay until it is settled, though no longer as an open claim")
	}
	p.Settle("one")
	if p.Claimed("one") || exists(task.ResponseFile) {
		t.Error("a settled answer must go")
	}
	p.Close(true)
	wantEmpty(t, root)
}

func TestEachTaskOfManyRunsGoesToOneAgent(t *testing.T) {
	root := newRoot(t)
	var seen sync.Map
	once := func(key string) {
		if _, twice := seen.LoadOrStore(key, true); twice {
			t.Errorf("%s was handed out twice", key)
		}
	}
	work(t, root, 3, once)
	var asks sync.WaitGroup
	for run := range 3 {
		p, _ := join(t, Options{Root: root, RunID: fmt.Sprint("run", run)})
		for i := range 60 {
			asks.Go(func() {
				r := request(fmt.Sprint(run, "-", i))
				want := `["` + r.Key + `"]`
				r.Key = fmt.Sprint(i) // runs have keys in common
				if reply := p.Ask(t.Context(), r); reply.Text != want {
					t.Errorf("want %s, got %+v", want, reply)
				}
				p.Settle(r.Key)
			})
		}
	}
	work(t, root, 3, once)
	asks.Wait()
}

func TestAResponseCountsOnlyOnceItIsWhole(t *testing.T) {
	const invalid = `[{"kind": "B"`
	for _, c := range []struct {
		name     string
		freeText bool
		// Each state of the file is looked at when it is new, and again after the wait.
		states []string
		wait   time.Duration
		want   string
	}{
		{name: "empty", states: []string{"", " \n"}, wait: time.Hour},
		{name: "being written", states: []string{"[", `[{"kind":"B"}`, `[{"kind":"B"}]`}, wait: time.Second, want: `[{"kind":"B"}]`},
		{name: "cut off, but only just", states: []string{invalid}, wait: 1999 * time.Millisecond},
		{name: "cut off for good", states: []string{invalid}, wait: 2 * time.Second, want: invalid},
		{name: "fenced", states: []string{"Here:\n```json\n[]\n```"}, wait: time.Second, want: "Here:\n```json\n[]\n```"},
		{name: "text that starts as JSON", freeText: true, states: []string{"[1]", "[1] is"}, wait: time.Second},
		{name: "text", freeText: true, states: []string{"all done"}, wait: 2 * time.Second, want: "all done"},
	} {
		file := response{path: filepath.Join(t.TempDir(), "answer"), freeText: c.freeText, maxSize: 100}
		now, got := time.Now(), ""
		for _, state := range c.states {
			write(t, file.path, state)
			for _, wait := range []time.Duration{0, c.wait} {
				now = now.Add(wait)
				if reply, done := file.look(now); done && got == "" {
					got = reply.Text
				}
			}
		}
		if got != c.want {
			t.Errorf("%s: got %q, want %q", c.name, got, c.want)
		}
	}
}

func TestAResponseThatCannotBeReadIsInvalid(t *testing.T) {
	root := newRoot(t)
	p, _ := join(t, Options{Root: root})
	r := request("large")
	r.Call.MaxOutput = 3
	replies := begin(t.Context(), p, r)
	write(t, take(t, root).ResponseFile, "[1,2]")
	wantFailure(t, receive(t, replies), steps.ContractFailure, steps.InvalidAnswer, "max_output")
	replies = begin(t.Context(), p, request("folder"))
	check(t, os.Mkdir(take(t, root).ResponseFile, 0o700))
	wantFailure(t, receive(t, replies), steps.ContractFailure, steps.InvalidAnswer, "not a plain file")
}

func TestTheTimeoutStartsWithTheClaimAndDropsALateAnswer(t *testing.T) {
	t.Parallel()
	root := newRoot(t)
	p, notices := join(t, Options{Root: root, RunID: "run"})
	r := request("one")
	r.Call.Timeout = 50 * time.Millisecond
	replies := begin(t.Context(), p, r)
	notices.await(t, "waiting for an agent")
	contains(t, notices.String(), "--agent claude", "barnum protocol --root ", "barnum get_task")
	late := take(t, root)
	wantFailure(t, receive(t, replies), steps.Transient, steps.TimedOut, "50ms")

	write(t, late.ResponseFile, `["late"]`)
	replies = begin(t.Context(), p, request("one"))
	write(t, take(t, root).ResponseFile, `["in time"]`)
	wantAnswer(t, receive(t, replies), `["in time"]`)
	p.Close(true)
	wantEmpty(t, root)
}

func TestAStopWithdrawsOnlyWhatNobodyTook(t *testing.T) {
	root := newRoot(t)
	p, _ := join(t, Options{Root: root})
	stop := make(chan struct{})
	replies := map[string]<-chan Reply{}
	for i := range 20 {
		r := request(fmt.Sprint(i))
		r.Withdraw = stop
		replies[r.Key] = begin(t.Context(), p, r)
	}
	task := take(t, root)
	close(stop)
	for key, reply := range replies {
		if key != task.key() {
			wantFailure(t, receive(t, reply), steps.Canceled, "")
		}
	}
	wantNoTask(t, root)
	write(t, task.ResponseFile, "[]")
	wantAnswer(t, receive(t, replies[task.key()]), "[]")
}

func getTaskProcess(t *testing.T, root string) *exec.Cmd {
	agent := exec.CommandContext(t.Context(), must(os.Executable())(t))
	agent.Env = append(os.Environ(), agentRole+"="+root)
	return agent
}

func TestAnAgentKilledWhileWaitingCostsNothing(t *testing.T) {
	root := newRoot(t)
	killed := getTaskProcess(t, root)
	check(t, killed.Start())
	awaitFile(t, root, "agents")
	check(t, killed.Process.Kill())
	_ = killed.Wait()

	// This one's agent is killed, and leaves it running. The reader goes first, or it could be seen and then go.
	orphan := getTaskProcess(t, root)
	check(t, must(orphan.StdoutPipe())(t).Close())
	check(t, orphan.Start())

	p, _ := join(t, Options{Root: root})
	replies := begin(t.Context(), p, request("one"))
	if orphan.Wait() == nil {
		t.Error("a get_task with no reader succeeded")
	}
	write(t, take(t, root).ResponseFile, "[]")
	wantAnswer(t, receive(t, replies), "[]")
	p.Close(true)
	wantEmpty(t, root)
}

type brokenWriter struct{}

func (brokenWriter) Write([]byte) (int, error) { return 0, errors.New("disk full") }

func TestATaskThatNeverReachedItsAgentIsOfferedAgain(t *testing.T) {
	root := newRoot(t)
	p, _ := join(t, Options{Root: root})
	replies := begin(t.Context(), p, request("one"))
	if err := WriteTask(t.Context(), root, "", "", brokenWriter{}); err == nil {
		t.Fatal("the write did not fail")
	}
	write(t, take(t, root).ResponseFile, "[]")
	wantAnswer(t, receive(t, replies), "[]")
}

func TestARunOutlivesACleanerOfItsFolder(t *testing.T) {
	root := newRoot(t)
	p, _ := join(t, Options{Root: root})
	replies := begin(t.Context(), p, request("one"))
	awaitFile(t, root, "offers")
	check(t, os.Rename(root, filepath.Join(t.TempDir(), "swept")))
	write(t, take(t, root).ResponseFile, "[]")
	wantAnswer(t, receive(t, replies), "[]")
}

func TestNoAgentIsHandedTheTaskOfAKilledRun(t *testing.T) {
	root := newRoot(t)
	run := exec.CommandContext(t.Context(), must(os.Executable())(t))
	run.Env = append(os.Environ(), runRole+"="+root)
	check(t, run.Start())
	awaitFile(t, root, "offers")
	check(t, run.Process.Kill())
	_ = run.Wait()
	wantNoTask(t, root)
	wantEmpty(t, root)
}

func TestAFolderThatOthersCanWriteToIsRefused(t *testing.T) {
	w := workflow(t, "{entrypoint: A, steps: [{name: A, action: {kind: Pool, instructions: Go.}}]}")
	for _, folder := range []string{".", "pools", "pools/default", "pools/default/barnum/answers"} {
		for _, mode := range []fs.FileMode{0o770, 0o707} {
			root := newRoot(t)
			check(t, os.MkdirAll(filepath.Join(root, folder), 0o700))
			check(t, os.Chmod(filepath.Join(root, folder), mode))
			p, _ := join(t, Options{Root: root})
			_, checked := p.Check(w, nil, nil, true)
			_, asked := getTask(t.Context(), root, "", "")
			contains(t, fmt.Sprint(checked), "writable by others", "chmod go-w")
			contains(t, fmt.Sprint(asked), "writable by others")
			wantFailure(t, p.Ask(t.Context(), request("one")), steps.Deterministic, "", "writable by others")
			wantEmpty(t, root)
		}
	}
	if os.Geteuid() == 0 {
		root := newRoot(t)
		check(t, os.Mkdir(root, 0o700))
		check(t, os.Chown(root, 12345, 12345))
		_, err := getTask(t.Context(), root, "", "")
		contains(t, fmt.Sprint(err), "belongs to another user")
	}
	_, err := getTask(t.Context(), newRoot(t), "../up", "")
	contains(t, fmt.Sprint(err), "--pool takes a name")
}

func TestTheRootComesFromTheFlagThenTheEnvironment(t *testing.T) {
	named, inherited := newRoot(t), newRoot(t)
	for _, c := range []struct{ flag, variable, want string }{{"", "", defaultRoot}, {"", inherited, inherited}, {named, inherited, named}} {
		t.Setenv("AGENT_POOL_ROOT", c.variable)
		p, _ := join(t, Options{Root: c.flag})
		replies := begin(t.Context(), p, request("one"))
		task := take(t, c.flag)
		if !strings.HasPrefix(task.ResponseFile, c.want+"/") || must(os.Stat(c.want))(t).Mode().Perm() != 0o700 {
			t.Errorf("%s is not in a private %s", task.ResponseFile, c.want)
		}
		write(t, task.ResponseFile, "[]")
		wantAnswer(t, receive(t, replies), "[]")
		p.Close(true)
	}
}

func TestProtocolGivesACommandToPaste(t *testing.T) {
	contains(t, Protocol("", "", ""), " barnum get_task\n", "response_file")
	contains(t, Protocol("/a b", "p", "$(me)"), ` barnum get_task --root '/a b' --pool p --name '$(me)'`+"\n")
}

// BenchmarkHandover offers all its tasks at once to 4 agents that answer at once.
func BenchmarkHandover(b *testing.B) {
	for _, tasks := range []int{100, 500, 5000} {
		b.Run(fmt.Sprint(tasks), func(b *testing.B) {
			root := newRoot(b)
			p, _ := join(b, Options{Root: root})
			work(b, root, 4, func(string) {})
			for b.Loop() {
				var asks sync.WaitGroup
				for i := range tasks {
					asks.Go(func() {
						r := request(fmt.Sprint(i))
						if reply := p.Ask(b.Context(), r); reply.Failure != nil {
							b.Error(reply.Failure)
						}
						p.Settle(r.Key)
					})
				}
				asks.Wait()
			}
			b.ReportMetric(b.Elapsed().Seconds()*1000/float64(b.N*tasks), "ms/task")
		})
	}
}

func getTask(ctx context.Context, root, pool, name string) (json.RawMessage, error) {
	var task strings.Builder
	err := WriteTask(ctx, root, pool, name, &task)
	return json.RawMessage(strings.TrimSpace(task.String())), err
}

func TestAFolderWhoseClaimLapsedIsRememberedAcrossAResume(t *testing.T) {
	root := newRoot(t)
	o := Options{Root: root, RunID: "run", Dir: t.TempDir()}
	p, _ := join(t, o)
	r := request("one")
	r.InWorktree, r.Call.Dir, r.Call.Timeout = true, "/trees/1", time.Millisecond
	replies := begin(t.Context(), p, r)
	take(t, root)
	wantFailure(t, receive(t, replies), steps.Transient, steps.TimedOut)
	if resumed := New(o); !p.MayStillWrite("/trees/1") || !resumed.MayStillWrite("/trees/1/") || resumed.MayStillWrite("/trees/2") {
		t.Error("only /trees/1 may still be written")
	}
}
