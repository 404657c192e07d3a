package pool

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"sync"

	"mvdan.cc/sh/v3/syntax"

	"github.com/barnum/barnum/steps"
)

// launcherName matches the programs that run another which their arguments name.
var launcherName = sync.OnceValue(func() *regexp.Regexp {
	return regexp.MustCompile(`^(?:exec|command|env|nice|nohup|timeout|stdbuf|source|\.|(?:ba|da|z|k)?sh|python[\d.]*|node|deno|bun|tsx|npx|ruby|perl|php|uv|poetry|go|run)$`)
})

// launcherOption matches a launcher's flag, variable or duration.
var launcherOption = sync.OnceValue(func() *regexp.Regexp { return regexp.MustCompile(`^(?:-|\w+=|\d[\d.]*[smhd]?$)`) })

// fromWorkdir lets a Command agent run in a worktree that lacks its program,
// because git does not track it: the script then names the user's own copy.
// Only the script's first command is changed, since a later one may run a file
// that an earlier one makes, or run in another folder.
func fromWorkdir(script *steps.Script, workdir, tree string) *steps.Script {
	file, err := syntax.NewParser().Parse(strings.NewReader(script.Command), "")
	if err != nil || len(file.Stmts) == 0 {
		return script
	}
	var command strings.Builder
	var copied uint
	for _, word := range programWords(file.Stmts[0]) {
		path := literal(word)
		if path == "" || filepath.IsAbs(path) || isFile(tree+"/"+path) || !isFile(workdir+"/"+path) {
			continue
		}
		absolute, err := filepath.Abs(workdir)
		if err != nil {
			return script
		}
		command.WriteString(script.Command[copied:word.Pos().Offset()] + shellWord(absolute+"/"+strings.TrimPrefix(path, "./")))
		copied = word.End().Offset()
	}
	found := *script
	found.Command = command.String() + script.Command[copied:]
	return &found
}

// programWords lists, in order, the words that may be paths of programs which a statement starts with.
func programWords(statement *syntax.Stmt) (words []*syntax.Word) {
	switch command := statement.Cmd.(type) {
	case *syntax.BinaryCmd:
		words = programWords(command.X)
		if command.Op == syntax.Pipe || command.Op == syntax.PipeAll {
			words = append(words, programWords(command.Y)...)
		}
	case *syntax.CallExpr:
		for i, word := range command.Args {
			text := literal(word)
			if i > 0 && launcherOption().MatchString(text) {
				continue
			}
			launcher := launcherName().MatchString(filepath.Base(text))
			// A bare name is looked up on PATH, unless an interpreter reads it.
			if strings.Contains(text, "/") || i > 0 && !launcher && filepath.Ext(text) != "" {
				words = append(words, word)
			}
			if !launcher || text == "" {
				break
			}
		}
	}
	return words
}

// literal is the text of a word that needs no expansion, or else empty.
func literal(word *syntax.Word) string {
	if len(word.Parts) == 1 {
		switch quoted := word.Parts[0].(type) {
		case *syntax.SglQuoted:
			return quoted.Value
		case *syntax.DblQuoted:
			return (&syntax.Word{Parts: quoted.Parts}).Lit()
		}
	}
	return word.Lit()
}

func isFile(path string) bool {
	info, err := os.Stat(path)
	return err == nil && info.Mode().IsRegular()
}
