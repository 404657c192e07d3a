package landing

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"github.com/barnum/barnum/pool/worktree"
	"github.com/barnum/barnum/store"
)

// choose returns the results to try, and reports those that stay out.
func (l *landing) choose(ctx context.Context, target worktree.Target, items []*item) ([]*item, error) {
	named := map[store.TaskID]bool{}
	for _, task := range l.Tasks {
		named[task] = true
	}
	var chosen, rewound []*item
	for _, it := range items {
		if len(named) > 0 && !named[it.Task] || l.Approved && !it.Review.Approved {
			continue
		}
		if it.Review.State == store.ResultLanded && named[it.Task] {
			if err := l.reopen(ctx, target.Head, it); err != nil {
				return nil, err
			}
		}
		if named[it.Task] && it.sharesRejected() {
			it.now, it.why = store.ResultReady, ""
		}
		merged := it.now == store.ResultLanded && it.Review.State != store.ResultLanded
		may := l.mayLand(target, it, named[it.Task])
		if may {
			chosen = append(chosen, it)
		}
		// A change that is measured from its base holds all that the task undid.
		if (may || merged) && it.work.From != it.baseCommit() {
			rewound = append(rewound, it)
		}
	}
	warnings, err := l.droppedCommits(ctx, target.Head, rewound)
	if l.report.Warnings = append(l.report.Warnings, warnings...); err != nil {
		return nil, err
	}
	if len(named) > 0 {
		return chosen, nil
	}
	if err := l.findSecrets(ctx, chosen); err != nil {
		return nil, err
	}
	return slices.DeleteFunc(chosen, func(it *item) bool {
		if it.secret {
			l.skip(it, fmt.Sprintf("it adds the value of a secret variable, to a file or a commit message; to take it anyway, give --task %d", it.Task))
		}
		return it.secret
	}), nil
}

func (l *landing) mayLand(target worktree.Target, it *item, named bool) bool {
	switch {
	case it.Review.State == store.ResultLanded:
		if named && !slices.Contains(l.report.Already, it.Task) {
			l.report.Already = append(l.report.Already, it.Task)
		}
	case it.now == store.ResultLanded: // the user has merged it
		l.report.Already = append(l.report.Already, it.Task)
		// A branch that is yet to be made cannot be trusted to keep the work.
		d := store.Delivery{From: it.work.From, Tip: it.work.Tip, Branch: target.Branch, Head: target.Head, Merged: true, Keep: l.KeepBranches || target.IsNew()}
		l.left = append(l.left, it.resolve(d, true))
	case it.why != "":
		l.leave(it, it.now, it.why)
	case it.now == store.ResultRejected:
		l.skip(it, cmp.Or(it.Review.Note, it.Review.Reason, "it was rejected"))
	case it.work.From == "" && len(it.work.Foreign) > 0:
		l.leave(it, store.ResultConflict, "its own change cannot be told from what was merged into its branch: "+nameForeign(it.work)+"; rebase it on the branch that should take it")
	case it.work.From == "":
		l.leave(it, store.ResultConflict, "git no longer has the commit that it started from, and it shares no history with the branch")
	case l.Seen != nil && l.Seen[it.Task] != it.Branch.Tip:
		l.skip(it, "it is new, or was redone, since you looked; look at it, and land again")
	case named:
		return true
	case it.Failure != "":
		l.skip(it, it.Failure)
	case it.Undecided != "":
		l.skip(it, it.Undecided)
	case it.now == store.ResultCheckFailed && l.Check == "":
		l.skip(it, it.Review.Reason)
	default:
		return true
	}
	return false
}

// reopen lets a result that is asked for by name land again where it is
// missing: after a reset or a revert, or on a second branch.
func (l *landing) reopen(ctx context.Context, head string, it *item) error {
	d := it.Review.Landed
	if d.URL != "" && l.PR {
		return nil
	}
	has, err := l.trees.Contains(ctx, head, cmp.Or(d.After, d.Head))
	if err != nil || has && head == d.Head {
		return err
	}
	works, err := l.trees.Works(ctx, head, []worktree.Source{{Base: worktree.Snapshot(d.From), Kept: worktree.Snapshot(d.Tip)}})
	if err != nil {
		return err
	}
	if has || works[0].Merged {
		if undone, err := l.undone(ctx, head, d, works[0]); !undone || err != nil {
			return err
		}
	}
	if works[0].Tip == "" {
		l.report.Warnings = append(l.report.Warnings, fmt.Sprintf("task %d landed on %s, and git no longer has its own commits", it.Task, d.Branch))
	} else {
		works[0].Gone = it.work.Gone
		it.work, it.now, it.Review.State = works[0], store.ResultReady, ""
	}
	return nil
}

// undone reports that commits made after a delivery have taken its work out of head again.
func (l *landing) undone(ctx context.Context, head string, d store.Delivery, work worktree.Work) (bool, error) {
	if work.From == "" {
		return false, nil
	}
	picked, err := l.git.Stack(ctx, head, []worktree.Pick{{Work: work}})
	if err != nil || picked[0].Commits == 0 {
		return false, err
	}
	// A result that landed along with it may have undone it, and then nothing is missing.
	if has, err := l.trees.Contains(ctx, head, d.Head); !has {
		return true, err
	}
	changed := picked[0].Changed
	later, err := l.trees.Describe(ctx, []string{head}, []string{d.Head}, changed[:min(len(changed), mostPaths)])
	return len(later) > 0, err
}

// skip reports a result that stays as it is.
func (l *landing) skip(it *item, reason string) {
	l.report.Left = append(l.report.Left, Left{Task: it.Task, Title: it.Title, State: it.now, Reason: reason})
}

// leave reports a result that takes a new state.
func (l *landing) leave(it *item, state store.ResultState, reason string) {
	it.now = state
	l.skip(it, reason)
	// One that did land somewhere must not be redone for failing to land here too.
	if it.Review.Landed.Tip != it.work.Tip || it.work.Tip == "" || it.Review.Landed.Merged {
		l.left = append(l.left, Change{Task: it.Task, Of: it.Branch.Tip, State: state, Reason: reason, Tried: it.work.Tip})
	}
}
