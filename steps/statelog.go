package steps

import (
	"encoding/json"
	"fmt"
	"math"
	"path/filepath"
	"strings"

	"github.com/barnum/barnum/steps/internal/text"
)

// loggedConfig is a config as the first line of a Barnum 0.2 state log has it.
type loggedConfig struct {
	MaxConcurrency int          `json:"max_concurrency,omitempty"`
	Steps          []loggedStep `json:"steps"`
}

type loggedStep struct {
	sharedStep
	Pre     *string `json:"pre,omitempty"`
	Post    *string `json:"post,omitempty"`
	Finally *string `json:"finally,omitempty"`
}

// sharedStep is the keys that a log and a config write alike.
type sharedStep struct {
	Name        string          `json:"name"`
	ValueSchema json.RawMessage `json:"value_schema,omitempty"`
	Action      json.RawMessage `json:"action,omitempty"`
	Next        []string        `json:"next,omitempty"`
	Options     json.RawMessage `json:"options,omitempty"`
}

type loggedAction struct {
	Kind         string  `json:"kind"`
	Script       *string `json:"script,omitempty"`
	Instructions *string `json:"instructions,omitempty"`
}

type loggedOptions struct {
	Timeout                int64 `json:"timeout,omitempty"`
	MaxRetries             int   `json:"max_retries"`
	RetryOnTimeout         bool  `json:"retry_on_timeout"`
	RetryOnInvalidResponse bool  `json:"retry_on_invalid_response"`
}

// FromStateLog reads the config object of a Barnum 0.2 state log's first line.
// The workflow has dir as its folder, and no entrypoint.
func FromStateLog(config []byte, dir string) (*Workflow, error) {
	var logged loggedConfig
	if err := json.Unmarshal(config, &logged); err != nil {
		return nil, fmt.Errorf("the state log's config is not in Barnum 0.2's format: %w", err)
	}
	type step struct {
		sharedStep
		Pre     *loggedAction `json:"pre,omitempty"`
		Post    *loggedAction `json:"post,omitempty"`
		Finally *loggedAction `json:"finally,omitempty"`
	}
	var unflattened struct {
		Options struct {
			MaxConcurrency int `json:"max_concurrency,omitempty"`
		} `json:"options"`
		Steps []step `json:"steps"`
	}
	unflattened.Options.MaxConcurrency = logged.MaxConcurrency
	for _, s := range logged.Steps {
		unflattened.Steps = append(unflattened.Steps, step{s.sharedStep, asCommand(s.Pre), asCommand(s.Post), asCommand(s.Finally)})
	}
	dir, err := filepath.Abs(dir)
	if err != nil {
		return nil, fmt.Errorf("cannot find the current folder: %w", err)
	}
	b := &bundle{Version: bundleVersion, Name: "<state log>", Dir: dir, Config: string(text.Marshal(unflattened, ""))}
	return b.resolve(true)
}

func asCommand(script *string) *loggedAction {
	if script == nil {
		return nil
	}
	return &loggedAction{Kind: "Command", Script: script}
}

// StateLogConfig is the workflow in the format of a Barnum 0.2 state log. Jq
// filters become jq commands, and what that format has no key for is left out.
func (w *Workflow) StateLogConfig() json.RawMessage {
	logged := loggedConfig{MaxConcurrency: w.MaxConcurrency, Steps: []loggedStep{}}
	for _, s := range w.Steps {
		action := asCommand(s.Action.Script.asShell())
		if s.Action.Ask != nil {
			action = &loggedAction{Kind: "Pool", Instructions: &s.Action.Ask.Instructions}
		}
		options := loggedOptions{
			Timeout:                int64(math.Ceil(s.Timeout.Seconds())),
			MaxRetries:             s.Policy.Plan.Retries,
			RetryOnTimeout:         !s.Policy.TimeoutIsFinal,
			RetryOnInvalidResponse: !s.Policy.InvalidIsFinal,
		}
		logged.Steps = append(logged.Steps, loggedStep{
			sharedStep{s.Name, s.ValueSchema, text.Marshal(action, ""), s.Next, text.Marshal(options, "")},
			s.Pre.asShell(), s.Post.asShell(), s.Finally.asShell(),
		})
	}
	return text.Marshal(logged, "")
}

func (s *Script) asShell() *string {
	switch {
	case s == nil:
		return nil
	case s.builtIn() != "":
		// Left out, it would let that release end well with the work undone.
		return new("echo 'Barnum 0.2 has no " + s.builtIn() + "' >&2; exit 1")
	case s.Filter == "":
		return &s.Command
	}
	// The space keeps a filter that starts with a minus from being a flag.
	return new("jq -c ' " + strings.ReplaceAll(s.Filter, "'", `'\''`) + "'")
}
