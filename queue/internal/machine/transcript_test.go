package machine_test

import (
	"cmp"
	"encoding/json"
	"flag"
	"fmt"
	"maps"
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
//	wait DURATION | stop | cancel | interrupt | crash | resume [FILE] | retry [N|STEP] [NOTE] | tasks
//	sample N | approve N | reject N [NOTE]
//
// For a step with a worker label, N gives all the attempt's phases, joined by ", ", or:
//
//	N back                no worker had the attempt, or it is left with one
//	N waits AGENT [DURATION]   its worker waits out a reviewer's limit
//	rejoin N              after crash: a worker has the attempt
//	collect N PHASES      after resume: what a worker made of it
//
// Among its phases, "again" is a limit that the worker waited out, and "gaveup" one that outlasted max_wait.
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
		var events []machine.Event
		for part := range strings.SplitSeq(line, " & ") {
			events = append(events, p.events(strings.Fields(part))...)
		}
		if line != "tasks" {
			p.describe(p.commit(events...))
		}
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
	case "tasks":
		p.listTasks()
		return nil
	default:
		id, _ := strconv.Atoi(verb)
		job, out := p.out[store.TaskID(id)]
		if !out {
			p.t.Fatalf("task %s has no phase in flight", verb)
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
	for ; strings.ContainsAny(words[0][:1], "+$"); words = words[1:] {
		if cost, err := strconv.ParseFloat(words[0][1:], 64); words[0][0] == '$' && err == nil {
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
		r.Limited = slices.Contains(job.Down, r.Log.Agent)
	case "hit", "reuse":
		r.Cache.CacheRef, r.Cache.From, r.Cache.NothingToDo = store.CacheRef{Origin: "earlier"}, "earlier", verb == "hit"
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

// say writes one decision. Details come in pairs, and zero values are left out.
func (p *player) say(lead string, details ...any) {
	p.text.WriteString("  " + lead)
	for pair := range slices.Chunk(details, 2) {
		switch value := fmt.Sprint(pair[1]); {
		case value == "true":
			fmt.Fprintf(&p.text, " %s", pair[0])
		case strings.ContainsAny(value, " \n"):
			fmt.Fprintf(&p.text, " %s=%q", pair[0], value)
		case !slices.Contains([]string{"", "0", "0s", "false"}, value):
			fmt.Fprintf(&p.text, " %s=%s", pair[0], value)
		}
	}
	p.text.WriteString("\n")
}

func (p *player) describe(effects machine.Effects) {
	if r := effects.Retried; r != nil {
		p.say(fmt.Sprintf("retried %d", r.Count), "cleaned_up", strings.Trim(fmt.Sprint(r.CleanedUp), "[]"), "refused", strings.TrimSuffix(fmt.Sprint(effects.Refused), "<nil>"))
	} else if effects.Refused != nil {
		p.say("refused", "reason", effects.Refused)
	}
	for _, e := range effects.Ledger {
		var delay time.Duration
		if e.Until != 0 {
			delay = e.Until.Time().Sub(p.now)
		}
		if e.Type != machine.TasksQueued && e.Type != machine.TaskWaiting && e.Type != machine.RunResumed {
			p.say(e.Type, "task", e.Task, "status", e.Status, "attempts", e.Attempts, "agent", e.Agent, "in", delay, "class", e.Class, "reason", e.Reason)
		}
	}
	for _, ref := range effects.Evict {
		p.say("evict " + ref.Origin)
	}
	p.describeEach("kill", effects.Kill)
	p.describeEach("recall", effects.Recall)
	p.describeEach("suspend", effects.Suspend)
	for _, job := range effects.Start {
		p.describeJob(job)
	}
	if !effects.Wake.IsZero() && !effects.Done {
		p.say("wake in " + effects.Wake.Sub(p.now).String())
	}
}

func (p *player) describeEach(verb string, jobs []uint64) {
	for _, id := range jobs {
		for _, job := range p.out {
			if job.ID == id {
				p.say(fmt.Sprintf("%s %d", verb, job.Task))
			}
		}
	}
}

func (p *player) describeJob(job machine.Job) {
	step := p.config.Workflow.Step(job.Step)
	details := []any{"input", strings.TrimPrefix(string(job.Input), "{}")}
	switch job.Phase {
	case store.Action:
		c := cmp.Or(job.Context, &steps.Context{})
		details = append(details, "attempt", job.Attempt, "agent", job.Agent,
			"error", c.Error, "diff", c.Diff, "prev", string(c.Prev), "previous_response", c.PreviousResponse)
	case store.Gate, store.GroupGate:
		details = append(details, "gate", machine.GateOf(step, job.Phase, job.Gate).Name, "reviewer", job.Reviewer, "free_folder", job.FreeFolder && machine.GateOf(step, job.Phase, job.Gate).Human != nil)
	case store.Post:
		details = append(details, "class", cmp.Or(job.Failure, &steps.Failure{}).Class, "will_retry", job.Standing.WillRetry(step, job.Failure))
	case store.Finally:
		details = append(details, "failed", job.Failed)
	}
	if c := job.Cache; c != nil {
		details = append(details, "from", c.From, "compare", c.At, "found", c.Found, "before", c.Before, "after", c.After, "left", c.Left)
	}
	details = append(details, "worker", job.Worker)
	for _, name := range slices.Sorted(maps.Keys(job.PausedFor)) {
		details = append(details, name+"_paused_for", job.PausedFor[name])
	}
	details = append(details, "down", strings.Join(job.Down, ","), "reviewers", strings.Trim(strings.Join(job.Reviewers, ","), ","))
	if tree := job.Tree; tree != nil {
		details = append(details, "tree", tree.Owner, "at", startOf(tree), "rebuild", tree.Rebuild.Name, "redo", tree.Redo.Name, "reset", tree.Reset && job.Phase != store.Leave && job.Phase != store.Merge)
	}
	p.say(fmt.Sprintf("run %d %s.%s", job.Task, job.Step, job.Phase), details...)
}

func (p *player) listTasks() {
	for _, t := range p.tasks() {
		loop := cmp.Or(t.Loop, &store.Loop{})
		var result []byte
		p.view(func(tx *store.Tx) { result = tx.Blob(t.ID, store.Result) })
		p.say(fmt.Sprintf("%d %s %s", t.ID, t.Step, t.Status),
			"result", string(result), "runs", loop.Runs, "failed_runs", loop.FailedRuns, "stop_reason", loop.StopReason)
	}
}
