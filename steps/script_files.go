package steps

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"unicode"
)

func (w *Workflow) scriptsOf(step *Step, agent *Agent) (scripts []*Script) {
	for _, p := range step.phases() {
		scripts = append(scripts, p.script)
	}
	for _, a := range w.agentsOf(step, agent) {
		scripts = append(scripts, a.Script)
	}
	return slices.DeleteFunc(scripts, func(script *Script) bool { return script == nil })
}

var scriptExtensions = []string{
	".sh", ".bash", ".zsh", ".py", ".js", ".mjs", ".cjs", ".ts", ".mts", ".rb", ".pl", ".php", ".lua", ".R", ".go", ".awk", ".sed", ".jq", ".mk",
}

func hasScriptExtension(name string) bool {
	return slices.Contains(scriptExtensions, filepath.Ext(name))
}

// ScriptFiles gives the files that a step or its agents may run: [Workflow.Programs], and any
// other word that names a script, as in timeout 5 ./fix.sh. A path is relative if the script's is.
// It errs towards too many, since the cache would reuse stale work after an edit to one that it missed.
func (w *Workflow) ScriptFiles(step *Step, agent *Agent) (paths []string) {
	for _, script := range w.scriptsOf(step, agent) {
		programs, words := w.Programs(script.Command), w.wordsOf(script.Command)
		// Any folder that the script names may be one that it goes to, or keeps in a variable.
		folders := []string{"."}
		for _, word := range words {
			if info, err := os.Stat(w.scriptPath(word)); err == nil && info.IsDir() {
				folders = append(folders, word)
			}
		}
		for _, word := range words {
			if hasScriptExtension(word) || w.isScript(word) || slices.Contains(programs, w.scriptPath(word)) {
				paths = append(paths, filepath.Clean(word))
			}
			for _, folder := range folders {
				if path := filepath.Join(folder, word); w.isScript(path) {
					paths = append(paths, path)
				}
			}
		}
	}
	return slices.Compact(slices.Sorted(slices.Values(paths)))
}

func (w *Workflow) isScript(name string) bool {
	info, err := os.Stat(w.scriptPath(name))
	return err == nil && info.Mode().IsRegular() && (info.Mode()&0o100 != 0 || hasScriptExtension(name))
}

// wordsOf gives the words of a script's commands, and also its text cut at all that could end
// a path. That finds the names in another shell's script, after a variable, and within sh -c.
func (w *Workflow) wordsOf(script string) []string {
	expanded := os.Expand(strings.ReplaceAll(script, "~/", "$HOME/"), func(name string) string {
		switch name {
		case "BARNUM_CONFIG_DIR":
			return w.Dir
		case "HOME":
			return os.Getenv(name)
		}
		return " "
	})
	// In "$dir"/fix.sh and "$HOME"/fix.sh alike, the quote ends nothing.
	expanded = strings.ReplaceAll(expanded, `"/`, "/")
	words := strings.FieldsFunc(expanded, func(r rune) bool { return unicode.IsSpace(r) || strings.ContainsRune("\"'`;&|<>()=\\", r) })
	calls, _ := w.calls(script)
	for _, c := range calls {
		words = append(words, c.words...)
	}
	return slices.DeleteFunc(slices.Compact(slices.Sorted(slices.Values(words))), func(word string) bool { return word == "" })
}
