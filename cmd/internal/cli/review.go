package cli

import (
	"bufio"
	"cmp"
	"context"
	"os"
	"strconv"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/barnum/barnum/queue"
	"github.com/barnum/barnum/store"
)

func reviewCommands() []*cli.Command {
	return []*cli.Command{diffCommand(), approveCommand(), rejectCommand(), landCommand(), mergeCommand()}
}

func tasksFlag(usage string) cli.Flag {
	return &cli.StringSliceFlag{Name: "task", Usage: usage + "; may be a list"}
}

func chosenTasks(c *cli.Context) (tasks []store.TaskID, err error) {
	for _, list := range c.StringSlice("task") {
		for word := range strings.SplitSeq(list, ",") {
			id, err := strconv.ParseUint(strings.TrimSpace(word), 10, 63)
			if err != nil || id == 0 {
				return nil, usageError("--task takes the ids of tasks, such as 7 or 7,9, not %q", list)
			}
			tasks = append(tasks, store.TaskID(id))
		}
	}
	return tasks, nil
}

func diffCommand() *cli.Command {
	return &cli.Command{
		Name: "diff", Usage: "show a run's results as patches", ArgsUsage: "[RUN]",
		Description: `A result is the work of one outermost worktree. Those with flags, which deserve a look, come first. On a terminal the output goes through git's pager.

Examples:
  barnum diff --stat
  barnum diff --task 7
  barnum diff --json | jq 'select(.flags)'`,
		Flags: []cli.Flag{
			tasksFlag("only the result of task `ID`"),
			&cli.BoolFlag{Name: "stat", Usage: "list the results and their files, without patches"},
			jsonFlag("print one JSON object for each result, without patches"),
		},
		Action: onRun(showResults),
	}
}

func showResults(c *cli.Context, s *queue.Service, id string) error {
	tasks, err := chosenTasks(c)
	if err != nil {
		return err
	}
	if c.Bool("json") {
		return toStdout(func(out *bufio.Writer) error {
			return s.EachResult(c.Context, id, tasks, false, func(r queue.Result, _ string) error { return writeJSON(out, r) })
		})
	}
	v := viewOn(c, os.Stdout)
	var shown []queue.Result
	err = toPager(c.Context, func(out *bufio.Writer) error {
		err := s.EachResult(c.Context, id, tasks, !c.Bool("stat"), func(r queue.Result, patch string) error {
			shown = append(shown, r)
			if c.Bool("stat") {
				return writeText(out, v.ResultStat(r))
			}
			return writeText(out, v.ResultPatch(r, patch))
		})
		if err != nil || !c.Bool("stat") || len(tasks) > 0 || len(shown) == 0 {
			return err
		}
		return writeText(out, v.ResultTotals(id, shown))
	})
	if err == nil && len(shown) == 0 {
		say("Run %s has no result: no task has ended with changes in a worktree.", id)
	}
	return err
}

func approveCommand() *cli.Command {
	return &cli.Command{
		Name: "approve", Usage: "pass a Human gate, or mark a result as approved", ArgsUsage: "[RUN]",
		Description: `A task that waits at a Human gate goes on: at once in a live run, else at the next resume. Approving a result also undoes its rejection. A run's own scripts and agents may not approve.

Examples:
  barnum approve --task 7 9
  barnum approve --all`,
		Flags: []cli.Flag{
			tasksFlag("approve task `ID`"),
			&cli.BoolFlag{Name: "all", Usage: "approve every task that waits at a gate, and every result that is ready"},
			jsonFlag("print the tasks that were approved as JSON"),
		},
		Action: onRun(func(c *cli.Context, s *queue.Service, id string) error { return decide(c, id, true, s.Approve) }),
	}
}

func rejectCommand() *cli.Command {
	return &cli.Command{
		Name: "reject", Usage: "fail a Human gate, or keep a result from landing", ArgsUsage: "[RUN]",
		Description: `A task that waits at a Human gate fails its attempt, as after a review. A rejected result keeps its branch, but neither land nor apply takes it; retry --unlanded redoes it. Either way, the next agent is given the note.

Examples:
  barnum reject --task 7 --note 'keep the old name too'
  barnum reject --task 7 9 12`,
		Flags: []cli.Flag{
			tasksFlag("reject task `ID`"),
			&cli.BoolFlag{Name: "all", Usage: "reject every task that waits at a gate, and every result that is ready"},
			textFlag("note", "tell the agent why, in `TEXT`"),
			jsonFlag("print the tasks that were rejected as JSON"),
		},
		Action: onRun(func(c *cli.Context, s *queue.Service, id string) error { return decide(c, id, false, s.Reject) }),
	}
}

func decide(c *cli.Context, id string, approve bool, send func(context.Context, string, queue.Decision) (*queue.Decided, error)) error {
	tasks, err := chosenTasks(c)
	if err := cmp.Or(err, notTogether(c, "task", "all")); err != nil {
		return err
	}
	if len(tasks) == 0 && !c.Bool("all") {
		return usageError("say which tasks, with --task ID or --all")
	}
	decided, err := send(c.Context, id, queue.Decision{Tasks: tasks, All: c.Bool("all"), Note: c.String("note")})
	switch {
	case err != nil:
		return err
	case c.Bool("json"):
		return printJSON(decided)
	}
	return printText(viewOn(c, os.Stdout).Decided(id, approve, decided))
}
