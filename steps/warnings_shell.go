package steps

import (
	"bytes"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"

	"github.com/barnum/barnum/steps/internal/tree"
)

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
