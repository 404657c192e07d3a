package tree

import (
	"strings"
	"testing"
)

func TestYAML12(t *testing.T) {
	for src, want := range map[string]string{
		"%YAML 1.2\n---\na: no\n":                                               `{"a":"no"}`,
		"# note\n%YAML 1.2\n---\na: |\n  %YAML 1.2\n":                           `{"a":"%YAML 1.2\n"}`,
		`{"a\/": "\/\\/\\\/", b: '\/', c: x\/y}`:                                `{"a/":"/\\/\\/","b":"\\/","c":"x\\/y"}`,
		`["\/", '\U0000002f \/']`:                                               `["/","\\U0000002f \\/"]`,
		"a: \"\\/\"\nb: |\n  sed 's/\\//x/'\n":                                  `{"a":"/","b":"sed 's/\\//x/'\n"}`,
		`["\ud83d\ude00", \ud83d\ude00]`:                                        `["😀","\\ud83d\\ude00"]`,
		"a: 1\n\t\nb:\n  - x\n \t \n  - y\n":                                    `{"a":1,"b":["x","y"]}`,
		"a: |\n  x\n  \t\n\t\n  y\n\t\nb: 1\n  \t\nc: 2":                        `{"a":"x\n\t\n\ny\n","b":1,"c":2}`,
		"\t\na: |1\n   x\n \t\n y\n":                                            `{"a":"  x\n\t\ny\n"}`,
		"\t# note\na: 1\n\t# note\nb:\n \t # note\n  - x\n":                     `{"a":1,"b":["x"]}`,
		"\t# note\na: |\n  x\n  \t# text\nb: 'x\n\t# text'":                     `{"a":"x\n\t# text\n","b":"x # text"}`,
		"a: |\n  \t\n  one\n":                                                   `{"a":"\t\none\n"}`,
		"a: >-\n\n  \t\n\n   \t\n  one\n  two\n":                                `{"a":"\n\t\n\n \t\none two"}`,
		"a:\n  b: |\n  \t\n    one\n":                                           `{"a":{"b":"\none\n"}}`,
		"\t\na: |1\n   \n \t\n x\n \t\n":                                        `{"a":"  \n\t\nx\n\t\n"}`,
		"a: ?x\n?b: ['?x', \"a ?x\", {? c: 1}] # [?x]\nd: |\n  [?x]\ne: f [?x]": `{"a":"?x","?b":["?x","a ?x",{"c":1}],"d":"[?x]\n","e":"f [?x]"}`,
		"a: &x\n  \t\n  |\n  \t\n  one\n":                                       `{"a":"\t\none\n"}`,
		"'a #': |\n  \t\n  x | y\n  \t\n  z\n":                                  `{"a #":"\t\nx | y\n\t\nz\n"}`,
		"[0o17, 007, 0x1F]":                                                     `["0o17","007",31]`,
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
		"a: 1\nb: [?page=1, ?page=2]\n":            {"line 2", "a question mark"},
		"a: 1\nb: {?x: 1}\n":                       {"line 2", "a question mark"},
		"a: 1\nb: {q: ?x}\n":                       {"line 2", "a question mark"},
		"{q: ?}":                                   {"line 1", "a question mark"},
		"a: [x, # note\n  ?y]\n":                   {"line 2", "a question mark"},
		"a: 1\nb: {?, c}\n":                        {"line 2", "a question mark"},
		"a: 1\nb: [?[x]]\n":                        {"line 2", "a question mark"},
		"a: 1\nb: {?#x\n  }\n":                     {"line 2", "a question mark"},
		"\t\nb: [?\"x\"]\n":                        {"line 2", "a question mark"},
		"a: 1\nb: [?x: 1]\n":                       {"line 2", "a question mark"},
		"a: 'x\u2028y'\nb: ! grep x\n":             {"line", "leading !"},
		// Each tab here could be text or not.
		"b: 1\na: |\n \t\n  one\n":     {"line 2", "not tabs"},
		"b: 1\na: |\n  \t\nc: 1\n":     {"line 2", "not tabs"},
		"b: 1\na: |\n  one\n\t# two\n": {"line 2", "not tabs"},
		"b: 1\na: |\n\t# one\n":        {"line 2", "not tabs"},
	} {
		_, problem := Parse("c.yaml", []byte(src))
		if problem == nil || !strings.HasPrefix(problem.Error(), want[0]) || !strings.Contains(problem.Error(), want[1]) {
			t.Errorf("%q: got %v, want %q", src, problem, want)
		}
	}
}
