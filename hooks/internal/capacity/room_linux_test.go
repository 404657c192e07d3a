package capacity

import (
	"os"
	"testing"
	"testing/fstest"
)

func TestTightestControlGroupCounts(t *testing.T) {
	mount, files := t.TempDir(), fstest.MapFS{}
	for name, text := range map[string]string{
		"a/pids.max": "100\n", "a/pids.current": "70\n", "a/b/pids.max": "max\n", "a/b/c/pids.max": "50\n", "a/b/c/pids.current": "5\n",
		"pids/pids.max": "12\n", "pids/pids.current": "2\n",
	} {
		files[name] = &fstest.MapFile{Data: []byte(text)}
	}
	if err := os.CopyFS(mount, files); err != nil {
		t.Fatal(err)
	}
	for groups, want := range map[string]int{"0::/a/b/c\n": 30, "3:cpu:/a\n2:pids:/docker/x\n": 10, "0::/\n": unlimited, "": unlimited} {
		if got := freeInCgroups(mount, groups); got != want {
			t.Errorf("%q leaves %d, want %d", groups, got, want)
		}
	}
}
