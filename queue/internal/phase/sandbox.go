package phase

import (
	"bytes"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/barnum/barnum/hooks"
	"github.com/barnum/barnum/steps"
	"github.com/barnum/barnum/store"
)

// confinedPhases do the work, or check it and so run code that an agent wrote. The
// hooks pre, post and finally are the user's own, and often must write elsewhere.
var confinedPhases = []store.Phase{store.Action, store.Gate, store.GroupGate, store.Until}

// sandboxedBy is the step whose sandbox confines this phase, or nil.
func (w *work) sandboxedBy() *steps.Step {
	if !slices.Contains(confinedPhases, w.job.Phase) {
		return nil
	}
	if w.step.Tree.Sandbox {
		return w.step
	}
	if w.job.Tree != nil {
		if owner := w.Workflow.Step(w.job.Tree.OwnerStep); owner != nil && owner.Tree.Sandbox {
			return owner
		}
	}
	return nil
}

// confine limits what a call of this phase may write, if its step asks for that.
func (w *work) confine(call *hooks.Call) {
	step := w.sandboxedBy()
	if step == nil {
		return
	}
	protected, writable := []string{w.StateDir, w.Folder, w.Workdir}, []string{}
	if w.job.Tree != nil {
		protected = append(protected, w.Trees.Repository()...)
		writable = append(writable, w.Trees.Writable(uint64(w.job.Tree.Owner))...)
	}
	for _, path := range step.Tree.Writable {
		writable = append(writable, w.userWritable(path))
	}
	writable = append(writable, excluding(usualCaches(call.Env), protected)...)
	call.Writable = writable
	// With the token of barnum serve, it could start a run that is not confined.
	call.Unset = append(slices.Clip(call.Unset), "BARNUM_TOKEN")
}

// userWritable resolves an entry of worktree.writable. The kernel can only allow
// what exists, so a missing one is made, as a folder.
func (w *work) userWritable(path string) string {
	if home, err := os.UserHomeDir(); err == nil && (path == "~" || strings.HasPrefix(path, "~/")) {
		path = home + path[1:]
	}
	if !filepath.IsAbs(path) {
		path = filepath.Join(w.Workdir, path)
	}
	if _, err := os.Lstat(path); err != nil {
		if err := os.MkdirAll(path, 0o777); err != nil {
			w.warn("worktree.writable names %s, which is not there and cannot be made: %v", path, err)
		}
	}
	return path
}

// denials are how the C library, in lower case, and Node word a write that Landlock refused.
var denials = []string{"permission denied", "eacces"}

// explainDenial points to the way out when a confined phase has failed after a denied write.
func (w *work) explainDenial() {
	r := &w.result
	if r.Failure == nil || r.Interrupted || r.Limited {
		return
	}
	step := w.sandboxedBy()
	if step == nil {
		return
	}
	said := bytes.ToLower(slices.Concat([]byte(r.Failure.Message), r.Log.Stderr, r.Log.Stdout))
	if slices.ContainsFunc(denials, func(denial string) bool { return bytes.Contains(said, []byte(denial)) }) {
		explained := *r.Failure
		explained.Message = steps.JoinParts(explained.Message,
			"the sandbox may have denied a write; to allow one, add its path to worktree.writable of step "+step.Name)
		r.Failure = &explained
	}
}
