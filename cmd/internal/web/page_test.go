//go:build browser

package web_test

import (
	"os"
	"strings"
	"syscall"
	"testing"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"github.com/barnum/barnum/cmd/internal/launch/launchtest"
)

func TestPageSignsInAndOut(t *testing.T) {
	s := serve(t)
	b := s.browse()
	b.is("location.href", s.base+"/#/")
	b.do(chromedp.Reload())
	b.sees(".empty", "No runs yet")
	b.press("button", "Sign out")
	b.fill("token", "wrong\r")
	b.sees(".notice", "not valid")
	b.fill("token", token+"\r")
	b.sees("h1", "Runs")
	b.is("location.href", s.base+"/#/")
	must(t, s.end(syscall.SIGTERM))
	b.sees(".notice", "does not answer")
}

func TestPageLeadsFromAFailureToItsRetry(t *testing.T) {
	s := serve(t)
	id, _ := s.startMigration()
	b := s.browse()
	b.sees(".runs tr", "completed with errors", "2 failed", "$1.25")
	b.press(".runs a", "migrate")
	b.sees(in("Failures"), "Cannot find module")
	b.sees(in("Cost"), "FixTests", "claude", "$1.25")
	b.sees(".step", "Migrate: 5 succeeded, 2 failed")
	b.sees(".via", "post", "finally")
	b.is(`[...document.querySelectorAll('tr[data-key="5"] .bar:not(.hook)')].map((bar) => bar.dataset.status)`, "failed,failed")
	if *updateScreenshot {
		b.saveScreenshot("../../../docs/images/run.png", 1100, 974)
	}

	b.press(".step", "FixTests")
	b.await(`document.querySelectorAll('.tasks tbody tr').length === 1`)
	b.press(".tasks a", "FixTests #9")
	b.press(in("Overview")+" a", "#3")
	b.sees(".added", `+ FixTests {"file":"src/billing.js"}`)
	b.sees("figure", "Convert the task's file", `"kind": "Success"`)

	b.press(".crumbs a", id)
	b.press(in("Failures")+" a", "#5")
	b.press("summary", "Attempt 1")
	b.sees(".attempt[open]", "Attempt 1", "Attempt 2", "gate: types", "TS2307")
	b.press(".crumbs a", id)
	s.Write("migrate/fixed", "")
	b.press(in("Failures")+" button", "Retry")
	b.sees(".notice", "Queued 2 tasks again")
	b.sees(".step", "Migrate: 7 succeeded")
	s.Ended(id, "completed")

	b.open("/runs/" + id + "/tasks/5")
	b.await(`document.querySelectorAll('.attempt').length === 3`)
}

func TestPageFollowsAndSteersALiveRun(t *testing.T) {
	s := serve(t)
	id, run := s.start(launchtest.Held)
	b := s.browse()
	b.open(run)
	b.sees(".step", "Hold: 1 running, 1 pending")
	b.press(in("Now")+" a", "Hold: 1 #2")
	b.sees("pre.live", "holding")
	b.open(run)
	b.press("button", "Stop")
	b.sees(".pill", "stopping")

	b.fill("task", "12")
	s.Write("go", "")
	b.sees(".notice", "stopped on request")
	b.is("[document.activeElement.name, document.activeElement.value]", "task,12")

	must(t, os.Remove(s.Dir+"/go"))
	b.press("button", "Resume")
	b.sees(".step", "Hold: 1 succeeded, 1 running")
	b.press("button", "Cancel…")
	b.press("button", "Cancel the run")
	b.sees(".pill", "canceled")
	s.Ended(id, "canceled")
}

func TestPageSaysWhyARunStopped(t *testing.T) {
	s := serve(t)
	_, sampled := s.start(fanOut(7), `"sample": 2`)
	s.Write("claude", "#!/bin/sh\ncat > /dev/null\necho "+quote(`{"type":"result","is_error":true,"result":"Invalid API key · Please run /login"}`)+"\nexit 1\n")
	_, down := s.start(`{"steps": [{"name": "A", "action": {"kind": "Pool", "instructions": "Go."}}]}`, `"agent": "claude"`, `"max_concurrency": 1`,
		`"initial_state": [`+strings.Repeat(`{"kind": "A", "value": 1},`, 4)+`{"kind": "A", "value": 1}]`)
	b := s.browse()
	b.open(down)
	b.sees(".notice", "nothing else can run", "Agent claude is down", "Invalid API key", "signing in again")
	b.open(sampled)
	b.sees(".notice", "The sample is done")
	b.sees(in("Forecast"), "5 remaining tasks of Leaf", "Pass rate100%")
	b.fill("sample", "3")
	b.press("button", "Resume")
	b.sees(in("Forecast"), "2 remaining tasks")
}

