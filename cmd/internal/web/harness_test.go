package web_test

import (
	"bufio"
	"bytes"
	"encoding/json"
	"io"
	"maps"
	"net/http"
	"os"
	"os/exec"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/getkin/kin-openapi/openapi3"
	"github.com/getkin/kin-openapi/openapi3filter"
	"github.com/getkin/kin-openapi/routers"
	"github.com/getkin/kin-openapi/routers/legacy"
	"github.com/tidwall/gjson"

	"github.com/barnum/barnum/cmd/internal/launch/launchtest"
)

func TestMain(m *testing.M) { launchtest.Main(m) }

const token = "the-users-own-token"

// server is a real barnum serve. Every exchange with it is held to openapi.yaml.
type server struct {
	*launchtest.Sandbox
	t          *testing.T
	cmd        *exec.Cmd
	link, base string
	stderr     bytes.Buffer
}

func serve(t *testing.T) *server {
	t.Parallel()
	sandbox := launchtest.New(t)
	sandbox.Env = append(sandbox.Env, "BARNUM_TOKEN="+token)
	return serveIn(t, sandbox)
}

func serveIn(t *testing.T, sandbox *launchtest.Sandbox) *server {
	s := &server{Sandbox: sandbox, t: t, cmd: sandbox.Barnum("serve", "--listen", "127.0.0.1:0", "--allow-host", "proxy.test")}
	s.cmd.Stderr = &s.stderr
	stdout, err := s.cmd.StdoutPipe()
	must(t, err)
	must(t, s.cmd.Start())
	t.Cleanup(func() { _ = s.end(syscall.SIGKILL) })
	line, err := bufio.NewReader(stdout).ReadString('\n')
	must(t, err)
	s.link = strings.TrimSpace(line)
	s.base, _, _ = strings.Cut(s.link, "/#")
	return s
}

