package machine

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/barnum/barnum/steps"
	"github.com/barnum/barnum/store"
)

// Retry runs tasks again with fresh attempts: the one given, else the failed
// and skipped ones, of one step or one cause if those are set.
type Retry struct {
	Task  store.TaskID
	Step  string
	Cause string
	// Unlanded picks the results that were rejected, conflict or broke a check, in place of all that.
	Unlanded bool
	// Note is told to the tasks.
	Note string
}

// Retried is what came of a Retry.
type Retried struct {
	Count int
	// CleanedUp lists ancestors whose finally may have removed what their pre made.
	CleanedUp []store.TaskID
}

func (e Retry) apply(m *Machine) {
	out := &Retried{}
	m.out.Retried = out
	targets, err := m.retryTargets(e)
	if m.out.Refused = err; err != nil || len(targets) == 0 {
		return
	}
	if m.run.Status.Finished() {
		m.refreshPauses()
		m.run.Status, m.run.Ended, m.run.Streak = store.RunRunning, 0, 0
	}
	if e.Task != 0 && m.endDelay(m.records.Task(e.Task)) {
		m.setNote(m.records.Task(e.Task), e.Note)
		out.Count = 1
		return
	}
	out.CleanedUp = m.refreshAncestors(targets)
	for _, id := range targets {
		t := m.records.Task(id)
		if t.Replaced || e.Task == 0 && t.State != store.Ended {
			// An earlier target has superseded or reopened it.
			continue
		}
		m.record(t, store.Event{Type: TaskReopened})
		m.joinSample(t)
		m.setNote(t, e.Note)
		noteConflict(t)
		m.runAgain(t, e.Task != 0 || e.Unlanded, 0)
		out.Count++
	}
}

// whyUnlanded says why a task's result was rejected or left out of a landing, if it was.
func whyUnlanded(t *store.Task) string {
	if t.Tree == nil || t.State != store.Ended || t.Replaced || t.Tree.Review.Of != t.Tree.Branch.Tip || t.Tree.Review.Pending.Head != "" {
		return ""
	}
	switch review := t.Tree.Review; review.State {
	case store.ResultRejected:
		return strings.TrimSuffix("The earlier result was rejected: "+cmp.Or(review.Note, review.Reason), ": ")
	case store.ResultConflict, store.ResultCheckFailed:
		return "The earlier result could not be landed: " + review.Reason
	}
	return ""
}

// noteConflict keeps a redo from starting at a branch that would only conflict again.
func noteConflict(t *store.Task) {
	if whyUnlanded(t) != "" && t.Tree.Review.State == store.ResultConflict {
		t.Tree.Branch.Conflicting = t.Tree.Review.Tried
	}
}

// setNote marks a task as retried, and stores what it and its descendants are told of why.
func (m *Machine) setNote(t *store.Task, note string) {
	t.Retried = t.ID
	m.save(t)
	parts := slices.DeleteFunc([]string{strings.TrimSpace(note), whyUnlanded(t)}, func(part string) bool { return part == "" })
	if len(parts) == 0 {
		if t.Verdict.Answered() {
			// A note stands until the task has succeeded with it.
			m.records.SetBlob(t.ID, store.Note, nil)
		}
		return
	}
	told := steps.Context{Error: steps.ClipOutput(steps.JoinParts(parts...), steps.ContextErrorLimit)}
	if t.Tree != nil && t.Verdict != "" {
		told.Diff = string(m.records.Blob(t.ID, store.Diff))
		told.Undone = told.Diff != ""
	}
	m.records.SetBlob(t.ID, store.Note, encodeContext(told))
}

// endDelay ends the delay of a task that waits for its next attempt.
func (m *Machine) endDelay(t *store.Task) bool {
	if t.State != store.Delayed || t.Verdict != "" {
		return false
	}
	m.record(t, store.Event{Type: TaskReopened})
	m.enqueue(t, "", 0)
	return true
}

// refreshAncestors gives the targets' ancestors fresh budgets, and returns those
// whose pre made something that may be gone by now.
func (m *Machine) refreshAncestors(targets []store.TaskID) (cleanedUp []store.TaskID) {
	seen := map[store.TaskID]bool{}
	for _, id := range targets {
		t := m.records.Task(id)
		for child, up := t, m.parent(t); up != nil && !seen[up.ID]; child, up = up, m.parent(up) {
			seen[up.ID] = true
			if m.step(up).Pre != nil && m.hasCleanedUp(up, child) {
				cleanedUp = append(cleanedUp, up.ID)
			}
			m.resetBudgets(up)
		}
	}
	return cleanedUp
}

// resetBudgets gives back the budgets that a task holds for its descendants.
func (m *Machine) resetBudgets(t *store.Task) {
	t.Carried, t.Unit, t.Reruns = nil, nil, 0
	m.setSeen(t, nil)
	m.save(t)
}

