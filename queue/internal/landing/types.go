// Package landing lists a run's results, records what people decide about
// them, and puts them on a branch or into pull requests.
package landing

import "github.com/barnum/barnum/store"

// A Result is the work of one outermost worktree.
type Result struct {
	Task   store.TaskID      `json:"task"`
	Step   string            `json:"step"`
	Title  string            `json:"title"`
	Branch string            `json:"branch"`
	State  store.ResultState `json:"state"`
	Files  []File            `json:"files"`
	Flags  []Flag            `json:"flags,omitempty"`
	// Version changes whenever the task's work is done again.
	Version string `json:"version"`
	// Note is what the person who rejected or approved it wrote.
	Note string `json:"note,omitempty"`
	// Reason is why it was left out, or what failed under it.
	Reason string `json:"reason,omitempty"`
	// LandedOn is the branch that took it, and PullRequest the address of the request that holds it.
	LandedOn    string `json:"landed_on,omitempty"`
	PullRequest string `json:"pull_request,omitempty"`
}

// A File is one file that a result changes.
type File = store.ChangedFile

// A Flag is a reason to look at a result before the others.
type Flag string

// The flags, most pressing first.
const (
	FlagSecret    Flag = "secret"
	FlagLarge     Flag = "large"
	FlagDeleted   Flag = "deleted_files"
	FlagNew       Flag = "new_files"
	FlagShared    Flag = "shared_files"
	FlagEscalated Flag = "escalated"
	FlagRetried   Flag = "retried"
)

// A Detail is one result with all that a reviewer reads.
type Detail struct {
	Result
	// Patch is a unified diff. Clipped reports that it was cut short.
	Patch       string `json:"patch"`
	Clipped     bool   `json:"clipped,omitempty"`
	Explanation string `json:"explanation"`
	// Gates are those of the last attempt of each task that worked in the tree.
	Gates []Gate `json:"gates"`
}

// A Gate is what one gate said about a result.
type Gate struct {
	Task   store.TaskID `json:"task"`
	Name   string       `json:"name"`
	Passed bool         `json:"passed"`
	Output string       `json:"output"`
}

// A Request says what to land, and how. With no choice it takes all that may land.
type Request struct {
	// Tasks chooses results, also those that failed or hold a secret.
	Tasks    []store.TaskID `json:"tasks,omitempty"`
	Approved bool           `json:"approved,omitempty"`
	// Seen, if set, holds the Version of each result that the person was shown. Any other work stays out.
	Seen map[store.TaskID]string `json:"seen,omitempty"`
	// Check is a script that the combined work must pass.
	Check        string `json:"check,omitempty"`
	Squash       bool   `json:"squash,omitempty"`
	DryRun       bool   `json:"dry_run,omitempty"`
	Onto         string `json:"onto,omitempty"`
	KeepBranches bool   `json:"keep_branches,omitempty"`
	// PR opens pull requests of Batch results each, or one for all if Batch is zero.
	PR    bool `json:"pr,omitempty"`
	Batch int  `json:"batch,omitempty"`
	// Progress, if set, is told of each slow step in one line.
	Progress func(string) `json:"-"`
}

// A Report says what became of the chosen results.
type Report struct {
	Landed []store.TaskID `json:"landed"`
	Left   []Left         `json:"left"`
	// Already lists the results whose work the branch had before.
	Already []store.TaskID `json:"already,omitempty"`
	// Branch is empty for a detached HEAD.
	Branch       string        `json:"branch,omitempty"`
	Commits      int           `json:"commits"`
	Checks       int           `json:"checks,omitempty"`
	DryRun       bool          `json:"dry_run,omitempty"`
	PullRequests []PullRequest `json:"pull_requests,omitempty"`
	Warnings     []string      `json:"warnings,omitempty"`
	// Titles holds the title of each landed result.
	Titles map[store.TaskID]string `json:"-"`
}

// Left is a result that did not land.
type Left struct {
	Task   store.TaskID      `json:"task"`
	Title  string            `json:"title"`
	State  store.ResultState `json:"state"`
	Reason string            `json:"reason"`
}

// A PullRequest is one that was opened. In a dry run it has no URL.
type PullRequest struct {
	URL    string         `json:"url,omitempty"`
	Branch string         `json:"branch"`
	Tasks  []store.TaskID `json:"tasks"`
}

// Incomplete reports that something other than a rejection left a result out.
func (r *Report) Incomplete() bool {
	for _, left := range r.Left {
		if left.State != store.ResultRejected {
			return true
		}
	}
	return false
}
