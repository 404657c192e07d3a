package landing

import (
	"context"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/barnum/barnum/pool/worktree"
	"github.com/barnum/barnum/store"
)

// untitled matches the messages that barnum wrote before steps had titles.
var untitled = regexp.MustCompile(`^(?:.* \(barnum run (\S+), task (\d+)\)|Work of task (\d+) \(barnum run (\S+)\))\n*$`)

// untitledTask returns the task whose commit has such a message, or zero.
func (s *session) untitledTask(message string) store.TaskID {
	m := untitled.FindStringSubmatch(message)
	if m == nil || m[1]+m[4] != s.ID {
		return 0
	}
	task, _ := strconv.ParseUint(m[2]+m[3], 10, 64)
	return store.TaskID(task)
}

// partsOf gives each result's commits the messages that they are to land with.
func (l *landing) partsOf(ctx context.Context, items []*item) ([]part, error) {
	var wanted []store.TaskID
	for _, it := range items {
		if len(it.work.Commits) != 1 {
			wanted = append(wanted, it.Task)
		}
		for _, c := range it.work.Commits {
			if task := l.untitledTask(c.Message); task != 0 {
				wanted = append(wanted, task)
			}
		}
	}
	stories, err := l.stories(ctx, wanted, false)
	if err != nil {
		return nil, err
	}
	parts := make([]part, len(items))
	for i, it := range items {
		pick := worktree.Pick{Work: it.work}
		pick.Commits = slices.Clone(pick.Commits)
		for j, c := range pick.Commits {
			task := l.untitledTask(c.Message)
			if story, found := stories[task]; found {
				pick.Commits[j].Message = worktree.Message(story.Title, story.Explanation, l.ID, uint64(task))
			}
		}
		pick.Message = l.wholeMessage(it, stories[it.Task], pick.Commits)
		parts[i] = part{item: it, pick: pick}
	}
	return parts, nil
}

// wholeMessage is for one commit that stands for all of a result's, and keeps what they said.
func (l *landing) wholeMessage(it *item, story Story, commits []worktree.Commit) string {
	body := []string{story.Explanation}
	for _, c := range commits {
		if message := strings.TrimSpace(c.Message); !strings.Contains(message, "\nBarnum-Run: "+l.ID) {
			body = append(body, "* "+strings.ReplaceAll(message, "\n", "\n  "))
		}
	}
	return worktree.Message(it.Title, paragraphs(body...), l.ID, uint64(it.Task))
}

func (l *landing) squashMessage(parts []part) string {
	parts = slices.DeleteFunc(slices.Clone(parts), func(p part) bool { return p.Commits == 0 })
	if len(parts) == 1 {
		return parts[0].pick.Message
	}
	var list, trailers strings.Builder
	for _, p := range parts {
		fmt.Fprintf(&list, "* %s\n", p.Title)
		fmt.Fprintf(&trailers, "Barnum-Task: %d\n", p.Task)
	}
	return fmt.Sprintf("%s\n\n%s\nBarnum-Run: %s\n%s", titleOfAll(parts), &list, l.ID, &trailers)
}

func titleOfAll(parts []part) string {
	if len(parts) == 1 {
		return parts[0].Title
	}
	return fmt.Sprintf("%s, and %d more", parts[0].Title, len(parts)-1)
}
