package store

// ResultState is how the work of an outermost worktree stands.
type ResultState string

// The states of a result.
const (
	// ResultReady has not been judged.
	ResultReady ResultState = "ready"
	// ResultApproved and ResultRejected were judged by a person.
	ResultApproved ResultState = "approved"
	ResultRejected ResultState = "rejected"
	// ResultConflict did not apply to the branch.
	ResultConflict ResultState = "conflict"
	// ResultCheckFailed broke the check of a landing.
	ResultCheckFailed ResultState = "check_failed"
	// ResultFailed has a task under it that failed or was skipped.
	ResultFailed ResultState = "failed"
	// ResultLanded is on a branch or in a pull request.
	ResultLanded ResultState = "landed"
)

// ResultStates lists every state of a result.
var ResultStates = []ResultState{
	ResultReady, ResultApproved, ResultRejected, ResultConflict, ResultCheckFailed, ResultFailed, ResultLanded,
}

// Review is what has been decided about a result.
type Review struct {
	// Of is the Branch.Tip that was judged. Once the tree has made other work, only Landed still counts.
	Of    string      `json:"of,omitempty"`
	State ResultState `json:"state,omitempty"`
	// Approved outlasts a conflict or a failed check.
	Approved bool `json:"approved,omitempty"`
	// Note is a person's words, and Reason is why a landing left the result out.
	Note   string `json:"note,omitempty"`
	Reason string `json:"reason,omitempty"`
	// Tried is the commit of the result's branch that Reason is about.
	Tried string `json:"tried,omitempty"`
	// Pending is stored before a branch moves or a pull request opens, and
	// becomes Landed afterwards. If a crash leaves it, git or gh is asked which happened.
	Pending Delivery `json:"pending,omitzero"`
	Landed  Delivery `json:"landed,omitzero"`
}

// Delivery says where a result's work went.
type Delivery struct {
	// From and Tip are the commits between which the work lay.
	From string `json:"from,omitempty"`
	Tip  string `json:"tip,omitempty"`
	// Head is the commit to which Branch was moved.
	Branch string `json:"branch,omitempty"`
	Head   string `json:"head,omitempty"`
	// Before and After are the commits on Branch that enclose this result alone, unless it was squashed.
	Before string `json:"before,omitempty"`
	After  string `json:"after,omitempty"`
	// Remote is set if Branch was pushed there for a pull request, which is at URL.
	Remote string `json:"remote,omitempty"`
	URL    string `json:"url,omitempty"`
	// Repository is where the pull request is, if gh had to be told.
	Repository string `json:"repository,omitempty"`
	// Merged reports that Branch took the result's own commits, and not copies.
	Merged bool `json:"merged,omitempty"`
	// Keep reports that the result's branch is to stay.
	Keep bool `json:"keep,omitempty"`
}

// Landing is what a run remembers of its landings.
type Landing struct {
	// Branch is the one last landed on, or empty for a detached HEAD.
	Branch string `json:"branch,omitempty"`
}
