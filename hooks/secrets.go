package hooks

import (
	"bytes"
	"encoding/json"
	"maps"
	"os"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/barnum/barnum/steps"
)

// shortestSecret is the length from which a name alone makes a value secret.
const shortestSecret = 16

var secretEndings = []string{"TOKEN", "KEY", "SECRET", "PASSWORD"}

// Secrets holds the values that are hidden in output. A nil *Secrets holds none.
// It never changes, and so is safe for concurrent use.
type Secrets struct {
	// listed is options.secrets.
	listed []string
	forms  []secretForm
}

// secretForm is one way in which the value of a variable shows in output.
type secretForm struct {
	variable string
	text     []byte
}

// SecretsOf finds the secrets in our environment and in the env of the workflow's
// agents and steps. The workflow may be nil.
func SecretsOf(w *steps.Workflow) *Secrets {
	var s *Secrets
	env := os.Environ()
	if w == nil {
		return s.With(env)
	}
	if len(w.Secrets) > 0 {
		s = &Secrets{listed: w.Secrets}
	}
	for _, name := range slices.Sorted(maps.Keys(w.Agents)) {
		for variable, value := range w.Agents[name].Env {
			env = append(env, variable+"="+value)
		}
	}
	for _, step := range w.Steps {
		// Entries that need a task's value are added as each call is made.
		filled, _ := step.Fill(nil)
		env = append(env, filled.Env...)
	}
	return s.With(env)
}

// With adds the secrets among some NAME=value entries.
func (s *Secrets) With(env []string) *Secrets {
	for _, entry := range env {
		name, value, _ := strings.Cut(entry, "=")
		if !s.isSecret(name, value) {
			continue
		}
		var more Secrets
		if s != nil {
			more = Secrets{s.listed, slices.Clone(s.forms)}
		}
		for _, text := range formsOf(value) {
			if !slices.ContainsFunc(more.forms, func(f secretForm) bool { return string(f.text) == text }) {
				more.forms = append(more.forms, secretForm{name, []byte(text)})
			}
		}
		s = &more
	}
	return s
}

func (s *Secrets) isSecret(name, value string) bool {
	if s != nil && slices.Contains(s.listed, name) {
		return true
	}
	return slices.ContainsFunc(secretEndings, func(ending string) bool {
		return len(name) >= len(ending) && strings.EqualFold(name[len(name)-len(ending):], ending)
	}) && utf8.RuneCountInString(value) >= shortestSecret
}

// formsOf gives a value as it is, as `set -x`, JSON and our own messages quote it,
// and line by line, since a key of many lines is often printed with indents.
func formsOf(value string) []string {
	if value = strings.TrimSpace(value); value == "" {
		return nil
	}
	forms := []string{value, strings.ReplaceAll(value, "'", `'\''`)}
	for _, escapeHTML := range []bool{false, true} {
		var quoted bytes.Buffer
		encoder := json.NewEncoder(&quoted)
		encoder.SetEscapeHTML(escapeHTML)
		if encoder.Encode(value) == nil {
			forms = append(forms, string(quoted.Bytes()[1:quoted.Len()-2]))
		}
	}
	for line := range strings.Lines(value) {
		// The first and last lines of a PEM block are the same in every key.
		if line = strings.TrimSpace(line); len(line) >= shortestSecret && !strings.HasPrefix(line, "-----") {
			forms = append(forms, line)
		}
	}
	return forms
}

// Empty reports that there is nothing to hide.
func (s *Secrets) Empty() bool { return s == nil || len(s.forms) == 0 }

// AddedBy names a variable whose value is in the lines that a unified diff adds.
// It is empty if there is none.
func (s *Secrets) AddedBy(diff string) (variable string) {
	if s.Empty() {
		return ""
	}
	var added []byte
	for line := range strings.Lines(diff) {
		if line[0] == '+' {
			added = append(added, line[1:]...)
		}
	}
	for _, form := range s.forms {
		if bytes.Contains(added, form.text) {
			return form.variable
		}
	}
	return ""
}
