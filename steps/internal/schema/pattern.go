package schema

import (
	"errors"
	"regexp"
	"regexp/syntax"
	"strings"
	"sync"
	"time"

	"github.com/dlclark/regexp2/v2"

	"github.com/barnum/barnum/steps/internal/text"
	"github.com/barnum/barnum/steps/internal/tree"
)

// A pattern means what ECMA-262 says. Go's regexp matches it where it can, since
// that takes linear time; regexp2 does the rest, under a time limit.

const (
	// ecmaSpace and ecmaNonSpace are \s and \S, written for the inside of a class.
	ecmaSpace    = `\t-\r \xa0\x{1680}\x{2000}-\x{200a}\x{2028}\x{2029}\x{202f}\x{205f}\x{3000}\x{feff}-\x{feff}`
	ecmaNonSpace = `\x00-\x08\x0e-\x1f!-\x9f\xa1-\x{167f}\x{1681}-\x{1fff}\x{200b}-\x{2027}\x{202a}-\x{202e}` +
		`\x{2030}-\x{205e}\x{2060}-\x{2fff}\x{3001}-\x{fefe}\x{ff00}-\x{10ffff}`
	ecmaDot = `[^\n\r\x{2028}\x{2029}]`

	// These match a pattern from its start, in whole escapes, up to a place outside any
	// class; then on to a place inside one; or on to either.
	outsideClass = `(?s)^(?:\\.|\[(?:\\.|[^\]\\])*\]|[^\[\\])*?`
	intoClass    = `\[(?:\\.|[^\]\\])*?`
	anywhere     = `(?:` + intoClass + `)?`

	// backtrackingStack is in integers, and allows a group to repeat about a million times.
	backtrackingStack = 16 << 20
	// A match that ends this long after its limit was suspended, and gets a second try.
	overrun = 500 * time.Millisecond
)

var (
	escape = sync.OnceValue(func() *regexp.Regexp { return regexp.MustCompile(`(?s)\\u[0-9a-fA-F]{4}|\\.`) })
	// re2Syntax finds what only RE2 has: flags, (?P<name>, \A, \z, \a, \Q, \x{...}, \pL,
	// [[:alpha:]], and a class whose first member is ].
	re2Syntax = sync.OnceValue(func() *regexp.Regexp {
		return regexp.MustCompile(outsideClass + `(?:\(\?[imsU-]+[:)]|\(\?P<|` + anywhere + `\\(?:[AzaQ]|x\{|[pP][^{])|` +
			intoClass + `\[:\^?[a-z]+:\]|\[\^?\](?:\\.|[^\[\\])*(?:\]|\[\]))`)
	})
	// twoMeanings finds what RE2 accepts with another meaning: [], [^], and surrogates.
	twoMeanings = sync.OnceValue(func() *regexp.Regexp {
		return regexp.MustCompile(outsideClass + `(?:\[\^?\]|` + anywhere + `\\u[dD][89a-fA-F])`)
	})
	property = sync.OnceValue(func() *regexp.Regexp { return regexp.MustCompile(outsideClass + anywhere + `\\[pP]\{`) })
)

// pattern gives the pattern as the validators are to see it.
func (c *compiler) pattern(at *tree.Node, written string) string {
	if strings.Contains(written, "\b") {
		c.warn(at, `in double quotes \b is a backspace; write \\b for a word boundary`)
	}
	backtracking, ecmaErr := compileECMA(written, regexp2.Unicode)
	differs, hasRE2Syntax := twoMeanings().MatchString(written), re2Syntax().MatchString(written)
	hasProperty := property().MatchString(written)
	onlyRE2 := hasRE2Syntax || ecmaErr != nil && (differs || hasProperty)
	if pattern, err := forGo(written, onlyRE2); err == nil && (onlyRE2 || !differs) {
		if pattern != written {
			c.schema.respelled = append(c.schema.respelled, "'"+pattern+"'", "'"+written+"'")
		}
		return pattern
	}
	if ecmaErr != nil && !hasRE2Syntax && !hasProperty {
		// Outside Unicode mode, JavaScript allows needless escapes such as \- and \_.
		backtracking, ecmaErr = compileECMA(written, regexp2.None)
	}
	if ecmaErr != nil {
		c.refuse(at, "%s; patterns are JavaScript's regular expressions, without the slashes", text.Clip(ecmaErr.Error(), longestMessage))
		return written
	}
	c.needsLater, c.backtracking[written] = true, backtracking
	return written
}

func compileECMA(pattern string, mode regexp2.RegexOptions) (*regexp2.Regexp, error) {
	return regexp2.Compile(pattern, regexp2.ECMAScript|mode, regexp2.OptionMaxBacktrackingStackSize(backtrackingStack))
}

// forGo writes a pattern for Go's regexp, and fails if that cannot match it.
func forGo(written string, onlyRE2 bool) (string, error) {
	pattern := escape().ReplaceAllStringFunc(written, func(found string) string {
		if len(found) == len(`\u0000`) {
			return `\x{` + found[2:] + `}`
		}
		return found
	})
	_, err := regexp.Compile(pattern)
	if tooLong, ok := errors.AsType[*syntax.Error](err); ok && tooLong.Code == syntax.ErrInvalidRepeatSize {
		if pieces, ok := splitRepeats(pattern); ok {
			pattern = pieces
			_, err = regexp.Compile(pattern)
		}
	}
	if err != nil || onlyRE2 {
		return pattern, err
	}
	pattern = patternToken().ReplaceAllStringFunc(pattern, withECMAClasses)
	_, err = regexp.Compile(pattern)
	return pattern, err
}

// withECMAClasses gives ., \s and \S in one token their meaning in ECMA-262.
func withECMAClasses(token string) string {
	switch {
	case token == ".":
		return ecmaDot
	case token == `\s`, token == `\S`:
		token = "[" + token + "]"
	case token[0] != '[':
		return token
	}
	return escape().ReplaceAllStringFunc(token, func(found string) string {
		switch found {
		case `\s`:
			return ecmaSpace
		case `\S`:
			return ecmaNonSpace
		}
		return found
	})
}

// matchClock bounds the time that regexp2 takes over one value. Its lock is held
// for the whole check.
type matchClock struct {
	sync.Mutex
	left time.Duration
}

// timedPattern is a pattern that regexp2 matches.
type timedPattern struct {
	*regexp2.Regexp
	clock *matchClock
}

// gaveUp is the panic with which a match ends the check. Answering "no match"
// instead would let the value through under not, if or patternProperties.
type gaveUp struct{ pattern string }

// MatchString reports whether the pattern matches some part of s.
func (p timedPattern) MatchString(s string) bool {
	matched, spent, err := p.try(s)
	if spent > p.clock.left+overrun {
		matched, spent, err = p.try(s)
	}
	if p.clock.left -= spent; err != nil || p.clock.left <= 0 {
		panic(gaveUp{p.String()})
	}
	return matched
}

func (p timedPattern) try(s string) (matched bool, spent time.Duration, err error) {
	began := time.Now()
	p.MatchTimeout = p.clock.left
	matched, err = p.Regexp.MatchString(s)
	return matched, time.Since(began), err
}
