package landing

import (
	"context"
	"fmt"
	"slices"

	"github.com/barnum/barnum/pool/worktree"
	"github.com/barnum/barnum/queue/internal/cache"
	"github.com/barnum/barnum/store"
)

// shareRequest lets the runs that hold copies of the results find their pull request.
func (l *landing) shareRequest(parts []part, request cache.Request) {
	for _, p := range parts {
		for _, ref := range p.Cached {
			if err := l.Home.Cache().AddRequest(ref, request); err != nil {
				l.report.Warnings = append(l.report.Warnings, fmt.Sprintf("another run may send the work on %s again, because the cache could not be written: %v", request.Branch, err))
				return
			}
		}
	}
}

// joinOtherRuns returns the chosen results less those for which another run has an
// open pull request. The cache only names such requests: gh and git decide.
func (l *landing) joinOtherRuns(ctx context.Context, hub *gitHub, chosen []*item) ([]*item, error) {
	var requests []cache.Request
	copies := map[cache.Request][]*item{}
	for _, it := range chosen {
		for _, ref := range it.Cached {
			for _, r := range l.Home.Cache().Requests(ref) {
				if r.Run == l.ID || r.Base != hub.Branch || slices.Contains(copies[r], it) {
					continue
				}
				if copies[r] = append(copies[r], it); len(copies[r]) == 1 {
					requests = append(requests, r)
				}
			}
		}
	}
	settled := map[*item]bool{}
	for _, r := range requests {
		found, err := hub.latest(ctx, r.Branch, "url,state")
		if err != nil && !l.DryRun { // a dry run does without gh
			return nil, err
		}
		if found.State != "OPEN" {
			continue
		}
		// Stack fails on a commit that git has pruned.
		if present, err := l.trees.Contains(ctx, r.Head, r.Head); err != nil {
			return nil, err
		} else if !present {
			continue
		}
		where := store.Delivery{Branch: r.Branch, Head: r.Head, Remote: hub.Push, Repository: hub.repository, URL: found.URL}
		if err := l.joinRequest(ctx, where, slices.DeleteFunc(copies[r], func(it *item) bool { return settled[it] }), settled); err != nil {
			return nil, err
		}
	}
	return slices.DeleteFunc(chosen, func(it *item) bool { return settled[it] }), nil
}

// joinRequest settles the results that add nothing to an open pull request, or conflict with it.
func (l *landing) joinRequest(ctx context.Context, where store.Delivery, items []*item, settled map[*item]bool) error {
	for len(items) > 0 {
		parts := make([]part, len(items))
		for i, it := range items {
			parts[i] = part{item: it, pick: worktree.Pick{Work: it.work}}
		}
		if err := l.stack(ctx, where.Head, parts); err != nil {
			return err
		}
		for _, p := range parts {
			if items = items[1:]; p.Commits > 0 {
				break // the rest were stacked on more than the request holds
			}
			if settled[p.item] = true; len(p.Conflicts) > 0 {
				l.leave(p.item, store.ResultConflict, fmt.Sprintf("it conflicts in %s with the same work from another run, whose pull request is still open: %s", some(p.Conflicts, 20), where.URL))
			} else {
				l.report.Already = append(l.report.Already, p.Task)
				l.left = append(l.left, p.resolve(l.delivery(p, where), true))
			}
		}
	}
	return nil
}
