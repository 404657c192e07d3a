package adapter

import (
	"regexp"
	"strings"
	"sync"
)

// pattern compiles on first use, so that commands which launch no agent do not pay for it.
func pattern(expression string) func() *regexp.Regexp {
	return sync.OnceValue(func() *regexp.Regexp { return regexp.MustCompile(expression) })
}

// anyOf matches any of these expressions, in any letter case.
func anyOf(expressions ...string) func() *regexp.Regexp {
	return pattern(`(?i)` + strings.Join(expressions, "|"))
}

// status matches an HTTP status only where the words around it say that it is
// one, so that "line 429" pauses nothing.
func status(codes string) string {
	return `(?:\bhttp(?:/[\d.]+)?|\bstatus(?:[ _]?code)?|\berror(?: code)?|"code"|\brejected|\breturned)["':= (]{1,4}(?:` + codes + `)\b`
}

// These are the words of each kind of problem. testdata/messages.txt has real messages.
var (
	noCredit = anyOf(
		`credit balance is too low`, `insufficient[ _](?:quota|credits?|funds|balance)`, `credits (?:are )?(?:depleted|exhausted)`,
		`out of (?:usage )?credits`, `out of extra usage`, `billing_(?:error|hard_limit|not_active|disabled)`, `payment required`, `no payment method`,
		`quota exceeded\. check your plan`, `exceeded your current quota.{0,200}openai\.com`,
		`spend(?:ing)?[ _](?:cap|limit)`, `specified (?:workspace )?api usage limits`, `usage limit is set to \$0`,
		`(?:usage credits|extra usage) (?:is |are )?required`, `requires (?:usage credits|extra usage|more credits|billing)`, status("402"),
	)
	noLogin = anyOf(
		`(?:invalid|incorrect|missing|no)[ _](?:x-)?api[ _-]?key`, `api[ _]key (?:is |has |was )?(?:not valid|invalid|missing|expired|reported as leaked)`,
		`authentication[ _](?:failed|error)`, `failed to authenticate`, `not logged in`, `please run /login`, `401 unauthorized`, status("401"),
		`missing environment variable`, `set an auth method`, `invalid auth method`, `must specify the \w+_api_key`,
		`(?:oauth|access|refresh|authentication|security)[ _]token (?:included in the request )?(?:has |was |is )?(?:already |been )*(?:expired|revoked|used|invalid)`,
		`token could not be refreshed`, `refresh_token_(?:reused|expired|invalidated)`, `(?:token refresh failed|failed to refresh token): 40[013]`, `\binvalid_(?:grant|rapt)\b`,
		`(?:sign|log)(?:n?ing|ging)?[ -]?in again`, `login (?:has )?expired`, `to re-?authenticate`, `credentials (?:have |are )?expired`, `failed to (?:login|sign in)\. message`,
		`manual authorization is required`, `could not load the default credentials`, `does not meet scope requirement`,
	)
	noAccess = anyOf(
		`(?:requires setting|must specify)[^.]{0,60}GOOGLE_CLOUD_PROJECT`, `api has not been used in project`, `\b(?:SERVICE_DISABLED|CONSUMER_SUSPENDED)\b`,
		`(?:organi[sz]ation|account|workspace|usage allocation) (?:has been|is|was) (?:disabled|deactivated|suspended|on hold)`,
		`organi[sz]ation has disabled`, `deactivated_workspace`, `account_deactivated`, `account is not eligible`, `user location is not supported`,
		`not available (?:with|on|for) (?:your|the) (?:\w+ ){0,3}(?:plan|account|subscription)`, `(?:seat type|plan|subscription) does(?:n.t| not) include`,
		`not supported when using codex with`, `upgrade to plus:`, `usage[ _]not[ _]included`, `issue with the selected model`,
		`model[ _]?not[ _]?found`, `not have access to (?:model|claude)`, `does not exist or you do not have access`,
		// Gemini reports a model that the plan lacks as a quota of nothing.
		`quota exceeded for metric[^\n]{0,200}limit: 0\b`,
	)
	refusedContent = anyOf(
		`violat\w+ our usage polic`, `safeguards flagged`, `content[ _](?:filter|policy|management policy)`, `PROHIBITED_CONTENT`,
		`flagged (?:for possible|as potentially)`, `limited access to this content`, `input was flagged`, `response was blocked due to`,
	)
	fullContext = anyOf(
		`prompt is too long`, `context[ _]window`, `context[ _]length`, `maximum context`, `input token count.{0,40}exceeds`, `input is too long`,
		`conversation too long`, `autocompact is thrashing`, `request_too_large`, `request too large \(max`,
	)
	// emptyResponse is the advice that Gemini gives with one. It mentions the context window, which is not full.
	emptyResponse = anyOf(`if your context window is near capacity`)
	cutOff        = anyOf(`output token maximum`, `reason: max_output_tokens`, `response was truncated because it exceeded`)
	rateLimit     = anyOf(
		`(?:^|[^a-z])rate[ _-]?limit`, `usage[ _]?limit`, `too many requests`, `resource[ _](?:has been )?exhausted`, `temporarily limiting requests`,
		`(?:hit|reached) your (?:[\w-]+ ){0,2}limit`, `(?:hour|daily|weekly|monthly|session) limit (?:reached|exhausted)`,
		`quota exceeded`, `exceeded your (?:current )?quota`, `exhausted your (?:\w+ )?(?:quota|capacity)`, status("429"),
	)
	outage = anyOf(
		`model is at capacity`, `capacity (?:is )?unavailable`, `experiencing high (?:demand|load)`,
		`overloaded_error`, `(?:is|are|server|currently|529) overloaded`, `(?:^|: )overloaded\W*$`, `internal server error`, `\bserver_error\b`,
		`service unavailable`, `bad gateway`, `gateway time-?out`, `an error occurred while processing your request`, status(`5\d\d`),
	)
	offline = anyOf(
		`(?:unable to|cannot|can.t|could not) (?:connect to|reach) (?:the )?api`, `connection (?:error|failed|refused|reset|dropped|lost)`,
		`error sending request`, `fetch failed`, `request timed out`, `stream disconnected before completion`, `socket hang up`,
		`network is unreachable`, `could not resolve host`, `failure in name resolution`, `curl: \((?:6|7|28)\)`,
		`\b(?:ECONNREFUSED|ECONNRESET|ENOTFOUND|EAI_AGAIN|ETIMEDOUT|ENETUNREACH|EHOSTUNREACH)\b`,
	)
)
