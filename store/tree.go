package store

// Tree is the state of a worktree. Snapshots are the truth, not the folder.
type Tree struct {
	// The tree's work is what lies between Base and Head. First is where it
	// began, which is past Base if that was a branch that the user had mended.
	// Head is empty until the first phase has ended.
	Base  string `json:"base,omitempty"`
	First string `json:"first,omitempty"`
	Head  string `json:"head,omitempty"`
	// Holder is the task whose turn it is.
	Holder TaskID `json:"holder,omitempty"`
	// Stale reports that the folder holds work that was not kept.
	Stale bool `json:"stale,omitempty"`
	// Drops counts the times that changes were dropped from the journal, and
	// Rewound how many of those Head reflects.
	Drops   int `json:"drops,omitempty"`
	Rewound int `json:"rewound,omitempty"`
	// Left reports that the folder is gone; Merged that its work went into
	// the enclosing tree.
	Left   bool `json:"left,omitempty"`
	Merged bool `json:"merged,omitempty"`

	Branch Branch `json:"branch,omitzero"`
	// Rebuild asks for the next turn to take in what the user has committed on Branch.
	Rebuild bool `json:"rebuild,omitempty"`

	// Review is set once the tree's result has been judged or landed.
	Review Review `json:"review,omitzero"`
}

// Branch is where a tree's work has been kept.
type Branch struct {
	Name string `json:"name"`
	// Tip is the last state of the branch that barnum wrote or took in.
	Tip string `json:"tip"`
	// Mended reports that it holds commits of the user's, so it is never started afresh.
	Mended bool `json:"mended,omitempty"`
}

// TreeStart describes a state of a worktree that git has yet to work out: At
// with Replay applied. An empty At is the user's HEAD.
type TreeStart struct {
	At     string       `json:"at,omitempty"`
	Replay []TreeChange `json:"replay,omitempty"`
	// Rewinds reports that At is earlier than the work kept so far.
	Rewinds bool `json:"rewinds,omitempty"`
	// Drops is how many of the tree's drops this state reflects.
	Drops int `json:"drops,omitempty"`
	// Rebuild is the branch that holds the work kept so far.
	Rebuild Branch `json:"rebuild,omitzero"`
	// Redo is the branch of work that is being done again. It takes the place
	// of all the above if the user has mended it.
	Redo Branch `json:"redo,omitzero"`
}

// TreeChange is one entry in the journal of a worktree. With no Task it is the user's.
type TreeChange struct {
	Task    TaskID `json:"task"`
	From    string `json:"from"`
	To      string `json:"to"`
	Dropped bool   `json:"dropped,omitempty"`
}
