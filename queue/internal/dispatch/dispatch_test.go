package dispatch

import (
	"testing"

	"github.com/barnum/barnum/steps"
)

func TestTemplatesAreFoundInAllInstructions(t *testing.T) {
	ask := func(instructions string) string { return `{kind: "Pool", instructions: "` + instructions + `"}` }
	for keys, want := range map[string]bool{
		"action: " + ask("Keep ${{ matrix.os }} and {error}."):           false,
		"action: " + ask("Fix ${{ value.file }}."):                       true,
		"action: " + ask("Fix ${{ value }}."):                            true,
		"action: " + ask("Go.") + ", gates: [" + ask("${{value}}") + "]": true,
	} {
		w, err := steps.Load(`{steps: [{name: "A", ` + keys + `}]}`)
		if err != nil {
			t.Fatal(err)
		}
		if got := hasTemplates(w.Step("A")); got != want {
			t.Errorf("%s: got %v", keys, got)
		}
	}
}
