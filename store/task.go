package store

// TaskID numbers tasks from 1, in the order they were made. Zero is no task.
type TaskID uint64

// Status is how a task stands, as users see it.
type Status string

// The statuses of a task.
const (
	// Pending has not started, or waits for its next attempt.
	Pending Status = "pending"
	// Running holds a slot for an attempt.
	Running Status = "running"
	// Waiting has done its own work, and waits for descendants or its finally.
	Waiting Status = "waiting"
	// Succeeded gave an answer that passed every check.
	Succeeded Status = "succeeded"
	// Recovered failed, and its post hook routed the failure elsewhere.
	Recovered Status = "recovered"
	// Failed used up its attempts.
	Failed Status = "failed"
	// Skipped was pending or in flight when the run ended early.
	Skipped Status = "skipped"
	// Superseded was replaced by a restart.
	Superseded Status = "superseded"
)

// Statuses lists every status of a task.
var Statuses = []Status{Pending, Running, Waiting, Succeeded, Recovered, Failed, Skipped, Superseded}

// Answered reports a task whose own work gave an answer that stands.
func (s Status) Answered() bool { return s == Succeeded || s == Recovered }

// State is what a task needs in order to move on.
type State uint8

// The states of a task.
const (
	// Queued needs a slot to run its Phase.
	Queued State = iota
	// Active holds a slot.
	Active
	// Delayed needs the clock to reach Due.
	Delayed
	// Blocked needs its children to end.
	Blocked
	// Ended needs nothing.
	Ended
	// Held needs something outside the run, which Task.Hold names. It holds no slot.
	Held
)

// Hold is what a held task waits for.
type Hold string

// The reasons to hold a task.
const (
	// ForApproval waits for a person at a Human gate, until Due if that is set.
	ForApproval Hold = "approval"
	// ForAgent waits for an agent that is down to answer some other task.
	ForAgent Hold = "agent"
)

// Phase is one piece of a task's work. A finished phase never runs again.
type Phase string

// The phases of an attempt, then those that close a task, in order.
const (
	Pre    Phase = "pre"
	Action Phase = "action"
	Gate   Phase = "gate"
	Post   Phase = "post"
	// Until asks, after an iteration that succeeded, whether its loop is done.
	Until Phase = "until"

	// GroupGate checks a group once its descendants have ended.
	GroupGate Phase = "group_gate"
	Finally   Phase = "finally"
	// Leave removes the task's worktree and keeps its work.
	Leave Phase = "leave"
	// Merge brings a nested worktree's work into the enclosing one.
	Merge Phase = "merge"

	// CacheLookup comes before a task's first attempt, and CacheStore last of all.
	CacheLookup Phase = "cache_lookup"
	CacheStore  Phase = "cache_store"
)

// Closing reports that the phase comes after the task's attempts.
func (p Phase) Closing() bool {
	return p == GroupGate || p == Finally || p == Leave || p == Merge || p == CacheStore
}

// UsesCache reports a phase that only reads or writes the cache, and needs no worktree.
func (p Phase) UsesCache() bool { return p == CacheLookup || p == CacheStore }

