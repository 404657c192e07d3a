package cli

import (
	"errors"
	"fmt"
	"path"
	"slices"
	"strings"

	"mvdan.cc/sh/v3/syntax"
)

// slot is a place in a script where an item goes. It becomes a reference to an
// environment variable, so that the shell never reads the item as code.
type slot struct {
	start, end int
	variable   string
}

// quoting is how the shell reads the text at some place in a script.
type quoting int

const (
	unquoted quoting = iota
	inDoubleQuotes
	inSingleQuotes
	inDollarQuotes
)

// slotMark stands for a slot while a script is parsed. It is plain text anywhere in a word.
const slotMark = "\x01"

// fillSlots replaces each slot, in order, with a reference that gives one word.
func fillSlots(script string, slots []slot) (string, error) {
	if len(slots) == 0 {
		return script, nil
	}
	var marked strings.Builder
	var variables []string
	at := 0
	for _, s := range slots {
		marked.WriteString(script[at:s.start] + slotMark)
		at, variables = s.end, append(variables, s.variable)
	}
	pieces := strings.Split(marked.String()+script[at:], slotMark)
	if len(pieces) != len(slots)+1 {
		return "", errors.New("it holds a control character")
	}
	references, err := slotReferences(strings.Join(pieces, slotMark), variables)
	if err != nil {
		return "", err
	}
	var filled strings.Builder
	for i, reference := range references {
		filled.WriteString(pieces[i] + reference)
	}
	return filled.String() + pieces[len(slots)], nil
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
	syntax.Walk(file, finder.noteQuoting)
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
	refuse := func(node syntax.Node, where string) {
		if first, end := f.marksIn(node); first < end {
			f.err = fmt.Errorf(`{} cannot stay plain text in %s; read the item from the variable ITEM instead`, where)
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
	case *syntax.ArithmExp, *syntax.ArithmCmd, *syntax.LetClause:
		refuse(node, "arithmetic")
	case *syntax.Redirect:
		if node.Hdoc == nil {
			break
		}
		if set(node.Hdoc, inDoubleQuotes); node.Word.Lit() == "" || strings.Contains(node.Word.Lit(), `\`) {
			refuse(node.Hdoc, "a quoted here-document")
		}
	}
	return true
}

// noteInnerScript handles sh -c and eval, whose arguments a shell reads a second
// time. There the reference itself must reach the second shell, not its value.
func (f *slotFinder) noteInnerScript(node syntax.Node) bool {
	call, ok := node.(*syntax.CallExpr)
	if !ok {
		return true
	}
	var inner strings.Builder
	var marks []int
	for _, word := range innerScript(call.Args) {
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
func innerScript(args []*syntax.Word) []*syntax.Word {
	if len(args) > 0 && args[0].Lit() == "eval" {
		return args[1:]
	}
	afterShell := false
	for i, arg := range args {
		word := arg.Lit()
		if afterShell && strings.HasPrefix(word, "-") && !strings.HasPrefix(word, "--") && strings.Contains(word, "c") {
			return args[i+1 : min(i+2, len(args))]
		}
		afterShell = afterShell || slices.Contains([]string{"sh", "bash", "dash", "zsh", "ksh"}, path.Base(word))
	}
	return nil
}

// unquote writes a word as a command would receive it, with x for whatever only
// running could tell, and lists the marks in it. A backslash is dropped before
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
			out.WriteByte('x')
			continue
		}
		for first, end := f.marksIn(part); first < end; first++ {
			marks = append(marks, first)
		}
	}
	return marks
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
