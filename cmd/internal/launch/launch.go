// Package launch starts and steers runs for the HTTP and MCP servers. Each run
// is held by a barnum process of its own, so it outlives the server.
package launch

import (
	"context"
	"errors"
	"fmt"
	"os"
	"strconv"
	"sync"

	"github.com/barnum/barnum/queue"
	"github.com/barnum/barnum/steps"
)

// Launcher acts on the runs of one service. It is safe for concurrent use.
type Launcher struct {
	service *queue.Service
	program string
	root    string
	// starting holds the ids of the runs that a process is about to take.
	starting sync.Map
}

// New returns a launcher that starts this program. Root, which may be empty, is
// where the attached agents of new runs wait.
func New(service *queue.Service, root string) (*Launcher, error) {
	program, err := os.Executable()
	if err != nil {
		return nil, fmt.Errorf("barnum cannot find its own program to start runs with: %w", err)
	}
	return &Launcher{service: service, program: program, root: root}, nil
}

// Reply is how a run stands just after a request has taken effect.
type Reply struct {
	queue.Summary
	// Retried counts the tasks that a retry has queued.
	Retried  *int     `json:"retried,omitempty"`
	Warnings []string `json:"warnings,omitempty"`
}

// ErrRefused is a request that the run, as it stands, does not allow.
var ErrRefused = errors.New("refused")

// kindError gives an error a kind for errors.Is, and leaves its message alone.
type kindError struct {
	error
	kind error
}

func (e kindError) Unwrap() []error { return []error{e.error, e.kind} }

func refused(format string, args ...any) error {
	return kindError{fmt.Errorf(format, args...), ErrRefused}
}

// Invalid returns an error that matches queue.ErrInvalid.
func Invalid(format string, args ...any) error {
	return kindError{fmt.Errorf(format, args...), queue.ErrInvalid}
}

// Start creates a run, and returns once a process has taken it on.
func (l *Launcher) Start(ctx context.Context, r RunRequest) (*Reply, error) {
	w, err := r.Config.Load()
	if err != nil {
		return nil, err
	}
	tasks, err := r.firstTasks(w)
	if err != nil {
		return nil, err
	}
	resume, err := ResumeRequest{Settings: Settings{Sample: r.Sample}}.command("resume")
	if err != nil {
		return nil, err
	}
	choices := r.choices()
	choices.Workflow = w
	return l.create(ctx, choices, tasks, resume, steps.Fault.String)
}

// create takes inWords for the config's warnings.
func (l *Launcher) create(ctx context.Context, choices queue.Choices, tasks []steps.Task, resume command, inWords func(steps.Fault) string) (*Reply, error) {
	choices.Root = l.root
	id, err := l.service.Create(ctx, choices, tasks)
	if err != nil {
		return nil, err
	}
	// The run's process only resumes, so it does not give these.
	var warnings []string
	all := choices.Workflow.In(choices.Workdir).Warnings()
	for _, warning := range all[:min(len(all), mostWarnings)] {
		warnings = append(warnings, inWords(warning))
	}
	if more := len(all) - len(warnings); more > 0 {
		warnings = append(warnings, fmt.Sprintf("and %d more, which barnum config validate lists", more))
	}
	reply, err := l.handOver(ctx, id, resume)
	if err != nil {
		return nil, fmt.Errorf("run %s was created, but could not start: %w", id, err)
	}
	reply.Warnings = append(warnings, reply.Warnings...)
	return reply, nil
}

// Resume continues a stopped run.
func (l *Launcher) Resume(ctx context.Context, id string, r ResumeRequest) (*Reply, error) {
	switch run, err := l.service.Summary(ctx, id); {
	case err != nil:
		return nil, err
	case run.Status.Finished():
		return nil, refused("run %s has ended (%s), so there is nothing to resume; a retry runs its failed tasks again", id, run.Status)
	case run.PID != 0:
		return nil, refused("run %s is already running, in process %d", id, run.PID)
	}
	resume, err := r.command("resume")
	if err != nil {
		return nil, err
	}
	return l.handOver(ctx, id, resume)
}

// Retry queues tasks again, and starts the run if it is not live.
func (l *Launcher) Retry(ctx context.Context, id string, r RetryRequest) (*Reply, error) {
	retry, err := r.command("retry")
	if err != nil {
		return nil, err
	}
	if r.Task != 0 && r.Step+r.Cause != "" || r.Step != "" && r.Cause != "" {
		return nil, Invalid("give only one of task, step and cause")
	}
	if r.Unlanded && (r.Task != 0 || r.Cause != "") {
		return nil, Invalid("unlanded cannot be given with task or cause")
	}
	if err := l.checkSelection(ctx, id, r.Selection); err != nil {
		return nil, err
	}
	// Only a process that is starting can take new settings.
	if len(retry.flags) == 0 {
		retried, err := l.service.Retry(ctx, id, r.Selection)
		switch {
		case err == nil:
			return l.reply(ctx, id, Reply{Retried: &retried.Count, Warnings: retried.Warnings})
		case errors.Is(err, queue.ErrInvalid):
			return nil, refused("%s", err)
		case !errors.Is(err, queue.ErrNotLive):
			return nil, err
		}
	} else if run, err := l.service.Summary(ctx, id); err != nil {
		return nil, err
	} else if run.PID != 0 {
		return nil, refused("run %s is running, so it cannot take a new config or settings; stop it first, or retry without them", id)
	}
	if r.Task != 0 {
		retry.set("task", strconv.FormatUint(uint64(r.Task), 10))
	}
	retry.set("step", r.Step)
	retry.set("cause", r.Cause)
	retry.set("note", r.Note)
	if r.Unlanded {
		retry.set("unlanded", "true")
	}
	return l.handOver(ctx, id, retry)
}

// checkSelection reports an unknown task, step or cause as a bad request, before a retry could refuse it as a conflict.
func (l *Launcher) checkSelection(ctx context.Context, id string, which queue.Selection) error {
	page, err := l.service.Tasks(ctx, id, queue.TaskQuery{ID: which.Task, Step: which.Step, Cause: which.Cause, Limit: 1, MaxValue: 1})
	if err == nil && which.Cause != "" && len(page.Tasks) == 0 {
		return Invalid("no task has the cause %q; the run's status lists the causes", which.Cause)
	}
	return err
}

// Stop lets the tasks in flight finish, and then stops the run.
func (l *Launcher) Stop(ctx context.Context, id string) (*Reply, error) {
	if err := l.service.Stop(ctx, id); err != nil {
		return nil, err
	}
	return l.reply(ctx, id, Reply{})
}

// Cancel gives a run up, live or not. Its cleanup may go on after the reply.
func (l *Launcher) Cancel(ctx context.Context, id string) (*Reply, error) {
	switch run, err := l.service.Summary(ctx, id); {
	case err != nil:
		return nil, err
	case run.Status.Finished():
		return nil, refused("run %s has ended (%s), so there is nothing to cancel", id, run.Status)
	}
	switch err := l.service.Cancel(ctx, id); {
	case errors.Is(err, queue.ErrNotLive):
		return l.handOver(ctx, id, command{name: "cancel"})
	case err != nil:
		return nil, err
	}
	return l.reply(ctx, id, Reply{})
}

func (l *Launcher) reply(ctx context.Context, id string, reply Reply) (*Reply, error) {
	summary, err := l.service.Summary(ctx, id)
	if err != nil {
		return nil, err
	}
	reply.Summary = *summary
	return &reply, nil
}
