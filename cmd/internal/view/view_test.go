package view

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/barnum/barnum/cmd/internal/human"
	"github.com/barnum/barnum/queue"
	"github.com/barnum/barnum/store"
)

var noon = time.Date(2026, 3, 4, 12, 0, 0, 0, time.Local)

// busyRun has something in every list, with text in each place that users or agents control.
func busyRun(text string) *queue.Status {
	counts := store.Counts{Pending: 900, Running: 40, Succeeded: 4000, Failed: 40}
	s := &queue.Status{
		Summary: queue.Summary{
			ID: "k3f", Status: store.RunRunning, Counts: counts, Started: noon.Add(-time.Hour), Config: text, Workdir: text,
			Usage: store.Usage{CostUSD: 1.5, Calls: 3, Unpriced: 1},
		},
		Agents:    []queue.AgentStatus{{Name: text, Usage: store.Usage{Calls: 1}, PausedUntil: noon.Add(time.Minute), PausedFor: text}, {Name: text, PausedFor: text, Down: store.Account}},
		Delayed:   []queue.Activity{{Task: 7, Step: text, Until: noon.Add(time.Minute)}},
		Waiting:   []queue.Activity{{Task: 1, Step: text, Children: 940}},
		Failures:  []queue.FailureGroup{{Step: text, Status: store.Failed, Class: text, Error: text, Count: 40, Tasks: []store.TaskID{9}}},
		Loops:     []queue.Task{{ID: 8, Step: text, Loop: &queue.Loop{Status: store.RunRunning}}},
		Approvals: []queue.Approval{{Task: 5, Step: text, Title: text, Gate: text, Instructions: text, Since: noon}},
		Unchanged: 1, Discarded: []string{text},
		Forecast: &queue.Forecast{Step: text, Remaining: 940, Seconds: queue.Range{Mid: 840}, CostUSD: &queue.Range{Mid: 12}},
		Branches: []string{text},
		Workers:  []queue.Worker{{Name: text, Labels: []string{text}, Busy: 1, Slots: 4, Seen: noon}},
	}
	for i := range 40 {
		s.Steps = append(s.Steps, queue.StepStatus{Name: fmt.Sprint(text, i), Counts: counts})
		s.Running = append(s.Running, queue.Activity{Task: store.TaskID(100 + i), Step: text, Holder: text, Since: noon.Add(-time.Duration(i) * time.Second)})
	}
	return s
}

func requireAll(t *testing.T, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Errorf("%q is missing from:\n%s", part, text)
		}
	}
}

func TestPanelFitsEveryWindow(t *testing.T) {
	s := busyRun("日本語の長い名前\tand\nmore")
	for _, width := range []int{1, 2, 10, 25, 40, 61, 80, 250} {
		for height := range 40 {
			panel := View{Width: width, Now: noon}.Panel(s, height)
			if len(panel) > height {
				t.Fatalf("%d lines in a window of %d by %d", len(panel), width, height)
			}
			for _, line := range panel {
				if human.Width(line) >= width || strings.ContainsAny(line, "\t\n") {
					t.Fatalf("%q in a window of %d by %d", line, width, height)
				}
			}
		}
	}
}

func TestSmallPanelKeepsSomeOfEverything(t *testing.T) {
	panel := View{Width: 60, Now: noon}.Panel(busyRun("Fix"), 13)
	requireAll(t, strings.Join(panel, "\n"), "4040/4980 done", "40 failed", "cost $1.50 + unknown", "Fix is paused until 12:01:00", "Fix is down", "about 14m00s and $12.00 to go", "barnum approve k3f --task 5", "Fix0 ", "task 139  39s", "more")
}

func TestUsersTextIsEscapedEverywhere(t *testing.T) {
	const text = "a\x1b[2J\u009b\u202eb"
	s, v := busyRun(text), View{Now: noon, Width: 200, StateDir: text}
	task := queue.Task{Step: text, Title: text, Cached: text, Value: []byte(text), Result: []byte(text), Error: text, Branch: text}
	log := Log{View: v}
	phase := queue.PhaseLog{Gate: text, Agent: text, Worker: text, Class: text, Input: text, Output: text, Stderr: text, Diff: text, Error: text, Warnings: []string{text}}
	shown := []string{
		v.Status(s), v.Summary(s, []queue.Task{task}), v.Pulse(s), strings.Join(v.Panel(s, 24), "\n"), v.Runs([]queue.Summary{s.Summary}), v.TaskTable(s).Row(task),
		log.Page(&queue.LogPage{Task: task, Phases: []queue.PhaseLog{phase}, Live: &queue.LiveLog{Job: 1, Text: text}}), log.End(task), Answer(1, text, text),
	}
	result := queue.Result{Title: text, Note: text, Reason: text, LandedOn: text, Files: []queue.ResultFile{{Path: text, From: text}}}
	shown = append(shown, v.ResultStat(result), v.ResultPatch(result, "@@ "+text+"\n+"+text+"\n"), v.Landing("k3f", &queue.LandReport{
		Branch: text, Landed: []store.TaskID{2}, Titles: map[store.TaskID]string{2: text}, Left: []queue.LeftResult{{Title: text, Reason: text}},
	}))
	for _, kind := range []string{"retry", "fallback", "agent_paused", "agent_down", "approval_requested", "rejected", "sample_picked", "cache_miss", "branch_kept", "warning", "run_ending", text} {
		shown = append(shown, v.LedgerLine(queue.Event{Type: kind, Task: 1, Step: text, Title: text, Reason: text, Class: text, Agent: text, Status: text}))
	}
	for _, out := range shown {
		requireAll(t, out, `a\x1b[2J\u009b\u202eb`)
		if strings.ContainsAny(out, "\x1b\u009b\u202e") {
			t.Errorf("not escaped: %q", out)
		}
	}
}

