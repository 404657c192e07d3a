package cli

import (
	"fmt"
	"path"
	"slices"
	"strings"

	"mvdan.cc/sh/v3/syntax"
)

// quoting is how the shell reads the text at some place in a script.
type quoting int

const (
	unquoted quoting = iota
	inDoubleQuotes
	inSingleQuotes
	inDollarQuotes
)

// slotMark stands where an item goes while a script is parsed. It is plain text anywhere in a word.
const slotMark = "\x01"

// fillSlots replaces each mark, in order, with a reference to an environment
// variable. That gives one word, which the shell never reads as code.
func fillSlots(script string, variables []string) (string, error) {
	if len(variables) == 0 {
		return script, nil
	}
	references, err := slotReferences(script, variables)
	if err != nil {
		return "", err
	}
	for _, reference := range references {
		script = strings.Replace(script, slotMark, reference, 1)
	}
	return script, nil
}

// slotReferences gives what to write at each mark in a script.
func slotReferences(script string, variables []string) ([]string, error) {
	file, err := syntax.NewParser().Parse(strings.NewReader(script), "")
	if err != nil {
		return nil, fmt.Errorf(`it is not a shell command that {} can be put into (%s); write "$ITEM" for the item`, strings.ReplaceAll(err.Error(), `\x01`, "{}"))
	}
	finder := slotFinder{variables: variables, references: make([]string, len(variables))}
	for at := range len(script) {
		if script[at] == slotMark[0] {
			finder.offsets = append(finder.offsets, at)
		}
	}
	finder.quotings = make([]quoting, len(variables))
	finder.inArithmetic = make([]bool, len(variables))
	syntax.Walk(file, finder.noteQuoting)
	if syntax.Walk(file, finder.noteArithmetic); slices.Contains(finder.inArithmetic, true) {
		return nil, notPlainText("arithmetic")
	}
	for i, variable := range variables {
		finder.references[i] = map[quoting]string{
			unquoted: `"$` + variable + `"`, inDoubleQuotes: `${` + variable + `}`,
			inSingleQuotes: `'"$` + variable + `"'`, inDollarQuotes: `'"$` + variable + `"$'`,
		}[finder.quotings[i]]
	}
	syntax.Walk(file, finder.noteInnerScript)
	return finder.references, finder.err
}

// slotFinder works out, for each mark in a parsed script, how it is quoted.
type slotFinder struct {
	offsets               []int
	variables, references []string
	quotings              []quoting
	inArithmetic          []bool
	err                   error
}

// marksIn gives the range of the marks that lie inside a node.
func (f *slotFinder) marksIn(node syntax.Node) (first, end int) {
	first, _ = slices.BinarySearch(f.offsets, int(node.Pos().Offset()))
	end, _ = slices.BinarySearch(f.offsets, int(node.End().Offset()))
	return first, max(first, end)
}

