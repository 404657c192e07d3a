package landing

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"

	"github.com/barnum/barnum/pool/worktree"
	"github.com/barnum/barnum/store"
)

func nameTasks(items []*item) string {
	var ids []string
	for _, it := range items {
		ids = append(ids, fmt.Sprint(it.Task))
	}
	if len(ids) == 1 {
		return "task " + ids[0]
	}
	return "tasks " + some(ids, 20)
}

// droppedCommits warns of the commits that results took out of their history and that head keeps.
// Backing a commit out and starting from another branch look alike, so only the user can tell which was meant.
func (l *landing) droppedCommits(ctx context.Context, head string, items []*item) (warnings []string, err error) {
	alike := map[string][]*item{}
	for _, it := range items {
		if key := it.Base + it.work.From; it.work.LeftBase {
			alike[key] = append(alike[key], it)
		}
	}
	for _, key := range slices.Sorted(maps.Keys(alike)) {
		first := alike[key][0]
		if kept, err := l.trees.Contains(ctx, head, first.baseCommit()); err != nil {
			return nil, err
		} else if !kept {
			continue
		}
		dropped, err := l.trees.Describe(ctx, []string{first.baseCommit()}, []string{first.work.Tip}, nil)
		if err != nil {
			return nil, err
		}
		warnings = append(warnings, fmt.Sprintf("the history of %s, which the gates judged, lacks %s, but your branch keeps that; if it was meant to go, use git revert",
			nameTasks(alike[key]), some(nameCommits(dropped), 10)))
	}
	return warnings, nil
}

// warnOfLandedElsewhere explains why there is nothing to land on a target that lacks the commits of earlier landings.
func (l *landing) warnOfLandedElsewhere(ctx context.Context, target worktree.Target, items []*item) error {
	byHead := map[string][]*item{}
	for _, it := range items {
		if d := it.Review.Landed; it.Review.State == store.ResultLanded && d.Remote == "" {
			byHead[d.Head] = append(byHead[d.Head], it)
		}
	}
	for _, head := range slices.Sorted(maps.Keys(byHead)) {
		if has, err := l.trees.Contains(ctx, target.Head, head); err != nil {
			return err
		} else if landed := byHead[head]; !has {
			l.report.Warnings = append(l.report.Warnings, fmt.Sprintf(
				"%s landed on %s, in commits that are not on this branch now; if the work is missing, git merge %.12s, or name the tasks with barnum land --task",
				nameTasks(landed), cmp.Or(landed[0].Review.Landed.Branch, "a detached HEAD"), head))
		}
	}
	return nil
}

// ForgetUndone makes those of the tasks count as not landed whose work has been
// reverted or reset on the branch that took it, so that they can be rejected.
func (r Run) ForgetUndone(ctx context.Context, tasks []store.TaskID) error {
	s, err := r.open(ctx, nil)
	if err != nil {
		return err
	}
	s.Results = slices.DeleteFunc(s.Results, func(r Record) bool {
		return r.Review.State != store.ResultLanded || r.Review.Landed.Remote != "" || !slices.Contains(tasks, r.Task)
	})
	if len(s.Results) == 0 {
		return nil
	}
	l := &landing{session: s, report: &Report{}}
	if l.git, err = s.trees.Lander(ctx, func() {}); err != nil {
		return err
	}
	defer l.git.Close()
	var update Update
	for _, record := range s.Results {
		head, err := l.headOfBranch(ctx, record.Review.Landed.Branch)
		it := &item{Record: record}
		if err == nil && head != "" {
			err = l.reopen(ctx, head, it)
		}
		if err != nil {
			return err
		}
		if it.Review.State == "" {
			update.Changes = append(update.Changes, Change{Task: it.Task, Of: it.Branch.Tip, State: store.ResultReady})
		}
	}
	return l.write(ctx, update)
}

// headOfBranch gives the user's HEAD if there is no such branch.
func (l *landing) headOfBranch(ctx context.Context, branch string) (string, error) {
	if head, err := l.trees.BranchHead(ctx, branch); head != "" || err != nil {
		return head, err
	}
	current, err := l.trees.Current(ctx)
	return current.Head, err
}
