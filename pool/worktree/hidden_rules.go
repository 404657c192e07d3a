package worktree

import (
	"context"
	"path"
	"path/filepath"
	"slices"
	"strings"
)

// A hidden rule is a .gitignore that is itself ignored, as venv and pytest make
// them. No snapshot holds it, yet it decides what later snapshots hold. So it
// must go, with all that it hides, when the phase that made it is undone.

// hiddenRules picks the hidden rules that were not provided out of a list of ignored paths.
func (w *tree) hiddenRules(ignored []string) (rules []string) {
	for _, name := range ignored {
		if path.Base(name) == ".gitignore" && !strings.HasSuffix(name, "/") {
			rules = append(rules, name)
		}
	}
	return w.notProvided(rules)
}

// ruleKey is a path as JSON can hold it.
func ruleKey(name string) string { return strings.ToValidUTF8(name, "?") }

// noteHiddenRules puts the new ones down to the phase that has just ended.
func (w *tree) noteHiddenRules(ignored []string, phase Phase) {
	rules := map[string][]string{}
	for _, name := range w.hiddenRules(ignored) {
		if groups, known := w.HiddenRules[ruleKey(name)]; known {
			rules[ruleKey(name)] = groups
		} else if !phase.Interrupted || w.HiddenRules == nil {
			rules[ruleKey(name)] = phase.Groups
		}
	}
	w.HiddenRules = rules
}

// staleRules returns the hidden rules of other trees, of undone phases, and of phases that did not finish.
func (w *tree) staleRules(ignored []string) []string {
	return slices.DeleteFunc(w.hiddenRules(ignored), func(name string) bool {
		groups, known := w.HiddenRules[ruleKey(name)]
		return !w.Inherited && (w.HiddenRules == nil || known && !w.undoes(groups))
	})
}

// dropStaleRules removes them, and what they hid, from a folder that has just
// been cleaned. It leaves the ignored paths that remain in w.ignored.
func (w *tree) dropStaleRules(ctx context.Context, keep keepList) error {
	for range cleanRounds {
		if !w.ignoredKnown {
			s, err := w.status(ctx)
			if err != nil {
				return err
			}
			w.ignored = s.ignored
		}
		w.ignoredKnown = false
		stale := w.staleRules(w.ignored)
		if len(stale) == 0 {
			return nil
		}
		for _, name := range stale {
			delete(w.HiddenRules, ruleKey(name))
			if holdsFile(w.folder, name) {
				if err := removeAll(filepath.Join(w.folder, name)); err != nil {
					return err
				}
			}
		}
		if err := w.clean(ctx, w.git, ".", keep); err != nil {
			return err
		}
	}
	return errKeepAppearing(w.folder)
}
