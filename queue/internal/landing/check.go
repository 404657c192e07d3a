package landing

import (
	"context"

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
