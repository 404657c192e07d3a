package worktree

import (
	"cmp"
	"context"
	"slices"
	"strings"
)

// A Source says where a task's finished work is.
type Source struct {
	Branch string
	// Base is where the tree began, and Kept is how barnum left the branch. With no Kept, it is as barnum left it.
	Base, Kept Snapshot
	// Since, if set, is a commit up to which the work has been landed already.
	Since string
	// SinceMerged reports that Since itself was merged, so that it counts only while the target has it.
	SinceMerged bool
	// Edited reports that Kept has taken in commits of the user's.
	Edited bool
}

// A Span is the difference between two commits.
type Span struct{ From, Tip string }

// Work is a task's own change, as its branch holds it now.
type Work struct {
	// Span is empty if git no longer has the commits. It has no From if the work cannot be told from Foreign.
	Span
	// Commits leaves out merges. The oldest is first.
	Commits []Commit
	// Gone reports that the branch has been deleted.
	Gone bool
	// Merged reports that the target's history includes Tip.
	Merged bool
	// Foreign lists the commits that came from another branch, by a rebase or a
	// merge, and that the target lacks. They are no part of the work.
	Foreign []Commit
	// LeftBase reports that Tip no longer builds on the commit that the tree began at, as after a reset or an amend.
	LeftBase bool

	// base, kept and since are the source's, where git has them and they count.
	base, kept, since string
}

// A Commit is one commit of a task's work.
type Commit struct {
	ID, Message string

	parents           []string
	files             string
	name, email, date string
}

// Span is what the commit changed. It is empty for a commit with no parent.
func (c Commit) Span() Span {
	if len(c.parents) == 0 {
		return Span{}
	}
	return Span{c.parents[0], c.ID}
}

func (s Snapshot) headCommit() string {
	head, _, _ := strings.Cut(string(s), ":")
	return head
}

// Works reads the branches of finished tasks. Commits that the target has are
// nobody's own work, so a branch may have been rebased on it or have merged it.
// An empty target has none. It usually takes one git process for each distinct base.
func (t *Trees) Works(ctx context.Context, target string, sources []Source) ([]Work, error) {
	r, err := t.repository(ctx)
	if err != nil || len(sources) == 0 {
		return nil, err
	}
	works, err := t.resultEnds(ctx, r, sources)
	if err != nil {
		return nil, err
	}
	var tips []string
	for i := range works {
		if w := &works[i]; w.Tip != "" {
			if tips = append(tips, w.Tip); w.since != "" && sources[i].SinceMerged {
				tips = append(tips, w.since)
			}
		}
	}
	h := resultHistory{trees: t, repo: r, target: target}
	if err := h.findAhead(ctx, tips); err != nil {
		return nil, err
	}
	byBase := map[string][]*Work{}
	for i := range works {
		if w := &works[i]; w.Tip != "" {
			if sources[i].SinceMerged && (!h.inTarget(w.since) || h.inTarget(w.Tip)) {
				w.since = ""
			}
			w.From = cmp.Or(w.since, w.base)
			byBase[w.From] = append(byBase[w.From], w)
		}
	}
	for base, group := range byBase {
		if err := h.trace(ctx, base, group); err != nil {
			return nil, err
		}
	}
	return works, nil
}

// resultEnds finds each source's tip and base, where git still has them.
func (t *Trees) resultEnds(ctx context.Context, r *repository, sources []Source) ([]Work, error) {
	usual, spare := t.branchFolders()
	branches, err := r.branches(ctx, usual, spare)
	if err != nil {
		return nil, err
	}
	var ids []string
	for _, s := range sources {
		ids = append(ids, s.Base.headCommit(), s.Kept.headCommit(), s.Since)
	}
	present, err := r.presentCommits(ctx, ids)
	if err != nil {
		return nil, err
	}
	works := make([]Work, len(sources))
	for i, s := range sources {
		branch, found := branches[s.Branch]
		works[i] = Work{Gone: !found, base: present[s.Base.headCommit()], kept: present[s.Kept.headCommit()], since: present[s.Since]}
		if works[i].Tip = cmp.Or(branch.head, works[i].kept); s.Edited {
			works[i].kept = "" // it no longer tells the task's commits from others
		} else if s.Kept == "" {
			works[i].kept = branch.head
		}
	}
	return works, nil
}

