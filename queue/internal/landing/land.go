package landing

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/barnum/barnum/pool/worktree"
	"github.com/barnum/barnum/queue/internal/errs"
	"github.com/barnum/barnum/store"
)

// mostTries bounds how often a landing starts again because its branch or its results changed under it.
const mostTries = 3

var errChanged = errors.New("a result was rejected or redone during the landing")

// A landing is one try at putting results on a branch.
type landing struct {
	*session
	Request
	git     *worktree.Lander
	checker *checker // nil without a check
	report  *Report
	// left holds the changes of state that wait for the landing to succeed.
	left []Change
}

func (q Request) validate() error {
	switch {
	case len(q.Tasks) > 0 && q.Approved:
		return errs.Invalid("choose results with --task or with --approved, not both")
	case q.Batch < 0 || q.Batch > 0 && !q.PR:
		return errs.Invalid("--batch is the number of results in each pull request, and needs --pr")
	case q.Check != "" && strings.TrimSpace(q.Check) == "":
		return errs.Invalid("the check is blank: give a script, such as --check 'npm test'")
	}
	return nil
}

func (q Request) say(format string, args ...any) {
	if q.Progress != nil {
		q.Progress(fmt.Sprintf(format, args...))
	}
}

func (q Request) newReport() *Report {
	return &Report{Landed: []store.TaskID{}, Left: []Left{}, DryRun: q.DryRun, Titles: map[store.TaskID]string{}}
}

// Land puts results on a branch, or into pull requests. Beside an error, the
// report tells of what was done before it, if that is anything.
func (r Run) Land(ctx context.Context, q Request) (report *Report, err error) {
	if err := q.validate(); err != nil {
		return nil, err
	}
	s, err := r.open(ctx, q.Tasks)
	if err != nil {
		return nil, err
	}
	if len(s.Results) == 0 {
		return q.newReport(), nil
	}
	l := &landing{session: s, Request: q}
	if l.git, err = s.trees.Lander(ctx, func() { q.say("Waiting for another landing in this repository to end") }); err != nil {
		return nil, err
	}
	defer l.git.Close()
	if err := s.sweep(ctx); err != nil {
		return nil, err
	}
	if q.Check != "" {
		l.checker = &checker{landing: l, verdicts: map[string]verdict{}}
		defer l.checker.close(ctx)
	}
	for try := 1; ; try++ {
		l.report, l.left = q.newReport(), nil
		err = l.try(ctx)
		if !errors.Is(err, worktree.ErrMoved) && !errors.Is(err, errChanged) {
			break
		}
		if try == mostTries {
			return nil, errs.Invalid("%w, %d times, so nothing was landed: try again when things are quiet", err, try)
		}
		q.say("Starting again, because %v", err)
	}
	if l.checker != nil {
		l.report.Checks = len(l.checker.verdicts)
	}
	slices.Sort(l.report.Landed)
	slices.Sort(l.report.Already)
	slices.SortFunc(l.report.Left, func(a, b Left) int { return cmp.Compare(a.Task, b.Task) })
	if err != nil && len(l.report.Landed) == 0 && !errors.Is(err, errBaseFails) {
		return nil, asRefusal(err)
	}
	return l.report, asRefusal(err)
}

func (l *landing) try(ctx context.Context) error {
	if err := l.recover(ctx); err != nil {
		return err
	}
	if l.PR {
		return l.openPullRequests(ctx)
	}
	target, err := l.git.Target(ctx, l.Onto)
	if err != nil {
		return err
	}
	l.report.Branch = target.Branch
	items, err := l.inspect(ctx, target.Head)
	if err != nil {
		return err
	}
	// On a detached HEAD, the results' branches are all that is sure to keep the work.
	l.KeepBranches = l.KeepBranches || target.Branch == ""
	chosen, err := l.choose(ctx, target, items)
	if err != nil {
		return err
	}
	if len(chosen) == 0 && len(l.Tasks) == 0 {
		if err := l.warnOfLandedElsewhere(ctx, target, items); err != nil {
			return err
		}
	}
	c, err := l.combine(ctx, target.Head, chosen, func(head string) error { return l.git.CheckWay(ctx, target, head) })
	if err != nil {
		return err
	}
	if err := l.move(ctx, target, c); err != nil {
		return err
	}
	l.reportLanded(c)
	l.deleteBranches(ctx, items)
	return nil
}

