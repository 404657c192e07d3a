//go:build browser

package web_test

import (
	"os"
	"strings"
	"testing"

	"github.com/chromedp/chromedp/kb"

	"github.com/barnum/barnum/cmd/internal/launch/launchtest"
)

// reads waits until a result and its diff are on show.
func (b *tab) reads(title string) {
	b.t.Helper()
	b.sees("article h2", title)
	b.await(`document.querySelector('.reading')`)
}

func TestPageReviewsByKeyboardThenLandsAndRedoes(t *testing.T) {
	s := serve(t)
	id, run := s.startEdits()
	b := s.browse()
	b.open(run)
	b.sees(in("Results"), "4 ready")
	b.press("a", "Review and land")
	b.reads("Edit c")
	b.sees(in("Explanation"), "Reworded c.")
	b.sees(in("Gates"), "lint", "no problems in c")
	b.is(`[...document.querySelectorAll('.file header code, mark')].map((e) => e.textContent)`, "c,old,new,shared")

	b.keys("/shared")
	b.sees(".picker", "2 of 4")
	b.keys(strings.Repeat(kb.Backspace, len("shared")) + "\rjjjk")
	b.reads("Edit a")
	b.keys("rjust ask\r")
	b.reads("Edit b")
	b.keys("a")
	b.sees(".heading", "2 ready", "1 approved", "1 rejected")

	b.keys("ltrue\r")
	b.sees(in("Land"), "Landed 2 results on main as 2 commits, after 1 check", "left 2 out", "just ask")
	b.press(".left button", "Edit d")
	b.reads("Edit d")
	b.sees("article .notice", "conflicts in shared")
	b.press(in("Land")+" button", "Redo 2 left out")
	b.sees(".notice", "Queued 2 tasks again")
	s.Ended(id, "completed")
	launchtest.Contains(t, s.Shell("cat $HOME/prompt-a"), "just ask")
	b.sees(".heading", "2 ready", "2 landed")
	b.press("article .notice button", "Show it")
	b.sees("article .lines .same", "c")
	b.is(`[...document.querySelectorAll('.file:last-child td.code')].map((e) => e.textContent)`, "keep the old word,c,d")

	b.resize(360, 700)
	b.is("document.documentElement.scrollWidth", "360")
}

// The project under review is the page's own source, and git's counts are the check on what is drawn.
func TestPageShowsRealDiffsWhole(t *testing.T) {
	s := serve(t)
	must(t, os.CopyFS(s.Dir+"/rename/src", os.DirFS("page/js/run")))
	s.Write("rename/barnum.yaml", `
entrypoint: List
agents:
  stand-in:
    kind: Command
    script: |
      cat > /dev/null
      sed 's/\([^a-z]\)h(/\1element(/g; s/{ h\([ ,]\)/{ element\1/' "$FILE" > renamed && mv renamed "$FILE"
      case $FILE in *graph*) echo "export { element as h } from './dom.js';" > src/compat.js;; esac
      echo "Renamed the helper in $FILE, and in its import. The calls keep their arguments, so nothing behaves differently."
      echo []
steps:
  - {name: List, next: [Rename], action: {kind: Each, glob: 'src/*.js'}}
  - name: Rename
    title: Rename h in ${{ value }}
    worktree: true
    env: {FILE: '${{ value }}'}
    action: {kind: Pool, agent: stand-in, instructions: Rename h to element.}
    gates: [{kind: Command, name: unused, script: '! grep -n "[^a-z]h(" "$FILE" && echo "No call of h is left."'}]`)
	s.CommitAll()
	id, run := s.start(`"rename/barnum.yaml"`)
	s.Ended(id, "completed")
	b := s.browse()
	b.open(run + "/review")
	results := s.get(run + "/results").Get("results").Array()
	if len(results) < 5 {
		t.Fatalf("there are only %d results", len(results))
	}
	for i, result := range results {
		b.reads(result.Get("title").Str)
		for _, kind := range []string{"added", "removed"} {
			b.is("document.querySelectorAll('.code."+kind+"').length", b.eval(result.Get("files.#."+kind).Raw+".reduce((a, b) => a + b)"))
		}
		if i == 2 && *updateScreenshot {
			b.saveScreenshot("../../../docs/images/review.png", 1400, 780)
		}
		b.keys("a")
	}
	launchtest.Await(t, "every approval", func() bool { return s.get(run).Get("results.approved").Int() == int64(len(results)) })
}

func TestPageAnswersHumanGates(t *testing.T) {
	s := serve(t)
	id, run := s.start(launchtest.Asking)
	b := s.browse()
	b.open(run)
	b.sees("main > section:first-of-type", "Waiting for you", "2 tasks", "Plan the api", "Is it sound?")
	b.press(`li[data-key="2"] button`, "Reject…")
	b.keys("too broad\r")
	launchtest.Await(t, "the second plan", func() bool {
		return s.get(run+"/tasks/2").Get("attempts").Int() == 2 && s.get(run).Get("approvals.#").Int() == 2
	})
	launchtest.Contains(t, s.get(run+"/tasks/2/logs").Raw, "too broad")

	b.press("a", "Review them")
	b.reads("Plan the api")
	b.sees(in("Explanation"), "plan number 2")
	b.keys("a")
	b.reads("Plan the docs")
	b.keys("a")
	s.Ended(id, "completed")
}