// Task is the record of one task. Its values are kept apart, as blobs.
type Task struct {
	ID     TaskID `json:"-"`
	Parent TaskID `json:"p,omitempty"`
	Depth  int    `json:"d,omitempty"`
	Step   string `json:"s"`
	Status Status `json:"st"`

	State State `json:"q,omitempty"`
	Hold  Hold  `json:"hold,omitempty"`
	// Phase is the phase that runs or comes next; empty between attempts.
	Phase Phase `json:"ph,omitempty"`
	Gate  int   `json:"g,omitempty"`
	// Reviewer takes the present gate when its own agent could not.
	Reviewer string `json:"reviewer,omitempty"`
	// Decision is the answer at a Human gate, until the gate has taken it in.
	Decision *Decision `json:"decision,omitempty"`
	// AddsSecret reports that the work at its latest Human gate adds the value of a secret.
	AddsSecret bool `json:"adds_secret,omitempty"`
	// Job numbers the phase in flight. It stays when the phase is interrupted,
	// so that a resume finds the claims and processes that belong to it.
	Job uint64  `json:"j,omitempty"`
	Due Instant `json:"due,omitempty"`
	// Interrupted marks a phase that was cut short. It goes first in the queue.
	Interrupted bool `json:"int,omitempty"`
	// Void marks a phase in flight whose result is no longer wanted.
	Void bool `json:"void,omitempty"`

	Started Instant `json:"t0,omitempty"`
	// Changed is when the present phase began, or the task ended.
	Changed Instant `json:"t1,omitempty"`

	Attempt int `json:"a,omitempty"`
	// Prepared reports that pre has succeeded, so that finally is owed.
	Prepared bool `json:"prep,omitempty"`
	// HasInput reports that the Input blob holds for the attempt under way.
	HasInput bool `json:"in,omitempty"`
	// Failure is that of the attempt under way, else of the last one.
	Failure *Failure `json:"fail,omitempty"`
	Budget  Budget   `json:"budget,omitzero"`
	// FaultOf names the agent whose fault that failure was.
	FaultOf string `json:"fault_of,omitempty"`
	// Retried is the nearest task, this one or an ancestor, that the user has run again.
	Retried TaskID `json:"retried,omitempty"`
	// Replaces is the task of this step whose failure restarted an ancestor.
	Replaces TaskID `json:"replaces,omitempty"`
	// Revived reports that the task has been queued again once, after its agent was down.
	// With Reviving, that follows once its closing phases have ended.
	Revived  bool `json:"revived,omitempty"`
	Reviving bool `json:"reviving,omitempty"`
	// Reruns counts the times that an agent's fault had the task redone alone, in place of its group.
	Reruns int `json:"reruns,omitempty"`
	// Displaced is the agent whose fault gave the action to another.
	Displaced string `json:"displaced,omitempty"`
	// Agent takes the action when it is not the step's own.
	Agent   string   `json:"agent,omitempty"`
	Session *Session `json:"session,omitempty"`
	Usage   Usage    `json:"usage,omitzero"`
	Loop    *Loop    `json:"loop,omitempty"`

	// Spent is what the task and its ended descendants have used, until it ends too.
	Spent Spent `json:"spent,omitzero"`
	// Sample is the number of the run's sample that the task belongs to.
	Sample int    `json:"sample,omitempty"`
	Cache  *Cache `json:"cache,omitempty"`

	// Visit counts the tasks of this step in the ancestry, this one included.
	// It is worked out only where max_visits asks for it.
	Visit int `json:"visit,omitempty"`
	// Seen counts failures by fingerprint, for the circuit breaker.
	Seen map[string]int `json:"seen,omitempty"`
	// Carried holds, by step, the budgets of descendants that restarted this task.
	Carried map[string]Budget `json:"carried,omitempty"`
	// RestartedBy is the descendant that last did so.
	RestartedBy TaskID `json:"restarted_by,omitempty"`
	// Nearest remembers, by step, the closest ancestor of that step, or zero if there is none.
	Nearest map[string]TaskID `json:"nearest,omitempty"`

	// Verdict is how the task's own work ended, and so the status it will take.
	Verdict Status `json:"v,omitempty"`
	// Replaced reports that a restart has overtaken the task, which will end Superseded.
	Replaced bool `json:"replaced,omitempty"`
	// Restarting reports that the task starts again once its children have ended.
	Restarting bool    `json:"restarting,omitempty"`
	Closing    Closing `json:"closing,omitzero"`

	Children []Span `json:"kids,omitempty"`
	// Open counts the children that have not ended.
	Open int `json:"open,omitempty"`
	// FailedBelow counts failed descendants; Reported is this task's share of
	// its parent's count.
	FailedBelow int `json:"below,omitempty"`
	Reported    int `json:"reported,omitempty"`

	// Group is the nearest ancestor whose unit this task is part of.
	Group TaskID `json:"group,omitempty"`
	// Unit is set on a group's own task once the group has been redone.
	Unit *Unit `json:"unit,omitempty"`

	// Within is the ancestor whose worktree encloses this task.
	Within TaskID `json:"within,omitempty"`
	// Tree is the task's own worktree.
	Tree *Tree `json:"tree,omitempty"`
	// Start is where the present turn in a worktree began, and Snapshot how
	// its last phase left it.
	Start    *TreeStart `json:"start,omitempty"`
	Snapshot string     `json:"snap,omitempty"`
}

// DerivedStatus is the status that the task's state and verdict amount to.
func (t *Task) DerivedStatus() Status {
	switch {
	case t.State == Ended && t.Replaced:
		return Superseded
	case t.State == Ended:
		return t.Verdict
	case t.Verdict != "" || t.State == Blocked || t.Hold == ForApproval:
		return Waiting
	case t.State == Active:
		return Running
	}
	return Pending
}

