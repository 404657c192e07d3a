package queue

import (
	"context"

	"github.com/barnum/barnum/queue/internal/landing"
)

type (
	// LandRequest says which results to land, and how.
	LandRequest = landing.Request
	// LandReport says what became of them.
	LandReport = landing.Report
	// LeftResult is one that did not land.
	LeftResult = landing.Left
	// PullRequest is one that a landing opened.
	PullRequest = landing.PullRequest
)

// Land copies each result's own change onto a branch, or into pull requests, and
// leaves out those that conflict or break the check. The run may be live. A
// report beside an error tells of what was done before it.
func (s *Service) Land(ctx context.Context, id string, q LandRequest) (*LandReport, error) {
	return s.landing(id).Land(ctx, q)
}