// presentCommits maps each id that git has to itself.
func (r *repository) presentCommits(ctx context.Context, ids []string) (map[string]string, error) {
	ids = slices.Compact(slices.Sorted(slices.Values(ids)))
	ids = slices.DeleteFunc(ids, func(id string) bool { return !objectID.MatchString(id) })
	present := map[string]string{}
	if len(ids) == 0 {
		return present, nil
	}
	out, err := r.git.fed(strings.Join(ids, "\n")+"\n").text(ctx, "cat-file", "--buffer", "--batch-check=%(objectname) %(objecttype)")
	for line := range strings.SplitSeq(out, "\n") {
		if id, kind, _ := strings.Cut(line, " "); kind == "commit" {
			present[id] = id
		}
	}
	return present, err
}

// listCommits reads the commits that the revisions select, parents first.
func (r *repository) listCommits(ctx context.Context, revisions ...string) ([]Commit, error) {
	out, err := r.git.fed(strings.Join(revisions, "\n")+"\n").text(ctx, "rev-list", "--topo-order", "--reverse", "--encoding=UTF-8",
		"--date=raw", "--format=%x00%H%x00%P%x00%T%x00%an%x00%ae%x00%ad%x00%B%x00", "--stdin")
	var commits []Commit
	for f := strings.Split(out, "\x00"); len(f) > 8; f = f[8:] {
		commits = append(commits, Commit{ID: f[1], parents: strings.Fields(f[2]), files: f[3], name: f[4], email: f[5], date: f[6], Message: f[7]})
	}
	return commits, err
}

// resultHistory tells a task's own commits from those around them.
type resultHistory struct {
	trees  *Trees
	repo   *repository
	target string
	ahead  map[string]bool // the results' commits that the target lacks
}

func (h *resultHistory) findAhead(ctx context.Context, tips []string) error {
	if h.target == "" || len(tips) == 0 {
		return nil
	}
	out, err := h.repo.git.fed(strings.Join(tips, "\n")+"\n^"+h.target+"\n").text(ctx, "rev-list", "--stdin")
	h.ahead = map[string]bool{}
	for _, id := range strings.Fields(out) {
		h.ahead[id] = true
	}
	return err
}

func (h *resultHistory) inTarget(id string) bool { return h.target != "" && !h.ahead[id] }

// trace completes the works that began at one base, which is empty if git has lost it.
func (h *resultHistory) trace(ctx context.Context, base string, works []*Work) error {
	var revisions []string
	for _, w := range works {
		if w.Merged = h.inTarget(w.Tip); w.Tip != base {
			revisions = append(revisions, w.Tip)
		}
	}
	// Each landed result is its own base, and must not cost a process.
	if len(revisions) == 0 {
		return nil
	}
	if known := cmp.Or(base, h.target); known != "" {
		revisions = append(revisions, "^"+known)
	}
	commits, err := h.repo.listCommits(ctx, revisions...)
	if err != nil {
		return err
	}
	position := map[string]int{}
	for i, c := range commits {
		position[c.ID] = i
	}
	for _, w := range works {
		var foreign map[string]bool
		if w.Tip != w.kept && w.Tip != base && w.base != "" && !w.Merged {
			if foreign, err = h.foreignCommits(ctx, w.base, w.kept, w.Tip); err != nil {
				return err
			}
			w.Foreign = slices.DeleteFunc(slices.Clone(commits), func(c Commit) bool { return !foreign[c.ID] })
		}
		var own []int
		var edges []string
		seen := map[string]bool{}
		for next := []string{w.Tip}; len(next) > 0; next = next[1:] {
			id := next[0]
			i, afterBase := position[id]
			switch {
			case seen[id]:
			case afterBase && !foreign[id] && (w.Merged || !h.inTarget(id)):
				own, next = append(own, i), append(next, commits[i].parents...)
			default:
				edges = append(edges, id)
			}
			seen[id] = true
		}
		slices.Sort(own)
		for _, i := range own {
			if len(commits[i].parents) < 2 {
				w.Commits = append(w.Commits, commits[i])
			}
		}
		if w.From, err = h.start(ctx, base, w, edges); err != nil {
			return err
		}
	}
	return nil
}

