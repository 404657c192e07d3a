package machine_test

import (
	"cmp"
	"encoding/json"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/rogpeppe/go-internal/diff"
	"github.com/rogpeppe/go-internal/txtar"

	"github.com/barnum/barnum/queue/internal/machine"
	"github.com/barnum/barnum/steps"
	"github.com/barnum/barnum/store"
)

var update = flag.Bool("update", false, "rewrite the decisions in the transcripts")

// TestTranscripts plays each file in testdata. A line of its transcript is an
// event, and the indented lines below it are what the machine decides:
//
//	start [STEP...]       begin with those tasks, else the first step
//	N ok [STEP...]        task N's phase succeeds; an action, post or finally gives those tasks
//	N says TEXT           a text answer
//	N fail CLASS[/CAUSE] MESSAGE
//	N recover STEP...     post reroutes a failure
//	N limit [DURATION]    the agent is at its limit, for that long if it says
//	N outage | offline | account   the agent has that fault
//	N asks                a Human gate has to ask its person
//	N hit | N reuse       a lookup finds nothing to do, or a change to reuse
//	N conflict            a merge fails
//	N unmerged            the phase succeeds, but the change to be replayed before it conflicts
//	N ended               the phase was ended by barnum
//	N explains TEXT | N warns WORD   the phase succeeds, and reports that too
//	N session JSON        the attempt fails, and leaves a conversation to go on with
//	N mended              the phase succeeds, and has taken in the user's commits on the branch
//	wait DURATION | stop | cancel | interrupt | crash | resume [FILE] | retry [N|STEP] [NOTE]
//	sample N | approve N | reject N [NOTE] | unlanded [STEP] | fault
//	judge N STATE [WHY]   a review or a landing leaves a result in that state
//	tasks | logs N | totals   list what is stored
//
// With "mock" before it, start or resume numbers the calls to agents.
//
// For a step with a worker label, N gives all the attempt's phases, joined by ", ", or:
//
//	N back                no worker had the attempt, or it is left with one
//	N waits AGENT [DURATION]   its worker waits out a reviewer's limit
//	N meets FAULT AGENT   its worker asks whether to wait for a reviewer that has that fault
//	rejoin N              after crash: a worker has the attempt
//	collect N PHASES      after resume: what a worker made of it
//
// Among its phases, "again" is a limit that the worker waited out, and "gaveup" one that outlasted max_wait.
// "counted FAULT" is a fault that the run has not excused. "@NAME" before a phase names its worker.
//
// After N, "+EDIT" changes the worktree and "$COST" is what the agent charged.
// Events joined by " & " share one commit.
func TestTranscripts(t *testing.T) {
	paths, err := filepath.Glob("testdata/*.txtar")
	if err != nil || len(paths) == 0 {
		t.Fatal("no transcripts", err)
	}
	for _, path := range paths {
		t.Run(strings.TrimSuffix(filepath.Base(path), ".txtar"), func(t *testing.T) {
			t.Parallel()
			archive, err := txtar.ParseFile(path)
			if err != nil {
				t.Fatal(err)
			}
			want := &archive.Files[len(archive.Files)-1]
			got := play(t, archive, string(want.Data))
			if *update {
				want.Data = got
				if err := os.WriteFile(path, txtar.Format(archive), 0o644); err != nil {
					t.Fatal(err)
				}
			} else if changes := diff.Diff("want", want.Data, "got", got); changes != nil {
				t.Errorf("%s", changes)
			}
		})
	}
}

type player struct {
	*world
	t       *testing.T
	archive *txtar.Archive
	text    strings.Builder
	// left holds the jobs that were out at the last crash.
	left map[store.TaskID]machine.Job
}

func play(t *testing.T, archive *txtar.Archive, transcript string) []byte {
	p := &player{t: t, archive: archive}
	defer func() {
		if t.Failed() {
			t.Log("\n" + p.text.String())
		}
	}()
	for line := range strings.Lines(transcript) {
		if strings.HasPrefix(line, "  ") {
			continue
		}
		p.text.WriteString(line)
		if line = strings.TrimSpace(line); line == "" || line[0] == '#' {
			continue
		}
		if p.list(strings.Fields(line)) {
			continue
		}
		var events []machine.Event
		for part := range strings.SplitSeq(line, " & ") {
			events = append(events, p.events(strings.Fields(part))...)
		}
		// The runner does the same.
		if len(events) > 1 && events[0] == (machine.Resume{}) {
			_, retries := events[1].(machine.Retry)
			events[0] = machine.Resume{KeepSample: retries}
		}
		p.describe(p.commit(events...))
		p.must(p.db.Check())
	}
	return []byte(p.text.String())
}

