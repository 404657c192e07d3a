package hooks

import (
	"bytes"
	"cmp"
	"io"
	"slices"

	"github.com/barnum/barnum/steps"
)

const stars = "***"

// shortestPiece is the least of a clipped secret that is worth hiding.
const shortestPiece = 6

// cutMarks are what barnum, jq and the agents' CLIs put where they clip text.
var cutMarks = []string{" […] ", "…", "...", " ..."}

// span is a part of some text that is to be hidden.
type span struct{ from, to int }

// Mask replaces each secret in text with ***. It also hides what is left of one
// on either side of a mark such as "…", since text that quotes data is often
// clipped before it gets here.
func (s *Secrets) Mask(text string) string {
	if s.Empty() {
		return text
	}
	return string(s.mask([]byte(text)))
}

// mask returns text itself if there is nothing to hide, and never changes it.
func (s *Secrets) mask(text []byte) []byte {
	if s.Empty() {
		return text
	}
	spans := append(s.find(text), s.findClipped(text)...)
	if len(spans) == 0 {
		return text
	}
	masked, _ := hide(text, spans, 0, len(text))
	return masked
}

// maskFailure hides secrets in a failure that only the caller holds.
func (s *Secrets) maskFailure(f *steps.Failure) {
	if f != nil {
		f.Message = s.Mask(f.Message)
	}
}

// eachIndex visits every place of part in text, overlapping ones included.
func eachIndex(text, part []byte, visit func(at int)) {
	for at := 0; ; at++ {
		i := bytes.Index(text[at:], part)
		if i < 0 {
			return
		}
		at += i
		visit(at)
	}
}

func (s *Secrets) find(text []byte) (spans []span) {
	for _, form := range s.forms {
		eachIndex(text, form.text, func(at int) { spans = append(spans, span{at, at + len(form.text)}) })
	}
	return spans
}

func (s *Secrets) findClipped(text []byte) (spans []span) {
	for _, form := range s.forms {
		secret := form.text
		if len(secret) <= shortestPiece {
			continue
		}
		eachIndex(text, secret[:shortestPiece], func(from int) {
			for n := shortestPiece; n < len(secret) && from+n < len(text) && text[from+n-1] == secret[n-1]; n++ {
				if hasCutMark(text[from+n:], bytes.HasPrefix) {
					spans = append(spans, span{from, from + n})
				}
			}
		})
		eachIndex(text, secret[len(secret)-shortestPiece:], func(at int) {
			to := at + shortestPiece
			for n := shortestPiece; n < len(secret) && n < to && text[to-n] == secret[len(secret)-n]; n++ {
				if hasCutMark(text[:to-n], bytes.HasSuffix) {
					spans = append(spans, span{to - n, to})
				}
			}
		})
	}
	return spans
}

func hasCutMark(text []byte, has func(text, mark []byte) bool) bool {
	return slices.ContainsFunc(cutMarks, func(mark string) bool { return has(text, []byte(mark)) })
}

// hide gives text up to end, with stars for each run of overlapping spans that
// starts there. The first done bytes are covered by stars that were given
// earlier. It also returns how far the text is now dealt with, which is past end
// if a span reaches further.
func hide(text []byte, spans []span, done, end int) ([]byte, int) {
	slices.SortFunc(spans, func(a, b span) int { return cmp.Compare(a.from, b.from) })
	out := make([]byte, 0, end)
	for _, s := range spans {
		if s.from >= end {
			break
		}
		if s.from >= done {
			out = append(append(out, text[done:s.from]...), stars...)
		}
		done = max(done, s.to)
	}
	if done < end {
		out, done = append(out, text[done:end]...), end
	}
	return out, done
}

// Writer passes one stream on to w with its secrets hidden. It holds back an end
// that may be the start of a secret until the next write, or Close.
func (s *Secrets) Writer(w io.Writer) io.WriteCloser { return &maskWriter{secrets: s, to: w} }

type maskWriter struct {
	secrets *Secrets
	to      io.Writer
	held    []byte
	// hidden is how much of held is part of a secret whose stars have been written.
	hidden int
}

func (m *maskWriter) Write(p []byte) (int, error) {
	if m.secrets.Empty() {
		return m.to.Write(p)
	}
	m.held = append(m.held, p...)
	return len(p), m.pass(m.secrets.undecidedFrom(m.held))
}

func (m *maskWriter) Close() error { return m.pass(len(m.held)) }

// pass writes the first n bytes that are held.
func (m *maskWriter) pass(n int) error {
	if n == 0 {
		return nil
	}
	out, done := hide(m.held, m.secrets.find(m.held), m.hidden, n)
	m.held, m.hidden = m.held[:copy(m.held, m.held[n:])], done-n
	if len(out) == 0 {
		return nil
	}
	_, err := m.to.Write(out)
	return err
}

// undecidedFrom finds the longest end of text that more output could make into a secret.
func (s *Secrets) undecidedFrom(text []byte) int {
	first := len(text)
	for _, form := range s.forms {
		for at := max(0, len(text)-len(form.text)+1); at < first; at++ {
			if bytes.HasPrefix(form.text, text[at:]) {
				first = at
			}
		}
	}
	return first
}
