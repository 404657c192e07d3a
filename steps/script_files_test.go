package steps

import (
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
)

func TestScriptFiles(t *testing.T) {
	dir := folder(t, "tools/fix.sh", "", "tools/run", "", "my tools/x.py", "", "notes.txt", "")
	if err := os.Chmod(filepath.Join(dir, "tools/run"), 0o700); err != nil {
		t.Fatal(err)
	}
	for _, c := range []struct{ shell, script, want string }{
		{"bash", "cat notes.txt; ls tools", ""},
		{"bash -euo pipefail", "python3 'my tools/x.py'", "my tools/x.py"},
		{"fish", "./tools/run; and ./tools/fix.sh", "tools/fix.sh|tools/run"},
		{"bash", "cd tools && ./fix.sh && ./run", "tools/fix.sh|tools/run"},
		{"bash", `"$PWD/tools/fix.sh"`, "tools/fix.sh"},
		{"bash", `dir=tools; "$dir"/run`, "tools/run"},
		{"bash", `"$(git rev-parse --show-toplevel)/tools/run"`, "tools/run"},
		{"bash", `sh -c "./tools/fix.sh x"`, "tools/fix.sh"},
		{"bash", `fmt --plugin=tools/fix.sh`, "tools/fix.sh"},
	} {
		w := load(t, oneStep("shell: '"+c.shell+"'", `action: {kind: "Command", script: `+strconv.Quote(c.script)+`}`)).In(dir)
		var found []string
		for _, path := range w.ScriptFiles(w.Step("A"), nil) {
			if isRegular(w.scriptPath(path)) {
				found = append(found, path)
			}
		}
		if got := strings.Join(found, "|"); got != c.want {
			t.Errorf("%s: got %q, want %q", c.script, got, c.want)
		}
	}
}

func TestProgramsLookPastAnInterpretersOptions(t *testing.T) {
	w := load(t, oneStep("", sh)).In("/")
	for script, want := range map[string]string{
		"bash -euo pipefail s.sh":    "/s.sh",
		"python3 -u s.py x.py":       "/s.py",
		"node --no-warnings s.js":    "/s.js",
		"sh -ec s.sh":                "",
		"python3 -m json.tool s.py":  "",
		"python3 -X dev":             "",
		"perl -pi -e s/a/b/ data.pl": "",
		"node - s.js":                "",
	} {
		if got := strings.Join(w.Programs(script), "|"); got != want {
			t.Errorf("%s: got %q, want %q", script, got, want)
		}
	}
}
