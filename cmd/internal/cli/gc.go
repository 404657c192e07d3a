package cli

import (
	"bufio"
	"errors"
	"fmt"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/barnum/barnum/cmd/internal/human"
	"github.com/barnum/barnum/steps"
	"github.com/barnum/barnum/store"
)

func linesOf(format string, names []string) string {
	var out strings.Builder
	for _, name := range names {
		fmt.Fprintf(&out, format+"\n", human.Line(name))
	}
	return out.String()
}

func gcCommand() *cli.Command {
	return &cli.Command{
		Name: "gc", Usage: "remove finished runs and their worktrees",
		Description: `Runs that are live or can be resumed stay, and so do result branches. A removed run can no longer be retried, landed or applied.

Examples:
  barnum gc
  barnum gc --older-than 7d`,
		Flags: []cli.Flag{
			&cli.StringFlag{Name: "older-than", Value: "0", Usage: "only those that ended at least this `DURATION` ago, such as 12h or 7d"},
			jsonFlag("print one JSON object for each removed run"),
		},
		Action: collectRuns,
	}
}

type removedRun struct {
	ID string `json:"id"`
}

func collectRuns(c *cli.Context) error {
	if err := atMostArguments(c, 0); err != nil {
		return err
	}
	age, err := steps.ParseDuration(c.String("older-than"))
	if err != nil {
		return usageError("--older-than: %w", err)
	}
	s, err := service(c)
	if err != nil {
		return err
	}
	warnOfUnlanded := noteUnlanded(c.Context, s, age)
	removed, problems, err := s.Collect(c.Context, age)
	warnOfUnlanded(removed)
	for _, problem := range problems {
		// An unreadable run is left alone, so it is only a warning.
		if errors.Is(problem, store.ErrDamaged) || errors.Is(problem, store.ErrNewer) {
			warn(problem)
		} else {
			err = errors.Join(err, problem)
		}
	}
	if len(removed) == 0 && err == nil {
		say("There is no finished run to remove.")
	}
	return errors.Join(err, toStdout(func(out *bufio.Writer) error {
		if !c.Bool("json") {
			return writeText(out, linesOf("Removed %s", removed))
		}
		runs := make([]removedRun, len(removed))
		for i, id := range removed {
			runs[i].ID = id
		}
		return writeJSONLines(out, runs)
	}))
}
