package cli

import (
	"cmp"
	"context"
	"fmt"
	"os"
	"strings"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/barnum/barnum/cmd/internal/human"
	"github.com/barnum/barnum/queue"
)

func landCommand() *cli.Command {
	return &cli.Command{
		Name: "land", Usage: "put a run's results on the current branch, one commit each", ArgsUsage: "[RUN]",
		Description: `Takes the ready and approved results in task order, with no merges. One that conflicts or breaks the check is left out and named, and the rest land. Exits 1 if anything but a rejection left a result out. Nothing lands twice, and uncommitted work stays as it is.

Examples:
  barnum land --check 'npm test'
  barnum land --task 7 --task 9 --squash
  barnum land --onto review --dry-run
  barnum land --pr --batch 20`,
		Flags: []cli.Flag{
			textFlag("check", "land only what passes this `SCRIPT`, run in a worktree on the combined work"),
			tasksFlag("only the result of task `ID`, even one that failed or holds a secret"),
			&cli.BoolFlag{Name: "approved", Usage: "only the approved results"},
			&cli.BoolFlag{Name: "squash", Usage: "make one commit of them all"},
			textFlag("onto", "land on `BRANCH`, made from HEAD if need be, and leave the checkout alone"),
			&cli.BoolFlag{Name: "pr", Usage: "push a branch and open a draft pull request with gh"},
			&cli.IntFlag{Name: "batch", Usage: "with --pr, put `N` results in each pull request", Action: positive[int]("batch")},
			&cli.BoolFlag{Name: "keep-branches", Usage: "do not delete the landed results' branches"},
			&cli.BoolFlag{Name: "dry-run", Usage: "say what would land, and change nothing"},
			jsonFlag("print what landed and what was left out as JSON"),
		},
		Action: onRun(landResults),
	}
}

func landResults(c *cli.Context, s *queue.Service, id string) error {
	tasks, err := chosenTasks(c)
	if err := cmp.Or(err, notTogether(c, "task", "approved")); err != nil {
		return err
	}
	if c.IsSet("batch") && !c.Bool("pr") {
		return usageError("--batch needs --pr")
	}
	ctx, _ := interruptible(c, func() { say("Stopping. What has not landed yet stays as it is.") })
	report, err := s.Land(ctx, id, queue.LandRequest{
		Tasks: tasks, Approved: c.Bool("approved"), Check: c.String("check"), Squash: c.Bool("squash"), DryRun: c.Bool("dry-run"),
		Onto: c.String("onto"), KeepBranches: c.Bool("keep-branches"), PR: c.Bool("pr"), Batch: c.Int("batch"),
		Progress: func(line string) { say("%s", human.Line(line)) },
	})
	if err != nil && ctx.Err() != nil {
		err = context.Cause(ctx)
	}
	if report == nil {
		return err
	}
	for _, warning := range report.Warnings {
		warn(warning)
	}
	// The progress lines belong above the report.
	_ = loggingOf(c).screen.Flush()
	switch {
	case c.Bool("json"):
		err = cmp.Or(err, printJSON(report))
	case err == nil || len(report.Landed) > 0:
		err = cmp.Or(err, printText(viewOn(c, os.Stdout).Landing(id, report)))
	}
	if err == nil && report.Incomplete() {
		return exitWith(exitFailure)
	}
	return err
}

func mergeCommand() *cli.Command {
	return &cli.Command{
		Name: "apply", Usage: "merge a run's result branches into the current branch", ArgsUsage: "[RUN]",
		Description: `Merges the branches in which nothing failed, less the rejected ones. On a conflict it changes nothing, and names the files. For a straight history, or to leave conflicts out, use barnum land.

Examples:
  barnum apply
  barnum apply k3f --json`,
		Flags:  []cli.Flag{jsonFlag("print what became of the branches as JSON")},
		Action: onRun(mergeResults),
	}
}

func mergeResults(c *cli.Context, s *queue.Service, id string) error {
	applied, err := s.Apply(c.Context, id)
	if err != nil {
		return err
	}
	for _, warning := range applied.Warnings {
		warn(viewOn(c, os.Stderr).Complete(warning, id))
	}
	if c.Bool("json") {
		return printJSON(applied)
	}
	text := linesOf("Merged %s", applied.Merged) + linesOf("Already merged: %s", applied.Already) +
		linesOf("Already landed: %s", applied.Landed) +
		linesOf("Not merged, because it was rejected: %s", applied.Rejected) +
		linesOf("Not merged, because something in it failed or was skipped: %s", applied.Left) +
		linesOf("Not merged, because the branch has been deleted: %s", applied.Deleted)
	if text == "" {
		say("Run %s has left no result branch, so there is nothing to merge.", id)
	}
	return printText(text)
}

// noteUnlanded reads, before gc, which finished runs have results that never
// landed. The function that it returns warns of those that gc has removed.
func noteUnlanded(ctx context.Context, s *queue.Service, olderThan time.Duration) func(removed []string) {
	unlanded := map[string][]string{}
	// Gc itself reports the runs that cannot be read, and a repository that is gone has no branches.
	runs, _, _ := s.Runs(ctx)
	for _, run := range runs {
		if run.Status.Finished() && time.Since(run.Ended) >= olderThan {
			unlanded[run.ID], _ = s.Unlanded(ctx, run.ID)
		}
	}
	return func(removed []string) {
		for _, id := range removed {
			if branches := unlanded[id]; len(branches) > 0 {
				warn(fmt.Sprintf("run %s had %s that had not been landed or applied; git still has the work, on %s",
					id, human.Count(len(branches), "result"), strings.Join(branches, ", ")))
			}
		}
	}
}
