package view

import (
	"cmp"
	"fmt"

	"github.com/barnum/barnum/cmd/internal/human"
	"github.com/barnum/barnum/queue"
	"github.com/barnum/barnum/store"
)

// This file words what a run needs from its user: an agent that is down, and approvals.

var faults = map[store.Fault]string{
	store.Outage:  "its service is failing",
	store.Offline: "its service cannot be reached",
	store.Account: "it needs you",
}

const accountAdvice = "Fix what it says, such as by signing in again or adding credit, and then resume the run."

// pauses is one line for each agent that is paused or down.
func (v View) pauses(agents []queue.AgentStatus) (lines []string) {
	for _, a := range agents {
		message := ": " + human.Brief(a.PausedFor, reasonWidth)
		switch {
		case a.Down != "" && a.Down != store.Account:
			lines = append(lines, name(a.Name)+" is down, next try "+v.deadline(a.PausedUntil)+message)
		case a.Down != "":
			lines = append(lines, name(a.Name)+" is down, and needs you"+message)
		case !a.PausedUntil.IsZero():
			lines = append(lines, name(a.Name)+" is paused until "+v.deadline(a.PausedUntil)+message)
		}
	}
	return lines
}

// downAgents gives each agent's own message, and what to do about it.
func (p *page) downAgents(s *queue.Status) {
	for _, a := range s.Agents {
		if a.Down == "" || s.Status.Finished() {
			continue
		}
		var lines []string
		for _, line := range excerpt(a.PausedFor, 8) {
			lines = append(lines, "  "+p.paint(red, line))
		}
		switch live := s.Status == store.RunRunning; {
		case a.Down == store.Account:
			lines = append(lines, accountAdvice+when(live, " The run stops once nothing else can go on."))
		case live:
			lines = append(lines, "It is tried again at "+p.deadline(a.PausedUntil)+".")
		}
		lines = append(lines, "Its tasks wait and spend nothing. Those that failed as it went down are queued again when it answers, once at most; a retry runs any that are left.")
		p.section("Agent "+name(a.Name)+" is down: "+faults[a.Down], lines)
	}
}

func waitingForYou(s *queue.Status) string {
	return some(len(s.Approvals)+s.MoreApprovals, "waiting for you")
}

const mostApprovals = 10

// approvals lists the first tasks that wait for a person, under each different question.
func (v View) approvals(s *queue.Status) (lines []string) {
	shown, question := s.Approvals[:min(len(s.Approvals), mostApprovals)], ""
	for _, a := range shown {
		if next := "Gate " + human.Line(a.Gate) + when(a.Instructions != "", ": "+human.Brief(a.Instructions, reasonWidth)); next != question {
			lines, question = append(lines, next), next
		}
		lines = append(lines, "  "+task(a.Task, a.Title, a.Step)+", since "+v.moment(a.Since)+when(!a.Until.IsZero(), ", times out at "+v.deadline(a.Until))+
			when(a.Secret, ", adds the value of a secret"))
	}
	more := len(s.Approvals) + s.MoreApprovals - len(shown)
	return append(lines, present(when(more > 0, fmt.Sprintf("and %d more", more)))...)
}

// answers are the commands that deal with a task at a Human gate, each with its comment.
func (v View) answers(run string, id store.TaskID) [][]string {
	task := fmt.Sprint(id)
	return [][]string{
		{v.Command("logs", run, "--task", task), "# see its work"},
		{v.Command("approve", run, "--task", task), "# let it go on"},
		{v.Command("reject", run, "--task", task, "--note", "WHY"), "# send it back"},
	}
}

// HowToAnswer says what to type about a task that waits at a Human gate.
func (v View) HowToAnswer(run string, id store.TaskID) string {
	p := &page{View: v}
	p.line("To answer, in another terminal (or in the page of barnum serve):")
	for _, line := range v.commented(v.answers(run, id)) {
		p.line("  " + line)
	}
	return p.String()
}

// panelApprovals names the first task that waits, and the command that passes it.
func (v View) panelApprovals(s *queue.Status) []string {
	if len(s.Approvals) == 0 {
		return nil
	}
	a := s.Approvals[0]
	return []string{
		task(a.Task, a.Title, a.Step) + when(a.Secret, ", which adds the value of a secret,") + " asks: " + human.Brief(cmp.Or(a.Instructions, a.Gate), reasonWidth),
		"  " + v.Command("approve", s.ID, "--task", fmt.Sprint(a.Task)) + ", or reject with a --note",
	}
}
