package steps

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
)

func (p *sheet) policy(s *Step) {
	policy := s.Policy
	own := timeline{backoff: policy.Backoff, unit: "attempt"}
	if s.Action.Ask != nil {
		own.agent = agentWords(s.Action.Ask.Agent, oneLine)
	}
	p.row("attempts", own.lines(policy.Plan)...)
	p.branches("", policy, own)
	var final clauses
	final.add(policy.TimeoutIsFinal, "a timeout")
	final.add(policy.InvalidIsFinal, "an invalid answer")
	p.row("not retried", final.String())
	if b := policy.Breaker; b != nil {
		classes := strings.ReplaceAll(strings.Trim(fmt.Sprint(b.Classes), "[]"), " ", ", ")
		p.row("breaker", fmt.Sprintf("fails for good at %s with one fingerprint (%s)", counted(b.Limit, "failure", "failures"), classes))
	}
	if s.Group != nil {
		rounds := timeline{unit: "round", restart: s.Name}
		p.row("group", rounds.lines(s.Group.Policy.Plan)...)
		p.branches("group ", s.Group.Policy, rounds)
	}
}

func (p *sheet) branches(prefix string, policy Policy, t timeline) {
	if policy.GuardPlan != nil {
		p.row(prefix+"guard_fail", t.lines(*policy.GuardPlan)...)
	}
	if policy.ReviewPlan != nil {
		p.row(prefix+"review_fail", t.lines(*policy.ReviewPlan)...)
	}
}

// endWords gives a function that says what follows when a step's attempts are used up.
func (w *Workflow) endWords(quote func(string) string) func(*Step) string {
	members := w.unitEdges()
	isGroup := func(s *Step) bool { return s.Group != nil }
	endsRun := func(s *Step) bool { return isGroup(s) && s.FailsRun(slices.Values([]*Step{})) != nil }
	enders := w.stepsWith(endsRun)
	ending := w.nearestAbove(members, enders)
	redoing := w.nearestAbove(members, w.stepsWith(func(s *Step) bool {
		return isGroup(s) && slices.ContainsFunc(s.Group.Policy.plans(), func(p *Plan) bool { return p.Retries > 0 })
	}))
	elsewhere := w.reachedOutside(endsRun)
	return func(s *Step) string {
		var groups []*Step
		if group := ending[s]; group != nil {
			groups = append(groups, group)
		} else if !elsewhere[s] {
			// Nothing names the step, so a hook in any group may compute its name.
			groups = enders
		}
		words := "the task fails, and the rest goes on (skip)"
		switch decides := s.FailsRun(slices.Values(groups)); {
		case decides == s:
			words = "the task fails, and the run ends (fail_run)"
		case decides != nil && (elsewhere[s] || ending[s] == nil):
			words = "the task fails; inside the group of " + quote(decides.Name) + " the run ends (fail_run), and outside it the rest goes on (skip)"
		case decides != nil:
			words = "the task fails, and the run ends (fail_run on the group of " + quote(decides.Name) + ")"
		}
		if group := redoing[s]; group != nil {
			kind := ""
			if group.Group.Policy.Plan.Retries == 0 {
				kind = " under guard_fail or review_fail"
			}
			return "the group of " + quote(group.Name) + " starts another round if it has one left" + kind + "; otherwise " + words
		}
		return words
	}
}

func attemptWords(plan Plan) string { return fmt.Sprintf("at most %d", plan.Retries+1) }

// timeline words the attempts of a step, or the rounds of its group.
type timeline struct {
	unit    string
	backoff Backoff
	// agent does a step's attempts; restart is where a group's rounds start.
	agent, restart string
}

// mostTimelineRows keeps the timeline of a huge budget short.
const mostTimelineRows = 24

func (t timeline) lines(plan Plan) []string {
	if plan.Retries == 0 {
		return []string{"1 " + t.unit + ", no retries"}
	}
	var head clauses
	head.add(true, "%s %ss", attemptWords(plan), t.unit)
	head.add(t.backoff.Base > 0, "%s", t.backoff.words())
	head.add(t.backoff.Base == 0, "no delay")
	lines := []string{head.String()}
	for from := 0; from <= plan.Retries; {
		words, to := t.retry(plan, from), from
		// Looking this far ahead is enough to see every change of a delay or agent.
		for to < plan.Retries && t.retry(plan, to+1) == words {
			if to++; to > from+mostStrategyEntries {
				to = plan.Retries
			}
		}
		span := fmt.Sprint(from + 1)
		if to > from {
			span += fmt.Sprint("-", to+1)
		}
		if lines = append(lines, span+": "+words); len(lines) > mostTimelineRows && to < plan.Retries {
			return append(lines, fmt.Sprintf("and so on, up to %d", plan.Retries+1))
		}
		from = to + 1
	}
	return lines
}

// retry words retry n of a plan; 0 is the first attempt.
func (t timeline) retry(plan Plan, n int) string {
	when, who, restart := "at once", t.agent, ""
	if n > 0 {
		if delay := t.backoff.Delay(n, 0); delay > 0 {
			when = "after " + showDuration(delay)
		}
		restart = t.restart
		if agent, restarts := plan.Entry(n - 1); restarts {
			who, restart = "", plan.RestartFrom
		} else if agent != "" {
			who = "escalate to agent " + agent
		}
	}
	words := clauses{when}
	words.add(restart != "", "restart from %s", restart)
	words.add(who != "", "%s", who)
	return strings.Join(words, ", ")
}

func (b Backoff) words() string {
	growth := ""
	if b.Linear {
		growth = "linear"
	} else if b.Factor > 1 {
		growth = fmt.Sprintf("exponential (×%g)", b.Factor)
	}
	var c clauses
	c.add(true, "%s backoff from %s", cmp.Or(growth, "fixed"), showDuration(b.Base))
	c.add(growth != "" && b.Max > 0, "up to %s", showDuration(b.Max))
	c.add(b.Jitter > 0, "jitter ±%.3g%%", b.Jitter*100)
	return strings.Join(c, ", ")
}
