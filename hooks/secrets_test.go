package hooks

import (
	"bytes"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/barnum/barnum/steps"
)

const token = "made-up-0123456789"

func secretsIn(listed []string, env ...string) *Secrets { return (&Secrets{listed: listed}).With(env) }

func TestWhatCountsAsASecret(t *testing.T) {
	for entry, hidden := range map[string]bool{
		"GH_TOKEN=" + token: true, "api_key=" + token: true, "SECRET=" + token: true, "PGPASSWORD=" + token: true,
		"A_KEY=0123456789abcdef": true, "A_KEY=0123456789abcde": false,
		"TOKENIZER=" + token: false, "KEY_FILE=" + token: false, "PIN=42": true, "pin=42": false,
	} {
		_, value, _ := strings.Cut(entry, "=")
		if got := secretsIn([]string{"PIN"}, entry).Mask("<" + value + ">"); (got == "<***>") != hidden {
			t.Errorf("%s shows as %s", entry, got)
		}
	}
	if !secretsIn([]string{"PIN"}, "PIN= ").Empty() || (*Secrets)(nil).With([]string{"A=b"}) != nil {
		t.Error("there is a secret where no value is one")
	}
}

func TestQuotedAndClippedSecretsAreHidden(t *testing.T) {
	const pem = "-----BEGIN MADE UP-----\nAAAAAAAAAABBBBBBBBBB\nCCCCCCCCCCDDDDDDDDDD\n-----END MADE UP-----\n"
	s := secretsIn(nil, "A_TOKEN="+token, `A_PASSWORD=it's "a" <long> one\`, "A_KEY="+pem)
	for text, want := range map[string]string{
		`+ p='it'\''s "a" <long> one\'`:       `+ p='***'`,
		`{"p":"it's \"a\" <long> one\\"}`:     `{"p":"***"}`,
		`"it's \"a\" \u003clong\u003e one\\"`: `"***"`,
		pem:                                   "***\n",
		"  CCCCCCCCCCDDDDDDDDDD\n":            "  ***\n",
		steps.Clip(token+" and "+token, 25):   "*** […] ***",
		"Bash(curl -H made-up-012…":           "Bash(curl -H ***…",
		"made-up-012 is only its start":       "made-up-012 is only its start",
	} {
		if got := s.Mask(text); got != want {
			t.Errorf("%q became %q, want %q", text, got, want)
		}
	}
}

func TestMaskingDoesNotDependOnHowReadsAreSplit(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		values := rapid.SliceOfN(rapid.StringMatching("[ab]{1,5}"), 1, 3).Draw(t, "secrets")
		s := secretsIn([]string{"S"})
		for _, value := range values {
			s = s.With([]string{"S=" + value})
		}
		pieces := rapid.SliceOf(rapid.StringMatching("[abc]{0,6}")).Draw(t, "pieces")
		var got bytes.Buffer
		w := s.Writer(&got)
		for _, piece := range pieces {
			_, _ = w.Write([]byte(piece))
		}
		w.Close()
		whole := strings.Join(pieces, "")
		if want := s.Mask(whole); got.String() != want || strings.Count(want, "c") != strings.Count(whole, "c") {
			t.Fatalf("%q became %q in pieces, and %q whole", whole, got.String(), want)
		}
		for _, value := range values {
			if strings.Contains(got.String(), value) {
				t.Fatalf("%q still holds %q", got.String(), value)
			}
		}
	})
}

func TestCallsHideSecretsEverywhereButInTheirData(t *testing.T) {
	t.Setenv("OURS_TOKEN", token)
	r := newRunner(t, Options{})
	var stdout, stderr bytes.Buffer
	call := Call{Env: []string{"THEIRS_KEY=another-made-up-value"}, Stdout: &stdout, Stderr: &stderr}
	out := r.Run(t.Context(), command(`printf made-up- >&2; echo "$OURS_TOKEN"; sleep 0.05; printf '0123456789 %s made' "$THEIRS_KEY" >&2; exit 1`), call)
	wantFailure(t, out.Failure, steps.Transient, "", "exit status 1: *** *** made")
	if got := [...]string{string(out.Stdout), stdout.String(), string(out.Stderr), stderr.String()}; got != [...]string{token + "\n", "***\n", "*** *** made", "*** *** made"} {
		t.Errorf("stdout, its live copy, stderr and its live copy are %q", got)
	}
	for _, s := range []*steps.Script{command(`echo "$OURS_TOKEN"; exit 1`), filter(`error(env.OURS_TOKEN)`), filter(`env.OURS_TOKEN, 2`)} {
		if out := r.Run(t.Context(), s, Call{}); !strings.Contains(out.Failure.Message, stars) || strings.Contains(out.Failure.Message+string(out.Stderr), token[:8]) {
			t.Errorf("%v failed with %q", s, out.Failure.Message)
		}
	}
	// The secret lies across the place where long output is cut.
	for _, redirect := range []string{"", ">&2"} {
		long := strings.Repeat("x", quotedEnds-10) + token + strings.Repeat("x", 2*quotedEnds)
		if out := r.Run(t.Context(), command("cat "+redirect+"; exit 1"), Call{Stdin: []byte(long)}); strings.Contains(out.Failure.Message, "made") {
			t.Errorf("cat %s: the start of the secret is in the error", redirect)
		}
	}
}

func TestOnlyAddedLinesOfADiffCount(t *testing.T) {
	s := secretsIn(nil, "A_TOKEN="+token)
	for diff, want := range map[string]string{"@@ -1 +1 @@\n-old\n+t=" + token: "A_TOKEN", "-" + token + "\n+new\n " + token + "\n": ""} {
		if got := s.AddedBy(diff); got != want {
			t.Errorf("%q adds %q, want %q", diff, got, want)
		}
	}
}

func BenchmarkMask(b *testing.B) {
	s := secretsIn(nil, "A_TOKEN="+token, "B_TOKEN=sk-"+token, "C_TOKEN=ghp_"+token)
	output := bytes.Repeat([]byte("ok   some/package/of/tests 0.012s\n"), 2000)
	w := s.Writer(writerFunc(func([]byte) {}))
	b.SetBytes(int64(len(output)))
	for b.Loop() {
		_, _ = w.Write(output)
	}
}
