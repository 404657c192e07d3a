package queue

import "github.com/barnum/barnum/store"

// These carry questions about results, and changes to them, to a run that may be live.
type (
	resultsQuery  struct{}
	resultsReply  struct{}
	resultsUpdate struct{}
)

func (r reader) results(*resultsQuery) (*resultsReply, error) { return &resultsReply{}, nil }

func (*resultsUpdate) apply(*store.Tx) error { return nil }
