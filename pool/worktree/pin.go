package worktree

import (
	"context"
	"fmt"
	"slices"
	"strings"
)

const branchRefs = "refs/heads/"

func (t *Trees) pinRefs() string { return "refs/barnum/" + t.runID + "/" }

// pin makes a state survive a power cut and git gc. Objects that the revisions
// in durable reach are taken to be on disk already.
func (t *Trees) pin(ctx context.Context, r *repository, s state, durable ...string) error {
	ids := t.unpinned(s)
	if len(ids) == 0 {
		return nil
	}
	if err := r.syncObjects(ctx, ids, durable); err != nil {
		return err
	}
	return t.hold(ctx, r, ids)
}

// pinAfter is pin for a state that follows a pinned one. If only the files
// differ, a diff finds the new objects without reading every folder.
func (t *Trees) pinAfter(ctx context.Context, r *repository, s, last state) error {
	ids := t.unpinned(s)
	if !slices.Equal(ids, []string{s.files}) {
		return t.pin(ctx, r, s, last.revisions()...)
	}
	changes, err := r.changesWithFolders(ctx, last.files, s.files)
	if err != nil {
		return err
	}
	files := []string{loosePath(s.files)}
	for _, c := range changes {
		files = append(files, loosePath(c.id))
	}
	if err := syncUnder(r.path("objects"), files...); err != nil {
		return err
	}
	return t.hold(ctx, r, ids)
}

func loosePath(id string) string { return id[:2] + "/" + id[2:] }

func (t *Trees) unpinned(s state) []string {
	return slices.DeleteFunc(s.objects(), func(id string) bool {
		_, done := t.pinned.Load(id)
		return done
	})
}

// hold gives each of some synced objects a ref.
func (t *Trees) hold(ctx context.Context, r *repository, ids []string) error {
	l, err := t.lockRefs(ctx)
	if err != nil {
		return err
	}
	defer l.release()
	refs := map[string]string{}
	for _, id := range ids {
		refs[t.pinRefs()+id] = id
	}
	if err := r.setRefs(ctx, l, refs); err != nil {
		return err
	}
	for _, id := range ids {
		t.pinned.Store(id, true)
	}
	return nil
}

// revisions names everything in a state.
func (s state) revisions() []string { return append(s.objects(), s.head+"^{tree}") }

// syncObjects covers what an agent's own git wrote, which by default is not synced. Packs always are.
func (r *repository) syncObjects(ctx context.Context, ids, durable []string) error {
	args := append([]string{"rev-list", "--objects", "--no-object-names", "--missing=allow-promisor"}, ids...)
	out, err := r.git.text(ctx, append(append(append(args, "--not"), durable...), "--")...)
	if err != nil {
		return err
	}
	var files []string
	for _, id := range strings.Fields(out) {
		if objectID.MatchString(id) {
			files = append(files, loosePath(id))
		}
	}
	return syncUnder(r.path("objects"), files...)
}

// lockRefs guards the run's private refs and its branches.
func (t *Trees) lockRefs(ctx context.Context) (*lock, error) {
	if err := t.makeHome(); err != nil {
		return nil, err
	}
	return t.lock(ctx, t.notes("refs.lock"))
}

func (r *repository) setRefs(ctx context.Context, l *lock, refs map[string]string) error {
	var script strings.Builder
	var files []string
	for ref, id := range refs {
		fmt.Fprintf(&script, "update %s %s\n", ref, id)
		files = append(files, ref)
	}
	if err := r.updateRefs(ctx, l, files, script.String()); err != nil {
		return err
	}
	return syncUnder(r.common, files...)
}

func (r *repository) deleteRefs(ctx context.Context, l *lock, refs []string) error {
	if len(refs) == 0 {
		return nil
	}
	return r.updateRefs(ctx, l, refs, "delete "+strings.Join(refs, "\ndelete ")+"\n")
}

func (r *repository) updateRefs(ctx context.Context, l *lock, refs []string, script string, flags ...string) error {
	for _, ref := range refs {
		if stale := r.path(ref + ".lock"); exists(stale) {
			if err := removeAll(stale); err != nil {
				return err
			}
		}
	}
	// An agent's git gc may hold the shared locks for a moment.
	g := r.git.holding(l).withConfig("core.filesRefLockTimeout=5000", "core.packedRefsTimeout=5000", "reftable.lockTimeout=5000")
	// This gives a branch a reflog, and our private refs none.
	g = g.withConfig("core.logAllRefUpdates=true")
	return g.fed(script).run(ctx, append([]string{"update-ref", "--no-deref", "--stdin"}, flags...)...)
}
