package landing

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"net/url"
	"os"
	"os/exec"
	"path"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/barnum/barnum/pool/worktree"
	"github.com/barnum/barnum/queue/internal/errs"
)

const ghTimeout = 2 * time.Minute

// gitHub reaches the user's forge through their gh.
type gitHub struct {
	worktree.Upstream
	program, folder string
	// repository is HOST/OWNER/NAME, or empty to let gh go by the only remote.
	repository string
	// fork is the owner of the pushed branches, if they are in another repository.
	fork string
	lock *os.File
}

func (l *landing) gitHubAt(repository string) (*gitHub, error) {
	program, err := exec.LookPath("gh")
	if err != nil && !l.DryRun {
		return nil, errs.Invalid("pull requests are opened with gh, which is not on PATH: install it from https://cli.github.com and run gh auth login")
	}
	return &gitHub{program: cmp.Or(program, "gh"), folder: l.Repo.Root, repository: repository, lock: l.git.LockFile()}, nil
}

func (l *landing) gitHub(ctx context.Context) (*gitHub, error) {
	hub, err := l.gitHubAt("")
	if err != nil {
		return nil, err
	}
	current, err := l.trees.Current(ctx)
	if err != nil {
		return nil, err
	}
	base := cmp.Or(l.Onto, current.Branch)
	if base == "" {
		return nil, errs.Invalid("HEAD is detached: name the branch that the pull requests are for with --onto")
	}
	if hub.Upstream, err = l.git.Upstream(ctx, base); err != nil {
		return nil, err
	}
	hub.repository = repositoryAt(hub.URL)
	if pushed := repositoryAt(hub.PushURL); pushed != hub.repository && pushed != "" {
		hub.fork = path.Base(path.Dir(pushed))
	}
	return hub, nil
}

// repositoryAt turns a remote's address into HOST/OWNER/NAME, which has no
// credentials. It is empty for a folder, or for a host that only ssh's config knows.
func repositoryAt(address string) string {
	if host, rest, found := strings.Cut(address, ":"); found && !strings.Contains(address, "://") {
		address = "ssh://" + host + "/" + rest
	}
	u, err := url.Parse(address)
	if err != nil || !strings.Contains(u.Hostname(), ".") {
		return ""
	}
	return u.Hostname() + "/" + strings.TrimSuffix(strings.Trim(u.Path, "/"), ".git")
}

func (g *gitHub) run(ctx context.Context, stdin string, args ...string) (string, error) {
	ctx, cancel := context.WithTimeoutCause(ctx, ghTimeout, fmt.Errorf("no answer in %v", ghTimeout))
	defer cancel()
	if g.repository != "" {
		args = append(args, "--repo", g.repository)
	}
	cmd := exec.CommandContext(ctx, g.program, args...)
	cmd.Dir, cmd.Stdin = g.folder, strings.NewReader(stdin)
	cmd.Env = append(slices.DeleteFunc(os.Environ(), func(entry string) bool {
		name, _, _ := strings.Cut(entry, "=")
		return slices.Contains(worktree.Unset, name) || name == "GH_FORCE_TTY" || name == "CLICOLOR_FORCE"
	}), "GH_PROMPT_DISABLED=1", "GH_NO_UPDATE_NOTIFIER=1", "NO_COLOR=1")
	// Should gh outlive us, the next landing waits for it before it asks what was opened.
	cmd.ExtraFiles, cmd.SysProcAttr, cmd.WaitDelay = []*os.File{g.lock}, &syscall.SysProcAttr{Setsid: true}, time.Second
	var stdout, stderr strings.Builder
	cmd.Stdout, cmd.Stderr = &stdout, &stderr
	if err := cmd.Run(); err != nil && (cmd.ProcessState == nil || !cmd.ProcessState.Success()) {
		return "", fmt.Errorf("gh %s %s failed (%w): %s", args[0], args[1], cmp.Or(context.Cause(ctx), err), strings.TrimSpace(stderr.String()))
	}
	return strings.TrimSpace(stdout.String()), nil
}

type listedRequest struct{ URL, State string }

// latest returns some fields of the newest pull request, open or not, from a branch.
func (g *gitHub) latest(ctx context.Context, branch, fields string) (listedRequest, error) {
	out, err := g.run(ctx, "", "pr", "list", "--head", branch, "--state", "all", "--json", fields)
	if err != nil || out == "" {
		return listedRequest{}, err
	}
	var found []listedRequest
	if err := json.Unmarshal([]byte(out), &found); err != nil {
		return listedRequest{}, fmt.Errorf("gh pr list did not print JSON: %w", err)
	}
	if len(found) == 0 {
		return listedRequest{}, nil
	}
	return found[0], nil
}

// find returns the address of any pull request from a branch.
func (g *gitHub) find(ctx context.Context, branch string) (string, error) {
	found, err := g.latest(ctx, branch, "url")
	return found.URL, err
}

// closed reports that the pull request from a branch is known to be closed or merged.
func (g *gitHub) closed(ctx context.Context, branch string) (bool, error) {
	found, err := g.latest(ctx, branch, "state")
	return found.State == "CLOSED" || found.State == "MERGED", err
}

func (g *gitHub) create(ctx context.Context, branch, title, body string) (string, error) {
	if g.fork != "" {
		branch = g.fork + ":" + branch
	}
	out, err := g.run(ctx, body, "pr", "create", "--draft", "--base", g.Branch, "--head", branch, "--title", title, "--body-file", "-")
	if err == nil && out == "" {
		err = fmt.Errorf("gh pr create printed no address for the pull request from %s", branch)
	}
	return out[strings.LastIndexByte(out, '\n')+1:], err
}
