package machine

import (
	"encoding/json"
	"fmt"
	"slices"
	"time"

	"github.com/barnum/barnum/queue/internal/policy"
	"github.com/barnum/barnum/steps"
	"github.com/barnum/barnum/store"
)

// Job is one phase of one task, with all that is needed to run it. Jobs and
// their results travel to remote workers, so their fields keep their names.
type Job struct {
	// ID stays the same when an interrupted phase is started again.
	ID      uint64
	Task    store.TaskID
	Step    string
	Phase   store.Phase
	Gate    int
	Attempt int
	// Worker, when set, sends the whole attempt to a worker with that label.
	Worker string

	// Input is the value as pre left it; before and for pre, the original.
	Input   json.RawMessage
	Context *steps.Context
	Answer  json.RawMessage
	// Explanation is what the author said around that answer, for a reviewer.
	Explanation string
	Failure     *steps.Failure
	// Standing is the task's retry state, where the phase must know whether a failure is retried.
	Standing *policy.RetryState
	// Failed counts the failed tasks in the subtree, for finally.
	Failed int

	// Agent takes the action, and Reviewer the gate in place of its own agent.
	Agent, Reviewer string
	Session         *store.Session
	MockTurn        int
	// GateTurns holds the MockTurn of each gate, for a worker.
	GateTurns []int
	// PausedFor tells a worker how much of each paused agent's max_wait is used.
	PausedFor map[string]time.Duration
	// Down lists the agents that are down, whose faults a worker must not pass to post.
	Down []string
	// Reviewers names, for each gate, the agent that a worker is to use in place of the gate's own.
	Reviewers []string

	// Cache is set for the cache's own phases, and for an action that reuses earlier work.
	Cache *CacheJob

	Tree *TreeJob
	// FreeFolder lets a Human gate give up the folder, since it holds nothing but the snapshot.
	FreeFolder bool
}

// Title names the job's task in a message.
func (j Job) Title() string { return fmt.Sprintf("task %d (%s)", j.Task, j.Step) }

// Result is how a job ended.
type Result struct {
	Phase store.Phase
	Gate  int
	// Failure from post is the one that stands after it.
	Failure *steps.Failure
	// Interrupted reports that barnum ended or withdrew the phase.
	Interrupted bool
	// Limited reports that the agent met a rate or usage limit. A worker also sets it
	// for the AgentFault of an agent that is down, which it treats in the same way.
	Limited bool
	ResetAt time.Time
	// Wait is set when a worker has dealt with a reviewer's limit or fault itself.
	Wait Wait
	// AgentFault is set when the failure lies with the agent and not with the task.
	AgentFault store.Fault
	// Fault is set with Interrupted when no phase can work, as on a full disk.
	Fault string
	// NeedsPerson reports a Human gate for which no mock has answered.
	NeedsPerson bool
	// HandOver is set, from the policy, to the agent that takes over a failed review.
	HandOver string

	// Value comes from pre; Answer from the action, post or finally.
	Value     json.RawMessage
	Answer    *steps.Answer
	Recovered bool
	Session   *store.Session
	// Explanation is the prose around an agent's answer.
	Explanation string

	// RunWarnings are about the whole run, and each text is given only once.
	RunWarnings []string

	Cache CacheResult
	Tree  TreeResult
	Log   store.Log
}

// Wait is how a worker's wait for a reviewer ended.
type Wait int

const (
	// AskedAgain is followed by another result of the same gate.
	AskedAgain Wait = iota + 1
	// GaveUp lets the failure stand.
	GaveUp
	// NotExcused lets a fault stand that the run has already counted.
	NotExcused
)

// Limit describes the limit that the phase's agent has met.
func (r *Result) Limit(wasProbe bool) policy.Limit {
	return policy.Limit{Message: r.Failure.Message, ResetAt: r.ResetAt, Probe: wasProbe}
}

// CutShort reports a phase after which a worker hands the whole attempt back.
func (r *Result) CutShort() bool { return r.Interrupted || r.Limited && r.Wait == 0 }

// After returns the job that follows r in the same attempt, and false when the
// attempt is over. It lets a remote worker run an attempt as the machine would.
func (j Job) After(step *steps.Step, r *Result) (Job, bool) {
	if r.Wait == AskedAgain {
		j.MockTurn++
		return j, true
	}
	if j.Reviewer = r.HandOver; j.Reviewer != "" {
		return j, true
	}
	if j.Phase == store.Until {
		return j, false
	}
	j.Failure = r.Failure
	if r.Failure == nil && j.Phase == store.Pre {
		j.Input = r.Value
	}
	if r.Failure == nil && j.Phase == store.Action {
		j.Answer, j.Explanation = r.Answer.Raw, r.Explanation
	}
	j.Phase, j.Gate = following(step, j.Phase, j.Gate, r.Failure != nil)
	if j.Phase == "" && (r.Failure == nil || r.Recovered) && hasUntil(step) {
		j.Phase, j.Failure = store.Until, nil
	}
	if j.Phase == store.Gate && j.Gate < len(j.Reviewers) {
		j.Reviewer = j.Reviewers[j.Gate]
	}
	if j.Phase == store.Gate && j.Gate < len(j.GateTurns) {
		j.MockTurn = j.GateTurns[j.Gate]
	}
	return j, j.Phase != ""
}

// Canceled returns the post phase that is owed when the attempt is given up
// during j, and false if none is.
func (j Job) Canceled(step *steps.Step) (Job, bool) {
	owed := owesPost(step, j.Phase, j.Failure)
	j.Phase, j.Gate, j.Failure = store.Post, 0, canceled()
	return j, owed
}