// start picks the commit against which a task's change is measured. The edges
// are where its own commits join the rest of history.
func (h *resultHistory) start(ctx context.Context, base string, w *Work, edges []string) (string, error) {
	switch {
	case len(edges) == 0:
		return base, nil
	case len(edges) > 1:
		out, err := h.repo.git.text(ctx, append([]string{"merge-base", "--independent"}, edges...)...)
		if err != nil {
			return "", err
		}
		edges = strings.Fields(out)
	}
	if len(w.Foreign) > 0 {
		return h.join(ctx, edges)
	}
	fork, tip := edges[0], w.Tip
	if base == "" || slices.Contains(edges, base) {
		return cmp.Or(base, fork), nil
	}
	if later, err := h.repo.isAncestor(ctx, base, fork); later || err != nil {
		return fork, err
	}
	if base == w.since {
		// Work that was redone after it landed takes the place of what landed.
		if redone, err := h.repo.isAncestor(ctx, fork, base); redone || err != nil {
			return base, err
		}
	}
	// The branch has left its base behind. Amending the base and starting from
	// another commit look alike, so the nearer of the two is taken as the start.
	w.LeftBase = base == w.base
	sinceBase, err := h.repo.changes(ctx, base, tip)
	if err != nil {
		return "", err
	}
	sinceFork, err := h.repo.changes(ctx, fork, tip)
	if len(sinceFork) < len(sinceBase) {
		return fork, err
	}
	return base, err
}

// Reached reports whether a landing that was to move a branch to head did so,
// even if the branch has been renamed, rebased or reset since.
func (t *Trees) Reached(ctx context.Context, branch, head string) (bool, error) {
	r, err := t.repository(ctx)
	if err != nil {
		return false, err
	}
	if present, err := r.presentCommits(ctx, []string{head}); len(present) == 0 {
		return false, err
	}
	refs := []string{"HEAD"}
	if branch != "" {
		refs = append(refs, branchRefs+branch)
	}
	for _, ref := range refs {
		log, err := checkout(t.origin.Root).text(ctx, "rev-list", "--walk-reflogs", "--ignore-missing", ref, "--")
		if err != nil || strings.Contains(log, head) {
			return err == nil, err
		}
	}
	lacking, err := checkout(t.origin.Root).text(ctx, "rev-list", "--max-count=1", "--ignore-missing", head, "--not", "--branches", "HEAD", "--")
	return lacking == "" && err == nil, err
}

// Contains reports whether the history of target includes a commit.
func (t *Trees) Contains(ctx context.Context, target, id string) (bool, error) {
	r, err := t.repository(ctx)
	if err != nil {
		return false, err
	}
	if present, err := r.presentCommits(ctx, []string{id}); len(present) == 0 {
		return false, err
	}
	return r.isAncestor(ctx, id, target)
}

// Describe names, newest first, the commits that tips have and others lack. If
// any paths are given, it names only those that touch one.
func (t *Trees) Describe(ctx context.Context, tips, others, paths []string) ([]string, error) {
	r, err := t.repository(ctx)
	if err != nil || len(tips) == 0 {
		return nil, err
	}
	revisions := strings.Join(tips, "\n") + "\n^" + strings.Join(others, "\n^") + "\n"
	out, err := r.git.withEnv("GIT_LITERAL_PATHSPECS=1").fed(revisions).text(ctx,
		append([]string{"rev-list", "--oneline", "--encoding=UTF-8", "--stdin", "--"}, paths...)...)
	if err != nil || out == "" {
		return nil, err
	}
	return strings.Split(out, "\n"), nil
}
