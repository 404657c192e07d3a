package mcp_test

import (
	"bufio"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	sdk "github.com/modelcontextprotocol/go-sdk/mcp"
	"github.com/tidwall/gjson"

	"github.com/barnum/barnum/cmd/internal/launch/launchtest"
)

func TestMain(m *testing.M) { launchtest.Main(m) }

// client is the SDK's client, connected to a real barnum mcp.
type client struct {
	*launchtest.Sandbox
	t       *testing.T
	session *sdk.ClientSession
}

func connect(t *testing.T) *client {
	t.Parallel()
	c := &client{Sandbox: launchtest.New(t), t: t}
	transport := &sdk.CommandTransport{Command: c.Barnum("mcp"), TerminateDuration: launchtest.Patience}
	var err error
	if c.session, err = sdk.NewClient(&sdk.Implementation{Name: "test", Version: "1"}, nil).Connect(t.Context(), transport, nil); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = c.session.Close() })
	return c
}

// try also checks that the reply is bounded.
func (c *client) try(tool, arguments string) (text string, failed bool) {
	c.t.Helper()
	result, err := c.session.CallTool(c.t.Context(), &sdk.CallToolParams{Name: tool, Arguments: json.RawMessage(arguments)})
	if err != nil {
		c.t.Fatal(err)
	}
	text = result.Content[0].(*sdk.TextContent).Text
	if len(text) > 40_000 {
		c.t.Errorf("%s replied with %d bytes", tool, len(text))
	}
	if !result.IsError && result.StructuredContent == nil {
		c.t.Errorf("%s replied with no structured content", tool)
	}
	return text, result.IsError
}

func (c *client) call(tool, format string, args ...any) gjson.Result {
	c.t.Helper()
	text, failed := c.try(tool, fmt.Sprintf(format, args...))
	if failed || !gjson.Valid(text) {
		c.t.Fatalf("%s: %s", tool, text)
	}
	return gjson.Parse(text)
}

func (c *client) start(config string) string {
	c.t.Helper()
	return c.call("run_workflow", `{"config": %s}`, config).Get("run_id").Str
}

func is(t *testing.T, reply gjson.Result, path, want string) {
	t.Helper()
	if got := reply.Get(path).Raw; got != want {
		t.Errorf("%s is %s, want %s, in %.2000s", path, got, want, reply.Raw)
	}
}

func TestEachToolTakesWhatItsSchemaSays(t *testing.T) {
	c := connect(t)
	var names []string
	for tool, err := range c.session.Tools(t.Context(), nil) {
		if err != nil {
			t.Fatal(err)
		}
		names = append(names, tool.Name)
		schema, _ := json.Marshal(tool.InputSchema)
		var described []string
		for name := range gjson.GetBytes(schema, "properties").ForEach {
			described = append(described, name.Str)
		}
		refusal, _ := c.try(tool.Name, `{"mistyped": 1}`)
		_, fields, _ := strings.Cut(refusal, "the fields are ")
		if taken := slices.Sorted(strings.SplitSeq(fields, ", ")); !slices.Equal(taken, described) {
			t.Errorf("%s takes %q, but describes %q", tool.Name, taken, described)
		}
	}
	slices.Sort(names)
	if got := strings.Join(names, " "); got != "get_diff get_logs get_status list_tasks resume_run retry_run run_agent_loop run_workflow stop_run validate_config" {
		t.Errorf("the tools are %s", got)
	}
}

func TestValidateConfig(t *testing.T) {
	c := connect(t)
	c.Write("echo.json", launchtest.Echo)
	is(t, c.call("validate_config", `{"config": "echo.json"}`), "@this", `{"valid":true}`)
	faulty := c.call("validate_config", `{"config": "entrypoint: A\nsteps:\n  - {name: A, acton: 1}"}`)
	is(t, faulty, `[valid,faults.#(path=="steps[0].acton").line]`, "[false,3]")
	doubtful := c.call("validate_config", `{"config": %s}`, strings.Replace(launchtest.Echo, "cat", "./missing.sh", 1))
	is(t, doubtful, "valid", "true")
	launchtest.Contains(t, doubtful.Get("warnings.0.message").Str, "missing.sh")
	many := c.call("validate_config", `{"config": {"steps": [%s1]}}`, strings.Repeat("1,", 499))
	is(t, many, "[faults.#,more]", "[100,400]")
	is(t, c.call("get_status", "{}"), "runs", "[]")
}

