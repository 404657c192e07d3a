package web_test

import (
	"net/http"
	"os"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/barnum/barnum/cmd/internal/launch/launchtest"
)

func TestASampleStopsWithAForecast(t *testing.T) {
	s := serve(t)
	id, run := s.start(fanOut(7), `"sample": 2`, `"no_cache": true`, `"notify": "cat >> told"`)
	s.Ended(id, "stopped")
	is(t, s.get(run), "[stop_reason,forecast.remaining,forecast.cost_usd]", `["sample",5,null]`)
	// The hook runs once the run is free, so Ended does not wait for it.
	told := func(n int) {
		launchtest.Await(t, "the notify hook", func() bool { return strings.Count(s.Read("told"), `"event":"stopped"`) >= n })
	}
	told(1)
	s.post(run+"/resume", `{"sample": 3}`)
	s.Ended(id, "stopped")
	is(t, s.get(run), "forecast.remaining", "2")
	told(2)
}

func TestAConfigMayBeAPathTextOrAnObject(t *testing.T) {
	s := serve(t)
	s.Write("echo.json", launchtest.Echo)
	yaml := "entrypoint: Echo\nsteps: [{name: Echo, action: {kind: Command, script: cat, answer: text}}]"
	for _, config := range []string{`"echo.json"`, quote(yaml), launchtest.Echo} {
		id, run := s.start(config, `"entrypoint_value":`+launchtest.Exact)
		s.Ended(id, "completed")
		task := s.get(run + "/tasks/1")
		is(t, task, "value", launchtest.Exact)
		launchtest.Contains(t, task.Get("result").Str, launchtest.Exact)
	}
	id, run := s.start(launchtest.Echo, `"initial_state": [{"kind": "Echo", "value": null}, {"kind": "Echo", "value": "echo.json"}]`)
	s.Ended(id, "completed")
	is(t, s.get(run+"/tasks"), "tasks.#.value", `[null,"echo.json"]`)
	is(t, s.get("/runs"), "runs.0.id", quote(id))
	is(t, s.get("/runs/"+id[:7]), "id", quote(id))
}

func TestARunOutlivesTheServer(t *testing.T) {
	s := serve(t)
	id, _ := s.start(launchtest.Held)
	s.Read("started")
	must(t, s.end(syscall.SIGINT))
	s.Write("go", "")
	s.Ended(id, "completed")
}

func TestTheCommandLineResumesARunFromTheServer(t *testing.T) {
	s := serve(t)
	id, run := s.start(launchtest.Held)
	s.Read("started")
	is(t, s.get(run), "running.0.task", "2")
	s.refuses(409, "POST", run+"/resume", "", "already running")
	s.post(run+"/stop", "")
	is(t, s.get(run), "stopping", "true")
	s.Write("go", "")
	s.Ended(id, "stopped")
	is(t, s.get(run), "stop_reason", `"requested"`)
	must(t, s.Barnum("resume", id).Run())
	if done := s.Read("done"); done != "2\n3\n" {
		t.Errorf("the tasks done are %q", done)
	}
}

// crashed returns a run of launchtest.Held whose process was killed, and has been reaped.
func (s *server) crashed() (id, path string) {
	id, path = s.start(launchtest.Held)
	s.Read("started")
	pid := int(s.get(path).Get("pid").Int())
	must(s.t, syscall.Kill(pid, syscall.SIGKILL))
	launchtest.Await(s.t, "the server to reap the process", func() bool { return syscall.Kill(pid, 0) != nil })
	s.Ended(id, "stopped")
	return id, path
}

func TestResumeAnswersOnceTheRunIsHeldOrRefused(t *testing.T) {
	s := serve(t)
	id, run := s.crashed()
	s.refuses(409, "POST", run+"/resume", `{"config":`+launchtest.Echo+`}`, "does not fit", "Hold")
	s.refuses(409, "POST", run+"/resume", `{"workdir": "nowhere"}`, "working folder")
	s.refuses(400, "POST", run+"/resume", `{"config": "steps: 1"}`, "steps")
	is(t, s.get(run), "stop_reason", `"crash"`)

	// This config is too long for an argument.
	fixed := "/*" + strings.Repeat(" ", 200_000) + "*/" + strings.Replace(launchtest.Held, ">> done", ">> fixed", 1)
	reply := s.post(run+"/resume", `{"max_concurrency": 2, "max_budget": 1.5, "reclaim": true, "config":`+quote(fixed)+`}`)
	is(t, reply, "status", `"running"`)
	is(t, reply, "counts.running", "2")
	s.Write("go", "")
	s.Ended(id, "completed")
	launchtest.Contains(t, s.Read("fixed"), "2\n", "3\n")
}

func TestOnlyOneOfManyResumesWins(t *testing.T) {
	s := serve(t)
	_, run := s.crashed()
	servers := []*server{s, serveIn(t, s.Sandbox)}
	answers := make([]int, 6)
	var all sync.WaitGroup
	for i := range answers {
		request := servers[i%2].request("POST", "/api"+run+"/resume", "")
		all.Go(func() {
			if response, err := http.DefaultClient.Do(request); err == nil {
				answers[i] = response.StatusCode
				_ = response.Body.Close()
			}
		})
	}
	all.Wait()
	if slices.Sort(answers); !slices.Equal(answers, []int{200, 409, 409, 409, 409, 409}) {
		t.Errorf("the answers are %v", answers)
	}
}