func TestPatchShowsAChangeOfLineEndings(t *testing.T) {
	requireAll(t, View{Width: 80}.ResultPatch(queue.Result{}, "@@ -1,2 +1,2 @@\n same\r\n-a\r\n+a\n"), " same\n-a\\r\n+a\n")
}

func TestStatusShowsWorkersAndHolders(t *testing.T) {
	requireAll(t, View{Now: noon}.Status(busyRun("gpu")), "gpu  1 of 4 busy  labels gpu  seen 0s ago", "held by gpu since 11:59:21", "1 with no cost reported")
}

func TestLogShowsEachDiffOnce(t *testing.T) {
	const first, second = "@@ -1 +1 @@\n-old\n+first\n", "@@ -1 +1 @@\n-old\n+second\n"
	log := Log{View: View{Now: noon}}
	shown := log.Page(&queue.LogPage{Phases: []queue.PhaseLog{
		{Phase: store.Action, Attempt: 1, Diff: first},
		{Phase: store.Gate, Gate: "review", Attempt: 1, Input: "Review this:\n" + first, Diff: first},
	}}) + log.Page(&queue.LogPage{Phases: []queue.PhaseLog{
		{Phase: store.Post, Attempt: 1, Diff: first},
		{Phase: store.Action, Attempt: 2, Input: "You tried:\n" + first, Diff: second},
	}})
	requireAll(t, shown, "Review this:", "You tried:", "diff: the same as the diff of attempt 1, action")
	if strings.Count(shown, "+first") != 1 || strings.Count(shown, "+second") != 1 {
		t.Errorf("each diff should be there once:\n%s", shown)
	}
}

func TestPanelKeepsTheFileNameOfALongTitle(t *testing.T) {
	s := &queue.Status{Running: []queue.Activity{{Task: 2, Step: "Fix", Title: "Add JSDoc to packages/core/src/internal/parser/lexer.js", Since: noon}}}
	requireAll(t, strings.Join(View{Width: 80, Now: noon}.Panel(s, 9), "\n"), "Add JSDoc to packages/", "…/lexer.js")
}

func TestSummarySuggestsOnlyCommandsThatWouldDoSomething(t *testing.T) {
	type results = map[store.ResultState]int
	finished := queue.Summary{Status: store.RunCompleted}
	for want, s := range map[string]queue.Status{
		"diff land":   {Summary: finished, Results: results{store.ResultApproved: 1, store.ResultLanded: 1}},
		"retry":       {Summary: finished, Results: results{store.ResultConflict: 1, store.ResultLanded: 1}},
		"tasks":       {Summary: finished, Results: results{store.ResultLanded: 2}},
		"diff resume": {Summary: queue.Summary{Status: store.RunStopped, StopReason: store.StopSample}, Results: results{store.ResultReady: 3}},
		"resume":      {Summary: queue.Summary{Status: store.RunStopped, StopReason: store.StopAgentUnavailable, Counts: store.Counts{Failed: 3}}},
	} {
		var got []string
		for _, line := range (View{}).next(&s) {
			got = append(got, strings.Fields(line)[1])
		}
		if strings.Join(got, " ") != want {
			t.Errorf("got %q, want %s", got, want)
		}
	}
}

func TestLongErrorKeepsBothEnds(t *testing.T) {
	got := excerpt("first\n"+strings.Repeat("noise\r\n\n", 98)+"last\n", 2)
	if want := "first|… 98 more lines …|last"; strings.Join(got, "|") != want {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestLongErrorShowsItsFirstFailure(t *testing.T) {
	got := excerpt("first\n"+strings.Repeat("ok\n", 50)+"not ok 51\n"+strings.Repeat("ok\n", 50)+"last", 4)
	if want := "first|… 50 more lines …|not ok 51|… 49 more lines …|ok|last"; strings.Join(got, "|") != want {
		t.Errorf("got %q", got)
	}
}

func TestLandingShowsTheTestThatAResultBroke(t *testing.T) {
	reason := "the check fails with it:\n" + strings.Repeat("ok\n", 50) + "not ok 51 - tax\n" + strings.Repeat("ok\n", 50)
	shown := View{}.Landing("k3f", &queue.LandReport{Left: []queue.LeftResult{{Task: 2, State: store.ResultCheckFailed, Reason: reason}}})
	requireAll(t, shown, "the check fails with it", "not ok 51 - tax", "barnum retry k3f --unlanded  # redo")
}
