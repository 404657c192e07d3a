package queue

import "context"

// Applied says what became of a run's result branches.
type Applied struct {
	// Merged went into the current branch just now, and Already had before.
	Merged  []string `json:"merged"`
	Already []string `json:"already_merged,omitempty"`
	// Left were not merged, because something in them failed or was skipped.
	Left []string `json:"left,omitempty"`
	// Deleted no longer exist.
	Deleted []string `json:"deleted,omitempty"`
	// Rejected were turned down by a person, and Landed were taken by Land.
	Rejected []string `json:"rejected,omitempty"`
	Landed   []string `json:"landed,omitempty"`
	Warnings []string `json:"warnings,omitempty"`
}

// Apply merges into the user's current branch the run's result branches in
// which nothing failed, less the rejected ones. On a conflict it changes
// nothing, and names the files. It refuses a live run.
func (s *Service) Apply(ctx context.Context, id string) (*Applied, error) {
	lock, err := s.lock(id)
	if err != nil {
		return nil, err
	}
	lock.Release()
	applied, err := s.landing(id).Apply(ctx)
	return (*Applied)(applied), err
}
