package human

import (
	"flag"
	"strings"
	"testing"
	"time"
	"unicode"
	"unicode/utf8"

	"pgregory.net/rapid"
)

// The properties are seeded. For other cases: -rapid.seed=0.
func init() { _ = flag.Set("rapid.seed", "1") }

func TestEscaping(t *testing.T) {
	for _, c := range []struct{ given, line, text string }{
		{"café 日本 👩‍💻 <a>&", "café 日本 👩‍💻 <a>&", "café 日本 👩‍💻 <a>&"},
		{"a\tb\r\nc\rd", `a\tb\r\nc\rd`, "a\tb\nc\\rd"},
		{"\x1b[2J\x00\x7f", `\x1b[2J\x00\x7f`, `\x1b[2J\x00\x7f`},
		{"\u009b\u202e\u2066\u2028", `\u009b\u202e\u2066\u2028`, `\u009b\u202e\u2066\u2028`},
		{"\x9b\xff\ufffd", `\x9b\xff` + "\ufffd", `\x9b\xff` + "\ufffd"},
	} {
		if line, text := Line(c.given), Text(c.given); line != c.line || text != c.text {
			t.Errorf("%q gives %q and %q, want %q and %q", c.given, line, text, c.line, c.text)
		}
	}
}

func TestBriefIsSafeAndFits(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		given := rapid.String().Draw(t, "text") + string(rapid.SliceOf(rapid.Byte()).Draw(t, "bytes"))
		width := rapid.IntRange(-1, 40).Draw(t, "width")
		got := Brief(given, width)
		if !utf8.ValidString(got) || strings.ContainsFunc(got, unicode.IsControl) || Width(got) > max(width, 0) {
			t.Fatalf("got %q", got)
		}
	})
}

func TestWording(t *testing.T) {
	for _, c := range [][2]string{
		{Duration(40 * time.Millisecond), "40ms"}, {Duration(3200 * time.Millisecond), "3.2s"},
		{Duration(307 * time.Second), "5m07s"}, {Duration(125 * time.Minute), "2h05m"}, {Duration(76 * time.Hour), "3d04h"},
		{Seconds(-time.Minute), "0s"}, {Seconds(3200 * time.Millisecond), "3s"},
		{Count(1, "retry"), "1 retry"}, {Count(2, "retry"), "2 retries"}, {Count(0, "success"), "0 successes"},
		{Dollars(0.0004), "$0.0004"}, {Dollars(12), "$12.00"},
		{ShellWord("/a/b.yaml"), "/a/b.yaml"}, {ShellWord("$(x) y"), "'$(x) y'"},
	} {
		if c[0] != c[1] {
			t.Errorf("got %q, want %q", c[0], c[1])
		}
	}
}
