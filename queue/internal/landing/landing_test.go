package landing

import (
	"fmt"
	"testing"

	"github.com/barnum/barnum/pool/worktree"
	"github.com/barnum/barnum/store"
)

func TestBatchesKeepSharedFilesTogether(t *testing.T) {
	changes := [][]worktree.FileStat{
		{{Path: "a"}}, {{Path: "b"}}, {{Path: "c"}}, {{Path: "d", From: "b"}}, {{Path: "e"}}, {{Path: "e"}, {Path: "d"}}, {{Path: "f"}}, {},
	}
	for size, want := range map[int]string{1: "[[0] [1 3 4 5] [2] [6] [7]]", 2: "[[0 2] [1 3 4 5] [6 7]]", 5: "[[0 1 3 4 5] [2 6 7]]"} {
		if got := fmt.Sprint(pack(groupByFile(changes), size)); got != want {
			t.Errorf("batches of %d are %s, want %s", size, got, want)
		}
	}
}

func TestFlaggedResultsComeFirst(t *testing.T) {
	results := []Result{
		{Task: 1, Files: []File{{Path: "a", Added: 2}}},
		{Task: 2, Files: []File{{Path: "b", Added: 3}}},
		{Task: 3, Files: []File{{Path: "c", Added: 20}, {Path: "x", New: true}}},
		{Task: 4, Files: []File{{Path: "d", Removed: 300, Deleted: true}}},
		{Task: 5, Files: []File{{Path: "y", From: "c"}}},
		{Task: 6, Files: []File{{Path: "e", Added: 1}}},
		{Task: 7, Step: "other", Files: []File{{Path: "f", Added: 900}}},
	}
	flag(results, []*item{{}, {Record: Record{Retried: true}}, {}, {}, {}, {secret: true}, {}})
	var got string
	for _, r := range results {
		got += fmt.Sprintf("%d%v ", r.Task, r.Flags)
	}
	if want := "6[secret] 4[large deleted_files] 3[new_files shared_files] 5[shared_files] 2[retried] 1[] 7[] "; got != want {
		t.Errorf("got  %s\nwant %s", got, want)
	}
}

// A run may be live, so a retry or a rejection can come between a landing's read and its write.
func TestALateChangeDoesNotJudgeOtherWork(t *testing.T) {
	old := store.Delivery{Tip: "old", Head: "head"}
	redone := reviewOf(&store.Tree{Branch: store.Branch{Tip: "new"}, Review: store.Review{Of: "old", State: store.ResultApproved, Pending: old}})
	rejected := store.Review{Of: "old", State: store.ResultRejected}
	for name, c := range map[string]struct {
		change      Change
		start, want store.Review
	}{
		"landed, then redone":      {Change{Of: "old", State: store.ResultLanded, Landed: old}, redone, store.Review{Of: "new", Landed: old}},
		"replaced outright":        {Change{Of: "old", State: store.ResultLanded, Landed: old}, store.Review{Of: "new"}, store.Review{Of: "new"}},
		"conflict of earlier work": {Change{Of: "old", State: store.ResultConflict}, redone, redone},
		"conflict, but rejected":   {Change{Of: "old", State: store.ResultConflict}, rejected, rejected},
	} {
		if got := c.change.appliedTo(c.start); got != c.want {
			t.Errorf("%s: got %+v, want %+v", name, got, c.want)
		}
	}
}

func TestRepositoryAt(t *testing.T) {
	for address, want := range map[string]string{
		"git@github.com:o/r.git": "github.com/o/r", "https://user:token@ghe.example.com/o/r/": "ghe.example.com/o/r",
		"ssh://git@github.com:22/o/r": "github.com/o/r", "work:o/r": "", "/srv/r.git": "", "": "",
	} {
		if got := repositoryAt(address); got != want {
			t.Errorf("%q gives %q, want %q", address, got, want)
		}
	}
}