func TestGetDiffListsResultsAndPagesAPatch(t *testing.T) {
	c := connect(t)
	c.CommitAll()
	id := c.start(strings.Replace(launchtest.Edits, "echo Reworded", "[ $FILE != b ] || seq 12000 >> b; echo Reworded", 1))
	c.Ended(id, "completed")
	page := c.call("get_diff", `{"run_id": %q, "limit": 3}`, id)
	rest := c.call("get_diff", `{"run_id": %q, "after": %s}`, id, page.Get("next").Raw)
	is(t, page, "results.#", "3")
	is(t, rest, "[results.#.title,next]", `[["Edit a"]]`)
	is(t, c.call("get_diff", `{"run_id": %q, "state": "landed"}`, id), "results", "[]")

	page = c.call("get_diff", `{"run_id": %q, "task": 3}`, id)
	is(t, page, "[explanation,gates.0.name,files.0.added]", `["Reworded b.","lint",12001]`)
	patch := page.Get("patch").Str
	for page.Get("next").Exists() {
		page = c.call("get_diff", `{"run_id": %q, "task": 3, "after": %s}`, id, page.Get("next").Raw)
		patch += page.Get("patch").Str
	}
	whole, err := c.Service.Result(t.Context(), id, 3)
	if err != nil || patch != whole.Patch || len(patch) < 60_000 {
		t.Errorf("the pages hold %d bytes, which is not the whole patch: %v", len(patch), err)
	}
}

func TestValuesStayExact(t *testing.T) {
	c := connect(t)
	id := c.call("run_workflow", `{"config": %s, "entrypoint_value": %s}`, launchtest.Echo, launchtest.Exact).Get("run_id").Str
	c.Ended(id, "completed")
	is(t, c.call("list_tasks", `{"run_id": %q}`, id), "tasks.0.value", launchtest.Exact)
	launchtest.Contains(t, c.call("get_logs", `{"run_id": %q, "task": 1}`, id).Get("phases.0.output").Str, launchtest.Exact)
}

func TestARunReturnsAtOnceAndOutlivesTheServer(t *testing.T) {
	c := connect(t)
	id := c.start(launchtest.Held)
	c.Read("started")
	is(t, c.call("get_status", `{"run_id": %q, "wait_seconds": 1}`, id), "[status,running.0.task]", `["running",2]`)
	is(t, c.call("get_status", "{}"), "runs.0.id", `"`+id+`"`)
	if err := c.session.Close(); err != nil {
		t.Errorf("the server did not end well: %v", err)
	}
	c.Write("go", "")
	c.Ended(id, "completed")
}

func TestStopAndResume(t *testing.T) {
	c := connect(t)
	id := c.start(launchtest.Held)
	c.Read("started")
	c.call("stop_run", `{"run_id": %q}`, id)
	c.Write("go", "")
	is(t, c.call("get_status", `{"run_id": %q, "wait_seconds": 50}`, id), "[status,stop_reason]", `["stopped","requested"]`)
	c.call("resume_run", `{"run_id": %q}`, id)
	c.Ended(id, "completed")
	if done := c.Read("done"); done != "2\n3\n" {
		t.Errorf("the tasks done are %q", done)
	}
}

func TestCancel(t *testing.T) {
	c := connect(t)
	id := c.start(launchtest.Held)
	c.Read("started")
	c.call("stop_run", `{"run_id": %q, "cancel": true}`, id)
	c.Ended(id, "canceled")
	c.Read("cleaned")
}

func TestFindAFailureAndRetryIt(t *testing.T) {
	c := connect(t)
	id := c.start(launchtest.Failing)
	c.Ended(id, "completed_with_errors")
	cause := c.call("get_status", `{"run_id": %q}`, id).Get("failures.0.cause").Raw
	is(t, c.call("list_tasks", `{"run_id": %q, "cause": %s}`, id, cause), "tasks.#.id", "[2,3]")
	is(t, c.call("get_logs", `{"run_id": %q, "task": 4}`, id), "phases.0.stderr", `"no net\n"`)
	is(t, c.call("get_logs", `{"run_id": %q, "limit": 1}`, id), "[events.#.type,next]", `[["run_started"],1]`)
	fixed := strings.Replace(launchtest.Failing, "[ -e fixed ]", "true", 1)
	is(t, c.call("retry_run", `{"run_id": %q, "cause": %s, "config": %s}`, id, cause, fixed), "retried", "2")
	c.Ended(id, "completed_with_errors")
	is(t, c.call("list_tasks", `{"run_id": %q, "status": "failed"}`, id), "tasks.#.id", "[4]")
}

func TestARunStartsWithItsConfigsWarnings(t *testing.T) {
	c := connect(t)
	reply := c.call("run_workflow", `{"config": {"entrypoint": "A", "steps": [{"name": "A", "gates": [""], "action": {"kind": "Jq", "filter": "[]"}}]}}`)
	launchtest.Contains(t, reply.Get("warnings").Raw, "gates[0]")
	c.Ended(reply.Get("run_id").Str, "completed")
}

func TestAgentLoop(t *testing.T) {
	c := connect(t)
	id := c.call("run_agent_loop", `{"agent": "exit 1", "prompt": "x", "max_runs": 9, "on_failure": "continue", "max_consecutive_failures": 2}`).Get("run_id").Str
	c.Ended(id, "completed_with_errors")
	is(t, c.call("get_status", `{"run_id": %q}`, id), "loops.0.loop.[status,stop_reason,failed_runs]", `["failed","max_consecutive_failures",2]`)
}

