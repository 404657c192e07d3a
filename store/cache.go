package store

// Cache is a task's dealings with the cache of results.
type Cache struct {
	CacheRef
	// From is the run that did the work, while the task reuses it. Entry names what it reuses.
	From  string `json:"from,omitempty"`
	Entry string `json:"entry,omitempty"`
	// StopReason is how a reused loop ended.
	StopReason string `json:"stop,omitempty"`

	// In a worktree, Found and Left are the snapshots around all of the task's own
	// work, and Before and After those around its action.
	Found  string `json:"found,omitempty"`
	Left   string `json:"left,omitempty"`
	Before string `json:"before,omitempty"`
	After  string `json:"after,omitempty"`
	// Done reports that the cache has been written, or need not be.
	Done bool `json:"done,omitempty"`
}

// CacheRef names one result in the cache, with all its copies.
type CacheRef struct {
	Key    string `json:"key,omitempty"`
	Origin string `json:"origin,omitempty"`
}
