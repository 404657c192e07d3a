package launch

import (
	"context"
	"encoding/json"
	"errors"
	"strings"

	"github.com/barnum/barnum/queue"
	"github.com/barnum/barnum/steps"
)

// LoopRequest asks for one agent to be given one prompt again and again.
type LoopRequest struct {
	Agent  string `json:"agent"`
	Prompt string `json:"prompt"`
	loopSettings
	Timeout   json.RawMessage `json:"timeout"`
	Worktree  bool            `json:"worktree"`
	Workdir   string          `json:"workdir"`
	MaxBudget float64         `json:"max_budget"`
	Notify    string          `json:"notify"`
}

// loopSettings go into the config unread, so that they are checked in one place.
type loopSettings struct {
	MaxRuns                json.RawMessage `json:"max_runs,omitempty"`
	StopSignal             json.RawMessage `json:"stop_signal,omitempty"`
	Until                  json.RawMessage `json:"until,omitempty"`
	DelaySeconds           json.RawMessage `json:"delay_seconds,omitempty"`
	OnFailure              json.RawMessage `json:"on_failure,omitempty"`
	MaxConsecutiveFailures json.RawMessage `json:"max_consecutive_failures,omitempty"`
}

type loopConfig struct {
	Entrypoint string     `json:"entrypoint"`
	Steps      []loopStep `json:"steps"`
}

type loopStep struct {
	Name     string       `json:"name"`
	Action   loopAction   `json:"action"`
	Loop     loopSettings `json:"loop"`
	Worktree bool         `json:"worktree,omitempty"`
}

type loopAction struct {
	Kind         string          `json:"kind"`
	Instructions string          `json:"instructions"`
	Timeout      json.RawMessage `json:"timeout,omitempty"`
}

const loopStepName = "Loop"

// StartLoop creates a run of one looping task, and returns once a process has taken it on.
func (l *Launcher) StartLoop(ctx context.Context, r LoopRequest) (*Reply, error) {
	w, err := r.workflow()
	if err != nil {
		return nil, err
	}
	tasks, err := queue.FirstTasks(w, nil, nil)
	if err != nil {
		return nil, err
	}
	return l.create(ctx, queue.Choices{Workflow: w, Agent: r.Agent, Workdir: r.Workdir, MaxBudget: r.MaxBudget, Notify: r.Notify}, tasks, command{name: "resume"}, faultOfField)
}

func (r LoopRequest) workflow() (*steps.Workflow, error) {
	switch {
	case strings.TrimSpace(r.Agent) == "":
		return nil, Invalid("agent is required: %s, or a command line that reads the prompt on stdin", strings.Join(steps.BuiltInAgents(), ", "))
	case strings.TrimSpace(r.Prompt) == "":
		return nil, Invalid("prompt is required: what the agent is to do in each run")
	}
	text, err := json.Marshal(loopConfig{Entrypoint: loopStepName, Steps: []loopStep{{
		Name: loopStepName, Loop: r.loopSettings, Worktree: r.Worktree,
		Action: loopAction{Kind: "Pool", Instructions: r.Prompt, Timeout: r.Timeout},
	}}})
	if err != nil {
		return nil, Invalid("%w", err)
	}
	w, err := steps.Load(string(text))
	if faults, ok := errors.AsType[steps.Faults](err); ok {
		lines := make([]string, len(faults))
		for i, fault := range faults {
			lines[i] = faultOfField(fault)
		}
		return nil, Invalid("%s", strings.Join(lines, "\n"))
	}
	return w, err
}

// faultOfField names a fault by its field, since the caller never saw the config.
func faultOfField(fault steps.Fault) string {
	return strings.TrimPrefix(fault.Path[strings.LastIndex(fault.Path, ".")+1:]+": "+fault.Message, ": ")
}
