package steps

import "encoding/json"

// Context is what an attempt is told about earlier ones.
type Context struct {
	Attempt int    `json:"attempt,omitempty"`
	Error   string `json:"error,omitempty"`
	Diff    string `json:"diff,omitempty"`
	// Prev is the task's last answer.
	Prev json.RawMessage `json:"prev,omitempty"`
	// PreviousResponse is a loop's last successful answer.
	PreviousResponse string `json:"previous_response,omitempty"`
	// Undone reports that the failed attempt's changes were taken out of the worktree.
	Undone bool `json:"undone,omitempty"`
}

// The most characters of an error and of a diff that a Context carries.
const (
	ContextErrorLimit = 2000
	ContextDiffLimit  = 3000
)
