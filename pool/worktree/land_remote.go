package worktree

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"slices"
	"strings"
	"syscall"
)

// asUser runs git as the user would: with their hooks, and with a terminal on
// which to ask for a passphrase. Signing and pushing need both.
func (l *Lander) asUser(ctx context.Context, env []string, stdin string, args ...string) (string, error) {
	cmd := exec.CommandContext(ctx, "git", append([]string{"-c", "i18n.commitEncoding=UTF-8"}, args...)...)
	cmd.Dir, cmd.Stdin = l.user.dir, strings.NewReader(stdin)
	cmd.Env = append(slices.DeleteFunc(os.Environ(), func(entry string) bool {
		name, _, _ := strings.Cut(entry, "=")
		return slices.Contains(Unset, name)
	}), env...)
	cmd.Cancel = func() error { return cmd.Process.Signal(syscall.SIGTERM) }
	cmd.WaitDelay = stopGrace
	var stdout, stderr strings.Builder
	cmd.Stdout, cmd.Stderr = &stdout, &stderr
	if err := cmd.Run(); err != nil && !errors.Is(err, exec.ErrWaitDelay) { // an agent or a shared connection may keep a pipe open
		return "", cmp.Or[error](ctx.Err(), &gitError{command: args[0], stderr: strings.TrimSpace(stderr.String()), cause: err})
	}
	return strings.TrimSpace(stdout.String()), nil
}

// setting returns the first of the keys that is set.
func (l *Lander) setting(ctx context.Context, kind string, keys ...string) (string, error) {
	for _, key := range keys {
		if value, err := l.asUser(ctx, nil, "", "config", kind, "--get", key); !exitedWith(err, answeredNo) {
			return value, err
		}
	}
	return "", nil
}

// Signs reports that the repository asks for signed commits.
func (l *Lander) Signs(ctx context.Context) (bool, error) {
	value, err := l.setting(ctx, "--type=bool", "commit.gpgSign")
	return value == "true", err
}

// Sign copies the line of commits from onto to head, signed with the user's
// key. It maps each commit, and onto, to its copy.
func (l *Lander) Sign(ctx context.Context, onto, head string) (map[string]string, error) {
	commits, err := l.repo.listCommits(ctx, head, "^"+onto)
	if err != nil {
		return nil, err
	}
	committer, err := l.trees.committer(ctx, l.repo)
	if err != nil {
		return nil, err
	}
	identity := slices.DeleteFunc(slices.Clone(committer.env), func(entry string) bool { return !strings.HasPrefix(entry, "GIT_COMMITTER_") })
	signed := map[string]string{onto: onto}
	for _, c := range commits {
		env := append(slices.Clip(identity), "GIT_AUTHOR_NAME="+c.name, "GIT_AUTHOR_EMAIL="+c.email, "GIT_AUTHOR_DATE=@"+c.date)
		if signed[c.ID], err = l.asUser(ctx, env, c.Message, "commit-tree", "-S", "-p", signed[c.parents[0]], c.files); err != nil {
			return nil, fmt.Errorf("commit.gpgSign is on, but a commit could not be signed, so nothing more was landed; make `git commit -S` work, then try again: %w", err)
		}
	}
	return signed, nil
}

// An Upstream is the branch that pull requests are made against.
type Upstream struct {
	// Branch is its name on the remote, and Head its commit there.
	Branch, Head string
	// Push is the remote that takes new branches.
	Push string
	// URL and PushURL are set where the repository has several remotes.
	URL, PushURL string
}

// Upstream fetches the remote's copy of a branch, so that commits which the
// user has not pushed stay out of pull requests.
func (l *Lander) Upstream(ctx context.Context, branch string) (u Upstream, err error) {
	if err := l.checkBranchName(ctx, branch); err != nil {
		return u, err
	}
	out, err := l.user.text(ctx, "remote")
	if err != nil {
		return u, err
	}
	remotes := strings.Fields(out)
	remote, err := l.setting(ctx, "--no-type", "branch."+branch+".remote")
	switch {
	case err != nil:
		return u, err
	case slices.Contains(remotes, remote):
	case slices.Contains(remotes, "origin"):
		remote = "origin"
	case len(remotes) == 1:
		remote = remotes[0]
	default:
		return u, refuseLanding("there is no remote to open pull requests on: add one called origin, or give %s an upstream with `git push -u`", branch)
	}
	if u.Push, err = l.setting(ctx, "--no-type", "branch."+branch+".pushRemote", "remote.pushDefault"); err != nil {
		return u, err
	}
	u.Branch, u.Push = branch, cmp.Or(u.Push, remote)
	if len(remotes) > 1 {
		if u.URL, err = l.setting(ctx, "--no-type", "remote."+remote+".url"); err != nil {
			return u, err
		}
		if u.PushURL, err = l.setting(ctx, "--no-type", "remote."+u.Push+".url"); err != nil {
			return u, err
		}
	}
	u.Head, err = l.fetch(ctx, remote, branch)
	return u, err
}

func (l *Lander) fetch(ctx context.Context, remote, branch string) (string, error) {
	out, err := l.asUser(ctx, nil, "", "ls-remote", "--", remote, branchRefs+branch)
	if err != nil {
		return "", err
	}
	for line := range strings.SplitSeq(out, "\n") {
		head, ref, _ := strings.Cut(line, "\t")
		if ref != branchRefs+branch {
			continue
		}
		if present, err := l.repo.presentCommits(ctx, []string{head}); len(present) > 0 || err != nil {
			return head, err
		}
		_, err := l.asUser(ctx, nil, "", "fetch", "--quiet", "--no-tags", "--no-recurse-submodules", "--no-write-fetch-head", "--refmap=", "--", remote, ref)
		return head, err
	}
	return "", refuseLanding("%s has no branch %s to open pull requests against: push it, or name another with --onto", remote, branch)
}

// Push puts a commit on a remote's branch, in place of what an interrupted landing left there.
func (l *Lander) Push(ctx context.Context, remote, branch, head string) error {
	_, err := l.asUser(ctx, nil, "", "push", "--quiet", "--no-follow-tags", "--", remote, "+"+head+":"+branchRefs+branch)
	return err
}
