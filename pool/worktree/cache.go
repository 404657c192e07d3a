package worktree

import "context"

// Files visits each file of a snapshot with its path from the working folder, and
// a text that is the same only for the same content and mode.
func (t *Trees) Files(ctx context.Context, s Snapshot, visit func(path, state string)) error {
	at, err := s.decode()
	if err != nil {
		return err
	}
	r, err := t.repository(ctx)
	if err != nil {
		return err
	}
	table, err := r.readFileTable(ctx, at.files)
	for path, entry := range table.entries {
		visit(t.origin.FromWorkdir(path), entry)
	}
	return err
}

// ChangedFiles is [Trees.Files] for the files that a change touches. A deleted one has no state.
func (t *Trees) ChangedFiles(ctx context.Context, c Change, visit func(path, state string)) error {
	from, to, err := c.decode()
	if err != nil {
		return err
	}
	r, err := t.repository(ctx)
	if err != nil {
		return err
	}
	changes, err := r.changes(ctx, from.files, to.files)
	for _, change := range changes {
		if change.deleted {
			visit(t.origin.FromWorkdir(change.path), "")
		} else {
			visit(t.origin.FromWorkdir(change.path), change.entry())
		}
	}
	return err
}
