package steps

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/barnum/barnum/steps/internal/tree"
)

const (
	mostSameEntries     = 1000
	mostStrategyEntries = 10_000
	defaultBreakerLimit = 3
	defaultOnErrorDelay = 100 * time.Millisecond
)

// retrySettings is what retry, on_error and max_retries say in one place: on a
// step, or in the top options.
type retrySettings struct {
	// count is the key that names the number of attempts, if one does.
	count   *tree.Node
	retries int
	// spaced reports a retry key, or on_error's shorthand for one.
	spaced  bool
	backoff Backoff
	// onError is "skip", "fail_run", or "" when it is not given.
	onError string
}

func preset(name string) (attempts int, backoff Backoff) {
	switch name {
	case "none":
		return 1, Backoff{Factor: 2}
	case "aggressive":
		return 5, Backoff{Base: 200 * time.Millisecond, Factor: 2, Max: 30 * time.Second}
	case "patient":
		return 3, Backoff{Base: 5 * time.Second, Factor: 3, Max: 90 * time.Second}
	}
	return 3, Backoff{Base: time.Second, Factor: 2, Max: 30 * time.Second}
}

// retrySettings reads retry and on_error from holder, and max_retries from options.
func (r *resolver) retrySettings(holder, options *tree.Node) retrySettings {
	var set retrySettings
	retry, onError := holder.Get("retry"), holder.Get("on_error")
	set.onError = cmp.Or(onError.Get("policy"), onError).Str()
	attempts, backoff := preset(retry.Get("policy").Str())
	switch {
	case set.onError == "retry":
		// Two numbers are refused below, by name.
		if twoNumbers := retry.Has("max_attempts") && onError.Has("attempts"); retry != nil && !twoNumbers {
			r.refuse(onError, "on_error's policy retry is short for a retry key, and there is one on line %d; keep one", retry.Line)
		}
		backoff.Base = defaultOnErrorDelay
		if base := onError.Get("base_ms"); base != nil {
			backoff.Base = time.Duration(min(base.Float()*float64(time.Millisecond), float64(longestDuration)))
		}
		backoff.Max = max(backoff.Max, backoff.Base)
		backoff.grow(cmp.Or(onError.Get("backoff").Str(), "linear"))
		set = retrySettings{retries: attempts - 1, spaced: true, backoff: backoff, onError: "skip"}
	case retry != nil:
		set.retries, set.spaced, set.backoff = attempts-1, true, r.backoff(retry, backoff)
	}
	if policy := onError.Get("policy").Str(); policy != "" && policy != "retry" {
		for _, n := range onError.Items() {
			if n.Key != "policy" && n.Kind != tree.Null {
				r.refuse(n, "%s goes with policy retry, not %s; to retry first, add a retry key", n.Key, policy)
				n.Refused = true
			}
		}
	}
	for _, count := range []*tree.Node{retry.Get("max_attempts"), onError.Get("attempts"), options.Get("max_retries")} {
		if count == nil {
			continue
		}
		r.refuseSecondCount(count, set.count)
		if set.count, set.retries = count, intOf(count); count.Key != "max_retries" {
			set.retries--
		}
	}
	return set
}

func (r *resolver) refuseSecondCount(count, earlier *tree.Node) {
	if count != nil && earlier != nil {
		r.refuse(count, "the number of attempts is named twice: here, and by %s on line %d; keep one", earlier.Path(), earlier.Line)
	}
}

// backoff lays the keys of a retry over its preset's backoff.
func (r *resolver) backoff(retry *tree.Node, b Backoff) Backoff {
	base, limit := retry.Get("base_delay"), retry.Get("max_delay")
	b.Base, b.Jitter = durationOf(base, b.Base), retry.Get("jitter").Float()
	b.grow(retry.Get("backoff").Str())
	switch b.Max = durationOf(limit, b.Max); {
	case b.Base <= b.Max:
	case limit == nil:
		// A preset's cap never cuts the very delay that was asked for.
		if b.Max > 0 {
			b.Max = b.Base
		}
	case base == nil:
		b.Base = b.Max
	default:
		r.refuse(limit, "max_delay (%s) is less than base_delay (%s); raise it, or lower base_delay", showDuration(b.Max), showDuration(b.Base))
	}
	if b.Base == 0 {
		return Backoff{}
	}
	return b
}

func (b *Backoff) grow(how string) {
	switch how {
	case "exponential":
		b.Factor = 2
	case "linear":
		b.Factor, b.Linear = 1, true
	case "fixed":
		b.Factor = 1
	}
}

func (r *resolver) policy(s *Step, n *tree.Node) {
	set := r.retrySettings(n, n.Get("options"))
	if !set.spaced {
		set.backoff = r.inherited.backoff
		if set.count == nil {
			set.retries = r.inherited.retries
		}
	}
	isOff := func(name string) bool { return r.option(n, name) != nil && !r.option(n, name).True() }
	s.Policy = Policy{
		Plan:           Plan{Retries: set.retries},
		Backoff:        set.backoff,
		TimeoutIsFinal: isOff("retry_on_timeout"),
		InvalidIsFinal: isOff("retry_on_invalid_response"),
		FailRun:        cmp.Or(set.onError, r.inherited.onError) == "fail_run",
		Breaker:        r.breaker(r.option(n, "circuit_breaker")),
	}
	onFailure := n.Get("on_failure")
	r.onFailure(&s.Policy, onFailure, planner{step: s, settings: set})
	s.fillsContext = s.fillsContext || set.spaced || r.inherited.spaced || onFailure != nil
	if branch := onFailure.Get("guard_fail"); branch != nil && s.Guard == (Guard{}) && s.Paths == nil {
		r.warn(branch, "the step has no guard, so this plan is never used")
	}
}

