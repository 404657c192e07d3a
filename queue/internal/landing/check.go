package landing

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"

	"github.com/charmbracelet/x/ansi"

	"github.com/barnum/barnum/hooks"
	"github.com/barnum/barnum/pool/worktree"
	"github.com/barnum/barnum/queue/internal/errs"
	"github.com/barnum/barnum/queue/internal/phase"
	"github.com/barnum/barnum/steps"
)

// checkOutputLimit bounds what is kept of a failed check's output.
const checkOutputLimit = 6000

// A checker runs a landing's check in a worktree of its own, which it makes on first use.
type checker struct {
	*landing
	scripts  *hooks.Runner
	scratch  *phase.Scratch
	verdicts map[string]verdict // by commit
}

type verdict struct {
	passed bool
	output string
	// edited lists the tracked files that a check which passed has changed.
	edited []string
}

func (s *session) scratchFolder() string { return s.Home.Run(s.ID).Path("landing") }

func (c *checker) open(ctx context.Context) (err error) {
	options := hooks.Options{Shell: c.workflow.Shell, Dir: c.Home.Run(c.ID).Path("landing-scripts"), Secrets: hooks.SecretsOf(c.workflow)}
	if c.scripts, err = hooks.NewRunner(ctx, options); err != nil {
		return err
	}
	c.scratch, err = phase.OpenScratch(ctx, phase.ScratchOptions{
		Origin: worktree.Origin(*c.Repo), Home: c.scratchFolder(), RunID: c.ID, Step: c.setUpStep(), Scripts: c.scripts,
		Env: []string{"BARNUM_RUN_ID=" + c.ID, "BARNUM_CONFIG_DIR=" + c.workflow.Dir, "BARNUM_STATE_DIR=" + string(c.Home)},
	})
	return err
}

// close leaves what it cannot remove to the next landing, or to gc.
func (c *checker) close(ctx context.Context) {
	if c.scratch != nil {
		_ = c.scratch.Close(ctx)
	}
	if c.scripts != nil {
		_ = c.scripts.Close()
	}
}

// sweep removes the worktree of a check that was killed. The caller holds the Lander.
func (s *session) sweep(ctx context.Context) error {
	if _, err := os.Stat(s.scratchFolder()); err != nil {
		return nil
	}
	c := &checker{landing: &landing{session: s}}
	defer c.close(ctx)
	return c.open(ctx)
}

// Sweep removes what a killed landing has left in the repository, before the
// run is removed. It waits for a check that is under way.
func (r Run) Sweep(ctx context.Context) error {
	if _, err := os.Stat(r.Home.Run(r.ID).Path("landing")); err != nil {
		return nil
	}
	s, err := r.open(ctx, nil)
	if err != nil || s.trees == nil {
		return err
	}
	// Without a repository there is no landing to wait for.
	if git, err := s.trees.Lander(ctx, func() {}); err == nil {
		defer git.Close()
	} else if _, missing := os.Stat(s.Repo.Root); missing == nil {
		return err
	}
	return s.sweep(ctx)
}

// setUpStep stands for all the steps whose results are checked. If those need
// no set-up, it takes that of the trees nested in theirs.
func (c *checker) setUpStep() *steps.Step {
	used := map[string]bool{}
	for _, r := range c.Results {
		used[r.Step] = used[r.Step] || len(c.Tasks) == 0 || slices.Contains(c.Tasks, r.Task)
	}
	needy := slices.DeleteFunc(slices.Clone(c.workflow.Steps), func(s *steps.Step) bool {
		return s.Tree.Setup == nil && len(s.Tree.Copy)+len(s.Tree.Link) == 0
	})
	if slices.ContainsFunc(needy, func(s *steps.Step) bool { return used[s.Name] }) {
		needy = slices.DeleteFunc(needy, func(s *steps.Step) bool { return !used[s.Name] })
	}
	switch len(needy) {
	case 0:
		return nil
	case 1:
		return needy[0]
	}
	return joinSetUps(needy)
}

