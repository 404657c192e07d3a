package landing

import (
	"context"
	"crypto/sha256"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/barnum/barnum/pool/worktree"
	"github.com/barnum/barnum/queue/internal/cache"
	"github.com/barnum/barnum/queue/internal/errs"
	"github.com/barnum/barnum/steps"
	"github.com/barnum/barnum/store"
)

// GitHub's limits on a pull request's text.
const (
	prTitleLimit = 250
	prBodyLimit  = 60_000
)

// pause is the wait before a pull request, after that many. GitHub allows 80
// requests that create content in a minute, and 500 in an hour.
func pause(opened int) time.Duration {
	const burst = 30
	switch {
	case opened == 0:
		return 0
	case opened < burst:
		return time.Second
	}
	return 8 * time.Second
}

func (l *landing) openPullRequests(ctx context.Context) error {
	hub, err := l.gitHub(ctx)
	if err != nil {
		return err
	}
	l.report.Branch = hub.Branch
	items, err := l.inspect(ctx, hub.Head)
	if err != nil {
		return err
	}
	chosen, err := l.choose(ctx, worktree.Target{Branch: hub.Branch, Head: hub.Head}, items)
	if err != nil {
		return err
	}
	if chosen, err = l.joinOtherRuns(ctx, hub, chosen); err != nil {
		return err
	}
	if chosen, err = l.leaveClashing(ctx, hub, items, chosen); err != nil {
		return err
	}
	batches, err := l.batches(ctx, chosen)
	if err != nil {
		return err
	}
	defer l.deleteBranches(ctx, items)
	if err := l.writeOutcome(ctx, hub, nil); err != nil {
		return err
	}
	for i, batch := range batches {
		l.say("Pull request %d of %d: %s", i+1, len(batches), count(len(batch), "result"))
		if err := l.openPullRequest(ctx, hub, batch); err != nil {
			// Starting again would leave those already opened out of the report.
			if len(l.report.PullRequests) > 0 {
				return fmt.Errorf("%s\nThose opened so far are recorded, and the same command goes on from here", err.Error())
			}
			return err
		}
	}
	return nil
}

func (l *landing) writeOutcome(ctx context.Context, hub *gitHub, changes []Change) error {
	update := Update{Changes: append(l.left, changes...)}
	// A redo starts from a local branch, which --onto need not name.
	if l.left = nil; l.Onto == "" {
		update.Landing = &store.Landing{Branch: hub.Branch}
	}
	return l.write(ctx, update)
}

// batches fills each with up to Batch results. Those that share a file stay
// together however many they are, so that the pull requests merge in any order.
func (l *landing) batches(ctx context.Context, items []*item) (batches [][]*item, err error) {
	if len(items) == 0 {
		return nil, nil
	}
	if l.Batch == 0 {
		return [][]*item{items}, nil
	}
	spans := make([]worktree.Span, len(items))
	for i, it := range items {
		spans[i] = it.work.Span
	}
	stats, err := l.trees.Stats(ctx, spans)
	if err != nil {
		return nil, err
	}
	for _, indexes := range pack(groupByFile(stats), l.Batch) {
		var batch []*item
		for _, i := range indexes {
			batch = append(batch, items[i])
		}
		batches = append(batches, batch)
	}
	return batches, nil
}

// groupByFile returns the indexes of the changes that are linked by the files that they share.
func groupByFile(changes [][]worktree.FileStat) [][]int {
	leader := make([]int, len(changes))
	find := func(i int) int {
		for ; leader[i] != i; i = leader[i] {
			leader[i] = leader[leader[i]]
		}
		return i
	}
	first := map[string]int{}
	for i, files := range changes {
		leader[i] = i
		for _, file := range files {
			for _, path := range []string{file.Path, file.From} {
				if earlier, found := first[path]; found {
					a, b := find(earlier), find(i)
					leader[max(a, b)] = min(a, b)
				} else if path != "" {
					first[path] = i
				}
			}
		}
	}
	groups := make([][]int, len(changes))
	for i := range changes {
		groups[find(i)] = append(groups[find(i)], i)
	}
	return slices.DeleteFunc(groups, func(group []int) bool { return len(group) == 0 })
}

// pack puts each group into the first batch that has room for it.
func pack(groups [][]int, size int) (batches [][]int) {
	full := 0
	for _, group := range groups {
		for full < len(batches) && len(batches[full]) >= size {
			full++
		}
		if i := slices.IndexFunc(batches[full:], func(batch []int) bool { return len(batch)+len(group) <= size }); i >= 0 {
			batches[full+i] = append(batches[full+i], group...)
		} else {
			batches = append(batches, group)
		}
	}
	for _, batch := range batches {
		slices.Sort(batch)
	}
	return batches
}