func TestPageStartsALoopWithItsFailurePolicy(t *testing.T) {
	s := serve(t)
	s.Write("notes", "old\n")
	s.CommitAll()
	b := s.browse()
	b.press("nav a", "New loop")
	b.fill("agent", `echo new > notes; mkdir "$HOME/once" || exit 1; echo fine`)
	b.fill("prompt", "Tidy the notes")
	b.fill("workdir", "nowhere")
	b.fill("worktree", " ")
	b.fill("on_failure", kb.ArrowDown)
	b.fill("max_consecutive_failures", "2")
	b.press("button", "Start loop")
	b.sees(".notice", "working folder")
	b.fill("workdir", ".\r")
	b.sees(in("Loops"), "3 of 10 runs", "Failed runs2", "continue, until 2 fail in a row", "max consecutive failures")
	b.sees(in("Loops")+" .status", "failed")
	b.press(in("Loops")+" a", "Loop #1")
	b.press("summary", "Run 1")
	b.sees("figure", "Tidy the notes")
	b.sees(".diff .removed", "old")
	b.sees(".diff .added", "new")
	b.press("nav a", "Runs")
	b.sees(".runs tr", "3 of 10 runs · 2 failed")
}

func TestPageKeepsValuesExactAndOutputAsText(t *testing.T) {
	s := serve(t)
	const markup = `<img src=x><script>window.ran = 1</script>`
	s.Write("loud.json", `{"entrypoint": "<i>A</i>", "steps": [{"name": "<i>A</i>", "action": {"kind": "Command",
		"script": `+quote(`printf '\033[31mred\033[0m\007 %s' '`+markup+`' | tee /dev/stderr; seq 9000; exit 1`)+`}}]}`)
	b := s.browse()
	b.press("nav a", "New run")
	b.fill("config", "loud.json")
	b.fill("entrypoint_value", "1, \"agent\": 2")
	b.press("button", "Start run")
	b.sees(".notice", "not JSON")
	b.fill("entrypoint_value", launchtest.Exact)
	b.press("button", "Start run")
	b.sees(in("Failures"), markup, "<i>A</i>")
	b.sees(".tasks code", launchtest.Exact)
	b.is(`document.querySelectorAll('main :is(img, script, i)').length`, "0")

	b.press(".tasks a", "#1")
	b.sees("figure", "{\n  \"z\": 12345678901234567890123,\n  \"2\": 1.10,\n  \"1\": \"<&>\"\n}", `red\u0007 `+markup)
	b.is(`[window.ran, document.querySelectorAll('main :is(img, script, i)').length]`, ",0")
	b.is(element("figure", "\n4500\n"), "undefined")
	b.press("button", "Show more")
	b.sees("figure", "\n4500\n")
}

func TestPageHoldsLittleOfALargeRun(t *testing.T) {
	s := serve(t)
	_, run := s.start(fanOut(100_000))
	b := s.browse()
	b.open(run)
	b.sees(".pager", "1–20 of 100,000")
	b.press(".pager button", "Next")
	b.sees(".pager", "21–40 of 100,000")
	b.is("document.activeElement.textContent", "Next")

	b.eval(element(".tasks a", "#22") + ".focus()")
	b.do(chromedp.KeyEvent(kb.ArrowDown))
	b.is("document.activeElement.textContent", "Leaf #23")
	b.do(chromedp.KeyEvent(kb.Home + kb.ArrowLeft))
	b.sees(".tasks .tag", "+100,000")
	b.do(chromedp.KeyEvent(kb.ArrowRight))
	b.sees(".pager", "21–40")

	b.press(in("Overview")+" button", "failed")
	b.sees(".tasks a", "Leaf #9", "Leaf #1009")
	b.is(`document.querySelectorAll('*').length < 2000`, "true")
	b.is(`performance.getEntriesByType('resource').filter((entry) => entry.decodedBodySize > 50000).map((entry) => entry.name)`, "")
	b.fill("task", "100001\r")
	b.sees("h1", "Leaf #100001")
}

func TestPageFitsAPhoneInLightAndDark(t *testing.T) {
	s := serve(t)
	_, run := s.startMigration()
	b := s.browse()
	b.resize(360, 700)
	for path, title := range map[string]string{"/": "Runs", run: "migrate", run + "/tasks/5": "Migrate #5", "/new/loop": "New loop"} {
		b.open(path)
		b.sees("h1", title)
		b.is("document.documentElement.scrollWidth", "360")
	}
	const isDark = `Number(getComputedStyle(document.body).backgroundColor.match(/\d+/)) < 128`
	b.prefer("light")
	b.is(isDark, "false")
	b.prefer("dark")
	b.is(isDark, "true")
	b.press("button", "Theme")
	b.is(isDark, "false")
}
