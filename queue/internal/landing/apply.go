package landing

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/barnum/barnum/pool/worktree"
	"github.com/barnum/barnum/store"
)

// Applied has the fields of queue.Applied, which explains them.
type Applied struct {
	Merged, Already, Left, Deleted, Rejected, Landed, Warnings []string
}

// Apply merges the branches of the results into the current branch, all or none.
func (r Run) Apply(ctx context.Context) (*Applied, error) {
	s, err := r.open(ctx, nil)
	if err != nil {
		return nil, err
	}
	applied := &Applied{Merged: []string{}, Left: s.Unfinished}
	if len(s.Results) == 0 {
		return applied, nil
	}
	l := &landing{session: s, Request: Request{KeepBranches: true}, report: &Report{}}
	if l.git, err = s.trees.Lander(ctx, func() {}); err != nil {
		return nil, err
	}
	defer l.git.Close()
	if err := l.apply(ctx, applied); err != nil {
		if conflict, ok := errors.AsType[*worktree.Conflict](err); ok && !conflict.Uncommitted {
			err = fmt.Errorf("%w\nTo take all the others: barnum land %s. To redo these afterwards: barnum retry %[2]s --unlanded", err, r.ID)
		}
		return nil, asRefusal(err)
	}
	return applied, nil
}

func (l *landing) apply(ctx context.Context, applied *Applied) error {
	if err := l.recover(ctx); err != nil {
		return err
	}
	target, err := l.trees.Current(ctx)
	if err != nil {
		return err
	}
	items, err := l.inspect(ctx, target.Head)
	if err != nil {
		return err
	}
	if items = slices.DeleteFunc(items, applied.passOver); len(items) == 0 {
		return nil
	}
	if target, err = l.git.Target(ctx, ""); err != nil {
		return err
	}
	c := &combined{base: target.Head}
	var branches []string
	for _, it := range items {
		branches, c.parts = append(branches, it.Branch.Name), append(c.parts, part{item: it})
	}
	since, err := l.landedBefore(ctx, target.Head, items)
	if err != nil {
		return err
	}
	dropped, err := l.droppedCommits(ctx, target.Head, items)
	if applied.Warnings = append(applied.Warnings, dropped...); err != nil {
		return err
	}
	var merged []string
	if c.head, merged, err = l.git.Merge(ctx, target.Head, branches, since); err != nil {
		return err
	}
	where := store.Delivery{Branch: target.Branch, Head: c.head, Merged: true}
	if len(merged) > 0 {
		warnings, err := l.applyWarnings(ctx, c, since)
		if err != nil {
			return err
		}
		applied.Warnings = append(applied.Warnings, warnings...)
		if err := l.git.Advance(ctx, target, c.head, "barnum apply", func() error { return l.announce(ctx, c, where) }); err != nil {
			return err
		}
	}
	applied.Merged = append(applied.Merged, merged...)
	for _, branch := range branches {
		if len(merged) > 0 && merged[0] == branch {
			merged = merged[1:]
		} else {
			applied.Already = append(applied.Already, branch)
		}
	}
	return l.write(ctx, Update{Changes: l.landed(c, where), Landing: &store.Landing{Branch: target.Branch}})
}

// landedBefore maps the branch of each result that has changed since head took it to the commit that was taken.
func (l *landing) landedBefore(ctx context.Context, head string, items []*item) (map[string]string, error) {
	since := map[string]string{}
	for _, it := range items {
		d := it.Review.Landed
		if d.Tip == "" || it.work.From != d.Tip {
			continue
		}
		if has, err := l.trees.Contains(ctx, head, cmp.Or(d.After, d.Head)); err != nil {
			return nil, err
		} else if has || d.Merged {
			since[it.Branch.Name] = d.Tip
		}
	}
	return since, nil
}

// passOver notes a result that apply does not take, and reports whether it is one.
func (a *Applied) passOver(it *item) bool {
	var list *[]string
	switch {
	case it.Review.State == store.ResultLanded && !it.Review.Landed.Merged:
		list = &a.Landed
	case it.sharesRejected():
		list = &a.Rejected
		a.Warnings = append(a.Warnings, it.Branch.Name+" was left out, because "+reasonEvicted)
	case it.Review.State == store.ResultRejected && !it.work.Gone:
		list = &a.Rejected
	case it.Failure != "":
		list = &a.Left
	case it.work.Gone:
		list = &a.Deleted
	default:
		return false
	}
	*list = append(*list, it.Branch.Name)
	return true
}

func (l *landing) applyWarnings(ctx context.Context, c *combined, since map[string]string) (warnings []string, err error) {
	var starts, leaking []string
	var items []*item
	for _, p := range c.parts {
		if p.work.Merged {
			continue
		}
		if items = append(items, p.item); p.work.From != "" && since[p.Branch.Name] == "" {
			starts = append(starts, p.work.From)
		}
		if p.Undecided != "" {
			warnings = append(warnings, fmt.Sprintf("%s was merged, though %s", p.Branch.Name, p.Undecided))
		}
	}
	undo := fmt.Sprintf("undo this with git reset --keep %.12s, and run barnum land %s", c.base, l.ID)
	foreign, err := l.trees.Describe(ctx, starts, []string{c.base}, nil)
	if err != nil {
		return nil, err
	}
	if len(foreign) > 0 {
		warnings = append(warnings, fmt.Sprintf("the results started from another branch, and brought along its %s. To take only the tasks' own changes, %s",
			some(nameCommits(foreign), 20), undo))
	}
	if signs, err := l.git.Signs(ctx); err != nil {
		return nil, err
	} else if signs {
		warnings = append(warnings, "commit.gpgSign is on, but apply merges commits that are unsigned. For signed ones, "+undo)
	}
	if err := l.findSecrets(ctx, items); err != nil {
		return nil, err
	}
	for _, it := range items {
		if it.secret {
			leaking = append(leaking, it.Branch.Name)
		}
	}
	if len(leaking) > 0 {
		warnings = append(warnings, fmt.Sprintf("the value of a secret variable was merged with %s. To leave that out, %s", some(leaking, 20), undo))
	}
	return warnings, nil
}
