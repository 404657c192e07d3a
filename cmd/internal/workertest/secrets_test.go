package workertest

import (
	"encoding/json"
	"strings"
	"testing"
)

func TestWorkerMasksItsOwnSecrets(t *testing.T) {
	s := newSite(t, `
entrypoint: Work
options: {secrets: [WHO]}
steps:
  - name: Work
    worker: w
    action: sh(echo "out $WHO"; echo "err $WHO" >&2; exit 1)
`)
	s.worker("only-on-the-worker", "--name", "a")
	s.run().exits(1)
	logged := must(json.Marshal(s.logs(1)))
	if shown := string(logged); !strings.Contains(shown, "out ***") || !strings.Contains(shown, "err ***") || strings.Contains(shown, "only-on") {
		t.Errorf("the run has %q", shown)
	}
}