// recover reads the records, now that no other landing can change them, and finishes one that was interrupted.
func (l *landing) recover(ctx context.Context) error {
	records, err := l.Read(ctx, Query{})
	if err != nil {
		return err
	}
	l.Records = records
	if !l.DryRun {
		if err := l.git.Repair(ctx); err != nil {
			return err
		}
	}
	moves, err := l.recoverMoves(ctx)
	if err != nil {
		return err
	}
	requests, err := l.recoverPullRequests(ctx)
	if err != nil {
		return err
	}
	update := Update{Changes: append(moves, requests...)}
	for _, c := range update.Changes {
		if c.State == store.ResultLanded {
			l.report.Already = append(l.report.Already, c.Task)
			if c.Landed.Remote == "" {
				update.Landing = &store.Landing{Branch: c.Landed.Branch}
			}
		}
	}
	return l.write(ctx, update)
}

// write goes on even if the landing is canceled, so that the records keep up with git.
func (l *landing) write(ctx context.Context, u Update) error {
	if l.DryRun || len(u.Changes) == 0 {
		return nil
	}
	if err := l.shareVerdicts(u.Changes); err != nil {
		return err
	}
	return l.Write(context.WithoutCancel(ctx), u)
}

func (l *landing) move(ctx context.Context, target worktree.Target, c *combined) error {
	if l.DryRun {
		return l.git.CheckWay(ctx, target, c.head)
	}
	where := store.Delivery{Branch: target.Branch, Head: c.head}
	if c.head != target.Head {
		err := l.git.Advance(ctx, target, c.head, "barnum land", func() error { return l.announce(ctx, c, where) })
		if err != nil {
			return err
		}
	}
	update := Update{Changes: append(l.left, l.landed(c, where)...)}
	if c.head != target.Head || !target.IsNew() {
		update.Landing = &store.Landing{Branch: target.Branch}
	}
	if err := l.write(ctx, update); err != nil {
		return fmt.Errorf("the results have landed, but that could not be recorded; run barnum land %s again to finish: %w", l.ID, err)
	}
	return nil
}

func (l *landing) delivery(p part, where store.Delivery) store.Delivery {
	where.From, where.Tip, where.Before, where.After, where.Keep = p.work.From, p.work.Tip, p.Before, p.After, l.KeepBranches
	// The branch may be all that holds the commits which did not land.
	where.Keep = where.Keep || len(p.work.Foreign) > 0
	return where
}

// announce stores what is about to happen, unless a result has changed since it was read.
func (l *landing) announce(ctx context.Context, c *combined, where store.Delivery) error {
	var tasks []store.TaskID
	var update Update
	for _, p := range c.parts {
		tasks = append(tasks, p.Task)
		update.Changes = append(update.Changes, Change{Task: p.Task, Of: p.Branch.Tip, Pending: l.delivery(p, where)})
	}
	now, err := l.Read(ctx, Query{Tasks: tasks})
	if errors.Is(err, errs.ErrNotFound) {
		return errChanged
	} else if err != nil {
		return err
	}
	for i, r := range now.Results {
		if r.Branch.Tip != c.parts[i].Branch.Tip || r.rejectedHere() {
			return errChanged
		}
		if len(l.Tasks) == 0 && r.rejectedElsewhere(c.parts[i].now, l.Home.Cache()) {
			return errChanged
		}
	}
	return l.write(ctx, update)
}

func (l *landing) landed(c *combined, where store.Delivery) (changes []Change) {
	for _, p := range c.parts {
		changes = append(changes, p.resolve(l.delivery(p, where), true))
	}
	return changes
}

func (l *landing) reportLanded(c *combined) {
	l.report.Commits += c.commits
	for _, p := range c.parts {
		if len(p.work.Foreign) > 0 {
			l.report.Warnings = append(l.report.Warnings, fmt.Sprintf("%s also holds another branch's work, which was left out: %s", p.Branch.Name, nameForeign(p.work)))
		}
		if p.Commits == 0 {
			l.report.Already = append(l.report.Already, p.Task)
		} else {
			l.report.Landed, l.report.Titles[p.Task] = append(l.report.Landed, p.Task), p.Title
		}
	}
}

// deleteBranches also takes those that an interrupted landing did not get to.
func (l *landing) deleteBranches(ctx context.Context, items []*item) {
	tips := map[string]string{}
	for _, it := range items {
		if d := it.Review.Landed; it.Review.State == store.ResultLanded && !d.Keep && !it.work.Gone {
			tips[it.Branch.Name] = d.Tip
		}
	}
	if l.DryRun || l.KeepBranches {
		return
	}
	inUse, err := l.git.DeleteBranches(context.WithoutCancel(ctx), tips)
	if err != nil {
		l.report.Warnings = append(l.report.Warnings, fmt.Sprintf("the landed results' branches could not be deleted: %v", err))
	}
	if len(inUse) > 0 {
		l.report.Warnings = append(l.report.Warnings, "not deleted, because checked out: "+some(inUse, 10))
	}
}