func (p *player) load(name string) machine.Config {
	i := slices.IndexFunc(p.archive.Files, func(f txtar.File) bool { return f.Name == name })
	// The scripts never run, so the configs leave them out.
	text := strings.NewReplacer("SCRIPT", "kind: Command, script: x", "ASK", "kind: Pool, instructions: x").Replace(string(p.archive.Files[i].Data))
	return configOf(p.t, text)
}

func tasksOf(names []string) []steps.Task {
	tasks := []steps.Task{}
	for _, name := range names {
		tasks = append(tasks, steps.Task{Kind: name, Value: json.RawMessage("{}")})
	}
	return tasks
}

func (p *player) events(words []string) []machine.Event {
	switch verb, rest := words[0], words[1:]; verb {
	case "start":
		config := p.load("config")
		if len(rest) == 0 {
			rest = []string{config.Workflow.Steps[0].Name}
		}
		p.world = newWorld(p.t, config, tasksOf(rest))
	case "crash", "resume":
		if len(rest) > 0 {
			p.config = p.load(rest[0])
		}
		p.left = p.out
		p.crash()
	case "rejoin", "collect":
		id, _ := strconv.Atoi(rest[0])
		if t := p.tasks()[id-1]; verb == "rejoin" {
			return []machine.Event{machine.Rejoin{Task: t.ID, Job: t.Job}}
		}
		job := p.left[store.TaskID(id)]
		return []machine.Event{machine.Collected(finished(job, p.attempt(job, rest[1:])...))}
	case "wait":
		p.now = p.now.Add(p.duration(rest[0]))
		return nil
	case "stop":
		return []machine.Event{machine.Stop{}}
	case "cancel":
		return []machine.Event{machine.Cancel{}}
	case "interrupt":
		return []machine.Event{machine.Interrupt{}}
	case "retry":
		which, note, _ := strings.Cut(strings.Join(rest, " "), " ")
		if id, err := strconv.Atoi(which); err == nil {
			return []machine.Event{machine.Retry{Task: store.TaskID(id), Note: note}}
		}
		return []machine.Event{machine.Retry{Step: which, Note: note}}
	case "sample":
		size, _ := strconv.Atoi(rest[0])
		return []machine.Event{machine.TakeSample{Size: size}}
	case "approve", "reject":
		id, _ := strconv.Atoi(rest[0])
		return []machine.Event{machine.Decide{Tasks: []store.TaskID{store.TaskID(id)}, Pass: verb == "approve", Note: strings.Join(rest[1:], " ")}}
	case "mock":
		p.events(rest)
		p.config.Mocked = true
		p.crash()
	case "fault":
		return []machine.Event{machine.Stop{Fault: "no server"}}
	case "unlanded":
		return []machine.Event{machine.Retry{Unlanded: true, Step: strings.Join(rest, "")}}
	case "judge":
		id, _ := strconv.Atoi(rest[0])
		p.must(p.db.Update(func(tx *store.Tx) error {
			t := tx.Task(store.TaskID(id))
			t.Tree.Review = store.Review{Of: t.Tree.Branch.Tip, State: store.ResultState(rest[1]), Reason: strings.Join(rest[2:], " ")}
			tx.Put(t)
			return nil
		}))
		return nil
	default:
		id, _ := strconv.Atoi(verb)
		job, out := p.out[store.TaskID(id)]
		if !out {
			p.t.Fatalf("task %s has no phase in flight", verb)
		}
		if rest[0] == "meets" {
			r := p.result(job, rest[1:2])
			r.Log.Agent = rest[2]
			return []machine.Event{machine.Waiting{Task: job.Task, Job: job.ID, Result: r}}
		}
		if rest[0] == "waits" {
			r := p.result(job, append([]string{"limit"}, rest[2:]...))
			r.Log.Agent = rest[1]
			return []machine.Event{machine.Waiting{Task: job.Task, Job: job.ID, Result: r}}
		}
		return []machine.Event{finished(job, p.attempt(job, rest)...)}
	}
	return []machine.Event{machine.Resume{}}
}

func (p *player) attempt(job machine.Job, words []string) (results []machine.Result) {
	if words[0] == "back" {
		return nil
	}
	step := p.config.Workflow.Step(job.Step)
	if job.Worker == "" {
		return []machine.Result{p.result(job, words)}
	}
	for phase := range strings.SplitSeq(strings.Join(words, " "), ", ") {
		r := p.result(job, strings.Fields(phase))
		if results = append(results, r); r.CutShort() {
			job, _ = job.Canceled(step)
		} else {
			job, _ = job.After(step, &r)
		}
	}
	return results
}