func canceled() *steps.Failure {
	return &steps.Failure{Class: steps.Canceled, Message: "the attempt was canceled"}
}

// cleaningUp reports a post phase that runs only because its attempt was canceled.
func cleaningUp(phase store.Phase, f *steps.Failure) bool {
	return phase == store.Post && f != nil && f.Class == steps.Canceled
}

func owesPost(step *steps.Step, phase store.Phase, f *steps.Failure) bool {
	return step.Post != nil && phase != "" && phase != store.Until && !cleaningUp(phase, f)
}

// following is the order of an attempt: pre, action, gates, post.
func following(step *steps.Step, phase store.Phase, gate int, failed bool) (store.Phase, int) {
	switch {
	case phase == store.Post:
		return "", 0
	case failed:
	case phase == store.Pre:
		return store.Action, 0
	case phase == store.Action && len(step.Gates) > 0:
		return store.Gate, 0
	case phase == store.Gate && gate+1 < len(step.Gates):
		return store.Gate, gate + 1
	}
	if step.Post != nil {
		return store.Post, 0
	}
	return "", 0
}

// GateOf returns the gate that a phase runs, or nil.
func GateOf(step *steps.Step, phase store.Phase, index int) *steps.Gate {
	var gates []steps.Gate
	if phase == store.Gate {
		gates = step.Gates
	} else if phase == store.GroupGate && step.Group != nil {
		gates = step.Group.Gates
	}
	if index >= len(gates) {
		return nil
	}
	return &gates[index]
}

func (m *Machine) job(t *store.Task, step *steps.Step) Job {
	job := Job{
		ID: t.Job, Task: t.ID, Step: t.Step, Phase: t.Phase, Gate: t.Gate, Attempt: t.Attempt,
		Input: Input(m.records, t), Agent: m.actionAgent(t, step), Reviewer: t.Reviewer,
		Tree: m.treeJob(t), Cache: m.cacheJob(t, step),
	}
	if m.remote(t, step) {
		job.Worker, job.PausedFor = step.Worker, map[string]time.Duration{}
		for name, pause := range m.run.Pauses {
			if job.PausedFor[name] = m.now.Sub(pause.Since.Time()); pause.Down != "" {
				job.Down = append(job.Down, name)
			}
		}
		slices.Sort(job.Down)
		for _, gate := range step.Gates {
			job.Reviewers = append(job.Reviewers, m.standInReviewer(gate))
		}
	}
	if !t.Phase.Closing() {
		job.Failure, job.Context, job.Session = LoadFailure(t.Failure), m.context(t), t.Session
	}
	switch t.Phase {
	case store.Gate, store.GroupGate, store.CacheStore:
		job.Answer, job.Explanation = m.lastAnswer(t), m.explanation(t)
		job.FreeFolder = t.Tree != nil && step.Pre == nil && t.Open == 0
	case store.Post:
		job.Answer = m.lastAnswer(t)
	case store.Until:
		// Post has recovered any failure.
		job.Answer, job.Failure = m.lastAnswer(t), nil
	case store.Finally:
		job.Failed = failedWithin(t)
		job.Attempt = t.Closing.FinallyFailures + 1
	}
	if job.Worker != "" || job.Failure != nil {
		job.Standing = m.retryState(t, step)
	}
	if m.Mocked {
		job.MockTurn = m.run.MockTurns[m.mockKey(t, step)]
	}
	if m.Mocked && job.Worker != "" {
		for _, gate := range step.Gates {
			job.GateTurns = append(job.GateTurns, m.run.MockTurns[t.Step+"/"+gate.Name])
		}
	}
	return job
}

// Input is a task's value as its present phase gets it: as pre left it, if pre has run.
func Input(records Records, t *store.Task) []byte {
	if t.HasInput || t.Phase.Closing() {
		if input := records.Blob(t.ID, store.Input); input != nil {
			return input
		}
	}
	return records.Blob(t.ID, store.Value)
}

// emptyAnswer is by far the most common answer, and is not stored once accepted.
const emptyAnswer = "[]"

func (m *Machine) lastAnswer(t *store.Task) []byte {
	answer := m.records.Blob(t.ID, store.Answer)
	if answer == nil && t.Verdict.Answered() {
		return []byte(emptyAnswer)
	}
	return answer
}

// HoldsAnswer reports that a task's stored answer has yet to pass its gates or post.
func HoldsAnswer(t *store.Task) bool {
	return (t.Phase == store.Gate || t.Phase == store.Post) && t.Failure == nil
}

// remote reports that the task's attempt runs on a worker, where it has no
// phases of its own until it comes back.
func (m *Machine) remote(t *store.Task, step *steps.Step) bool {
	return m.Remote && step.Worker != "" && t.TreeOwner() == 0 && beforeAnswer(t)
}

// beforeAnswer reports a task whose next job begins an attempt, or is its pre or action.
func beforeAnswer(t *store.Task) bool {
	return t.Phase == "" || t.Phase == store.Pre || t.Phase == store.Action
}

// mockKey names the list of scripted replies that a phase draws on, if any.
// A remote attempt draws on its action's from the start.
func (m *Machine) mockKey(t *store.Task, step *steps.Step) string {
	if gate := GateOf(step, t.Phase, t.Gate); gate != nil && gate.Script == nil {
		return t.Step + "/" + gate.Name
	}
	if (t.Phase == store.Action || m.remote(t, step)) && step.Action.Ask != nil {
		return t.Step
	}
	return ""
}
