package replay

import (
	"fmt"
	"strings"

	"github.com/barnum/barnum/queue/internal/machine"
	"github.com/barnum/barnum/queue/internal/policy"
	"github.com/barnum/barnum/steps"
	"github.com/barnum/barnum/store"
)

const (
	// listedTasks and shownValue bound a description; the hook's stdout has it all.
	listedTasks = 10
	shownValue  = 200
)

// describe says what a run would do after the hook.
func (t *Trial) describe(r *machine.Result, faulty bool) string {
	f := r.Failure
	switch {
	case f == nil && t.job.Phase == store.Pre:
		return "The action would get the value " + steps.Clip(string(r.Value), shownValue)
	case f == nil && t.job.Phase == store.Post:
		return "The attempt would succeed. " + tellQueued(r.Answer.Next) + tellResult(r.Answer)
	case f == nil && t.unanswered && len(r.Answer.Next) > 0:
		return "The tasks that finally printed would not be queued, since its own task did not succeed."
	case f == nil:
		return tellQueued(r.Answer.Next)
	case f.Class == steps.Canceled && !faulty:
		return "The attempt was canceled, so post runs only to clean up, and nothing would be queued."
	}
	preview := t.job.Standing.Preview(t.step, f)
	if t.job.Phase == store.Finally {
		preview = policy.PreviewFinally(t.step, t.job.Attempt, f)
	}
	if r.Recovered && !preview.Tripped {
		return "The task would be recovered, with no retry. " + tellQueued(r.Answer.Next) + tellResult(r.Answer)
	}
	what, unless := "The attempt would fail", ""
	switch {
	case t.job.Phase == store.Finally:
		what = "Finally would fail"
	case t.job.Phase == store.Pre && t.step.Post != nil:
		unless = "Post would get a PreHookError, and may recover it. Otherwise:\n"
	case t.job.Failure != nil && !faulty:
		what = "The failure would stand"
	}
	return fmt.Sprintf("%s (%s): %s\n%s%s", what, f.Class, f.Message, unless, t.consequence(preview, f))
}

func (t *Trial) consequence(preview policy.Preview, f *steps.Failure) string {
	when := "at once"
	if preview.Delay > 0 {
		when = fmt.Sprint("after ", preview.Delay)
		if t.step.Policy.Backoff.Jitter > 0 {
			when = fmt.Sprint("after about ", preview.Delay)
		}
	}
	why := "no attempts are left"
	switch {
	case preview.Action == policy.TryAgain && preview.Agent != "":
		return fmt.Sprintf("It would be retried %s, as attempt %d, by agent %s.", when, t.job.Attempt+1, preview.Agent)
	case preview.Action == policy.TryAgain:
		return fmt.Sprintf("It would be retried %s, as attempt %d.", when, t.job.Attempt+1)
	case preview.Action == policy.Restart:
		return fmt.Sprintf("The work would restart from step %s, %s.", preview.RestartFrom, when)
	case preview.Tripped:
		why = "the circuit breaker trips, which post cannot recover"
	case preview.Forbidden && f.Cause == steps.TimedOut:
		why = "retry_on_timeout is false"
	case preview.Forbidden:
		why = "retry_on_invalid_response is false"
	case preview.NonRetryable:
		why = fmt.Sprintf("a %s failure is not retried", f.Class)
	}
	switch {
	case t.step.Loop != nil && t.step.Loop.Continue && t.job.Phase != store.Finally:
		return fmt.Sprintf("The iteration would fail for good: %s.", why)
	case t.step.Policy.FailRun:
		return fmt.Sprintf("The task would fail for good: %s. Its on_error is fail_run.", why)
	}
	return fmt.Sprintf("The task would fail for good: %s.", why)
}

func tellQueued(tasks []steps.Task) string {
	var text strings.Builder
	switch len(tasks) {
	case 0:
		return "No task would be queued."
	case 1:
		text.WriteString("1 task would be queued:")
	default:
		fmt.Fprintf(&text, "%d tasks would be queued:", len(tasks))
	}
	for _, task := range tasks[:min(len(tasks), listedTasks)] {
		fmt.Fprintf(&text, "\n  %s %s", task.Kind, steps.Clip(string(task.Value), shownValue))
	}
	if more := len(tasks) - listedTasks; more > 0 {
		fmt.Fprintf(&text, "\n  and %d more", more)
	}
	return text.String()
}

func tellResult(answer *steps.Answer) string {
	if answer.Result == nil {
		return ""
	}
	return "\nThe task's result would be " + steps.Clip(string(answer.Result), shownValue)
}