func (r *resolver) group(s *Step, n *tree.Node) {
	if n == nil {
		return
	}
	s.Group = &Group{Gates: r.gates(s, n.Get("gates")), Policy: Policy{FailRun: s.Policy.FailRun}}
	r.onFailure(&s.Group.Policy, n.Get("on_failure"), planner{step: s, ofGroup: true, settings: retrySettings{retries: r.inherited.retries}})
	s.fillsContext = s.fillsContext || s.Group.Policy.OnFailure
}

// planner is what the plans of one on_failure have in common.
type planner struct {
	step     *Step
	ofGroup  bool
	settings retrySettings
}

func (r *resolver) onFailure(p *Policy, n *tree.Node, by planner) {
	if n == nil {
		return
	}
	p.OnFailure = true
	if !n.Has("gate_fail") && !n.Has("guard_fail") && !n.Has("review_fail") {
		p.Plan = *r.plan(n, by)
		return
	}
	for _, name := range []string{"retry", "strategy", "restart_from"} {
		if n.Has(name) {
			r.refuse(n.Member(name), "%s cannot be mixed with gate_fail, guard_fail or review_fail; move it into one of them", name)
		}
	}
	p.Plan = *cmp.Or(r.plan(n.Get("gate_fail"), by), &Plan{})
	p.GuardPlan, p.ReviewPlan = r.plan(n.Get("guard_fail"), by), r.plan(n.Get("review_fail"), by)
	if p.ReviewPlan != nil && !slices.ContainsFunc(by.step.allGates(), func(g Gate) bool { return g.Script == nil }) {
		r.warn(n.Get("review_fail"), "there is no gate of kind Pool or Human, so this plan is never used")
	}
}

func (r *resolver) plan(n *tree.Node, by planner) *Plan {
	if n == nil {
		return nil
	}
	plan := &Plan{Strategy: r.strategy(n.Get("strategy"), by), RestartFrom: r.stepName(n.Get("restart_from"))}
	needed := len(plan.Strategy)
	if plan.RestartFrom != "" {
		needed++
		r.restarts = append(r.restarts, restart{n.Get("restart_from"), by.step, by.ofGroup})
	}
	count := n.Get("retry")
	r.refuseSecondCount(count, by.settings.count)
	switch {
	case count != nil:
		plan.Retries = intOf(count)
	case by.settings.count != nil:
		count, plan.Retries = by.settings.count, by.settings.retries
	default:
		plan.Retries = max(by.settings.retries, needed)
	}
	if plan.Retries < needed {
		r.warn(count, "this allows %s, but using all of on_failure's strategy and restart_from takes %d", counted(plan.Retries, "retry", "retries"), needed)
	}
	return plan
}

func (r *resolver) strategy(list *tree.Node, by planner) []string {
	var agents []string
	for _, entry := range list.Items() {
		var agent string
		var times int
		if entry.Kind == tree.Object {
			r.exactlyOne(entry, "same", "escalate")
			agent, times = entry.Get("escalate").Str(), cmp.Or(intOf(entry.Get("same")), 1)
		} else {
			// The shape has refused what does not parse.
			agent, times, _ = parseStrategyEntry(entry.Text)
		}
		if agent != "" {
			r.checkAgent(entry, agent)
			if !by.ofGroup && by.step.Action.Script != nil {
				r.refuse(entry, "escalate changes the agent, but this step's action is a script; use same or restart_from")
			}
		}
		if agents = append(agents, slices.Repeat([]string{agent}, times)...); len(agents) > mostStrategyEntries {
			r.refuse(list, "a strategy may have at most %d entries; the last one repeats anyway", mostStrategyEntries)
			return nil
		}
	}
	return agents
}

// parseStrategyEntry reads "same", "same: N" or "escalate: AGENT".
func parseStrategyEntry(entry string) (agent string, times int, err error) {
	verb, argument, hasArgument := strings.Cut(entry, ":")
	verb, argument = strings.TrimSpace(verb), strings.TrimSpace(argument)
	switch times, _ = strconv.Atoi(argument); {
	case verb == "same" && !hasArgument:
		return "", 1, nil
	case verb == "same" && 1 <= times && times <= mostSameEntries:
		return "", times, nil
	case verb == "escalate" && argument != "":
		return argument, 1, nil
	}
	return "", 0, fmt.Errorf(`%q is not a strategy entry; give "same", "same: N" (1 to %d) or "escalate: AGENT"`, Clip(entry, nameLimit), mostSameEntries)
}

func (r *resolver) breaker(n *tree.Node) *Breaker {
	if !n.Is(tree.Object) && !n.True() {
		return nil
	}
	breaker := &Breaker{Limit: cmp.Or(intOf(n.Get("limit")), defaultBreakerLimit)}
	classes := n.Get("tracked_classes")
	if classes == nil {
		breaker.Classes = []Class{Deterministic, ContractFailure, TestFailure}
	} else if len(classes.Children) == 0 {
		r.refuse(classes, "with no class to track, the breaker could never trip; name one, or leave this key out")
	}
	for _, class := range classes.Items() {
		breaker.Classes = append(breaker.Classes, Class(class.Text))
	}
	return breaker
}

func counted(n int, one, many string) string {
	if n == 1 {
		return "1 " + one
	}
	return strconv.Itoa(n) + " " + many
}