// end signals the server's whole process group, as a terminal does.
func (s *server) end(signal syscall.Signal) error {
	if s.cmd.ProcessState != nil {
		return nil
	}
	must(s.t, syscall.Kill(-s.cmd.Process.Pid, signal))
	return s.cmd.Wait()
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

type description struct {
	*openapi3.T
	routers.Router
}

var describe = sync.OnceValues(func() (*description, error) {
	doc, err := openapi3.NewLoader().LoadFromFile("openapi.yaml")
	if err != nil {
		return nil, err
	}
	// This also validates the file.
	router, err := legacy.NewRouter(doc)
	return &description{doc, router}, err
})

func (s *server) request(method, path, body string) *http.Request {
	request, err := http.NewRequestWithContext(s.t.Context(), method, s.base+path, strings.NewReader(body))
	must(s.t, err)
	request.Header.Set("Authorization", "Bearer "+token)
	request.Header.Set("Content-Type", "application/json")
	return request
}

func (s *server) send(request *http.Request) *http.Response {
	s.t.Helper()
	response, err := (&http.Client{Timeout: launchtest.Patience}).Do(request)
	must(s.t, err)
	s.t.Cleanup(func() { _ = response.Body.Close() })
	return response
}

func (s *server) exchange(request *http.Request, want int) gjson.Result {
	s.t.Helper()
	response := s.send(request)
	body, err := io.ReadAll(response.Body)
	must(s.t, err)
	if response.StatusCode != want {
		s.t.Fatalf("%s %s: status %d, want %d: %s", request.Method, request.URL.Path, response.StatusCode, want, body)
	}
	s.conform(request, response, body)
	return gjson.ParseBytes(body)
}

func (s *server) call(want int, method, path, body string) gjson.Result {
	s.t.Helper()
	return s.exchange(s.request(method, "/api"+path, body), want)
}

func (s *server) get(path string) gjson.Result {
	s.t.Helper()
	return s.call(http.StatusOK, http.MethodGet, path, "")
}

func (s *server) post(path, body string) gjson.Result {
	s.t.Helper()
	return s.call(http.StatusOK, http.MethodPost, path, body)
}

// start starts a run of a config, and returns its id and its path.
func (s *server) start(config string, fields ...string) (id, path string) {
	s.t.Helper()
	id = s.call(http.StatusCreated, http.MethodPost, "/runs", `{`+strings.Join(append(fields, `"config":`+config), ",")+`}`).Get("id").Str
	return id, "/runs/" + id
}

func (s *server) refuses(want int, method, path, body string, words ...string) {
	s.t.Helper()
	launchtest.Contains(s.t, s.call(want, method, path, body).Get("error").Str, words...)
}

// conform checks a reply, or one value of a stream, and the request if that was accepted.
func (s *server) conform(request *http.Request, response *http.Response, body []byte) {
	s.t.Helper()
	api, err := describe()
	must(s.t, err)
	route, parameters, err := api.FindRoute(request)
	if err != nil {
		if response.StatusCode < 400 || response.Header.Get("Content-Type") != "application/json" {
			s.t.Fatalf("%s is not described (%v), but is not refused in JSON", request.URL, err)
		}
		s.fits(api.Components.Schemas["Error"].Value, body)
		return
	}
	described := route.Operation.Responses.Status(response.StatusCode)
	if response.StatusCode >= 400 {
		described = route.Operation.Responses.Default()
	} else {
		s.conformRequest(request, route, parameters)
	}
	if described == nil || described.Value.Content.Get(response.Header.Get("Content-Type")) == nil {
		s.t.Fatalf("%s: a %d of type %s is not described", request.URL, response.StatusCode, response.Header.Get("Content-Type"))
	}
	for name := range described.Value.Headers {
		if response.Header.Get(name) == "" {
			s.t.Errorf("%s: no %s header", request.URL, name)
		}
	}
	if schema := described.Value.Content.Get(response.Header.Get("Content-Type")).Schema; schema != nil {
		s.fits(schema.Value, body)
	}
}

func (s *server) conformRequest(request *http.Request, route *routers.Route, parameters map[string]string) {
	s.t.Helper()
	again := request.Clone(s.t.Context())
	again.Body, _ = request.GetBody()
	must(s.t, openapi3filter.ValidateRequest(s.t.Context(), &openapi3filter.RequestValidationInput{
		Request: again, Route: route, PathParams: parameters,
		Options: &openapi3filter.Options{AuthenticationFunc: openapi3filter.NoopAuthenticationFunc, SkipSettingDefaults: true},
	}))
	for name := range request.URL.Query() {
		if route.Operation.Parameters.GetByInAndName("query", name) == nil {
			s.t.Errorf("%s: the parameter %s is not described", request.URL, name)
		}
	}
	if body := route.Operation.RequestBody; body != nil && request.ContentLength > 0 {
		reader, _ := request.GetBody()
		text, _ := io.ReadAll(reader)
		s.fits(body.Value.Content.Get("application/json").Schema.Value, text)
	}
}

func (s *server) fits(schema *openapi3.Schema, body []byte) {
	s.t.Helper()
	var value any
	must(s.t, json.Unmarshal(body, &value))
	must(s.t, schema.VisitJSON(value))
	for _, path := range undescribed(schema, gjson.ParseBytes(body), "") {
		s.t.Errorf("the field %s is not described: %.500s", path, body)
	}
}

// undescribed lists the fields that a schema leaves out, which validation allows.
func undescribed(schema *openapi3.Schema, value gjson.Result, path string) (paths []string) {
	properties := propertiesOf(schema)
	for key, member := range value.ForEach {
		switch {
		case value.IsArray() && schema.Items != nil:
			paths = append(paths, undescribed(schema.Items.Value, member, path+"[]")...)
		case !value.IsObject() || len(properties) == 0:
		case properties[key.Str] == nil:
			paths = append(paths, path+"."+key.Str)
		default:
			paths = append(paths, undescribed(properties[key.Str].Value, member, path+"."+key.Str)...)
		}
	}
	return paths
}

func propertiesOf(schema *openapi3.Schema) openapi3.Schemas {
	all := openapi3.Schemas{}
	maps.Copy(all, schema.Properties)
	for _, part := range schema.AllOf {
		maps.Copy(all, propertiesOf(part.Value))
	}
	return all
}

// is checks the raw JSON at a gjson path.
func is(t *testing.T, reply gjson.Result, path, want string) {
	t.Helper()
	if got := reply.Get(path).Raw; got != want {
		t.Errorf("%s is %s, want %s, in %.2000s", path, got, want, reply.Raw)
	}
}

func quote(text string) string {
	// A string always encodes.
	quoted, _ := json.Marshal(text)
	return string(quoted)
}

// startEdits runs launchtest.Edits to its end.
func (s *server) startEdits() (id, path string) {
	s.t.Helper()
	s.CommitAll()
	id, path = s.start(launchtest.Edits)
	s.Ended(id, "completed")
	return id, path
}

// startMigration runs testdata/migrate to its end.
func (s *server) startMigration() (id, path string) {
	s.t.Helper()
	must(s.t, os.CopyFS(s.Dir+"/migrate", os.DirFS("testdata/migrate")))
	s.Write("claude", s.Read("migrate/claude"))
	id, path = s.start(`"migrate/barnum.yaml"`)
	s.Ended(id, "completed_with_errors")
	return id, path
}

// fanOut is a config with n children, of which those with a value that ends in 007 fail.
func fanOut(n int) string {
	return `{"entrypoint": "Fan", "steps": [
		{"name": "Fan", "next": ["Leaf"], "action": {"kind": "Jq", "filter": "[range(` + strconv.Itoa(n) + `) | {kind: \"Leaf\", value: .}]"}},
		{"name": "Leaf", "action": {"kind": "Jq", "filter": "if .value % 1000 == 7 then error(\"bad row\") else [] end"}}]}`
}
