package store

// Tree is the state of a worktree. Snapshots are the truth, not the folder.
type Tree struct {
	// The tree's work is what lies between Base and Head. First is where it
	// began, which is past Base if that was a branch that the user had committed on.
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
	// Left reports that the folder was given back; Merged that its work went into
	// the enclosing tree.
	Left   bool `json:"left,omitempty"`
	Merged bool `json:"merged,omitempty"`

	Branch Branch `json:"branch,omitzero"`
	// Rebuild asks for the next turn to take in what the user has committed on Branch.
	Rebuild bool `json:"rebuild,omitempty"`

	// Undone is the work whose leftover processes the next turn must end.
	Undone *Undone `json:"undone,omitempty"`
	// Unchanged is set when the tree was left with no work in it, though its task ended well.
	Unchanged *Unchanged `json:"unchanged,omitempty"`

	// Review is set once the tree's result has been judged or landed.
	Review Review `json:"review,omitzero"`
}

// Undone names work that was taken out of a tree: all of it, some turns, or some tasks.
type Undone struct {
	All   bool     `json:"all,omitempty"`
	Turns []uint64 `json:"turns,omitempty"`
	Tasks []TaskID `json:"tasks,omitempty"`
}

// Unchanged describes a tree whose task changed nothing.
type Unchanged struct {
	// Discarded holds the first of the ignored files that were made there and not kept.
	Discarded []string `json:"discarded,omitempty"`
}

// Branch is where a tree's work has been kept.
type Branch struct {
	Name string `json:"name"`
	// Tip is the last state of the branch that barnum wrote or took in.
	Tip string `json:"tip"`
	// Mended reports that it holds commits of the user's, so it is never overwritten.
	Mended bool `json:"mended,omitempty"`
	// Conflicting is the commit at which it did not land for a conflict. Work that is redone does not build on that.
	Conflicting string `json:"conflicting,omitempty"`
	// Secret reports that the work adds one of the run's secrets.
	Secret bool `json:"secret,omitempty"`
}

// TreeStart describes a state of a worktree that git has yet to work out: At
// with Replay applied. An empty At is the run's base.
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
	// of all the above if the user has committed on it.
	Redo Branch `json:"redo,omitzero"`
	// Turn marks the processes that the turn starts. It is zero once their work is kept.
	Turn uint64 `json:"turn,omitempty"`
	// Undone is the work whose processes must be ended before the turn begins.
	Undone *Undone `json:"undone,omitempty"`
}

// TreeChange is one entry in the journal of a worktree. With no Task it is the user's.
type TreeChange struct {
	Task    TaskID `json:"task"`
	From    string `json:"from"`
	To      string `json:"to"`
	Dropped bool   `json:"dropped,omitempty"`
}
