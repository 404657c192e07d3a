//go:build tools

package landtest_test

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/cgi"
	"net/http/httptest"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"
)

const madeUpToken = "made-up-token"

type pullRequest struct {
	HeadRefName, BaseRefName, Title, Body string
	Draft                                 bool
}

// fakeHub is a forge with one repository. As their proxy, it gets all that gh and git send anywhere.
type fakeHub struct {
	git http.Handler

	mu     sync.Mutex
	opened []pullRequest
	// loseReply is the number of the pull request that is opened, but answered with an error.
	loseReply int
}

func (h *fakeHub) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if r.Host == "github.localhost" {
		h.git.ServeHTTP(w, r)
		return
	}
	w.Header().Set("Content-Type", "application/json")
	var request struct {
		Query     string
		Variables struct {
			HeadBranch string
			Input      pullRequest
		}
	}
	if r.Host != "api.github.localhost" || r.Header.Get("Authorization") != "token "+madeUpToken || json.NewDecoder(r.Body).Decode(&request) != nil {
		w.WriteHeader(http.StatusUnauthorized)
		fmt.Fprint(w, `{"message": "Bad credentials"}`)
		return
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	node := func(n int) string {
		return fmt.Sprintf(`{"id": "%d", "url": "http://github.localhost/o/r/pull/%[1]d"}`, n)
	}
	switch {
	case strings.Contains(request.Query, "createPullRequest"):
		if h.opened = append(h.opened, request.Variables.Input); len(h.opened) == h.loseReply {
			w.WriteHeader(http.StatusBadGateway)
			fmt.Fprint(w, `{"message": "Bad gateway"}`)
			return
		}
		fmt.Fprintf(w, `{"data": {"createPullRequest": {"pullRequest": %s}}}`, node(len(h.opened)))
	case strings.Contains(request.Query, "pullRequests("):
		var nodes []string
		for i, opened := range h.opened {
			if opened.HeadRefName == request.Variables.HeadBranch {
				nodes = append(nodes, node(i+1))
			}
		}
		fmt.Fprintf(w, `{"data": {"repository": {"pullRequests": {"nodes": [%s]}}}}`, strings.Join(nodes, ","))
	default:
		const repository = `{"id": "1", "name": "r", "owner": {"login": "o"}, "viewerPermission": "WRITE", "defaultBranchRef": {"name": "main"}}`
		fmt.Fprintf(w, `{"data": {"repository": %s, "repo_000": %[1]s, "viewer": {"login": "o"}}}`, repository)
	}
}

func TestPullRequestsWithTheRealGh(t *testing.T) {
	git, err := exec.LookPath("git")
	if err != nil {
		t.Fatal(err)
	}
	for name, remotes := range map[string]string{"one remote": "", "two remotes": "git remote add upstream http://github.localhost/other/r.git"} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			p := newProject(t, "a", "b", "c")
			hub := &fakeHub{loseReply: 2, git: &cgi.Handler{
				Path: git, Args: []string{"http-backend"},
				Env: []string{"GIT_PROJECT_ROOT=" + filepath.Join(p.top, "hub"), "GIT_HTTP_EXPORT_ALL=1", "REMOTE_USER=o"},
			}}
			server := httptest.NewServer(hub)
			defer server.Close()
			p.Env = append(p.Env, "http_proxy="+server.URL, "https_proxy="+server.URL, "GH_HOST=github.localhost", "GH_TOKEN="+madeUpToken, "GH_ENTERPRISE_TOKEN="+madeUpToken)
			p.Sh(`git init -q --bare ../hub/o/r.git; git remote add origin http://github.localhost/o/r.git; git push -qu origin main
git commit -q --allow-empty -m unpushed; ` + remotes)

			p.Expect(`GH_TOKEN=wrong GH_ENTERPRISE_TOKEN=wrong barnum land --pr > ../out 2>&1 || grep -c 'Bad credentials' ../out || cat ../out; git ls-remote --heads origin | wc -l`, "1 1")
			p.Expect(`barnum land --pr --batch 2 > ../out 2>&1 || grep -c -e 'pull/1  2 results' -e 'Bad gateway' ../out || cat ../out`, "2")
			p.Sh(`barnum land --pr --batch 2; barnum land --pr --task 4`)
			p.Expect(`barnum diff --json | sed 's|.*pull/||'; git branch --list 'barnum/*'; git log -1 --format=%s`, `1"} 1"} 2"} unpushed`)

			var got []string
			for _, opened := range hub.opened {
				commits := p.Sh("git -C ../hub/o/r.git log --reverse --format=%s main.." + opened.HeadRefName)
				got = append(got, fmt.Sprint(opened.Title, "|", opened.BaseRefName, "|", opened.Draft, "|", commits, "|", strings.Contains(opened.Body, "### Edit b")))
			}
			if want := "[Edit a, and 1 more|main|true|Edit a Edit b|true Edit c|main|true|Edit c|false]"; fmt.Sprint(got) != want {
				t.Errorf("opened %v, want %v", got, want)
			}
		})
	}
}
