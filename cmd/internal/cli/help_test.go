package cli

import (
	"cmp"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/urfave/cli/v2"
	"mvdan.cc/sh/v3/syntax"
)

// eachInvocation visits the program itself, and every command under it.
func eachInvocation(t *testing.T, words []string, visit func(*invocation)) {
	in, err := scan(newApp(nil), words)
	if err != nil {
		t.Fatal(err)
	}
	visit(in)
	for _, name := range commandNames(in.command().Subcommands) {
		eachInvocation(t, append(slices.Clone(words), name), visit)
	}
}

// barnumCalls finds the arguments of each barnum in a script. All but plain words become 1.
func barnumCalls(t *testing.T, script string) (calls [][]string) {
	file, err := syntax.NewParser().Parse(strings.NewReader(script), "")
	if err != nil {
		t.Fatalf("%v in:\n%s", err, script)
	}
	syntax.Walk(file, func(node syntax.Node) bool {
		if call, ok := node.(*syntax.CallExpr); ok {
			var words []string
			for _, word := range call.Args {
				words = append(words, cmp.Or(word.Lit(), "1"))
			}
			if len(words) > 0 && words[0] == "barnum" {
				calls = append(calls, words[1:])
			}
		}
		return true
	})
	return calls
}

func TestEveryCommandHasAnExampleThatParses(t *testing.T) {
	eachInvocation(t, nil, func(in *invocation) {
		_, examples, _ := strings.Cut(help(in), "\nExamples:\n")
		if in.command().Usage == "" || !strings.Contains(examples, in.name()) {
			t.Errorf("%s lacks a summary or an example:\n%s", in.name(), help(in))
		}
		for _, words := range barnumCalls(t, examples) {
			if _, err := parse(newApp(nil), words); err != nil {
				t.Errorf("the example %q of %s: %v", words, in.name(), err)
			}
		}
	})
}

func TestManualHasEveryCommandAndFlag(t *testing.T) {
	manual, err := os.ReadFile("../../../docs/cli.md")
	if err != nil {
		t.Fatal(err)
	}
	eachInvocation(t, nil, func(in *invocation) {
		for _, word := range append(longFlags(in.command()), in.name()) {
			if !strings.Contains(string(manual), "`"+word) {
				t.Errorf("docs/cli.md does not have `%s`, of %s", word, in.name())
			}
		}
	})
}

func TestManPageHasEveryCommandAndFlag(t *testing.T) {
	page := manPage(newApp(nil))
	eachInvocation(t, nil, func(in *invocation) {
		for _, word := range append(longFlags(in.command()), in.name()) {
			if !strings.Contains(page, strings.ReplaceAll(word, "-", `\-`)) {
				t.Errorf("the man page does not have %s, of %s", word, in.name())
			}
		}
	})
}

// Flags may come before the command, so one name must take a value everywhere or nowhere.
func TestFlagsOfOneNameAgreeOnTakingAValue(t *testing.T) {
	seen := map[string]cli.Flag{}
	eachInvocation(t, nil, func(in *invocation) {
		for _, flag := range in.command().Flags {
			for _, name := range flag.Names() {
				if other := seen[name]; other != nil && takesValue(other) != takesValue(flag) {
					t.Errorf("--%s of %s differs from another of that name", name, in.name())
				}
				seen[name] = flag
			}
		}
	})
}
