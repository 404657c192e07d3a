package hooks

import (
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/barnum/barnum/steps"
)

// The programs that the recipes call are scripts here, which print what they got.
func TestNotifyRecipesPassTheMessageOnAsText(t *testing.T) {
	page, err := os.ReadFile("../docs/hooks.md")
	if err != nil {
		t.Fatal(err)
	}
	_, section, _ := strings.Cut(string(page), "\n## Notify cookbook\n")
	section, _, _ = strings.Cut(section, "\n## ")
	recipes := regexp.MustCompile("(?s)```yaml\n(.*?)```").FindAllStringSubmatch(section, -1)
	want := []string{
		`(--)(barnum)(-n $(id) &quot;&lt;b&gt;)`,
		`(--)(-n $(id) "<b>)`,
		`(@-)(address){ "text": "-n $(id) \"&lt;b>" }`,
	}
	if len(recipes) != len(want) {
		t.Fatalf("the page has %d recipes", len(recipes))
	}
	bin, r := t.TempDir(), newRunner(t, Options{})
	write(t, bin, "notify-send", "#!/bin/sh\nprintf '(%s)' \"$@\"", 0o755)
	write(t, bin, "osascript", "#!/bin/sh\nprintf '(%s)' \"$@\"", 0o755)
	write(t, bin, "curl", "#!/bin/sh\nprintf '(%s)' \"$@\"; cat", 0o755)
	for i, recipe := range recipes {
		w, err := steps.Load(recipe[1] + "steps: []\n")
		if err != nil {
			t.Fatal(err)
		}
		out := r.Run(t.Context(), w.Notify, Call{
			Stdin: []byte(`{"event":"ended","message":"-n $(id) \"<b>","run":{}}`),
			Env:   []string{"PATH=" + bin + ":" + os.Getenv("PATH"), "CHAT_WEBHOOK=address"},
		})
		if got := strings.Join(strings.Fields(string(out.Stdout)), " "); out.Failure != nil || !strings.HasSuffix(got, want[i]) {
			t.Errorf("%s printed %s, %+v; want it to end in %s", recipe[1], got, out.Failure, want[i])
		}
	}
}
