package worktree

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
)

// A Pick is work to be copied onto another commit.
type Pick struct {
	Work
	// Message is used if the work's commits do not apply one by one, and so become one.
	Message string
}

// Picked says what became of a Pick. Before and After are the same if it
// conflicts or changes nothing.
type Picked struct {
	Before, After string
	Commits       int
	// Changed and Conflicts are paths.
	Changed, Conflicts []string
}

// Stack copies each pick's own change on top of the last, starting at the
// commit onto, and leaves out those that conflict. It moves no ref.
func (l *Lander) Stack(ctx context.Context, onto string, picks []Pick) (_ []Picked, err error) {
	defer l.trees.markNoSpace(&err)
	if len(picks) == 0 {
		return nil, nil
	}
	s := stack{Lander: l, commits: []stackedCommit{{id: onto}}, written: 1}
	if err := s.load(ctx, picks); err != nil {
		return nil, err
	}
	picked, ends := make([]Picked, len(picks)), []int{0}
	for i, pick := range picks {
		edits, err := s.add(ctx, pick)
		if conflict, ok := errors.AsType[*Conflict](err); ok {
			picked[i].Conflicts = conflict.Files
		} else if err != nil {
			return nil, err
		}
		for _, e := range edits {
			picked[i].Changed = append(picked[i].Changed, e.path)
		}
		ends = append(ends, len(s.commits)-1)
	}
	if _, err := s.write(ctx); err != nil {
		return nil, err
	}
	for i := range picked {
		picked[i].Before, picked[i].After, picked[i].Commits = s.commits[ends[i]].id, s.commits[ends[i+1]].id, ends[i+1]-ends[i]
	}
	return picked, nil
}

// A stack is a line of new commits. They are planned in memory, and written in
// one go when git has to merge something or at the end.
type stack struct {
	*Lander
	ident   string
	table   fileTable
	patches map[Span]patchSet
	// commits starts with the one that the rest are stacked on. The first written of them are in git.
	commits []stackedCommit
	written int
}

type stackedCommit struct {
	id, author, message string
	edits               []pathEdit
}

func (s *stack) load(ctx context.Context, picks []Pick) error {
	var spans []Span
	for _, pick := range picks {
		spans = append(spans, pick.Spans()...)
	}
	records, err := s.repo.diffRecords(ctx, spans, "-t", "--raw", "--no-abbrev", "--no-renames")
	if err != nil {
		return err
	}
	s.patches = map[Span]patchSet{}
	for i, span := range spans {
		s.patches[span] = parsePatchSet(span, records[i])
	}
	committer, err := s.trees.committer(ctx, s.repo)
	if err != nil {
		return err
	}
	if s.ident, err = committer.text(ctx, "var", "GIT_COMMITTER_IDENT"); err != nil {
		return err
	}
	s.table, err = s.repo.readFileTable(ctx, s.commits[0].id)
	return err
}

// add lets the whole change decide whether a pick conflicts, and what the files become.
func (s *stack) add(ctx context.Context, pick Pick) ([]pathEdit, error) {
	whole, err := s.merge(ctx, s.patches[pick.Span])
	if err != nil || len(whole) == 0 {
		return nil, err
	}
	switch len(pick.Commits) {
	case 0:
		s.push(Commit{Message: pick.Message}, whole)
	case 1:
		s.push(pick.Commits[0], whole)
	default:
		if done, err := s.addEach(ctx, pick.Commits, whole); done || err != nil {
			return whole, err
		}
		s.push(Commit{Message: pick.Message}, whole)
	}
	return whole, nil
}

// addEach copies commits one by one. It takes them back unless they add up to whole.
func (s *stack) addEach(ctx context.Context, commits []Commit, whole []pathEdit) (bool, error) {
	first, original := len(s.commits), map[string]string{}
	for _, c := range commits {
		edits, err := s.merge(ctx, s.patches[c.Span()])
		if isConflict(err) {
			s.truncate(first)
			return false, nil
		} else if err != nil {
			return false, err
		}
		for _, e := range edits {
			if _, seen := original[e.path]; !seen {
				original[e.path] = e.before
			}
		}
		if len(edits) > 0 {
			s.push(c, edits)
		}
	}
	maps.DeleteFunc(original, func(name, before string) bool { return s.table.entries[name] == before })
	if len(original) == len(whole) && !slices.ContainsFunc(whole, func(e pathEdit) bool { return s.table.entries[e.path] != e.after }) {
		return true, nil
	}
	s.truncate(first)
	return false, nil
}

