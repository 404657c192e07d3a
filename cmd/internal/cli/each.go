package cli

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/barnum/barnum/queue"
	"github.com/barnum/barnum/steps"
)

const defaultEachRetries = 2

func eachItemCommand() *cli.Command {
	return &cli.Command{
		Name: "each", Usage: "run one prompt or script for each file or item, with no config", ArgsUsage: "[GLOB|PATH|-]...",
		Description: `{} stands for the item. In a git repository each item gets a worktree, and barnum land puts the results on your branch. A file that has not changed since it was last done is not done again.

Examples:
  barnum each 'src/**/*.js' --prompt 'Add JSDoc to {}' --gate 'npx eslint {}' --link node_modules --agent claude --sample 10
  git grep -l oldApi | barnum each - --prompt 'Move {} to newApi' --agent codex
  barnum each '*.png' --run 'optipng {}' --in-place`,
		Flags: slices.Concat([]cli.Flag{
			textFlag("from", "read the items from `FILE`: lines, NDJSON, a JSON or YAML array, CSV or TSV"),
			textFlag("prompt", "ask an agent to do `TEXT` for each item"),
			textFlag("prompt-file", "read the prompt from `FILE`"),
			textFlag("run", "run `SCRIPT` for each item, in place of an agent"),
			repeatableFlag("gate", "accept the work only if `SCRIPT` succeeds; may be repeated"),
			textFlag("title", "name each task and its commit `TEXT` (default: the prompt's first sentence)"),
			&cli.IntFlag{Name: "retry", Value: defaultEachRetries, Usage: "try a failed item up to `N` more times"},
			textFlag("escalate", "give an item's last retry to `AGENT`"),
			textFlag("setup", "run `SCRIPT` once in each worktree folder, as for npm ci"),
			repeatableFlag("copy", "copy `PATH` from your checkout into each worktree; may be repeated"),
			repeatableFlag("link", "symlink `PATH` from your checkout into each worktree; may be repeated"),
			&cli.BoolFlag{Name: "sandbox", Usage: "confine the writes of agents and scripts to their worktree"},
			&cli.BoolFlag{Name: "in-place", Usage: "work in your own files, with no worktrees"},
			&cli.BoolFlag{Name: "print", Usage: "print the config for this job, and run nothing"},
		}, driveFlags()),
		Action: runEach,
	}
}

// repeatedFlag collects a flag that is given several times. The library's own
// list flags would split a script at its commas.
type repeatedFlag []string

func (v *repeatedFlag) String() string { return strings.Join(*v, " ") }

func (v *repeatedFlag) Set(value string) error {
	*v = append(*v, value)
	return nil
}

func repeatableFlag(name, usage string) cli.Flag {
	return &cli.GenericFlag{Name: name, Usage: usage, Value: &repeatedFlag{}, Action: func(c *cli.Context, _ any) error {
		if slices.ContainsFunc(repeatedValues(c, name), func(value string) bool { return strings.TrimSpace(value) == "" }) {
			return usageError("--%s is empty", name)
		}
		return nil
	}}
}

func repeatedValues(c *cli.Context, name string) []string {
	if values, ok := c.Generic(name).(*repeatedFlag); ok && len(*values) > 0 {
		return *values
	}
	return nil
}

func runEach(c *cli.Context) error {
	if err := checkEachFlags(c); err != nil {
		return err
	}
	dir := cmp.Or(c.String("workdir"), ".")
	folder, err := steps.OpenFolder(c.Context, dir)
	if err != nil {
		return err
	}
	job, err := newEachJob(c)
	if err != nil {
		return err
	}
	if job.Worktree, err = wantsWorktrees(c, folder); err != nil {
		return err
	}
	if err := job.findItems(c, folder); err != nil {
		return err
	}
	warnOfAll(job.listWarnings)
	if err := job.copyUncommittedPrograms(c, folder, dir); err != nil {
		return err
	}
	config, w, err := job.load()
	if err != nil {
		return err
	}
	if c.Bool("print") {
		return printText(config)
	}
	tasks, err := queue.FirstTasks(w, nil, nil)
	if err != nil {
		return err
	}
	return runWorkflow(c, w, tasks)
}

func checkEachFlags(c *cli.Context) error {
	fromStdin := slices.Contains(c.Args().Slice(), "-")
	switch {
	case c.NArg() == 0 && !c.IsSet("from"):
		return usageError("give the items: globs or paths, - for a list on stdin, or --from FILE")
	case c.NArg() > 0 && c.IsSet("from"), fromStdin && c.NArg() > 1:
		return usageError("give the items in one way: globs or paths, - for a list on stdin, or --from FILE")
	case !c.IsSet("prompt") && !c.IsSet("prompt-file") && !c.IsSet("run"):
		return usageError("say what to do with each item: give --prompt, --prompt-file or --run")
	case c.IsSet("prompt") && strings.TrimSpace(c.String("prompt")) == "":
		return usageError("--prompt is empty")
	case c.IsSet("run") && strings.TrimSpace(c.String("run")) == "":
		return usageError("--run is empty")
	case c.IsSet("escalate") && c.Int("retry") == 0:
		return usageError("--escalate takes the last retry, so it needs --retry 1 or more")
	case slices.Contains(c.Args().Slice(), ""):
		return usageError("an item is empty")
	}
	return cmp.Or(
		notTogether(c, "run", "prompt", "prompt-file", "escalate"), notTogether(c, "prompt", "prompt-file"))
}

func wantsWorktrees(c *cli.Context, folder *steps.Folder) (bool, error) {
	wanted := folder.InRepository() && !c.Bool("in-place")
	for _, name := range []string{"setup", "copy", "link", "sandbox"} {
		switch {
		case wanted || !c.IsSet(name):
		case c.Bool("in-place"):
			return false, usageError("--%s is for worktrees, and --in-place turns those off", name)
		default:
			return false, fmt.Errorf("--%s is for worktrees, which need a git repository; run git init and commit your files, or leave it out", name)
		}
	}
	if wanted && !folder.HasCommit(c.Context) {
		return false, errors.New("this repository has no commit for a worktree to start from; commit your files, or give --in-place to work in them directly")
	}
	return wanted, nil
}

// eachPrompt is the text of --prompt or --prompt-file.
func eachPrompt(c *cli.Context) (string, error) {
	if !c.IsSet("prompt-file") {
		return c.String("prompt"), nil
	}
	path := c.String("prompt-file")
	prompt, err := steps.ReadText(path)
	if errors.Is(err, os.ErrNotExist) {
		return "", fmt.Errorf("--prompt-file: there is no file %q", path)
	} else if err != nil {
		return "", fmt.Errorf("--prompt-file: cannot read %q: %w", path, err)
	}
	if strings.TrimSpace(prompt) == "" {
		return "", fmt.Errorf("--prompt-file: %q is empty", path)
	}
	return prompt, nil
}
