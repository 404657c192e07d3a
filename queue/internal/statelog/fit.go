package statelog

import (
	"fmt"

	"github.com/barnum/barnum/queue/internal/machine"
	"github.com/barnum/barnum/steps"
)

// CheckFit refuses a workflow that cannot run the log's open tasks. Their values
// are checked only against a changed config.
func CheckFit(roots []*machine.Past, w *steps.Workflow, changed bool) (err error) {
	Walk(roots, func(p *machine.Past) bool {
		switch {
		case err != nil:
		case w.Step(p.Kind) == nil && (p.Verdict == "" || !p.Closed && len(p.Children) > 0):
			err = fmt.Errorf("it holds a task of step %q, which the config does not have; give one that does with --config", steps.Clip(p.Kind, 80))
		case changed && p.Verdict == "":
			if err = w.CheckTask(p.Task); err != nil {
				err = fmt.Errorf("the config does not fit a task that has not ended: %w", err)
			}
		}
		return err == nil
	})
	return err
}
