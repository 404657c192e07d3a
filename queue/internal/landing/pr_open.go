package landing

import (
	"context"
	"fmt"
	"slices"

	"github.com/barnum/barnum/pool/worktree"
	"github.com/barnum/barnum/store"
)

// leaveClashing leaves out the chosen results that conflict with a pull request
// which an earlier landing opened, and which is still open.
func (l *landing) leaveClashing(ctx context.Context, hub *gitHub, items, chosen []*item) ([]*item, error) {
	sent := slices.DeleteFunc(slices.Clone(items), func(it *item) bool { return it.Review.Landed.URL == "" })
	if len(sent) == 0 || len(chosen) == 0 {
		return chosen, nil
	}
	var spans []worktree.Span
	for _, it := range sent {
		spans = append(spans, deliveredSpan(it.Review.Landed))
	}
	for _, it := range chosen {
		spans = append(spans, it.work.Span)
	}
	stats, err := l.trees.Stats(ctx, spans)
	if err != nil {
		return nil, err
	}
	closed, clashing := map[string]bool{}, map[*item]bool{}
	for _, group := range groupByFile(stats) {
		firstChosen, _ := slices.BinarySearch(group, len(sent))
		if firstChosen == len(group) {
			continue
		}
		var open []part
		for _, i := range group[:firstChosen] {
			branch := sent[i].Review.Landed.Branch
			if _, asked := closed[branch]; !asked {
				// A dry run does without gh.
				if closed[branch], err = hub.closed(ctx, branch); err != nil && !l.DryRun {
					return nil, err
				}
			}
			if !closed[branch] {
				open = append(open, part{item: sent[i], pick: worktree.Pick{Work: worktree.Work{Span: spans[i]}}})
			}
		}
		if err := l.stack(ctx, hub.Head, open); err != nil {
			return nil, err
		}
		for _, i := range group[firstChosen:] {
			it := chosen[i-len(sent)]
			if clashing[it], err = l.leaveIfClashing(ctx, open, it); err != nil {
				return nil, err
			}
		}
	}
	return slices.DeleteFunc(chosen, func(it *item) bool { return clashing[it] }), nil
}

func (l *landing) leaveIfClashing(ctx context.Context, open []part, it *item) (bool, error) {
	if len(open) == 0 {
		return false, nil
	}
	picked, err := l.git.Stack(ctx, headOf("", open), []worktree.Pick{{Work: it.work}})
	if err != nil {
		return false, err
	}
	conflicts := picked[0].Conflicts
	for _, p := range open {
		if slices.ContainsFunc(p.Changed, func(path string) bool { return slices.Contains(conflicts, path) }) {
			l.leave(it, store.ResultConflict, fmt.Sprintf("it conflicts in %s with task %d (%s), whose pull request is still open: %s",
				some(conflicts, 20), p.Task, p.Title, p.Review.Landed.URL))
			return true, nil
		}
	}
	return false, nil
}