func TestCancelCleansUpALiveRun(t *testing.T) {
	s := serve(t)
	id, run := s.start(launchtest.Held)
	s.Read("started")
	s.post(run+"/cancel", "")
	s.Ended(id, "canceled")
	s.Read("cleaned")
}

func TestCancelCleansUpACrashedRun(t *testing.T) {
	s := serve(t)
	id, run := s.crashed()
	s.post(run+"/cancel", "{}")
	s.Ended(id, "canceled")
	s.Read("cleaned")
	is(t, s.get(run), "counts.skipped", "2")
}

func TestRetry(t *testing.T) {
	s := serve(t)
	id, run := s.start(launchtest.Failing)
	s.Ended(id, "completed_with_errors")
	failures := s.get(run).Get("failures")
	is(t, failures, "#.tasks", "[[2,3],[4]]")
	s.refuses(404, "POST", run+"/retry", `{"task": 9}`, "no task 9")
	s.refuses(400, "POST", run+"/retry", `{"step": "Z"}`, `no step "Z"`)
	s.refuses(400, "POST", run+"/retry", `{"cause": "zz"}`, `cause "zz"`)
	for _, field := range []string{"task", "Task", "max_budget", "max_concurrency"} {
		s.refuses(400, "POST", run+"/retry", `{"`+field+`": 0}`, field+" must be more than 0")
	}
	for _, field := range []string{"step", "cause", "agent", "config"} {
		s.refuses(400, "POST", run+"/retry", `{"`+field+`": ""}`, field+" is empty")
	}
	s.refuses(400, "POST", "/loops", `{"agent": "cat", "prompt": "p", "max_runs": 1, "max_budget": 0.0}`, "max_budget must be")
	s.refuses(400, "GET", run+"/tasks?under=0", "", "under must be")
	s.refuses(400, "GET", run+"/tasks?step=", "", "step is empty")
	is(t, s.post(run+"/retry", `{"step": "Fan"}`), "retried", "0")
	is(t, s.post(run+"/retry", ""), "retried", "3")
	s.Ended(id, "completed_with_errors")

	s.Write("fixed", "")
	is(t, s.post(run+"/retry", `{"cause":`+failures.Get("0.cause").Raw+`}`), "retried", "2")
	s.Ended(id, "completed_with_errors")
	is(t, s.get(run+"/tasks?status=failed"), "tasks.#.id", "[4]")

	must(t, os.Remove(s.Dir+"/fixed"))
	s.Write("new.json", strings.Replace(launchtest.Failing, "[ -e fixed ]", "true", 1))
	is(t, s.post(run+"/retry", `{"task": 4, "config": "new.json"}`), "retried", "1")
	s.Ended(id, "completed")
}

func TestRetryInALiveRun(t *testing.T) {
	s := serve(t)
	config := strings.Replace(launchtest.Held, "echo holding", "mkdir failed 2>/dev/null && exit 1; echo holding", 1)
	id, run := s.start(config)
	s.Read("started")
	s.refuses(409, "POST", run+"/retry", `{"max_concurrency": 2}`, "stop it first")
	s.refuses(409, "POST", run+"/retry", `{"task": 3}`, "nothing to retry yet")
	is(t, s.post(run+"/retry", ""), "retried", "1")
	s.Write("go", "")
	s.Ended(id, "completed")
}

func TestTheTokenReachesNoScriptOrAgent(t *testing.T) {
	s := serve(t)
	id, _ := s.start(`{"entrypoint": "A", "steps": [{"name": "A", "action": {"kind": "Pool", "instructions": "x"},
		"pre": {"kind": "Command", "script": "env > script; cat"}}]}`, `"agent": "env > agent; echo []"`)
	s.Ended(id, "completed")
	for _, name := range []string{"script", "agent"} {
		if env := s.Read(name); !strings.Contains(env, "BARNUM_RUN_ID="+id) || strings.Contains(env, token) {
			t.Errorf("the %s had:\n%s", name, env)
		}
	}
}

// flaky is an agent whose second and third runs fail.
const flaky = `cat >> prompts; echo >> calls; case $(( $(wc -l < calls) )) in 2|3) echo broke >&2; exit 1 ;; 5) echo DONE ;; *) echo fine ;; esac`