func joinSetUps(all []*steps.Step) *steps.Step {
	var tree steps.TreeOptions
	var names, commands []string
	for _, s := range all {
		names = append(names, s.Name)
		tree.Copy, tree.Link = append(tree.Copy, s.Tree.Copy...), append(tree.Link, s.Tree.Link...)
		if s.Tree.Setup != nil && s.Tree.Setup.Command != "" && !slices.Contains(commands, s.Tree.Setup.Command) {
			commands = append(commands, s.Tree.Setup.Command)
		}
		if s.Tree.SetupWhen != nil {
			// No one list covers the steps' own and the usual lock files.
			tree.SetupWhen = []string{"**"}
		}
	}
	tree.Copy, tree.Link = slices.Compact(slices.Sorted(slices.Values(tree.Copy))), slices.Compact(slices.Sorted(slices.Values(tree.Link)))
	if len(commands) > 0 {
		tree.Setup = &steps.Script{Key: "setup", Command: "(\n" + strings.Join(commands, "\n) && (\n") + "\n)"}
	}
	return &steps.Step{Name: strings.Join(names, " and "), Worktree: true, Tree: tree}
}

// run checks the parts on top of base, unless it has done so before.
func (c *checker) run(ctx context.Context, base string, parts []part) (verdict, error) {
	head := headOf(base, parts)
	if v, known := c.verdicts[head]; known {
		return v, nil
	}
	if c.scratch == nil {
		if err := c.open(ctx); err != nil {
			return verdict{}, err
		}
	}
	applied := 0
	for _, p := range parts {
		applied += min(p.Commits, 1)
	}
	c.say("Check %d, with %s", len(c.verdicts)+1, count(applied, "result"))
	v, err := c.runAt(ctx, head)
	if err == nil {
		c.verdicts[head] = v
	}
	return v, err
}

func (c *checker) runAt(ctx context.Context, head string) (verdict, error) {
	_, err := c.scratch.At(ctx, head)
	if failed, ok := errors.AsType[*worktree.SetupError](err); ok && ctx.Err() == nil && !errors.Is(err, worktree.ErrNoSpace) {
		return verdict{output: "The worktree could not be set up:\n" + steps.Clip(failed.Error(), checkOutputLimit)}, nil
	} else if err != nil {
		return verdict{}, fmt.Errorf("cannot prepare a worktree for the check: %w", err)
	}
	var output endsWriter
	call := c.scratch.Call()
	// Stdout is masked apart, since stderr could come between two halves of a secret.
	stdout := c.scripts.Secrets().Writer(&output)
	call.Stdout, call.Stderr, call.DiscardStdout = stdout, &output, true
	out := c.scripts.Run(ctx, &steps.Script{Command: c.Check}, call)
	_ = stdout.Close()
	if ctx.Err() != nil {
		return verdict{}, ctx.Err()
	}
	if out.Failure == nil {
		edited, err := c.scratch.Edited(ctx)
		return verdict{passed: true, edited: edited}, err
	}
	if out.Exit < 0 && len(output.text) == 0 {
		return verdict{}, fmt.Errorf("the check could not be run: %s", out.Failure.Message)
	}
	text := strings.TrimSpace(c.scripts.Secrets().Mask(ansi.Strip(string(output.text))))
	if text == "" {
		return verdict{output: fmt.Sprintf("It exited with %d, and printed nothing.", out.Exit)}, nil
	}
	return verdict{output: fmt.Sprintf("It exited with %d:\n%s", out.Exit, steps.ClipOutput(text, checkOutputLimit))}, nil
}

// warnOfEdits says so if the check of head passed on other files than head, or the user's checkout, has.
func (c *checker) warnOfEdits(ctx context.Context, head string) error {
	if edited := c.verdicts[head].edited; len(edited) > 0 {
		c.report.Warnings = append(c.report.Warnings, fmt.Sprintf(
			"the check changed tracked files, so what passed is not what lands: %s. Its changes were dropped; use a check that only reads, or end it with && git diff --exit-code",
			some(edited, 20)))
	}
	uncommitted, err := c.git.Uncommitted(ctx)
	if len(uncommitted) > 0 {
		c.report.Warnings = append(c.report.Warnings, "the check ran on committed files, and did not see your changes to "+some(uncommitted, 20))
	}
	return err
}

// baseFailure is the error for a check that fails with no result.
func (c *checker) baseFailure(v verdict) error {
	hint := ""
	if c.setUpStep() == nil {
		hint = "\nThe check's worktree holds only committed files. If it needs dependencies, install them there, as in --check 'npm ci && npm test', or give the step a worktree.copy, link or setup."
	}
	return errs.Invalid("%w: fix the branch or the check. %s%s", errBaseFails, v.output, hint)
}

// endsWriter drops the middle of a long text.
type endsWriter struct{ text []byte }

func (w *endsWriter) Write(p []byte) (int, error) {
	const end = 256 << 10
	if w.text = append(w.text, p...); len(w.text) > 4*end {
		w.text = slices.Delete(w.text, end, len(w.text)-end)
	}
	return len(p), nil
}
