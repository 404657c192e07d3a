package pool

import (
	"fmt"
	"time"

	"github.com/barnum/barnum/pool/internal/spool"
)

// honour decides about a claim from before a resume. One that lapsed while the
// run was down is offered again, since an interruption spends no attempt.
func (p *Pool) honour(c spool.Claim) bool {
	switch {
	case answered(c), c.Written() && !p.options.Reclaim:
		return true
	case p.options.Reclaim || lapsed(c):
		p.noticeTakenBack(c)
		return false
	}
	p.notifyOnce(fmt.Sprintf("honouring the open claim that %s has held since %s; if that agent is gone, stop and use resume --reclaim", agentName(c), since(c)))
	return true
}

func (p *Pool) noticeTakenBack(c spool.Claim) {
	if p.options.Reclaim {
		p.notifyOnce(fmt.Sprintf("took back the task that %s had held since %s", agentName(c), since(c)))
	} else {
		p.notifyOnce(fmt.Sprintf("the claim that %s made at %s has lapsed, so its task is offered again", agentName(c), since(c)))
	}
	if c.Cwd != "" {
		p.notifyOnce("warning: " + p.abandon(agentName(c), c.Cwd))
	}
}

func answered(c spool.Claim) bool { return c.Written() && (c.FreeText || wholeAnswer(c.ResponseFile)) }
func lapsed(c spool.Claim) bool   { return time.Since(c.Since) >= c.Limit }
func since(c spool.Claim) string  { return c.Since.Local().Format(time.DateTime) }

// MoveFrom brings along the answers in the pool that the run used before, where
// an empty root is the default one. It refuses while an agent is at work there,
// unless claims are to be taken back. Commit stores the run's new pool; until it
// has succeeded, the old one loses nothing.
func (p *Pool) MoveFrom(root, pool string, commit func() error) error {
	from, err := locateAt(root, pool)
	to, unusable := p.place()
	if err != nil || from.spool.Same(to.spool) || from.spool.Inspect() != nil {
		return commit()
	}
	run := p.options.RunID
	claims := from.spool.Claims(run)
	if len(claims) > 0 && unusable != nil {
		return unusable
	}
	for _, c := range claims {
		if !answered(c) && !p.options.Reclaim && (c.Written() || !lapsed(c)) {
			return fmt.Errorf("%s has held a task in %s since %s, so the run cannot change its pool or root yet; "+
				"wait for the answer, resume in the same pool, or take the task back with --reclaim", agentName(c), from.spool.Dir(), since(c))
		}
	}
	var takenBack []spool.Claim
	for _, c := range claims {
		if !answered(c) {
			takenBack = append(takenBack, c)
		} else if err = to.spool.Adopt(from.spool, c); err != nil {
			err = fmt.Errorf("cannot bring an answer along from %s: %w", from.spool.Dir(), err)
			break
		}
	}
	if err == nil {
		err = commit()
	}
	if err != nil {
		_ = Forget(p.options.Root, p.options.Pool, run) // only copies
		return err
	}
	for _, c := range takenBack {
		p.noticeTakenBack(c)
	}
	if err := from.spool.Forget(run); err != nil {
		p.notifyOnce(fmt.Sprintf("warning: the run's files in %s were not all removed: %v", from.spool.Dir(), err))
	}
	return nil
}