func TestLoops(t *testing.T) {
	const prompt = `"; touch pasted; $(touch pasted) \ {"a": '<b>'}`
	for name, try := range map[string]struct{ settings, want string }{
		"abort":    {`"max_runs": 4`, `["failed","error",2,1,"abort"]`},
		"continue": {`"max_runs": 4, "on_failure": "continue", "delay_seconds": 0.01`, `["completed_with_errors","max_runs",4,2,"continue"]`},
		"streak":   {`"max_runs": 4, "on_failure": "continue", "max_consecutive_failures": 2`, `["failed","max_consecutive_failures",3,2,"continue"]`},
		"signal":   {`"stop_signal": "DONE", "on_failure": "continue", "timeout": "5m"`, `["completed_with_errors","stop_signal",5,2,"continue"]`},
	} {
		t.Run(name, func(t *testing.T) {
			s := serve(t)
			id := s.call(201, "POST", "/loops", `{"agent":`+quote(flaky)+`, "prompt":`+quote(prompt)+`, `+try.settings+`}`).Get("id").Str
			s.Ended(id, "completed_with_errors")
			is(t, s.get("/runs/"+id), "loops.0.loop.[status,stop_reason,runs_completed,failed_runs,on_failure]", try.want)
			is(t, s.get("/runs/"+id+"/tasks/1/logs?limit=2"), "phases.#.[iteration,status]", `[[1,"succeeded"],[2,"failed"]]`)
			launchtest.Contains(t, s.Read("prompts"), prompt)
			if _, err := os.Stat(s.Dir + "/pasted"); err == nil {
				t.Error("the prompt was run as a script")
			}
		})
	}
}

func TestALoopInAWorktree(t *testing.T) {
	s := serve(t)
	s.Write("notes", "old\n")
	s.CommitAll()
	s.Write("notes", "uncommitted\n")
	reply := s.call(201, "POST", "/loops", `{"agent": "echo new > notes; echo ok", "prompt": "x", "max_runs": 1, "worktree": true}`)
	launchtest.Contains(t, reply.Get("warnings.0").Str, "uncommitted changes")
	id := reply.Get("id").Str
	s.Ended(id, "completed")
	is(t, s.get("/runs/"+id), "branches", `["barnum/`+id+`/1"]`)
	launchtest.Contains(t, s.get("/runs/"+id+"/tasks/1/logs").Get("phases.0.diff").Str, "-old\n+new\n")
}

func TestAConfigsWarningsComeWithTheReply(t *testing.T) {
	s := serve(t)
	const config = `{"entrypoint": "A", "steps": [{"name": "A", "gates": [""], "action": {"kind": "Command", "script": "exit 1"}}]}`
	started := s.call(201, "POST", "/runs", `{"config": `+config+`}`)
	launchtest.Contains(t, started.Get("warnings").Raw, "gates[0]")
	id := started.Get("id").Str
	s.Ended(id, "completed_with_errors")
	launchtest.Contains(t, s.post("/runs/"+id+"/retry", `{"config": `+config+`}`).Get("warnings").Raw, "gates[0]")
	s.Ended(id, "completed_with_errors")

	loop := s.call(201, "POST", "/loops", `{"agent": "cat", "prompt": "Fix {file}", "max_runs": 1}`)
	launchtest.Contains(t, loop.Get("warnings.0").Str, "instructions: ", "{file}")
	s.Ended(loop.Get("id").Str, "completed")
}

func TestBadLoopSettingsAreNamed(t *testing.T) {
	s := serve(t)
	for settings, name := range map[string]string{
		`"max_runs": 0`:                                  "max_runs:",
		`"max_runs": 1.5`:                                "max_runs:",
		`"on_failure": "abort"`:                          "max_runs, stop_signal",
		`"max_runs": 1, "on_failure": "skip"`:            "on_failure:",
		`"max_runs": 1, "max_consecutive_failures": 0`:   "max_consecutive_failures:",
		`"max_runs": 1, "max_consecutive_failures": 101`: "max_consecutive_failures:",
		`"max_runs": 1, "delay_seconds": -1`:             "delay_seconds:",
		`"max_runs": 1, "timeout": "soon"`:               "timeout:",
		`"max_runs": 5, "until": ""`:                     "until: it is empty",
		`"max_runs": 5, "until": " \n"`:                  "until: it is empty",
		`"until": {"kind": "Command", "script": ""}`:     "until: it is empty",
		`"until": null`:                                  "until",
		`"stop_signal": ""`:                              "stop_signal:",
		`"max_runs": 1, "agent": " "`:                    "agent is required",
		`"max_runs": 1, "prompt": ""`:                    "prompt is required",
	} {
		s.refuses(400, "POST", "/loops", `{"agent": "cat", "prompt": "x", `+settings+`}`, name)
	}
	is(t, s.get("/runs"), "runs", "[]")
}

func TestStatusSaysThatARunWaitsForAnAgent(t *testing.T) {
	s := serve(t)
	id, run := s.start(`{"entrypoint": "A", "steps": [{"name": "A", "action": {"kind": "Pool", "instructions": "Go."}}]}`)
	launchtest.Await(t, "the run says so", func() bool { return s.get(run).Get("waiting_for_agent").Exists() })
	is(t, s.get(run), "waiting_for_agent.[pool,tasks]", `["default",1]`)
	must(t, s.Barnum("get_task").Run())
	launchtest.Await(t, "it no longer does", func() bool { return !s.get(run).Get("waiting_for_agent").Exists() })
	s.post(run+"/cancel", "")
	s.Ended(id, "canceled")
}
