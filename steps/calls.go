package steps

import (
	"cmp"
	"path/filepath"
	"slices"
	"strings"

	"mvdan.cc/sh/v3/syntax"

	"github.com/barnum/barnum/steps/internal/text"
)

// longestLinted bounds the nesting that parsing a script can meet.
const longestLinted = 256 << 10

// call is one command of a script. A word that only running could tell is "".
type call struct {
	words []string
	// before is the script up to this command.
	before string
}

// dialect reads options.shell, which is a path that may hold spaces, or a command with flags.
func (w *Workflow) dialect() (_ syntax.LangVariant, known bool) {
	command, _, _ := strings.Cut(strings.TrimSpace(cmp.Or(w.Shell, "bash")), " -")
	switch filepath.Base(strings.TrimSpace(command)) {
	case "bash":
		return syntax.LangBash, true
	case "sh", "dash":
		return syntax.LangPOSIX, true
	}
	return 0, false
}

// calls parses a script. It gives nothing for a shell that it does not know.
func (w *Workflow) calls(script string) ([]call, error) {
	dialect, known := w.dialect()
	if !known || len(script) > longestLinted {
		return nil, nil
	}
	file, err := syntax.NewParser(syntax.Variant(dialect)).Parse(strings.NewReader(script), "")
	if err != nil {
		return nil, err
	}
	var calls []call
	syntax.Walk(file, func(node syntax.Node) bool {
		if command, ok := node.(*syntax.CallExpr); ok && len(command.Args) > 0 {
			c := call{before: script[:min(int(command.Pos().Offset()), len(script))]}
			for _, word := range command.Args {
				literal, _ := w.literal(word.Parts, "\\*?[{~")
				c.words = append(c.words, literal)
			}
			calls = append(calls, c)
		}
		return true
	})
	return calls, nil
}

// literal is the value of a word, if it holds none of special outside single
// quotes and no variable but BARNUM_CONFIG_DIR.
func (w *Workflow) literal(parts []syntax.WordPart, special string) (string, bool) {
	var out strings.Builder
	for _, part := range parts {
		value, known := "", false
		switch part := part.(type) {
		case *syntax.Lit:
			value, known = part.Value, !strings.ContainsAny(part.Value, special)
		case *syntax.SglQuoted:
			value, known = part.Value, !part.Dollar
		case *syntax.DblQuoted:
			value, known = w.literal(part.Parts, "\\")
		case *syntax.ParamExp:
			plain := part.Short || int(part.End().Offset()-part.Pos().Offset()) == len("${BARNUM_CONFIG_DIR}")
			value, known = w.Dir, plain && part.Param != nil && part.Param.Value == "BARNUM_CONFIG_DIR"
		}
		if !known {
			return "", false
		}
		out.WriteString(value)
	}
	return out.String(), true
}

// scriptPath resolves a file name from the folder that scripts run in.
func (w *Workflow) scriptPath(name string) string {
	if filepath.IsAbs(name) {
		return filepath.Clean(name)
	}
	return filepath.Join(cmp.Or(w.workdir, w.Dir), name)
}

var shellReaders = []string{"bash", "sh", "source", "."}

// file is the script file or command that is run, and the program that reads it, if any.
func (c call) file() (path, reader string) {
	words := withoutWrappers(c.words)
	if filter, fromFile := c.jqFilter(); fromFile {
		return filter, "jq"
	}
	interpreters := slices.Concat(shellReaders, []string{"python", "python3", "node", "ruby", "perl"})
	if slices.Contains(interpreters, words[0]) {
		if file, found := fileAfterOptions(words[0], words[1:]); found {
			return file, words[0]
		}
	}
	return words[0], ""
}

// fileAfterOptions finds an interpreter's script. A word after an option may be
// that option's argument, so there it must have a script's extension.
func fileAfterOptions(interpreter string, args []string) (file string, found bool) {
	// With one of these options, what follows is code or a module.
	inline := "ceEmpS"
	if slices.Contains(shellReaders, interpreter) {
		inline = "cs"
	}
	for i, arg := range args {
		switch long := strings.HasPrefix(arg, "--"); {
		case arg == "-", arg == "--eval", arg == "--print", !long && strings.HasPrefix(arg, "-") && strings.ContainsAny(arg, inline):
			return "", false
		case strings.HasPrefix(arg, "-"), arg == "pipefail":
		default:
			return arg, i == 0 || hasScriptExtension(arg)
		}
	}
	return "", false
}

// withoutWrappers passes the words that only start another command, as in timeout 60 env CI=1 ./check.sh.
func withoutWrappers(words []string) []string {
	for {
		rest := words[1:]
		switch words[0] {
		case "exec", "nice", "nohup":
		case "timeout":
			rest = rest[min(1, len(rest)):]
		case "env":
			for len(rest) > 0 && strings.Contains(rest[0], "=") {
				rest = rest[1:]
			}
		default:
			return words
		}
		// An option may take an argument, or change the folder.
		if len(rest) == 0 || strings.HasPrefix(words[1], "-") {
			return words
		}
		words = rest
	}
}

// jqFilter is the filter of a jq command, or its file, when it is written out.
func (c call) jqFilter() (filter string, fromFile bool) {
	if c.words[0] != "jq" {
		return "", false
	}
	found := false
	for i := 1; i < len(c.words); i++ {
		switch word := c.words[i]; {
		case slices.Contains([]string{"--arg", "--argjson", "--slurpfile", "--rawfile", "--argfile"}, word):
			i += 2
		case word == "--indent" || word == "-L":
			i++
		case !strings.HasPrefix(word, "-"):
			if !found {
				filter, found = word, true
			}
		case word == "--from-file" || !strings.HasPrefix(word, "--") && strings.Contains(word, "f"):
			fromFile = true
		}
	}
	return filter, fromFile
}

// Programs gives the absolute paths of the files that a script runs by name,
// as in ./fix.sh or node fix.js. They need not exist.
func (w *Workflow) Programs(script string) (paths []string) {
	calls, _ := w.calls(script)
	for _, c := range calls {
		if name, reader := c.file(); name != "" && (reader != "" || strings.Contains(name, "/")) {
			paths = append(paths, w.scriptPath(name))
		}
	}
	return paths
}

// filesRunBy is the text of the files that a script runs or passes to a command.
func (w *Workflow) filesRunBy(script string) string {
	var out strings.Builder
	calls, _ := w.calls(script)
	for _, c := range calls {
		for _, word := range c.words {
			if path := w.scriptPath(word); isRegular(path) {
				content, _ := text.ReadFile(path, longestLinted)
				out.WriteString("\n" + string(content))
			}
		}
	}
	return out.String()
}