func TestPageShowsTheTreeAsItIsAtAGate(t *testing.T) {
	s, run := startGated(t)
	b := s.browse()
	b.open(run)
	b.sees(`li[data-key="3"] .notice`, "secret")
	b.open(run + "/review")
	b.reads("Undone")
	b.sees("article .notice", "No file is changed")
	b.is(`document.querySelectorAll('.file').length`, "0")

	b.sees("#result-3", "3 files", "300,001", "secret")
	b.keys("/z <i>")
	b.reads("Long")
	b.sees("article .notice", "GATED_TOKEN")
	b.sees("article .notice", "not shown at all: z <i>")

	b.open(run + "/tasks/2")
	b.sees(".attempt .phase", "waiting")
	b.is(`document.querySelectorAll('.file').length`, "0")
}

func TestPageNeverSwapsWhatIsBeingJudged(t *testing.T) {
	s := serve(t)
	id, run := s.start(launchtest.Asking)
	b := s.browse()
	b.open(run + "/review?task=2")
	b.reads("Plan the api")
	b.keys("rtoo ")

	// Someone else sends the plan back in the middle of the note, whose next letters are also shortcuts.
	s.post(run+"/reject", `{"tasks": [2]}`)
	b.sees("article .notice", "newer work")
	b.keys("jagged\r")
	b.is("[document.activeElement.name, document.activeElement.value]", "note,too jagged")
	b.keys(kb.Escape + "a")
	b.sees(in("Explanation"), "plan number 1")
	b.sees(".actions [aria-disabled]", "Approve")

	b.press("article .notice button", "Show it")
	b.sees(in("Explanation"), "plan number 2")
	b.sees(".picker", "2 results")
	is(t, s.get(run), "approvals.#.task", "[2,3]")
	b.keys("a")
	b.reads("Plan the docs")
	b.keys("a")
	s.Ended(id, "completed")

	b.open(run + "/review?task=1")
	b.sees(".empty", "Task #1 has no result")
}

func TestPageLandsOnlyWhatItShows(t *testing.T) {
	s := serve(t)
	id, run := s.startEdits()
	b := s.browse()
	b.open(run + "/review?task=2")
	b.reads("Edit a")
	b.keys("l")
	b.fill("which", kb.End)
	b.fill("search", "no such file")
	b.press(in("Land")+" button", "Land")
	b.sees(in("Land"), "No result is on show")

	b.fill("search", "#2")
	b.reads("Edit a")
	s.redo(id, 2)
	b.press(in("Land")+" button", "Land")
	b.sees(in("Land"), "Nothing landed", "since you looked")
	b.press("article .notice button", "Show it")
	b.sees(".added", "newer")
	b.press(in("Land")+" button", "Land")
	b.sees(in("Land"), "Landed 1 result")
}

func TestPageReadsUnusualPatches(t *testing.T) {
	s := serve(t)
	s.Shell(`seq 50 > 'old name'; echo gone > gone; printf 'a\r\n' > dos; echo '-- dashes' > sql`)
	s.CommitAll()
	script := `mv 'old name' 'new näme'; rm gone; printf '\0' > blob; printf 'a\n' > dos; chmod +x a; printf '++ plus' > sql
		printf '<img src=x>\033[8m\342\200\213%06000dend\n' 0 > 'say "hi"'; seq 3000 > z; echo []`
	id, run := s.start(`{"entrypoint": "A", "steps": [{"name": "A", "worktree": true, "action": {"kind": "Command", "script": ` + quote(script) + `}}]}`)
	s.Ended(id, "completed")
	b := s.browse()
	b.open(run + "/review")
	b.reads("A")
	b.is(`[...document.querySelectorAll('.file header')].map((e) => e.textContent).join('|')`,
		`amode 100755|blobnewbinary|dos+1 −1|gonedeleted+0 −1|old name → new näme|say "hi"new+1 −0|sql+1 −1|znew+3,000 −0`)
	b.sees("mark", `\u000d`)
	b.sees(".added", `<img src=x>\u001b[8m\u200b0`, "++ plus")
	b.is(element(".added", "0end"), "undefined")
	b.press(".added button", "more characters")
	b.sees(".added", "0end")
	b.is(`document.querySelectorAll('.lines tr').length < 600`, "true")
	b.press(".more button", "more lines")
	b.sees(".added", "1999")
	b.keys("s")
	b.sees(".lines tr", "-- dashes++ plus")
}

func TestPageDrawsLittleOfALongList(t *testing.T) {
	s := serve(t)
	_, run := s.start(`{"entrypoint": "Fan", "steps": [
		{"name": "Fan", "next": ["Ask"], "action": {"kind": "Jq", "filter": "[range(1000) | {kind: \"Ask\", value: .}]"}},
		{"name": "Ask", "title": "Item ${{ value }}.", "action": {"kind": "Jq", "filter": "[]"}, "gates": [{"kind": "Human", "instructions": "Well?"}]}]}`)
	b := s.browse()
	b.open(run + "/review")
	b.sees(".picker", "1,000 results")
	b.keys("/\r" + kb.End)
	b.sees(`[aria-selected="true"]`, "Item 999.")
	b.is(`document.querySelectorAll('.results li').length < 40`, "true")
	b.keys("/item 512.")
	b.reads("Item 512.")
}
