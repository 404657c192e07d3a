package workertest

import (
	"encoding/json"
	"strings"
	"testing"
)

func TestTheSecretsOfWorkerAndRunAreMasked(t *testing.T) {
	s := newSite(t, `
entrypoint: Work
options: {secrets: [WHO]}
steps:
  - name: Work
    worker: w
    action: sh(echo "out $WHO"; echo "err $WHO $(cat)" >&2; exit 1)
`)
	records := s.server.listenTo("barnum.records.>")
	s.worker("only-on-the-worker", "--name", "a")
	s.env = append(s.env, "A_TOKEN=only-known-to-the-run")
	s.run("--entrypoint-value", `"only-known-to-the-run"`).exits(1)
	if sent := string(nextOutcome(records).Data); !strings.Contains(sent, "out ***") || !strings.Contains(sent, "err ***") || strings.Contains(sent, "only-on") {
		t.Errorf("the worker sent %q", sent)
	}
	if shown := s.logs(1).Phases[0].Stderr + string(s.tasks()[0].Error); !strings.Contains(shown, `"value":"***"`) || strings.Contains(shown, "only-") {
		t.Errorf("the run has %q", shown)
	}
}

func TestASecretOfTheRunIsMaskedInARemoteHooksInput(t *testing.T) {
	s := newSite(t, `
entrypoint: Work
steps:
  - name: Work
    worker: w
    action: sh(cat "$SITE/token" >&2; exit 1)
    post: sh(cat)
`)
	s.write("token", "only-known-to-the-run")
	s.worker("a")
	s.env = append(s.env, "A_TOKEN=only-known-to-the-run")
	s.run().exits(1)
	if shown := string(must(json.Marshal(s.logs(1).Phases[1].Input))); !strings.Contains(shown, "***") || strings.Contains(shown, "only-") {
		t.Errorf("post's input is logged as %s", shown)
	}
}
