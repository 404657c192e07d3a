//go:build tools

package hooks

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestShortcutsAgreeWithBashAndJq(t *testing.T) {
	need(t, "bash", "jq")
	target, dir := t.TempDir(), filepath.Join(t.TempDir(), "link")
	if err := errors.Join(os.Symlink(target, dir), os.Mkdir(filepath.Join(target, "folder"), 0o755)); err != nil {
		t.Fatal(err)
	}
	write(t, dir, "args.sh", "#!/bin/sh\nprintf '<%s>' \"$PWD\" \"$@\"; cat; echo said >&2; exit 3", 0o755)
	write(t, dir, "bare.sh", `echo "bare $1"`, 0o755)
	write(t, dir, "private.sh", "#!/bin/sh\necho ran", 0o644)
	write(t, dir, "dies.sh", "#!/bin/sh\nkill -TERM $$", 0o755)
	write(t, dir, "orphan.sh", "#!/no/such/interpreter", 0o755)
	quick, bash := newRunner(t, Options{}), newRunner(t, Options{Shell: "bash"})
	inputs := []string{
		`{"b":[1,{},[]],"a":"é\n\u007f","next":[{"value":{"keep":true}},{}]}`, `{"a":null}`, `[1.5,2]`, `"text"`, `-1`,
		`1.0`, `1e3`, `0.00001`, `-0`, ``, `1 2`, `{"a":`, "\"\xff\"", strings.Repeat("[", 300) + strings.Repeat("]", 300),
	}
	for route, scripts := range routes {
		for _, script := range scripts {
			count := 1
			if route == "jq in process" {
				count = len(inputs)
			}
			for _, input := range inputs[:count] {
				wantAlike(t, quick, bash, script, Call{Dir: dir, Stdin: []byte(input), Env: []string{"PATH=" + os.Getenv("PATH") + ":."}})
			}
		}
	}
}