func (p *player) duration(text string) time.Duration {
	d, err := time.ParseDuration(text)
	p.must(err)
	return d
}

func (p *player) result(job machine.Job, words []string) machine.Result {
	r := p.plainResult(job)
	for ; strings.ContainsAny(words[0][:1], "+$@"); words = words[1:] {
		if worker, named := strings.CutPrefix(words[0], "@"); named {
			r.Log.Worker = worker
		} else if cost, err := strconv.ParseFloat(words[0][1:], 64); words[0][0] == '$' && err == nil {
			r.Log.Usage = store.Usage{CostUSD: cost, Calls: 1}
		} else {
			r.Tree.After += words[0]
		}
	}
	if job.Tree != nil {
		r.Log.Diff = strings.TrimPrefix(r.Tree.After, cmp.Or(job.Tree.Since, r.Tree.Before))
	}
	answer := func(value any) *steps.Answer {
		raw, err := json.Marshal(value)
		p.must(err)
		return steps.StoredAnswer(raw)
	}
	switch verb, rest := words[0], words[1:]; verb {
	case "ok":
		if len(rest) > 0 {
			r.Answer = answer(tasksOf(rest))
		}
		if job.Phase == store.Pre {
			r.Value = fmt.Appendf(nil, `{"pre":%d}`, job.Attempt)
		}
	case "says":
		r.Answer = answer(strings.Join(rest, " "))
	case "recover":
		r.Answer, r.Recovered = answer(tasksOf(rest)), true
	case "fail":
		class, cause, _ := strings.Cut(rest[0], "/")
		r.Failure = &steps.Failure{
			Class: steps.Class(class), Cause: steps.Cause(cause), Message: strings.Join(rest[1:], " "), InPre: job.Phase == store.Pre,
		}
	case "limit", "again", "gaveup":
		r.Wait = map[string]machine.Wait{"again": machine.AskedAgain, "gaveup": machine.GaveUp}[verb]
		if r.Limited, r.Failure = true, (&steps.Failure{Class: steps.Transient, Message: "429"}); len(rest) > 0 {
			r.ResetAt = p.now.Add(p.duration(rest[0]))
		}
	case "outage", "offline", "account":
		r.AgentFault, r.Failure = store.Fault(verb), faultFailure(store.Fault(verb))
		if r.Limited = slices.Contains(job.Down, r.Log.Agent); job.Phase != store.Action {
			r.Failure.Cause = steps.ReviewerFailed
		}
	case "counted":
		r.AgentFault, r.Failure, r.Wait = store.Fault(rest[0]), faultFailure(store.Fault(rest[0])), machine.NotExcused
	case "hit", "reuse":
		r.Cache.CacheRef, r.Cache.From, r.Cache.NothingToDo = store.CacheRef{Origin: "earlier"}, "earlier", verb == "hit"
	case "explains":
		r.Explanation = strings.Join(rest, " ")
	case "warns":
		r.Log.Warnings, r.RunWarnings = rest, []string{"run: " + strings.Join(rest, " ")}
	case "session":
		r.Session = &store.Session{Agent: job.Agent, State: json.RawMessage(rest[0])}
		r.Failure = &steps.Failure{Class: steps.Transient, Message: "again"}
	case "mended":
		r.Tree.UserTip, r.Tree.Redone = cmp.Or(job.Tree.Rebuild.Tip, job.Tree.Redo.Tip)+"+user", job.Tree.Redo.Name != ""
		r.Tree.Before, r.Tree.After = r.Tree.UserTip, r.Tree.UserTip+strings.TrimPrefix(r.Tree.After, r.Tree.Before)
	case "asks":
		r.NeedsPerson = true
	case "conflict":
		r.Tree.Conflict, r.Tree.After, r.Failure = true, "", &steps.Failure{Class: steps.TestFailure, Message: "conflict"}
		r.Tree.Branch = store.Branch{Name: fmt.Sprintf("branch-%d", job.Task), Tip: job.Tree.Incoming.To}
	case "unmerged":
		r.Tree.Unmerged = []machine.Unmerged{{TreeChange: job.Tree.Replay[0], Branch: "aside", Message: "conflict"}}
		r.Tree.Before, r.Tree.After = job.Tree.At, job.Tree.At
	case "ended":
		r.Interrupted, r.Failure = true, &steps.Failure{Class: steps.Canceled}
	default:
		p.t.Fatalf("unknown result %q", verb)
	}
	return r
}