func (s *stack) push(c Commit, edits []pathEdit) {
	author := s.ident
	if c.name != "" && c.date != "" {
		author = fmt.Sprintf("%s <%s> %s", c.name, c.email, c.date)
	}
	s.table.apply(edits)
	s.commits = append(s.commits, stackedCommit{author: author, message: cleanMessage(c.Message), edits: edits})
}

func (s *stack) truncate(length int) {
	for _, c := range slices.Backward(s.commits[length:]) {
		s.table.undo(c.edits)
	}
	s.commits, s.written = s.commits[:length], min(s.written, length)
}

// merge works out what a patch does to the top of the stack.
func (s *stack) merge(ctx context.Context, p patchSet) ([]pathEdit, error) {
	if err := ctx.Err(); err != nil || len(p.edits) == 0 || s.table.takes(p) {
		return p.edits, err
	}
	top, err := s.write(ctx)
	if err != nil {
		return nil, err
	}
	merged, err := merger{trees: s.trees, repo: s.repo}.files(ctx, []string{p.From}, top, p.Tip)
	if err != nil {
		return nil, err
	}
	records, err := s.repo.git.records(ctx, "diff-tree", "-r", "-z", "--raw", "--no-abbrev", "--no-renames", "--ignore-submodules=none", top, merged, "--")
	return parsePatchSet(Span{}, records).edits, err
}

// importRef is never written: fast-import needs a name, and forgets one that is reset.
const importRef = "refs/barnum-landing"

// write puts the planned commits into git, and returns the top one.
func (s *stack) write(ctx context.Context) (string, error) {
	planned, parent := s.commits[s.written:], s.commits[s.written-1].id
	if len(planned) == 0 {
		return parent, nil
	}
	var script strings.Builder
	fmt.Fprintf(&script, "reset %s\nfrom %s\n\n", importRef, parent)
	for i, c := range planned {
		fmt.Fprintf(&script, "commit %s\nmark :%d\nauthor %s\ncommitter %s\ndata %d\n%s", importRef, i+1, c.author, s.ident, len(c.message), c.message)
		// Deletions go first, since a file may give way to a folder of its name.
		for _, e := range c.edits {
			if e.after == "" {
				fmt.Fprintf(&script, "D \"%s\"\n", gitQuoter.Replace(e.path))
			}
		}
		for _, e := range c.edits {
			if e.after != "" {
				fmt.Fprintf(&script, "M %s \"%s\"\n", e.after, gitQuoter.Replace(e.path))
			}
		}
		fmt.Fprintf(&script, "\nget-mark :%d\n", i+1)
	}
	fmt.Fprintf(&script, "reset %s\n\ndone\n", importRef)
	out, err := s.repo.git.holding(s.held).withConfig("core.ignoreCase=false").fed(script.String()).text(ctx,
		"fast-import", "--quiet", "--done", "--date-format=raw-permissive")
	if err != nil {
		return "", err
	}
	ids := strings.Fields(out)
	if len(ids) != len(planned) {
		return "", fmt.Errorf("git fast-import wrote %d commits, not %d; nothing was changed", len(ids), len(planned))
	}
	for i, id := range ids {
		planned[i].id = id
	}
	s.written = len(s.commits)
	return ids[len(ids)-1], nil
}

// gitQuoter escapes text for double quotes, in a script or a config file of git's.
var gitQuoter = strings.NewReplacer(`\`, `\\`, `"`, `\"`, "\n", `\n`)

// Squash returns one commit on top of onto that has the files of head.
func (l *Lander) Squash(ctx context.Context, onto, head, message string) (_ string, err error) {
	defer l.trees.markNoSpace(&err)
	committer, err := l.trees.committer(ctx, l.repo)
	if err != nil {
		return "", err
	}
	return commit{files: head + "^{tree}", parents: []string{onto}, message: message}.write(ctx, committer)
}
