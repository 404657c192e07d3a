package steps

import (
	"strings"
	"testing"
	"unicode/utf8"
)

func TestClippedOutputKeepsItsFirstFailure(t *testing.T) {
	for _, failure := range []string{"not ok 7 parses", "--- FAIL: TestParse", "  ✖ parses", "src/a.c:3:1: error: no", "TypeError: no"} {
		for _, before := range []int{0, 20, 60, 150, 2000} {
			for _, after := range []int{0, 20, 150, 2000} {
				output := "first\n" + strings.Repeat("ok é passes\n", before) + failure + "\n" + strings.Repeat("ok é passes\n", after) + "last"
				got := ClipOutput(ClipOutput(output, 16000), 2000)
				if !strings.Contains(got, failure) || !strings.HasPrefix(got, "first") || !strings.HasSuffix(got, "last") || utf8.RuneCountInString(got) > 2000 {
					t.Errorf("%q after %d lines and before %d gave %q", failure, before, after, got)
				}
			}
		}
	}
}
