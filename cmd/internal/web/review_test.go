package web_test

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/barnum/barnum/cmd/internal/launch/launchtest"
)

func TestReviewLandAndRedo(t *testing.T) {
	s := serve(t)
	id, run := s.startEdits()
	is(t, s.get(run+"/results"), "results.#.[title,state,flags]",
		`[["Edit c","ready",["shared_files"]],["Edit d","ready",["shared_files"]],["Edit a","ready"],["Edit b","ready"]]`)
	detail := s.get(run + "/results/2")
	is(t, detail, "[explanation,gates.#.name]", `["Reworded a.",["lint"]]`)
	launchtest.Contains(t, detail.Get("patch").Str, "+keep the new word")
	s.refuses(http.StatusNotFound, "GET", run+"/results/1", "", "task 1")

	// An empty choice must not stand for everything.
	s.refuses(http.StatusBadRequest, "POST", run+"/approve", "", "either tasks or all")
	s.refuses(http.StatusBadRequest, "POST", run+"/land", `{"tasks": []}`, "tasks is empty")
	s.refuses(http.StatusBadRequest, "POST", run+"/land", `{"check": ""}`, "check is empty")

	is(t, s.post(run+"/approve", `{"tasks": [3]}`), "results", "[3]")
	s.post(run+"/reject", `{"tasks": [2], "note": "too terse"}`)
	is(t, s.post(run+"/land", `{"dry_run": true, "approved": true}`), "[landed,dry_run]", "[[3],true]")
	is(t, s.post(run+"/land", ""), "[landed,left.#.state]", `[[3,4],["rejected","conflict"]]`)
	is(t, s.get(run+"/land"), "[running,report.commits]", "[false,2]")

	is(t, s.post(run+"/retry", `{"unlanded": true, "note": "mind the style"}`), "retried", "2")
	s.Ended(id, "completed")
	launchtest.Contains(t, s.Shell("cat $HOME/prompt-a"), "too terse", "mind the style")
	is(t, s.post(run+"/land", ""), "[landed,left]", "[[2,5],[]]")
	if got := s.Shell("git log --format=%s; git status --porcelain"); got != "Edit d\nEdit a\nEdit c\nEdit b\nstart\n" {
		t.Errorf("the history is:\n%s", got)
	}
}

// redo runs a task of launchtest.Edits again, so that it writes something else.
func (s *server) redo(id string, task int) {
	s.t.Helper()
	s.post("/runs/"+id+"/retry", fmt.Sprintf(`{"task": %d, "config": %s}`, task, strings.Replace(launchtest.Edits, "new word", "newer word", 1)))
	s.Ended(id, "completed")
}

func TestAResultThatWasNotSeenIsNeitherApprovedNorLanded(t *testing.T) {
	s := serve(t)
	id, run := s.startEdits()
	seen := fmt.Sprintf(`"seen": {"2": %s, "3": %s}`, s.get(run+"/results/2").Get("version").Raw, s.get(run+"/results/3").Get("version").Raw)
	s.redo(id, 3)
	s.refuses(http.StatusConflict, "POST", run+"/approve", `{"tasks": [2, 3], `+seen+`}`, "task 3", "since you looked")
	is(t, s.get(run), "results", `{"ready":4}`)

	s.Write("a", "uncommitted\n")
	s.refuses(http.StatusConflict, "POST", run+"/land", `{`+seen+`}`, "uncommitted")
	s.Shell("git checkout a")
	is(t, s.post(run+"/land", `{`+seen+`}`), "[landed,left.#.task]", "[[2],[3,4,5]]")
}

func TestAnAnswerCountsOnlyForTheAttemptThatWasSeen(t *testing.T) {
	s := serve(t)
	_, run := s.start(launchtest.Asking)
	waiting := func() (answer string) {
		launchtest.Await(t, "task 2 to wait", func() bool {
			version := s.get(run).Get("approvals.#(task==2).version")
			answer = `{"tasks": [2], "seen": {"2": ` + version.Raw + `}}`
			return version.Exists()
		})
		return answer
	}
	first := waiting()
	s.post(run+"/reject", first)
	second := waiting()
	s.refuses(http.StatusConflict, "POST", run+"/approve", first, "since you looked")
	is(t, s.post(run+"/approve", second), "gates", "[2]")
}

// startGated leaves two tasks at a Human gate. Task 2's change has been undone. Task 3
// adds a secret and a file, both beyond the cut in its diff.
func startGated(t *testing.T) (s *server, run string) {
	t.Helper()
	s = serve(t)
	s.CommitAll()
	_, run = s.start(`{"entrypoint": "Fan", "steps": [
		{"name": "Fan", "next": ["Undone", "Long"], "action": {"kind": "Jq", "filter": "[{kind: \"Undone\", value: 1}, {kind: \"Long\", value: 1}]"}},
		{"name": "Undone", "title": "Undone", "worktree": true, "action": {"kind": "Command", "script": "echo gone >> a; echo []"},
			"gates": ["git checkout -- a", {"kind": "Human"}]},
		{"name": "Long", "title": "Long", "worktree": true, "env": {"GATED_TOKEN": "sekrit0123456789abcdefgh"}, "gates": [{"kind": "Human"}],
			"action": {"kind": "Command", "script": "mv b e; seq 300000 > long; echo $GATED_TOKEN > 'z <i>'; echo []"}}]}`)
	launchtest.Await(t, "two approvals", func() bool { return s.get(run).Get("approvals.#").Int() == 2 })
	return s, run
}

