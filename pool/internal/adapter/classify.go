package adapter

import (
	"cmp"
	"net/http"
	"regexp"
	"strings"
	"time"
	"unicode"

	"github.com/charmbracelet/x/ansi"

	"github.com/barnum/barnum/steps"
)

// Fault says that a problem would meet any task, not only this one.
type Fault string

// The kinds of Fault, which package pool documents.
const (
	Account Fault = "account"
	Outage  Fault = "outage"
	Offline Fault = "offline"
)

// Problem is why an agent failed.
type Problem struct {
	Class   steps.Class
	Message string
	Fault   Fault
	// Phrase is the words by which Classify knew the problem, if it did.
	Phrase string
	// Guard marks a limit of ours that the CLI enforced.
	Guard bool
	// Limited marks a rate or usage limit. ResetAt is zero when its end is unknown.
	Limited bool
	ResetAt time.Time
}

// Classify reads the error text of an agent that has failed. What it does not
// recognise is transient, and no fault.
func Classify(text string, now time.Time) Problem {
	text = ansi.Strip(text)
	var phrase string
	says := func(patterns ...func() *regexp.Regexp) bool {
		for _, words := range patterns {
			if phrase = words().FindString(text); phrase != "" {
				return true
			}
		}
		return false
	}
	problem := Problem{Class: steps.Transient, Message: text}
	switch {
	case emptyResponse().MatchString(text):
	case says(noCredit, noLogin, noAccess):
		problem = accountProblem(text, now)
	case says(refusedContent):
		problem = refusal(text)
	case says(fullContext, cutOff):
		problem = tooLong(text)
	case says(rateLimit):
		problem = Limit(text, now)
	case says(outage):
		problem.Fault = Outage
	case says(offline):
		problem.Fault = Offline
	}
	problem.Phrase = strings.TrimLeftFunc(phrase, func(r rune) bool { return !unicode.IsLetter(r) && !unicode.IsDigit(r) })
	return problem
}

// Limit is the problem of an agent that is known to have met a rate or usage limit.
func Limit(text string, now time.Time) Problem {
	text = ansi.Strip(text)
	return Problem{Class: steps.Transient, Message: text, Limited: true, ResetAt: ResetTime(text, now)}
}

// retryAdvice is a client's or server's own backoff, which says nothing of when an account recovers.
var retryAdvice = pattern(`(?i)retry(?:ing)?[-_ ](?:in|after)`)

// accountProblem needs a person to act, unless the text says when it ends: then it is a limit.
func accountProblem(text string, now time.Time) Problem {
	if at := ResetTime(retryAdvice().ReplaceAllString(text, ""), now); !at.IsZero() {
		return Problem{Class: steps.Transient, Message: text, Limited: true, ResetAt: at}
	}
	return Problem{Class: steps.Deterministic, Fault: Account, Message: text}
}

// refusal is content that the provider will not handle, which concerns one task alone.
func refusal(text string) Problem { return Problem{Class: steps.Deterministic, Message: text} }

// tooLong is a full context window, or an answer that was cut off.
func tooLong(text string) Problem { return Problem{Class: steps.BudgetExhausted, Message: text} }

// withStatus judges by the HTTP status. What the text said counts only where
// providers use one status for several things.
func (p Problem) withStatus(status int, now time.Time) Problem {
	switch {
	case status == http.StatusUnauthorized, status == http.StatusPaymentRequired:
		return accountProblem(p.Message, now)
	case status == http.StatusForbidden, status == http.StatusNotFound:
		if p.Class == steps.Transient && !p.Limited {
			return accountProblem(p.Message, now)
		}
	case status == http.StatusRequestEntityTooLarge:
		return tooLong(p.Message)
	case status == http.StatusTooManyRequests:
		if p.Fault != Account && !p.Limited {
			return Limit(p.Message, now)
		}
	case status == http.StatusBadRequest, status == http.StatusUnprocessableEntity:
		if p.Fault != Account { // the service is up, whatever the text mentions
			p.Fault = ""
		}
	case status >= http.StatusInternalServerError && status < 600:
		return Problem{Class: steps.Transient, Fault: Outage, Message: p.Message}
	}
	return p
}

// recognised reports whether anything is known of a problem but its text.
func (p Problem) recognised() bool {
	return p.Class != steps.Transient || p.Limited || p.Fault != ""
}

// statusIn reads the status that a pattern's groups capture, or zero.
func statusIn(text string, words func() *regexp.Regexp) int {
	if match := words().FindStringSubmatch(text); match != nil {
		return int(number(cmp.Or(match[1:]...)))
	}
	return 0
}