// noteQuoting is called for outer nodes first, so the innermost one decides.
func (f *slotFinder) noteQuoting(node syntax.Node) bool {
	set := func(node syntax.Node, q quoting) {
		for first, end := f.marksIn(node); first < end; first++ {
			f.quotings[first] = q
		}
	}
	switch node := node.(type) {
	case *syntax.CmdSubst, *syntax.ProcSubst:
		set(node, unquoted)
	case *syntax.DblQuoted:
		set(node, inDoubleQuotes)
	case *syntax.SglQuoted:
		if set(node, inSingleQuotes); node.Dollar {
			set(node, inDollarQuotes)
		}
	case *syntax.Redirect:
		if node.Hdoc == nil {
			break
		}
		set(node.Hdoc, inDoubleQuotes)
		if first, end := f.marksIn(node.Hdoc); first < end && (node.Word.Lit() == "" || strings.Contains(node.Word.Lit(), `\`)) {
			f.err = notPlainText("a quoted here-document")
		}
	}
	return true
}

func notPlainText(where string) error {
	return fmt.Errorf("{} cannot stay plain text in %s; read the item from the variable ITEM instead", where)
}

// noteArithmetic finds the marks whose text the shell would evaluate. It is called for outer nodes first.
func (f *slotFinder) noteArithmetic(node syntax.Node) bool {
	set := func(evaluated bool, nodes ...syntax.Node) {
		for _, node := range nodes {
			if node == nil {
				continue
			}
			for first, end := f.marksIn(node); first < end; first++ {
				f.inArithmetic[first] = evaluated
			}
		}
	}
	switch node := node.(type) {
	case *syntax.CmdSubst:
		set(false, node)
	case *syntax.ArithmExp, *syntax.ArithmCmd, *syntax.LetClause, *syntax.CStyleLoop:
		set(true, node)
	case *syntax.BinaryTest:
		if slices.Contains([]syntax.BinTestOperator{syntax.TsEql, syntax.TsNeq, syntax.TsLeq, syntax.TsGeq, syntax.TsLss, syntax.TsGtr}, node.Op) {
			set(true, node)
		}
	case *syntax.Assign:
		set(true, node.Index)
	case *syntax.ParamExp:
		if set(true, node.Index); node.Slice != nil {
			set(true, node.Slice.Offset, node.Slice.Length)
		}
	}
	return true
}

// noteInnerScript handles sh -c, eval and trap, whose arguments a shell reads a second
// time. There the reference itself must reach the second shell, not its value.
func (f *slotFinder) noteInnerScript(node syntax.Node) bool {
	call, ok := node.(*syntax.CallExpr)
	if !ok {
		return true
	}
	var inner strings.Builder
	var marks []int
	for _, word := range f.innerScript(call.Args) {
		marks = append(marks, f.unquote(&inner, word.Parts, `\`)...)
		inner.WriteByte(' ')
	}
	if len(marks) == 0 {
		return true
	}
	variables := make([]string, len(marks))
	for i, mark := range marks {
		variables[i] = f.variables[mark]
	}
	references, err := slotReferences(inner.String(), variables)
	if err != nil {
		f.err = err
		return false
	}
	for i, mark := range marks {
		f.references[mark] = literally(references[i], f.quotings[mark])
	}
	return true
}

// innerScript is the words of a command that are a script themselves.
func (f *slotFinder) innerScript(args []*syntax.Word) []*syntax.Word {
	words := make([]string, len(args))
	for i, arg := range args {
		var word strings.Builder
		f.unquote(&word, arg.Parts, `\`)
		words[i] = word.String()
	}
	switch {
	case len(args) < 2:
		return nil
	case words[0] == "eval":
		return args[1:]
	case words[0] == "trap" && words[1] == "--":
		return args[2:min(3, len(args))]
	case words[0] == "trap":
		return args[1:2]
	}
	for i, word := range words {
		if !slices.Contains([]string{"sh", "bash", "dash", "zsh", "ksh"}, path.Base(word)) {
			continue
		}
		if at, found := scriptArgument(words[i+1:]); found {
			return args[i+1+at:][:1]
		}
	}
	return nil
}

// scriptArgument finds what -c runs among a shell's arguments. Those after a script file's name are that script's own.
func scriptArgument(args []string) (at int, found bool) {
	for ; at < len(args); at++ {
		switch arg := args[at]; {
		case arg == "--rcfile" || arg == "--init-file":
			at++
		case strings.HasPrefix(arg, "--"):
		case strings.HasPrefix(arg, "-") || strings.HasPrefix(arg, "+"):
			found = found || strings.Contains(arg, "c")
			// As in -euo pipefail, each o takes a word.
			at += strings.Count(strings.ToLower(arg), "o")
		default:
			return at, found
		}
	}
	return 0, false
}

// unquote writes a word as a command would receive it, with a stand-in for whatever
// only running could tell, and lists the marks in it. A backslash is dropped before
// the characters in escapable, which is a lone backslash for all of them.
func (f *slotFinder) unquote(out *strings.Builder, parts []syntax.WordPart, escapable string) (marks []int) {
	for _, part := range parts {
		switch part := part.(type) {
		case *syntax.DblQuoted:
			marks = append(marks, f.unquote(out, part.Parts, "$`\"\\")...)
			continue
		case *syntax.SglQuoted:
			out.WriteString(part.Value)
		case *syntax.Lit:
			for i := 0; i < len(part.Value); i++ {
				if part.Value[i] == '\\' && i+1 < len(part.Value) && (escapable == `\` || strings.IndexByte(escapable, part.Value[i+1]) >= 0) {
					i++
				}
				out.WriteByte(part.Value[i])
			}
		default:
			out.WriteString(standIn(part))
			continue
		}
		for first, end := f.marksIn(part); first < end; first++ {
			marks = append(marks, first)
		}
	}
	return marks
}

// standIn is a plain word for an expansion: a shell's name for $SHELL, and else x.
func standIn(part syntax.WordPart) string {
	if variable, ok := part.(*syntax.ParamExp); ok && variable.Param != nil && (variable.Param.Value == "SHELL" || variable.Param.Value == "BASH") {
		return "sh"
	}
	return "x"
}

// literally quotes text for a place in a script, so that the shell passes it on unchanged.
func literally(text string, q quoting) string {
	switch q {
	case inDoubleQuotes:
		return strings.NewReplacer(`\`, `\\`, `"`, `\"`, `$`, `\$`).Replace(text)
	case inDollarQuotes:
		return strings.NewReplacer(`\`, `\\`, `'`, `\'`).Replace(text)
	case inSingleQuotes:
		return strings.ReplaceAll(text, `'`, `'\''`)
	}
	return "'" + literally(text, inSingleQuotes) + "'"
}
