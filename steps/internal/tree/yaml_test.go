package tree

import (
	"strings"
	"testing"
)

func TestYAML12(t *testing.T) {
	for src, want := range map[string]string{
		"%YAML 1.2\n---\na: no\n":                        `{"a":"no"}`,
		"# note\n%YAML 1.2\n---\na: |\n  %YAML 1.2\n":    `{"a":"%YAML 1.2\n"}`,
		`{"a\/": "\/\\/\\\/", b: '\/', c: x\/y}`:         `{"a/":"/\\/\\/","b":"\\/","c":"x\\/y"}`,
		`["\/", '\U0000002f \/']`:                        `["/","\\U0000002f \\/"]`,
		"a: \"\\/\"\nb: |\n  sed 's/\\//x/'\n":           `{"a":"/","b":"sed 's/\\//x/'\n"}`,
		`["\ud83d\ude00", \ud83d\ude00]`:                 `["😀","\\ud83d\\ude00"]`,
		"a: 1\n\t\nb:\n  - x\n \t \n  - y\n":             `{"a":1,"b":["x","y"]}`,
		"a: |\n  x\n  \t\n\t\n  y\n\t\nb: 1\n  \t\nc: 2": `{"a":"x\n\t\n\ny\n","b":1,"c":2}`,
		"\t\na: |1\n   x\n \t\n y\n":                     `{"a":"  x\n\t\ny\n"}`,
	} {
		root, problem := Parse("c.yaml", []byte(src))
		if problem != nil {
			t.Errorf("%q: %v", src, problem)
		} else if got := string(root.JSON()); got != want {
			t.Errorf("%q is %s, want %s", src, got, want)
		}
	}
}

func TestYAMLFaultsKeepTheirLineAndGetAHint(t *testing.T) {
	for src, want := range map[string][2]string{
		"a: 1\nb: {ask: Why not?, c: 1}\n":         {"line 2", "a question mark"},
		"a: 1\nb: [http://host/?q=1]\n":            {"line 2", "a question mark"},
		"%YAML 1.2\n---\n\t\na: \"\\/\"\n\tb: 1\n": {"line 5", "not tabs"},
		"%YAML 1.2\n---\na: [\"\\/\", ! grep x]\n": {"line 3", "leading !"},
		"a:\u00a0x\nb: 1\n":                        {"line 1", "no-break space"},
		"a: 1\nb:\u00a0x\nc: 1\n":                  {"line 2", "no-break space"},
		"```yaml\na: 1\n```\n":                     {"line 1", "Markdown fence"},
		"%YAML 2.0\n---\na: 1\n":                   {"line 1", "incompatible"},
	} {
		_, problem := Parse("c.yaml", []byte(src))
		if problem == nil || !strings.HasPrefix(problem.Error(), want[0]) || !strings.Contains(problem.Error(), want[1]) {
			t.Errorf("%q: got %v, want %q", src, problem, want)
		}
	}
}
