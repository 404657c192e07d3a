package landing

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/barnum/barnum/pool/worktree"
	"github.com/barnum/barnum/store"
)

var errBaseFails = errors.New("the check fails even with no result, so nothing was landed")

// mostPaths bounds the paths that are given to git as arguments.
const mostPaths = 100

// A part is one result on its way into a line of commits.
type part struct {
	*item
	worktree.Picked
	pick worktree.Pick
}

// combined is a line of commits that has passed the check.
type combined struct {
	base, head string
	parts      []part
	commits    int
}

// combine stacks results on base, and leaves out those that conflict or break
// the check. It asks mayCheck before it spends time on checks.
func (l *landing) combine(ctx context.Context, base string, items []*item, mayCheck func(head string) error) (*combined, error) {
	parts, err := l.partsOf(ctx, items)
	if err != nil {
		return nil, err
	}
	if err := l.stack(ctx, base, parts); err != nil {
		return nil, err
	}
	if head := headOf(base, parts); l.checker != nil && head != base {
		if err := mayCheck(head); err != nil {
			return nil, err
		}
		if parts, err = l.bisect(ctx, base, parts); err != nil {
			return nil, err
		}
	}
	c := &combined{base: base, head: headOf(base, parts)}
	if l.checker != nil && c.head != base {
		if err := l.checker.warnOfEdits(ctx, c.head); err != nil {
			return nil, err
		}
	}
	changedBy := map[string]*item{}
	for _, p := range parts {
		if len(p.Conflicts) > 0 {
			reason, err := l.describeConflict(ctx, base, p, changedBy)
			if err != nil {
				return nil, err
			}
			l.leave(p.item, store.ResultConflict, reason)
			continue
		}
		for _, path := range p.Changed {
			changedBy[path] = p.item
		}
		c.parts, c.commits = append(c.parts, p), c.commits+p.Commits
	}
	return c, l.finish(ctx, c)
}

func headOf(base string, parts []part) string {
	if len(parts) == 0 {
		return base
	}
	return parts[len(parts)-1].After
}

func (l *landing) stack(ctx context.Context, onto string, parts []part) error {
	picks := make([]worktree.Pick, len(parts))
	for i, p := range parts {
		picks[i] = p.pick
	}
	picked, err := l.git.Stack(ctx, onto, picks)
	for i := range picked {
		parts[i].Picked = picked[i]
	}
	return err
}

// bisect takes out the results that break the check, until the rest pass
// together. Each is the first at which a line that passed begins to fail.
func (l *landing) bisect(ctx context.Context, base string, parts []part) ([]part, error) {
	for good := 0; ; {
		whole, err := l.checker.run(ctx, base, parts)
		if err != nil || whole.passed {
			return parts, err
		}
		if good == 0 {
			if none, err := l.checker.run(ctx, base, nil); err != nil {
				return nil, err
			} else if !none.passed {
				for _, p := range parts {
					l.skip(p.item, errBaseFails.Error())
				}
				return nil, l.checker.baseFailure(none)
			}
		}
		bad, failure := len(parts), whole
		for bad-good > 1 {
			middle := (good + bad) / 2
			switch v, err := l.checker.run(ctx, base, parts[:middle]); {
			case err != nil:
				return nil, err
			case v.passed:
				good = middle
			default:
				bad, failure = middle, v
			}
		}
		culprit := parts[good]
		l.say("Task %d (%s) breaks the check", culprit.Task, culprit.Title)
		l.leave(culprit.item, store.ResultCheckFailed, "the check passes before it and fails with it. "+failure.output)
		// A result that clashed only with the culprit may apply now.
		parts = slices.Delete(parts, good, good+1)
		if err := l.stack(ctx, culprit.Before, parts[good:]); err != nil {
			return nil, err
		}
	}
}

// describeConflict names the files, and the results or commits that changed them first.
func (l *landing) describeConflict(ctx context.Context, base string, p part, changedBy map[string]*item) (string, error) {
	var others, unexplained []string
	for _, path := range p.Conflicts[:min(len(p.Conflicts), mostPaths)] {
		if other := changedBy[path]; other == nil {
			unexplained = append(unexplained, path)
		} else if name := fmt.Sprintf("task %d (%s)", other.Task, other.Title); !slices.Contains(others, name) {
			others = append(others, name)
		}
	}
	text := "it conflicts in " + some(p.Conflicts, 20)
	if len(unexplained) == 0 {
		// The user's commits may have changed the same files.
		unexplained = p.Conflicts[:min(len(p.Conflicts), mostPaths)]
	}
	commits, err := l.trees.Describe(ctx, []string{base}, []string{p.work.From}, unexplained)
	if err != nil {
		return "", err
	}
	if others = append(others, nameCommits(commits)...); len(others) > 0 {
		return text + " with " + some(others, 5), nil
	}
	missing, err := l.trees.Describe(ctx, []string{p.work.From}, []string{base}, unexplained)
	if len(missing) > 0 {
		text += ", where it builds on what the branch lacks: " + some(nameCommits(missing), 5)
	}
	return text, err
}

func nameCommits(lines []string) (names []string) {
	for _, line := range lines {
		id, subject, _ := strings.Cut(line, " ")
		names = append(names, fmt.Sprintf("commit %s (%s)", id, subject))
	}
	return names
}

func nameForeign(work worktree.Work) string {
	var lines []string
	for _, c := range work.Foreign {
		subject, _, _ := strings.Cut(c.Message, "\n")
		lines = append(lines, fmt.Sprintf("%.7s %s", c.ID, subject))
	}
	return some(nameCommits(lines), 5)
}

// finish squashes and signs. Neither changes a file, so the check still holds.
func (l *landing) finish(ctx context.Context, c *combined) (err error) {
	if c.head == c.base {
		return nil
	}
	if l.Squash && c.commits > 1 {
		if c.head, err = l.git.Squash(ctx, c.base, c.head, l.squashMessage(c.parts)); err != nil {
			return err
		}
		for i := range c.parts {
			c.parts[i].Before, c.parts[i].After = "", ""
		}
		c.commits = 1
	}
	if signs, err := l.git.Signs(ctx); !signs || l.DryRun {
		return err
	}
	l.say("Signing %s", count(c.commits, "commit"))
	signed, err := l.git.Sign(ctx, c.base, c.head)
	if err != nil {
		return err
	}
	c.head = signed[c.head]
	for i, p := range c.parts {
		c.parts[i].Before, c.parts[i].After = signed[p.Before], signed[p.After]
	}
	return nil
}
