package landing

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"strings"

	"github.com/barnum/barnum/pool/worktree"
	"github.com/barnum/barnum/queue/internal/errs"
	"github.com/barnum/barnum/store"
)

// look inspects the results against the user's branch, and changes nothing.
func (s *session) look(ctx context.Context) ([]*item, error) {
	if len(s.Results) == 0 {
		return nil, nil
	}
	if _, err := s.recoverMoves(ctx); err != nil {
		return nil, err
	}
	current, err := s.trees.Current(ctx)
	if err != nil {
		return nil, err
	}
	// Someone who has checked a result out to try it has not landed it.
	if current.Branch == "" || s.trees.IsResultBranch(current.Branch) {
		current.Head = ""
	}
	return s.inspect(ctx, current.Head)
}

// A listing is results, and the change to show for each.
type listing struct {
	*session
	results []Result
	spans   map[store.TaskID]worktree.Span
}

func (r Run) list(ctx context.Context, tasks []store.TaskID) (*listing, error) {
	s, err := r.open(ctx, tasks)
	if err != nil {
		return nil, err
	}
	l := &listing{session: s, results: []Result{}, spans: map[store.TaskID]worktree.Span{}}
	items, err := s.look(ctx)
	if err != nil || len(items) == 0 {
		return l, err
	}
	spans := make([]worktree.Span, len(items))
	for i, it := range items {
		spans[i] = it.span()
		l.spans[it.Task] = spans[i]
	}
	scanned := make(chan error, 1)
	go func() { scanned <- s.findSecrets(ctx, items) }()
	stats, err := s.trees.Stats(ctx, spans)
	if err := cmp.Or(<-scanned, err); err != nil {
		return nil, err
	}
	for i, it := range items {
		l.results = append(l.results, it.result(stats[i]))
	}
	flag(l.results, items)
	return l, nil
}

func (it *item) result(stats []worktree.FileStat) Result {
	r := Result{
		Task: it.Task, Step: it.Step, Title: it.Title, Branch: it.Branch.Name, State: it.now,
		Version: it.Branch.Tip, Note: it.Review.Note, Files: make([]File, len(stats)),
	}
	for i, stat := range stats {
		r.Files[i] = File(stat)
	}
	if landed := it.Review.Landed; it.now == store.ResultLanded {
		r.LandedOn, r.PullRequest = landed.Branch, landed.URL
	} else {
		r.Reason = it.reason()
	}
	return r
}

// List returns the results, with the flagged ones first.
func (r Run) List(ctx context.Context) ([]Result, error) {
	l, err := r.list(ctx, nil)
	if err != nil {
		return nil, err
	}
	return l.results, nil
}

// Diff visits the chosen results, or all, each with its whole patch if patches is set.
func (r Run) Diff(ctx context.Context, tasks []store.TaskID, patches bool, visit func(Result, string) error) error {
	if len(tasks) > 0 {
		if _, err := r.Read(ctx, Query{Tasks: tasks}); err != nil {
			return err
		}
	}
	// Some flags compare a result with all the others.
	l, err := r.list(ctx, nil)
	if err != nil {
		return err
	}
	results := slices.DeleteFunc(l.results, func(r Result) bool { return len(tasks) > 0 && !slices.Contains(tasks, r.Task) })
	var patch strings.Builder
	next := 0
	visitUpTo := func(end int) error {
		for ; next < end; next++ {
			if err := visit(results[next], patch.String()); err != nil {
				return err
			}
			patch.Reset()
		}
		return nil
	}
	if patches && len(results) > 0 {
		spans := make([]worktree.Span, len(results))
		for i, result := range results {
			spans[i] = l.spans[result.Task]
		}
		err := l.trees.Patches(ctx, spans, func(i int, line []byte) error {
			err := visitUpTo(i)
			patch.Write(line)
			return err
		})
		if err != nil {
			return err
		}
	}
	return visitUpTo(len(results))
}

const patchLimit = 1 << 20

// Detail returns one result, without the flags that compare it with the others.
func (r Run) Detail(ctx context.Context, task store.TaskID) (*Detail, error) {
	l, err := r.list(ctx, []store.TaskID{task})
	if err != nil {
		return nil, err
	}
	stories, err := l.stories(ctx, []store.TaskID{task}, true)
	if err != nil {
		return nil, err
	}
	if len(l.results) == 0 {
		return nil, errs.New(errs.ErrNotFound, "task %d has no result", task)
	}
	detail := &Detail{Result: l.results[0], Explanation: stories[task].Explanation, Gates: stories[task].Gates}
	var patch strings.Builder
	enough := errors.New("enough")
	err = l.trees.Patches(ctx, []worktree.Span{l.spans[task]}, func(_ int, line []byte) error {
		if detail.Clipped = patch.Len()+len(line) > patchLimit; detail.Clipped {
			return enough
		}
		patch.Write(line)
		return nil
	})
	if err != nil && !errors.Is(err, enough) {
		return nil, err
	}
	detail.Patch = strings.ToValidUTF8(patch.String(), "\uFFFD")
	return detail, nil
}

// Unlanded lists the branches of the results that have neither landed nor been rejected.
func (r Run) Unlanded(ctx context.Context) (branches []string, err error) {
	s, err := r.open(ctx, nil)
	if err != nil {
		return nil, err
	}
	items, err := s.look(ctx)
	for _, it := range items {
		if it.now != store.ResultLanded && it.now != store.ResultRejected {
			branches = append(branches, it.Branch.Name)
		}
	}
	return branches, err
}
