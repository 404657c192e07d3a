package landing

import (
	"context"
	"strconv"

	"github.com/barnum/barnum/queue/internal/errs"
)

type checker struct {
	*landing
	runs int
}

type verdict struct {
	passed bool
	output string
}

func (c *checker) run(context.Context, string, []part, []part) (verdict, error) {
	return verdict{}, errs.Invalid("--check is not available yet")
}

func (c *checker) close(context.Context) {}

func commitMessage(title, explanation, runID string, task uint64) string {
	return title + "\n\n" + explanation + "\n\nBarnum-Run: " + runID + "\nBarnum-Task: " + strconv.FormatUint(task, 10)
}