// runAgain repeats a task from the part that failed, or from its start if whole is set.
func (m *Machine) runAgain(t *store.Task, whole bool, due store.Instant) {
	m.resetBudgets(t)
	m.reopen(t)
	// A fault of the agent's says nothing about the task.
	var context []byte
	if t.Verdict == store.Failed && t.FaultOf == "" {
		told := m.retryContextOf(t)
		told.Prev = m.lastAnswer(t)
		context = encodeContext(told)
	}
	switch {
	case !whole && t.Closing.Overturned != "":
		m.closeAgain(t)
	case !whole && loopUnfinished(t):
		loop := t.Loop
		if loop.Streak == 0 {
			// Its last iteration stands, so nothing was undone.
			context = nil
		}
		loop.Runs, loop.FailedRuns = loop.Runs-loop.Streak, loop.FailedRuns-loop.Streak
		if loop.Streak, loop.StopReason = 0, ""; loop.FailedRuns == 0 {
			loop.Failure = nil
		}
		m.freshAttempts(t)
		m.records.SetBlob(t.ID, store.Context, context)
		m.reopenTree(t)
		t.HasInput = t.HasInput && !t.Closing.FinallyDone
		t.Verdict, t.Closing = "", store.Closing{}
		m.enqueue(t, "", due)
	default:
		m.freshAttempts(t)
		m.records.SetBlob(t.ID, store.Context, context)
		m.redo(t, due)
	}
}

// closeAgain repeats the closing from the phase that went wrong.
func (m *Machine) closeAgain(t *store.Task) {
	failedIn := t.Closing.In
	m.reopenTree(t)
	if failedIn == store.Leave || failedIn == store.Merge {
		restoreVerdict(t)
	} else {
		outdated := m.resetClosing(t)
		t.Closing.GatesDone = failedIn != store.GroupGate
		m.abort(outdated)
	}
	// If the same retry reopens a descendant, that makes this task wait again.
	m.proceed(t)
}

func (m *Machine) retryTargets(e Retry) ([]store.TaskID, error) {
	if m.run.Ending != "" {
		return nil, errors.New("the run is still cleaning up after its early end; let that finish (barnum resume), then retry")
	}
	var ids []store.TaskID
	switch {
	case e.Unlanded:
		ids = slices.DeleteFunc(m.records.TreeOwners(), func(id store.TaskID) bool {
			t := m.records.Task(id)
			return whyUnlanded(t) == "" || e.Task != 0 && id != e.Task || e.Step != "" && t.Step != e.Step
		})
	case e.Task != 0:
		if err := m.checkRetryable(e.Task); err != nil {
			return nil, err
		}
		ids = []store.TaskID{e.Task}
	case e.Cause != "":
		ids = slices.DeleteFunc(m.records.TasksOfCause(e.Cause, store.All), func(id store.TaskID) bool {
			return m.records.Task(id).Status != store.Failed
		})
	case e.Step != "" && m.run.Counts[e.Step] == nil && m.Workflow.Step(e.Step) == nil:
		return nil, fmt.Errorf("the run has no step %q; barnum status lists its steps", e.Step)
	default:
		total := m.run.Total()
		for status, count := range map[store.Status]int{store.Failed: total.Failed, store.Skipped: total.Skipped} {
			if count > 0 {
				m.records.Scan(0, status, e.Step, func(t *store.Task) bool {
					ids = append(ids, t.ID)
					return true
				})
			}
		}
		for _, id := range m.records.Unclosed(store.All) {
			if e.Step == "" || m.records.Task(id).Step == e.Step {
				ids = append(ids, id)
			}
		}
		slices.Sort(ids)
	}
	return ids, m.checkFit(ids)
}

func (m *Machine) checkRetryable(id store.TaskID) error {
	if id > m.run.LastTask {
		return fmt.Errorf("the run has no task %d; barnum tasks lists them", id)
	}
	switch t := m.records.Task(id); {
	case t.Replaced:
		return fmt.Errorf("task %d was superseded by a restart; retry the task that replaced it", id)
	case t.Hold == store.ForApproval && t.Verdict == "":
		return fmt.Errorf("task %d waits for approval; to have it done again: barnum reject --task %[1]d --note TEXT", id)
	case t.State != store.Delayed && t.Verdict == "" || t.Restarting:
		return fmt.Errorf("task %d is %s, so there is nothing to retry yet; barnum resume runs it", id, t.Status)
	}
	return nil
}

// checkFit refuses tasks that the present config could not run or close.
func (m *Machine) checkFit(ids []store.TaskID) error {
	checked := map[store.TaskID]bool{}
	for _, id := range ids {
		t := m.records.Task(id)
		if err := m.Workflow.CheckTask(steps.Task{Kind: t.Step, Value: m.records.Blob(id, store.Value)}); err != nil {
			return fmt.Errorf("task %d (%s) does not fit the config: %w", id, t.Step, err)
		}
		for up := m.parent(t); up != nil && !checked[up.ID]; up = m.parent(up) {
			checked[up.ID] = true
			if m.Workflow.Step(up.Step) == nil {
				return fmt.Errorf("task %d is under task %d, whose step %q is not in the config; put that step back", id, up.ID, up.Step)
			}
		}
	}
	return nil
}
