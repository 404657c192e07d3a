package workertest

import (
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
