package workertest

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/barnum/barnum/queue"
	"github.com/barnum/barnum/store"
)

const (
	// longAckWait outlasts the stalls of a loaded machine, yet lets a lost ticket come again within patience.
	longAckWait = "--ack-wait=40s"
	// shortAckWait is for tests that hold even if a claim lapses too soon.
	shortAckWait = "--ack-wait=2s"
)

// tools is read by each test's scripts. They note what they do in one journal,
// and hold until the test opens a gate or is over.
const tools = `
note() { echo "$*" >> "$SITE/journal"; }
hold() { until [ -e "$SITE/gate-$1" ] || [ ! -d "$SITE" ]; do sleep 0.1; done; }
`

// site is a server, a run's folder and state, and whatever workers a test adds.
type site struct {
	t      testing.TB
	dir    string
	server *natsServer
	// url is how runs and workers reach the server.
	url     string
	env     []string
	service *queue.Service
}

func newSite(t *testing.T, config string) *site {
	t.Parallel()
	return newSiteWith(t, withJetStream, config)
}

// newSiteWith takes a config in which sh(SCRIPT) on one line stands for a Command.
func newSiteWith(t testing.TB, serverConfig, config string) *site {
	s := &site{t: t, dir: must(filepath.EvalSymlinks(t.TempDir())), server: startServer(t, serverConfig)}
	// The scripts of a killed worker may still write as they end.
	t.Cleanup(func() { eventually(t, "an empty site", func() bool { return os.RemoveAll(s.dir) == nil }) })
	s.url, s.service = s.server.url(), must(queue.NewService(s.path("state")))
	s.env = []string{"SITE=" + s.dir, "HOME=" + s.dir, "TMPDIR=" + s.folder("tmp"), "AGENT_POOL_ROOT=" + s.path("pools")}
	s.write("tools", tools)
	s.write("journal", "")
	s.configure(config)
	return s
}

func (s *site) configure(config string) {
	lines := strings.Split(config, "\n")
	for i, line := range lines {
		if before, script, found := strings.Cut(line, "sh("); found {
			quoted := must(json.Marshal(`. "$SITE/tools"; ` + strings.TrimSuffix(script, ")")))
			lines[i] = fmt.Sprintf("%s{kind: Command, script: %s}", before, quoted)
		}
	}
	s.write("config.yaml", strings.Join(lines, "\n"))
}

// wired puts a wire between the server and all that starts from now on.
func (s *site) wired() *wire {
	w := newWire(s.t, s.server.host)
	s.url = w.url()
	return w
}

func (s *site) path(name string) string { return filepath.Join(s.dir, name) }

func (s *site) folder(name string) string {
	check(s.t, os.MkdirAll(s.path(name), 0o700))
	return s.path(name)
}

func (s *site) write(name, content string) {
	check(s.t, os.WriteFile(s.path(name), []byte(content), 0o600))
}

// install keeps other tests from forking meanwhile, since a program cannot run while a child has it open.
func (s *site) install(name, script string) {
	syscall.ForkLock.RLock()
	defer syscall.ForkLock.RUnlock()
	check(s.t, os.WriteFile(s.path(name), []byte(script), 0o700))
}

func (s *site) open(gate string) { s.write("gate-"+gate, "") }

func (s *site) barnum(args ...string) *process {
	s.t.Helper()
	return s.barnumWith([]string{"WHO=run"}, args...)
}

func (s *site) barnumWith(env []string, args ...string) *process {
	s.t.Helper()
	return start(s.t, "", s.dir, slices.Concat(s.env, []string{"BARNUM_STATE_DIR=" + s.path("state")}, env), append([]string{"barnum"}, args...)...)
}

func (s *site) run(args ...string) *process {
	s.t.Helper()
	return s.barnum(append([]string{"run", "--config", "config.yaml", "--nats", s.url}, args...)...)
}

// runMany starts with n tasks of the step Work, whose ids are 1 to n.
func (s *site) runMany(n int, args ...string) *process {
	s.t.Helper()
	s.write("tasks.json", "["+strings.Repeat(`,{"kind":"Work","value":{}}`, n)[1:]+"]")
	return s.run(append([]string{"--initial-state", "tasks.json"}, args...)...)
}