// pages follows next to the end, and counts the items.
func (c *client) pages(tool, arguments, list string) (items, pages int) {
	c.t.Helper()
	for after := int64(0); ; {
		page := c.call(tool, `{%s, "after": %d}`, arguments, after)
		items, pages = items+len(page.Get(list).Array()), pages+1
		if after = page.Get("next").Int(); after == 0 {
			return items, pages
		}
	}
}

func TestLargeRunsComeInBoundedPages(t *testing.T) {
	c := connect(t)
	id := c.start(`{"entrypoint": "Fan", "steps": [
		{"name": "Fan", "next": ["Loud"], "action": {"kind": "Jq", "filter": "[range(30) | {kind: \"Loud\", value: ([19968 + .] | implode * 20000)}]"}},
		{"name": "Loud", "options": {"max_retries": 2}, "action": {"kind": "Command", "script": "jq -r .value >&2; exit 1"}}]}`)
	c.Ended(id, "completed_with_errors")
	status := c.call("get_status", `{"run_id": %q}`, id)
	if groups := status.Get("failures.#").Int() + status.Get("more_failures").Int(); groups != 30 {
		t.Errorf("the status counts %d groups", groups)
	}
	if tasks, pages := c.pages("list_tasks", `"run_id": "`+id+`", "limit": 500, "max_text": 2000`, "tasks"); tasks != 31 || pages < 2 {
		t.Errorf("%d tasks came in %d pages", tasks, pages)
	}
	if phases, pages := c.pages("get_logs", `"run_id": "`+id+`", "task": 2, "max_text": 30000`, "phases"); phases != 3 || pages != 3 {
		t.Errorf("%d phases came in %d pages", phases, pages)
	}
}

func TestMistakesAreToolErrorsThatSayWhatToDo(t *testing.T) {
	c := connect(t)
	id := c.start(launchtest.Echo)
	c.Ended(id, "completed")
	run := `{"run_id": "` + id + `"`
	for _, try := range [][3]string{
		{"run_workflow", `{}`, "config is required"},
		{"run_workflow", `{"config": "steps: 1"}`, "steps"},
		{"validate_config", `{"config": "/dev/stdin"}`, "not a plain file"},
		{"run_agent_loop", `{"agent": "cat", "prompt": "x", "max_runs": 1, "max_consecutive_failures": 101}`, "max_consecutive_failures: 101"},
		{"get_status", `{"run_id": "0000"}`, "no run"},
		{"get_status", run + `, "wait_seconds": 3600}`, "wait_seconds must be"},
		{"list_tasks", run + `, "limit": 100000}`, "limit must be"},
		{"list_tasks", run + `, "status": "broken"}`, "not a status"},
		{"get_logs", run + `, "task": "one"}`, "task must be a whole number"},
		{"get_logs", run + `, "task": 2}`, "no task 2"},
		{"stop_run", `{}`, "run_id is required"},
		{"stop_run", run + `}`, "not running"},
		{"resume_run", run + `}`, "has ended"},
		{"retry_run", run + `, "step": "Eco"}`, `no step "Eco"`},
	} {
		if text, failed := c.try(try[0], try[1]); !failed || !strings.Contains(text, try[2]) {
			t.Errorf("%s %s: %s", try[0], try[1], text)
		}
	}
}

func TestZeroIsNotTakenForNone(t *testing.T) {
	c := connect(t)
	for tool, field := range map[string]string{"get_logs": "task", "retry_run": "task", "list_tasks": "under", "resume_run": "max_budget"} {
		text, _ := c.try(tool, fmt.Sprintf(`{"run_id": "any", %q: 0}`, field))
		launchtest.Contains(t, text, field+" must be more than 0")
	}
}

func TestAMalformedLineIsAnswered(t *testing.T) {
	t.Parallel()
	server := launchtest.New(t).Barnum("mcp")
	in, inErr := server.StdinPipe()
	out, outErr := server.StdoutPipe()
	if err := errors.Join(inErr, outErr, server.Start()); err != nil {
		t.Fatal(err)
	}
	replies := bufio.NewScanner(out)
	for _, c := range [][2]string{
		{`{"jsonrpc":`, "[null,-32700]"}, {"\n42", "[null,-32600]"}, {"[]", "[null,-32600]"}, {`{"id":1}`, "[null,-32600]"},
		{`{"jsonrpc":"2.0","id":7,"method":"ping"} `, "[7]"},
	} {
		if _, err := fmt.Fprintln(in, c[0]); err != nil || !replies.Scan() {
			t.Fatalf("no reply to %s: %v", c[0], err)
		}
		is(t, gjson.Parse(replies.Text()), "[id,error.code]", c[1])
	}
	if err := errors.Join(in.Close(), server.Wait()); err != nil {
		t.Error(err)
	}
}
