package hooks

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"unicode/utf8"

	"mvdan.cc/sh/v3/syntax"

	"github.com/barnum/barnum/hooks/internal/jq"
	"github.com/barnum/barnum/steps"
)

// way is how a script is run.
type way int

const (
	byShell way = iota
	// byProgram is one command with literal arguments.
	byProgram
	// byConstant is one literal echo.
	byConstant
	// byJq is one jq command that can be done in process.
	byJq
	// byFilter is a Jq script.
	byFilter
)

// source is the text of a script, by which its plan is cached.
type source struct{ command, filter string }

// plan records how a script will be run, so that it is parsed only once.
type plan struct {
	source
	way way
	// why says what rules out a quicker way, or why a filter does not compile.
	why      error
	argv     []string
	constant []byte
	standIn  *jq.StandIn
	compiled *jq.Filter
}

// shellWords are the commands that bash or sh does itself, and those that would
// show that no shell came before them.
const shellWords = " . : [ alias bg bind break builtin caller cd chdir command compgen complete compopt continue coproc" +
	" declare dirs disown enable eval exec exit export false fc fg getopts hash help history jobs kill let local logout" +
	" mapfile popd printf pushd pwd read readarray readonly return set shift shopt source suspend test time times trap" +
	" true type typeset ulimit umask unalias unset wait env printenv "

// Route says which way a script goes under that options.shell and, where a
// quicker way is ruled out, why.
func Route(shell string, s *steps.Script) string {
	switch p := newPlan(shell, source{s.Command, s.Filter}); {
	case p.way == byShell:
		return "shell: " + p.why.Error()
	case p.way == byProgram && p.why != nil:
		return "started directly, not in process: " + p.why.Error()
	case p.way == byProgram:
		return "started directly"
	case p.way == byConstant:
		return "constant"
	case p.way == byJq:
		return "jq in process"
	case p.why != nil:
		return "filter that does not compile: " + p.why.Error()
	case p.compiled.NeedsProcess():
		return "filter in a process of its own: it writes to stderr"
	}
	return "filter in process"
}

func (r *Runner) plan(s *steps.Script) *plan {
	key := source{s.Command, s.Filter}
	once, ok := r.plans.Load(key)
	if !ok {
		once, _ = r.plans.LoadOrStore(key, sync.OnceValue(func() *plan { return newPlan(r.shell.option, key) }))
	}
	return once.(func() *plan)()
}

func newPlan(shell string, s source) *plan {
	p := &plan{source: s}
	if s.filter != "" {
		p.way = byFilter
		p.compiled, p.why = jq.Compile(s.filter)
		return p
	}
	if shell != "" {
		p.why = errors.New("options.shell is set")
		return p
	}
	if p.argv, p.why = plainCommand(s.command); p.why != nil {
		return p
	}
	switch name, args := p.argv[0], p.argv[1:]; {
	case name == "echo" && len(args) > 0 && strings.HasPrefix(args[0], "-"):
		p.why = errors.New("echo has options")
	case name == "echo":
		p.way, p.constant = byConstant, []byte(strings.Join(args, " ")+"\n")
	case name == "" || name[0] == '%' || name[0] == '-' || strings.Contains(name, "=") || strings.Contains(shellWords, " "+name+" "):
		p.why = fmt.Errorf("%q depends on the shell", name)
	case name == "jq":
		p.way = byProgram
		if p.standIn, p.why = jq.NewStandIn(args); p.why == nil {
			p.way = byJq
		}
	default:
		p.way = byProgram
	}
	return p
}

// plainCommand gives the words of a script that is one command in which the
// shell would expand nothing.
func plainCommand(script string) ([]string, error) {
	if len(script) > longestArgument {
		return nil, errors.New("it is very long")
	}
	// The parser is more forgiving of these than a shell is.
	if !utf8.ValidString(script) || strings.Contains(script, "\\\n") ||
		strings.ContainsFunc(script, func(r rune) bool { return r < ' ' && r != '\n' && r != '\t' || r == 0x7f }) {
		return nil, errors.New("it has a continued line or a control character")
	}
	file, err := syntax.NewParser().Parse(strings.NewReader(script), "")
	if err != nil {
		return nil, errors.New("it cannot be parsed")
	}
	if len(file.Stmts) != 1 {
		return nil, errors.New("it is not one command")
	}
	statement := file.Stmts[0]
	command, simple := statement.Cmd.(*syntax.CallExpr)
	switch {
	case len(statement.Redirs) > 0:
		return nil, errors.New("it has a redirection")
	case !simple || statement.Negated || statement.Background || statement.Coprocess:
		return nil, errors.New("it is not one simple command")
	case len(command.Assigns) > 0:
		return nil, errors.New("it sets a variable")
	}
	argv := make([]string, len(command.Args))
	for i, word := range command.Args {
		var literal bool
		if argv[i], literal = literalWord(word); !literal {
			return nil, errors.New("it has a word that the shell may expand")
		}
	}
	return slices.Clip(argv), nil
}

func literalWord(word *syntax.Word) (string, bool) {
	// Alone, these are neither a pattern nor a brace expansion.
	if bare := word.Lit(); bare == "[]" || bare == "{}" {
		return bare, true
	}
	var text strings.Builder
	for _, part := range word.Parts {
		switch part := part.(type) {
		case *syntax.Lit:
			if strings.ContainsAny(part.Value, "*?[]{}~\\!#$`()") {
				return "", false
			}
			text.WriteString(part.Value)
		case *syntax.SglQuoted:
			if part.Dollar {
				return "", false
			}
			text.WriteString(part.Value)
		case *syntax.DblQuoted:
			if part.Dollar || !unquote(&text, part.Parts) {
				return "", false
			}
		default:
			return "", false
		}
	}
	return text.String(), true
}

// unquote writes what stands between double quotes, if nothing there expands.
func unquote(text *strings.Builder, parts []syntax.WordPart) bool {
	for _, part := range parts {
		literal, ok := part.(*syntax.Lit)
		if !ok {
			return false
		}
		for rest := literal.Value; rest != ""; rest = rest[1:] {
			if rest[0] == '$' {
				return false
			}
			if len(rest) > 1 && rest[0] == '\\' && strings.IndexByte("\"\\$`", rest[1]) >= 0 {
				rest = rest[1:]
			}
			text.WriteByte(rest[0])
		}
	}
	return true
}