// LoopFailed reports a loop that has ended in failure, as against one whose closing failed.
func (t *Task) LoopFailed() bool {
	return t.Loop != nil && t.Verdict == Failed && t.Closing.Overturned == ""
}

// CachedFrom names the run whose work the task reuses, if it does.
func (t *Task) CachedFrom() string {
	if t.Cache == nil {
		return ""
	}
	return t.Cache.From
}

// TreeOwner is the task in whose worktree the next phase works, if any.
func (t *Task) TreeOwner() TaskID {
	if t.Phase.UsesCache() {
		return 0
	}
	if t.Tree != nil && t.Phase != Merge {
		return t.ID
	}
	return t.Within
}

// Span is a run of children with consecutive ids.
type Span struct {
	First TaskID `json:"first"`
	Count int    `json:"count"`
	// Finally marks children that the finally hook emitted.
	Finally bool `json:"finally,omitempty"`
}

// Failure is why an attempt failed.
type Failure struct {
	Class   string `json:"class"`
	Cause   string `json:"cause,omitempty"`
	Message string `json:"message"`
	InPre   bool   `json:"in_pre,omitempty"`
}

// Decision is what came of asking a person.
type Decision struct {
	Pass     bool   `json:"pass,omitempty"`
	Note     string `json:"note,omitempty"`
	TimedOut bool   `json:"timed_out,omitempty"`
	// Asked is when the wait began.
	Asked Instant `json:"asked"`
}

// Budget counts the retries used under each plan of a policy.
type Budget struct {
	Main   int `json:"main,omitempty"`
	Guard  int `json:"guard,omitempty"`
	Review int `json:"review,omitempty"`
	// Skipped counts strategy entries passed over to reach another agent.
	Skipped  int  `json:"skipped,omitempty"`
	FellBack bool `json:"fell_back,omitempty"`
}

// Closing is how far a task has come after its attempts.
type Closing struct {
	GatesDone   bool `json:"gates,omitempty"`
	FinallyDone bool `json:"finally,omitempty"`
	TreeDone    bool `json:"tree,omitempty"`
	// FinallyFailures counts the finally hook's failed attempts.
	FinallyFailures int `json:"failures,omitempty"`
	// Overturned is the verdict that stood when the phase In failed, or the
	// run's early end kept it from counting. A retry repeats only the closing.
	Overturned Status `json:"overturned,omitempty"`
	In         Phase  `json:"in,omitempty"`
}

// Unit is the state of a group across its rounds.
type Unit struct {
	Budget Budget `json:"budget"`
	// Agent takes the unit's Pool actions in this round.
	Agent string `json:"agent,omitempty"`
	// Spent reports that the group has had to give up.
	Spent bool `json:"spent,omitempty"`
}

// Loop is a looping task's position.
type Loop struct {
	// These repeat the step's settings, for readers.
	MaxRuns   int  `json:"max_runs,omitempty"`
	Continue  bool `json:"continue,omitempty"`
	MaxStreak int  `json:"max_streak,omitempty"`

	Runs       int    `json:"runs"`
	FailedRuns int    `json:"failed,omitempty"`
	Streak     int    `json:"streak,omitempty"`
	StopReason string `json:"stop,omitempty"`
	// Unmet is what the until script printed when it last failed.
	Unmet string `json:"unmet,omitempty"`
	// Failure is that of the latest iteration that failed or was recovered.
	Failure *Failure `json:"failure,omitempty"`
}

// Blob names one of the values kept beside a task.
type Blob byte

// The blobs of a task.
const (
	// Value is the task's original value.
	Value Blob = 'v'
	// Input is the value as pre left it.
	Input Blob = 'i'
	// Answer is the last answer, and Result the result that is kept.
	Answer Blob = 'a'
	Result Blob = 'r'
	// Context is what the next attempt is told about earlier ones.
	Context Blob = 'c'
	// GroupContext is what a group's tasks are told about its last round.
	GroupContext Blob = 'l'
	// Lesson is the former name of GroupContext.
	Lesson = GroupContext
	// Note is what a retried task and its descendants are told of why they run again.
	Note Blob = 'n'
	// Explanation is what the agent said around its last answer.
	Explanation Blob = 'e'
	// Diff is what the attempt under way has changed in its worktree.
	Diff Blob = 'd'
	// GateFiles is the JSON array of each ChangedFile at the task's latest Human gate.
	GateFiles Blob = 'f'

	journal Blob = 'j'
	// recentList names the task's latest long texts, which later ones may repeat.
	recentList Blob = 't'
)
