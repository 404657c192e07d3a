package steps

import (
	"bytes"
	"cmp"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"

	"mvdan.cc/sh/v3/syntax"

	"github.com/barnum/barnum/steps/internal/text"
	"github.com/barnum/barnum/steps/internal/tree"
)

// longestLinted bounds the nesting that parsing a script can meet.
const longestLinted = 256 << 10

// call is one command of a script. A word that only running could tell is "".
type call struct {
	words []string
	// before is the script up to this command.
	before string
}

// calls parses a script. It gives nothing for a shell that it does not know.
func (w *Workflow) calls(script string) ([]call, error) {
	known := w.Shell == "" || slices.Contains([]string{"bash", "sh", "dash"}, filepath.Base(w.Shell))
	if !known || len(script) > longestLinted {
		return nil, nil
	}
	dialect := syntax.LangBash
	if w.Shell != "" && filepath.Base(w.Shell) != "bash" {
		dialect = syntax.LangPOSIX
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

func (w *Workflow) scriptProblems(script *tree.Node) (problems []tree.Problem) {
	if template := templatePattern().FindString(script.Text); template != "" {
		return []tree.Problem{problemf(script,
			`%s is never filled in a script, where a value could run as code; add env: {NAME: '%[1]s'} to the step, and write "$NAME"`, template)}
	}
	calls, err := w.calls(script.Text)
	if err != nil {
		return []tree.Problem{problemf(script, "shell syntax error at line:column %v", err)}
	}
	moved := false
	for _, c := range calls {
		moved = moved || c.words[0] == "cd" || c.words[0] == "pushd"
		if filter, fromFile := c.jqFilter(); filter != "" && !fromFile {
			if _, err := parseFilter(filter); err != nil {
				problems = append(problems, problemf(script, "jq syntax error: %v", err))
			}
		}
		file, reader := c.file()
		// A file that the script has already named may be one that it makes.
		if file == "" || moved && !filepath.IsAbs(file) || strings.Contains(c.before, filepath.Base(file)) {
			continue
		}
		if message := w.fileProblem(c, file, reader); message != "" {
			problems = append(problems, tree.Problem{At: script, Message: message})
		}
	}
	return problems
}

// scriptPath resolves a file name from the folder that scripts run in.
func (w *Workflow) scriptPath(name string) string {
	if filepath.IsAbs(name) {
		return filepath.Clean(name)
	}
	return filepath.Join(cmp.Or(w.workdir, w.Dir), name)
}

func (w *Workflow) fileProblem(c call, file, reader string) string {
	path := w.scriptPath(file)
	info, err := os.Stat(path)
	switch {
	case reader == "" && !strings.Contains(file, "/"):
		if err != nil || !info.Mode().IsRegular() || strings.Contains(c.before, "PATH") || isCommand(file) {
			return ""
		}
		return fmt.Sprintf("there is no command %q, and the shell does not look in the config's folder; write ./%s", file, file)
	case err != nil:
		return fmt.Sprintf("the file %q is missing; scripts run in %q", file, w.scriptPath("."))
	case reader == "" && info.Mode()&0o111 == 0:
		return fmt.Sprintf("the file %q is not executable; run chmod +x on it", file)
	case reader == "" || slices.Contains(shellReaders, reader):
		return LineEndFault(path, file)
	}
	return ""
}

// alwaysFound is the commands that a script has though PATH may not.
const alwaysFound = " barnum jq . : alias bg break builtin cd command continue eval exec exit fc fg getopts hash help history jobs" +
	" mapfile popd pushd read readarray return set shift shopt source times trap type ulimit umask unalias unset wait "

func isCommand(name string) bool {
	_, err := exec.LookPath(name)
	return err == nil || strings.Contains(alwaysFound, " "+name+" ") || pathDependsOnFolder()
}

func pathDependsOnFolder() bool {
	return slices.ContainsFunc(filepath.SplitList(os.Getenv("PATH")), func(folder string) bool { return !filepath.IsAbs(folder) })
}

// LineEndFault says how carriage returns break the script file at path, under
// that name, or gives "". They do no harm below the #! line of another language.
func LineEndFault(path, name string) string {
	if !isRegular(path) {
		return ""
	}
	file, err := os.Open(path)
	if err != nil {
		return ""
	}
	defer file.Close()
	head, _ := io.ReadAll(io.LimitReader(file, longestLinted))
	first, _, _ := strings.Cut(string(head), "\n")
	isShell := !strings.HasPrefix(first, "#!") || slices.ContainsFunc(strings.Fields(first), func(word string) bool { return strings.HasSuffix(word, "sh") })
	const advice = "save it with LF line ends, as dos2unix does"
	switch {
	case bytes.IndexByte(head, 0) >= 0:
	case strings.HasPrefix(first, "#!") && strings.HasSuffix(first, "\r"):
		return fmt.Sprintf("the file %q has CRLF line ends, so its #! line ends in a carriage return; %s", name, advice)
	case isShell && 2*bytes.Count(head, []byte("\r\n")) >= max(1, bytes.Count(head, []byte("\n"))):
		return fmt.Sprintf("the file %q has CRLF line ends, which a shell takes for part of each command; %s", name, advice)
	}
	return ""
}

var shellReaders = []string{"bash", "sh", "source", "."}

// file is the script file or command that is run, and the program that reads it, if any.
func (c call) file() (path, reader string) {
	words := c.words
	if words[0] == "exec" && len(words) > 1 {
		words = words[1:]
	}
	if filter, fromFile := c.jqFilter(); fromFile {
		return filter, "jq"
	}
	interpreters := slices.Concat(shellReaders, []string{"python", "python3", "node", "ruby", "perl"})
	if slices.Contains(interpreters, words[0]) && len(words) > 1 && !strings.HasPrefix(words[1], "-") {
		return words[1], words[0]
	}
	return words[0], ""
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