func TestTasksAtAGateListTheirFiles(t *testing.T) {
	s, run := startGated(t)
	status, list := s.get(run), s.get(run+"/results")
	is(t, status, "approvals.#(secret==true)#.task", "[3]")
	is(t, list, "waiting.#.[task,flags]", `[[3,["secret","new_files"]]]`)
	is(t, list, "waiting.0.files.#.[path,added,from]", `[["e",0,"b"],["long",300000],["z <i>",1]]`)
	is(t, list, "waiting.0.version", status.Get("approvals.1.version").Raw)
	s.refuses(http.StatusNotFound, "GET", run+"/results/3", "", "waits at a Human gate")
}

func TestAnAnswerCanBeChangedUntilItTakesEffect(t *testing.T) {
	s := serve(t)
	id, run := s.start(launchtest.Asking)
	asksAgain := func() bool {
		return s.get(run+"/tasks/2").Get("attempts").Int() == 2 && s.get(run).Get("approvals.#(task==2)").Exists()
	}
	launchtest.Await(t, "two approvals", func() bool { return s.get(run).Get("approvals.#").Int() == 2 })
	seen := `{"tasks": [2], "seen": {"2": ` + s.get(run).Get("approvals.0.version").Raw + `}}`
	s.post(run+"/stop", "")
	s.Ended(id, "stopped")
	s.post(run+"/reject", seen)
	// Someone who has not seen that answer does not overrule it.
	s.refuses(http.StatusConflict, "POST", run+"/approve", seen, "was answered")
	s.post(run+"/approve", `{"tasks": [2]}`)
	is(t, s.post(run+"/reject", `{"tasks": [2], "note": "on second thoughts"}`), "[gates,live]", "[[2],false]")
	s.post(run+"/resume", "")
	launchtest.Await(t, "the second plan", asksAgain)
	launchtest.Contains(t, s.get(run+"/tasks/2/logs").Raw, "on second thoughts")
	s.refuses(http.StatusConflict, "POST", run+"/reject", `{"tasks": [1]}`, "does not wait at a gate")
}

func TestALandingOutlastsItsClient(t *testing.T) {
	s := serve(t)
	_, run := s.startEdits()
	client, hangUp := context.WithCancel(t.Context())
	request := s.request("POST", "/api"+run+"/land", `{"tasks": [2], "check": `+quote("cd "+s.Dir+"; touch checking; until [ -e go ]; do sleep 0.05; done")+`}`)
	gone := make(chan error)
	go func() {
		_, err := http.DefaultClient.Do(request.WithContext(client))
		gone <- err
	}()
	s.Read("checking")
	hangUp()
	if err := <-gone; !errors.Is(err, context.Canceled) {
		t.Fatalf("the request ended with %v", err)
	}
	is(t, s.get(run+"/land"), "running", "true")
	s.refuses(http.StatusConflict, "POST", run+"/land", "", "is being landed")
	s.Write("go", "")
	launchtest.Await(t, "the landing", func() bool { return !s.get(run + "/land").Get("running").Bool() })
	is(t, s.get(run+"/land"), "report.landed", "[2]")
}

func TestARunsScriptsCannotApproveWithTheTokenThatTheyInherit(t *testing.T) {
	s := serve(t)
	process := s.Barnum("run", "--config", strings.Replace(launchtest.Asking, "echo plan", "echo $BARNUM_TOKEN > token-$BARNUM_TASK_ID; echo plan", 1))
	must(t, process.Start())
	var id string
	launchtest.Await(t, "two approvals", func() bool {
		id = s.get("/runs").Get("runs.0.id").Str
		return id != "" && s.get("/runs/"+id).Get("approvals.#").Int() == 2
	})
	run := "/runs/" + id
	is(t, s.get(run), "approvals.0.[task,gate,title,instructions]", `[2,"plan","Plan the api","Is it sound?"]`)

	asScript := func(want int, method, path, body string) {
		request := s.request(method, "/api"+run+path, body)
		request.Header.Set("Authorization", "Bearer "+strings.TrimSpace(s.Read("token-2")))
		s.exchange(request, want)
	}
	asScript(http.StatusForbidden, "POST", "/approve", `{"all": true}`)
	asScript(http.StatusOK, "GET", "", "")
	is(t, s.post(run+"/approve", `{"all": true}`), "[gates,live]", "[[2,3],true]")
	must(t, process.Wait())
}
