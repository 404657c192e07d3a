package adapter

import (
	"cmp"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"sync"
	"time"
	"unicode"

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

// pattern compiles on first use, so that commands which launch no agent do not pay for it.
func pattern(expression string) func() *regexp.Regexp {
	return sync.OnceValue(func() *regexp.Regexp { return regexp.MustCompile(expression) })
}

// status matches an HTTP status only where the words around it say that it is
// one, so that "line 429" pauses nothing.
func status(codes string) string {
	return `(?:\bhttp(?:/[\d.]+)?|\bstatus(?:[ _]?code)?|\berror(?: code)?|"code"|\brejected|\breturned)["':= (]{1,4}(?:` + codes + `)\b`
}

var (
	emptyAccount = pattern(`(?i)credit balance is too low|insufficient[ _](?:quota|credits?|funds|balance)|out of credits|billing_error|payment required|quota exceeded\. check your plan|` + status("402"))
	badKey       = pattern(`(?i)(?:invalid|incorrect|missing|no)[ _](?:x-)?api[ _-]?key|api[ _]key (?:is )?(?:not valid|invalid|missing|expired)|authentication[ _](?:failed|error)|failed to authenticate|not logged in|missing environment variable|set an auth method|invalid auth method|must specify the \w+_api_key|please run /login|401 unauthorized|oauth token (?:has )?(?:expired|been revoked)|` + status("401"))
	fullContext  = pattern(`(?i)prompt is too long|context[ _]window|context[ _]length|maximum context|input token count.{0,40}exceeds|input is too long`)
	outage       = pattern(`(?i)overloaded|experiencing high demand|service unavailable|` + status(`5\d\d`))
	offline      = pattern(`(?i)unable to connect|connection error|connection refused|error sending request|fetch failed|ECONNREFUSED|ENOTFOUND|EAI_AGAIN`)
	rateLimit    = pattern(`(?i)(?:^|[^a-z])rate[ _-]?limit|usage[ _]limit|too many requests|resource[ _](?:has been )?exhausted|(?:hit|reached) your (?:[\w-]+ ){0,2}limit|(?:hour|daily|weekly|session) limit reached|quota exceeded|exceeded your (?:current )?quota|exhausted your (?:\w+ )?(?:quota|capacity)|` + status("429"))
)

// Classify reads the error text of an agent that has failed. What it does not
// recognise is transient.
func Classify(text string, now time.Time) Problem {
	if phrase := cmp.Or(emptyAccount().FindString(text), badKey().FindString(text)); phrase != "" {
		return Problem{Class: steps.Deterministic, Fault: Account, Message: text, Phrase: phrase}
	}
	if phrase := fullContext().FindString(text); phrase != "" {
		return Problem{Class: steps.BudgetExhausted, Message: text, Phrase: phrase}
	}
	if phrase := rateLimit().FindString(text); phrase != "" {
		limit := Limit(text, now)
		limit.Phrase = strings.TrimLeftFunc(phrase, func(r rune) bool { return !unicode.IsLetter(r) })
		return limit
	}
	if phrase := outage().FindString(text); phrase != "" {
		return Problem{Class: steps.Transient, Fault: Outage, Message: text, Phrase: phrase}
	}
	if phrase := offline().FindString(text); phrase != "" {
		return Problem{Class: steps.Transient, Fault: Offline, Message: text, Phrase: phrase}
	}
	return Problem{Class: steps.Transient, Message: text}
}

// Limit is the problem of an agent that is known to have met a rate or usage limit.
func Limit(text string, now time.Time) Problem {
	return Problem{Class: steps.Transient, Message: text, Limited: true, ResetAt: ResetTime(text, now)}
}

var knownStatuses = []int{http.StatusUnauthorized, http.StatusPaymentRequired, http.StatusForbidden, http.StatusNotFound, http.StatusTooManyRequests}

// withStatus lets the HTTP status decide what the text did not.
func (p Problem) withStatus(status int) Problem {
	switch {
	case p.Class != steps.Transient || p.Limited || !slices.Contains(knownStatuses, status):
	case status == http.StatusTooManyRequests:
		return Limit(p.Message, time.Now())
	default:
		p.Class, p.Fault = steps.Deterministic, Account // a bad key, an empty account or an unknown model
	}
	return p
}
