package phase

import (
	"slices"
	"testing"

	"github.com/barnum/barnum/store"
)

func TestFilesOfADiff(t *testing.T) {
	const diff = `diff --git a/a b/c b/a b/c
--- a/a b/c	
+++ b/a b/c	
@@ -1 +1,2 @@
--- dashes
+++ plus
+diff --git a/fake b/fake
\ No newline at end of file
diff --git "a/n\303\244me \"x\"" "b/n\303\244me \"x\""
new file mode 100644
GIT binary patch
literal 1
IcmZPo000310RR91

diff --git a/old "b/new\tname"
similarity index 100%
rename from old
rename to "new\tname"
diff --git a/link b/link
deleted file mode 100644
--- a/link
+++ /dev/null
@@ -1 +0,0 @@
-text
diff --git a/link b/link
new file mode 120000
--- /dev/null
+++ b/link
@@ -0,0 +1 @@
+target
diff --git a/'q' b/'q'
deleted file mode 100644
Binary files a/'q' and /dev/null differ
`
	want := []store.ChangedFile{
		{Path: "a b/c", Added: 2, Removed: 1},
		{Path: `näme "x"`, New: true, Binary: true},
		{Path: "new\tname", From: "old"},
		{Path: "link", Added: 1, Removed: 1},
		{Path: "'q'", Deleted: true, Binary: true},
	}
	if got := filesOf(diff); !slices.Equal(got, want) {
		t.Errorf("got  %+v\nwant %+v", got, want)
	}
}