// worker has the label w and a folder of its own. Its scripts know it as $WHO.
func (s *site) worker(name string, args ...string) *process {
	s.t.Helper()
	return s.barnumWith([]string{"WHO=" + name}, append([]string{
		"worker", "--nats", s.url, "--label", "w", "--name", name, "--workdir", s.folder(name), longAckWait,
	}, args...)...).says("is ready")
}

func (s *site) journal() []string {
	return slices.DeleteFunc(strings.Split(string(must(os.ReadFile(s.path("journal")))), "\n"), func(line string) bool { return line == "" })
}

func (s *site) noted(line string) {
	s.t.Helper()
	eventually(s.t, "the note "+line, func() bool { return slices.Contains(s.journal(), line) })
}

// awaitNotes returns once the journal has at least n lines.
func (s *site) awaitNotes(n int) {
	s.t.Helper()
	eventually(s.t, fmt.Sprint(n, " notes"), func() bool { return len(s.journal()) >= n })
}

func (s *site) wantJournal(want ...string) {
	s.t.Helper()
	if got := s.journal(); !slices.Equal(got, want) {
		s.t.Fatalf("the journal is %q, want %q", got, want)
	}
}

// id is that of the latest run.
func (s *site) id() (id string) {
	s.t.Helper()
	eventually(s.t, "a run", func() bool {
		runs, _, err := s.service.Runs(s.t.Context())
		check(s.t, err)
		if len(runs) > 0 {
			id = runs[0].ID
		}
		return id != ""
	})
	return id
}

func (s *site) status() *queue.Status { return must(s.service.Status(s.t.Context(), s.id())) }

func (s *site) tasks() (tasks []queue.Task) {
	check(s.t, s.service.EachTask(s.t.Context(), s.id(), queue.TaskQuery{}, func(task queue.Task) error {
		tasks = append(tasks, task)
		return nil
	}))
	return tasks
}

func (s *site) logs(task store.TaskID) *queue.LogPage {
	return must(s.service.Logs(s.t.Context(), s.id(), queue.LogQuery{Task: task}))
}

// wantDone checks that the run has n tasks, that each succeeded at its first
// attempt, and that nothing of it is left on the server.
func (s *site) wantDone(n int) {
	s.t.Helper()
	tasks := s.tasks()
	if len(tasks) != n {
		s.t.Fatalf("the run has %d tasks, want %d", len(tasks), n)
	}
	for _, task := range tasks {
		if task.Status != store.Succeeded || task.Attempts != 1 {
			s.t.Fatalf("task %d is %s after %d attempts: %s", task.ID, task.Status, task.Attempts, task.Error)
		}
	}
	s.wantCleanServer()
}

func (s *site) wantCleanServer() {
	s.t.Helper()
	if got := s.server.holdings(); !slices.Equal(got, []string{"BARNUM_ATTEMPTS 0"}) {
		s.t.Fatalf("the server still holds %q", got)
	}
}

// queueHolds returns once the queue holds n attempts, taken or not.
func (s *site) queueHolds(n int) {
	s.t.Helper()
	want := fmt.Sprint("BARNUM_ATTEMPTS ", n)
	eventually(s.t, want, func() bool { return slices.Contains(s.server.holdings(), want) })
}

// held is one step whose action waits at a gate named after its worker, and spawns one local task.
const held = `
entrypoint: Work
steps:
  - name: Work
    worker: w
    next: [After]
    action: sh(note start $BARNUM_TASK_ID $WHO; hold $WHO; note end $BARNUM_TASK_ID $WHO; echo '[{"kind":"After","value":{}}]')
  - name: After
    action: sh(echo [])
`

// heldWithHooks adds hooks, and an action that says when it is told to end.
const heldWithHooks = `
entrypoint: Work
steps:
  - name: Work
    worker: w
    action: sh(trap 'trap "" TERM; note ended $WHO; exit 1' TERM; note start $WHO; hold $WHO; echo [])
    post: sh(given=$(cat); case $given in *canceled*) note cleanup $WHO;; *) note post $WHO;; esac; printf %s "$given")
    finally: sh(note finally $WHO)
`
