package launch

import (
	"bytes"
	"encoding/json"
	"errors"
	"io"
	"os"
	"reflect"
	"slices"
	"strconv"
	"strings"

	"github.com/tidwall/gjson"

	"github.com/barnum/barnum/queue"
	"github.com/barnum/barnum/steps"
)

// Config is a config as a request gives it: a path, inline text, or the object itself.
type Config struct{ source string }

// UnmarshalJSON keeps an object as it was written.
func (c *Config) UnmarshalJSON(data []byte) error {
	if data[0] == '{' {
		c.source = string(data)
	} else if json.Unmarshal(data, &c.source) != nil {
		return errors.New("config must be a path, the config's text, or an object")
	}
	return nil
}

// Load reads the config. Its error for one that cannot be used wraps steps.Faults.
func (c Config) Load() (*steps.Workflow, error) {
	if c.source == "" {
		return nil, Invalid("config is required: a path, the config's text, or an object")
	}
	// A pipe would never end, and the MCP server's stdin is not the caller's to read.
	if info, err := os.Stat(c.source); err == nil && !info.Mode().IsRegular() {
		return nil, Invalid("config: %s is not a plain file; name the config file itself", c.source)
	}
	w, err := steps.Load(c.source)
	if err != nil {
		return nil, Invalid("%w", err)
	}
	return w, nil
}

// Settings are flags of barnum run.
type Settings struct {
	Agent          string  `json:"agent"`
	Pool           string  `json:"pool"`
	Workdir        string  `json:"workdir"`
	MaxConcurrency int     `json:"max_concurrency"`
	MaxBudget      float64 `json:"max_budget"`
	Notify         string  `json:"notify"`
	NoCache        bool    `json:"no_cache"`
	// Sample holds for one start, and is not kept.
	Sample int `json:"sample"`
}

func (s Settings) choices() queue.Choices {
	return queue.Choices{Agent: s.Agent, Pool: s.Pool, Workdir: s.Workdir, MaxConcurrency: s.MaxConcurrency, MaxBudget: s.MaxBudget, Notify: s.Notify, NoCache: s.NoCache}
}

// RunRequest asks for a new run.
type RunRequest struct {
	Config          Config          `json:"config"`
	EntrypointValue json.RawMessage `json:"entrypoint_value"`
	InitialState    json.RawMessage `json:"initial_state"`
	Settings
}

func (r RunRequest) firstTasks(w *steps.Workflow) ([]steps.Task, error) {
	if string(r.InitialState) == "null" {
		r.InitialState = nil
	}
	value, err := readValue("entrypoint_value", r.EntrypointValue)
	if err != nil {
		return nil, err
	}
	state, err := readValue("initial_state", r.InitialState)
	if err != nil {
		return nil, err
	}
	tasks, err := queue.FirstTasks(w, value, state)
	if err != nil {
		return nil, Invalid("%s", flagsAsFields.Replace(err.Error()))
	}
	return tasks, nil
}

var flagsAsFields = strings.NewReplacer("--entrypoint-value", "entrypoint_value", "--initial-state", "initial_state")

// readValue holds a value to the limits of one on the command line.
func readValue(field string, raw json.RawMessage) (json.RawMessage, error) {
	if raw == nil {
		return nil, nil
	}
	value, err := steps.ReadValue(string(raw), nil)
	if err != nil {
		return nil, Invalid("%s: %w", field, err)
	}
	return value, nil
}

// ResumeRequest says what to change about a run as it goes on. All of it is optional.
type ResumeRequest struct {
	Config Config `json:"config"`
	Settings
	Reclaim bool `json:"reclaim"`
}

