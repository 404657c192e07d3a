package worktree

import (
	"cmp"
	"context"
	"fmt"
	"strconv"
	"strings"
)

// commit is a commit that exists or is to be written.
type commit struct {
	files   string
	parents []string
	message string
	time    int64    // zero for now
	author  []string // name, email and date; empty for the committer
}

func (r *repository) readCommit(ctx context.Context, id string) (commit, error) {
	out, err := r.git.text(ctx, "rev-list", "--max-count=1", "--encoding=UTF-8", "--date=raw",
		"--format=%x00%T%x00%P%x00%ct%x00%an%x00%ae%x00%ad%x00%B", id, "--")
	if err != nil {
		return commit{}, err
	}
	f := strings.SplitN(out, "\x00", 8)
	if len(f) < 8 {
		return commit{}, fmt.Errorf("cannot read commit %s: check the repository with `git fsck`", id)
	}
	c := commit{files: f[1], parents: strings.Fields(f[2]), author: f[4:7], message: f[7]}
	c.time, _ = strconv.ParseInt(f[3], 10, 64) // an unreadable date becomes now
	return c, nil
}

// committer returns a git that commits as the user, or as Barnum if git does not know them.
func (t *Trees) committer(ctx context.Context, r *repository) (git, error) {
	if known := r.committer.Load(); known != nil {
		return *known, nil
	}
	g := r.git
	for _, role := range []string{"GIT_AUTHOR", "GIT_COMMITTER"} {
		name, email := "Barnum", "barnum@localhost"
		ident, err := checkout(t.origin.Root).withConfig("user.useConfigOnly=true").text(ctx, "var", role+"_IDENT")
		if err == nil {
			name, email, _ = strings.Cut(ident, " <")
			email, _, _ = strings.Cut(email, ">")
		} else if !exitedWith(err, refused) {
			return g, err
		}
		g = g.withEnv(role+"_NAME="+name, role+"_EMAIL="+email)
	}
	r.committer.Store(&g)
	return g, nil
}

func (c commit) write(ctx context.Context, committer git) (string, error) {
	g := committer
	if c.time != 0 {
		date := fmt.Sprintf("@%d +0000", c.time)
		g = g.withEnv("GIT_AUTHOR_DATE="+date, "GIT_COMMITTER_DATE="+date)
	}
	if len(c.author) == 3 && c.author[0] != "" {
		g = g.withEnv("GIT_AUTHOR_NAME="+c.author[0], "GIT_AUTHOR_EMAIL="+c.author[1], "GIT_AUTHOR_DATE=@"+c.author[2])
	}
	args := []string{"commit-tree", "--no-gpg-sign", c.files}
	for _, parent := range c.parents {
		args = append(args, "-p", parent)
	}
	return g.fed(cleanMessage(c.message)).text(ctx, args...)
}

// cleanMessage returns a message that git takes.
func cleanMessage(message string) string {
	return cmp.Or(strings.TrimSpace(strings.ReplaceAll(message, "\x00", "")), "Record a task's work") + "\n"
}