func (l *landing) openPullRequest(ctx context.Context, hub *gitHub, batch []*item) error {
	c, err := l.combine(ctx, hub.Head, batch, func(string) error { return nil })
	if err != nil {
		return err
	}
	where := store.Delivery{Branch: hub.Branch, Head: c.head}
	if c.head != c.base {
		where.Branch, where.Remote, where.Repository = l.pullRequestBranch(c.parts), hub.Push, hub.repository
		if !l.DryRun {
			if where.URL, err = l.publish(ctx, hub, c, where); err != nil {
				return err
			}
		}
		request := PullRequest{URL: where.URL, Branch: where.Branch}
		for _, p := range c.parts {
			request.Tasks = append(request.Tasks, p.Task)
		}
		l.report.PullRequests = append(l.report.PullRequests, request)
	}
	l.reportLanded(c)
	return l.writeOutcome(ctx, hub, l.landed(c, where))
}

// pullRequestBranch is the same for the same work, so that a second try finds what the first one left.
func (l *landing) pullRequestBranch(parts []part) string {
	sum := sha256.New()
	for _, p := range parts {
		fmt.Fprintln(sum, p.work.Tip)
	}
	return fmt.Sprintf("barnum-%s-%d-%x", l.ID, parts[0].Task, sum.Sum(nil)[:3])
}

func (l *landing) publish(ctx context.Context, hub *gitHub, c *combined, where store.Delivery) (url string, err error) {
	opened := len(l.report.PullRequests)
	if opened == 0 {
		// This also finds a gh that is not logged in before anything is pushed.
		if url, err = hub.find(ctx, where.Branch); url != "" || err != nil {
			return url, err
		}
	}
	body, err := l.pullRequestBody(ctx, c.parts)
	if err != nil {
		return "", err
	}
	select {
	case <-time.After(pause(opened)):
	case <-ctx.Done():
		return "", ctx.Err()
	}
	if err := l.announce(ctx, c, where); err != nil {
		return "", err
	}
	l.shareRequest(c.parts, cache.Request{Run: l.ID, Head: c.head, Branch: where.Branch, Base: hub.Branch})
	if err := l.git.Push(ctx, where.Remote, where.Branch, c.head); err != nil {
		return "", err
	}
	return hub.create(ctx, where.Branch, steps.Clip(titleOfAll(c.parts), prTitleLimit), body)
}

func (l *landing) pullRequestBody(ctx context.Context, parts []part) (string, error) {
	var tasks []store.TaskID
	for _, p := range parts {
		tasks = append(tasks, p.Task)
	}
	stories, err := l.stories(ctx, tasks, false)
	if err != nil {
		return "", err
	}
	footer := fmt.Sprintf("%s of barnum run `%s`.", count(len(parts), "result"), l.ID)
	if l.Check != "" {
		footer += " The branch passed the landing's check."
	}
	var full, brief strings.Builder
	for _, p := range parts {
		if len(parts) > 1 {
			fmt.Fprintf(&full, "### %s\n\n", p.Title)
		}
		if text := stories[p.Task].Explanation; text != "" {
			full.WriteString(text + "\n\n")
		}
		fmt.Fprintf(&brief, "- %s\n", p.Title)
	}
	if full.Len() > prBodyLimit {
		return steps.Clip(brief.String(), prBodyLimit) + "\n" + footer, nil
	}
	return full.String() + footer, nil
}

// recoverPullRequests asks gh whether those that a crash left pending were opened.
func (l *landing) recoverPullRequests(ctx context.Context) (changes []Change, err error) {
	var hub *gitHub
	urls := map[string]string{}
	for i := range l.Results {
		r := &l.Results[i]
		pending := r.Review.Pending
		if pending.Remote == "" {
			continue
		}
		if _, asked := urls[pending.Branch]; !asked {
			if hub == nil {
				hub, err = l.gitHubAt(pending.Repository)
			}
			if err == nil {
				urls[pending.Branch], err = hub.find(ctx, pending.Branch)
			}
			if err != nil {
				return nil, errs.Invalid("an earlier landing may have opened a pull request from %s, and only gh can tell: %w", pending.Branch, err)
			}
		}
		pending.URL = urls[pending.Branch]
		changes = append(changes, r.resolve(pending, pending.URL != ""))
	}
	return changes, nil
}