func (r ResumeRequest) command(name string) (command, error) {
	c := command{name: name}
	if r.MaxConcurrency < 0 || r.MaxBudget < 0 || r.Sample < 0 {
		return c, Invalid("max_concurrency, max_budget and sample cannot be negative")
	}
	if r.Config.source != "" {
		w, err := r.Config.Load()
		if err != nil {
			return c, err
		}
		if w.Path != "" {
			c.set("config", w.Path)
		} else {
			// One argument holds only 128 KiB, and other users can read it.
			c.set("config", "/dev/stdin")
			c.stdin = r.Config.source
		}
	}
	c.set("agent", r.Agent)
	c.set("pool", r.Pool)
	c.set("workdir", r.Workdir)
	c.set("notify", r.Notify)
	if r.MaxConcurrency > 0 {
		c.set("max-concurrency", strconv.Itoa(r.MaxConcurrency))
	}
	if r.MaxBudget > 0 {
		c.set("max-budget", strconv.FormatFloat(r.MaxBudget, 'f', -1, 64))
	}
	if r.Sample > 0 {
		c.set("sample", strconv.Itoa(r.Sample))
	}
	if r.NoCache {
		c.set("no-cache", "true")
	}
	if r.Reclaim {
		c.set("reclaim", "true")
	}
	return c, nil
}

// RetryRequest says which tasks to run again: by default the failed and skipped ones.
type RetryRequest struct {
	queue.Selection
	ResumeRequest
}

// Decode reads a request into the struct that into points to. It refuses unknown
// fields and blank ones, and takes empty data for an empty object.
func Decode(data []byte, into any) error {
	if len(bytes.TrimSpace(data)) == 0 {
		return nil
	}
	decoder := json.NewDecoder(bytes.NewReader(data))
	decoder.DisallowUnknownFields()
	err := decoder.Decode(into)
	if err == nil {
		if _, err := decoder.Token(); err != io.EOF {
			return Invalid("the request must be one JSON object, with nothing after it")
		}
		return refuseBlanks(data)
	}
	if wrong, ok := errors.AsType[*json.UnmarshalTypeError](err); ok {
		if wrong.Field == "" {
			return Invalid("the request must be a JSON object, not %s", wrong.Value)
		}
		field := wrong.Field[strings.LastIndex(wrong.Field, ".")+1:]
		return Invalid("%s must be %s; got %s", field, typeInWords(wrong.Type), steps.Clip(wrong.Value, 100))
	}
	if name, ok := strings.CutPrefix(err.Error(), "json: unknown field "); ok {
		return Invalid("there is no field %s; %s", steps.Clip(name, 100), fieldsInWords(reflect.TypeOf(into).Elem()))
	}
	if _, ok := errors.AsType[*json.SyntaxError](err); ok || errors.Is(err, io.ErrUnexpectedEOF) {
		return Invalid("the request is not valid JSON: %w", err)
	}
	return Invalid("%w", err)
}

// Further down, a zero or an empty text in these fields would pass for none, and
// so select everything or lift a limit.
var (
	positiveFields = []string{"task", "under", "limit", "max_text", "max_budget", "max_concurrency", "sample", "batch"}
	filledFields   = []string{"step", "cause", "status", "state", "agent", "pool", "workdir", "config", "notify", "check", "onto"}
)

func refuseBlanks(data []byte) error {
	for key, value := range gjson.ParseBytes(data).ForEach {
		// The decoder takes a name in any letter case.
		named := func(field string) bool { return strings.EqualFold(field, key.Str) }
		switch {
		case value.Type == gjson.Number && value.Num == 0 && slices.ContainsFunc(positiveFields, named):
			return Invalid("%s must be more than 0, or be left out", key.Str)
		case value.Type == gjson.String && value.Str == "" && slices.ContainsFunc(filledFields, named):
			return Invalid("%s is empty; give it a value, or leave it out if it is optional", key.Str)
		case named("tasks") && len(value.Array()) == 0:
			return Invalid("%s is empty; give the ids of tasks, or leave it out if it is optional", key.Str)
		}
	}
	return nil
}

func typeInWords(t reflect.Type) string {
	switch t.Kind() {
	case reflect.String:
		return "a string"
	case reflect.Bool:
		return "true or false"
	case reflect.Float64:
		return "a number"
	case reflect.Slice:
		return "an array"
	case reflect.Uint64:
		return "a whole number that is not negative"
	default:
		return "a whole number"
	}
}

func fieldsInWords(t reflect.Type) string {
	var names []string
	for _, field := range reflect.VisibleFields(t) {
		if name, _, _ := strings.Cut(field.Tag.Get("json"), ","); name != "" && name != "-" {
			names = append(names, name)
		}
	}
	if len(names) == 0 {
		return "this request takes none"
	}
	return "the fields are " + strings.Join(names, ", ")
}
