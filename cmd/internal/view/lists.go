package view

import (
	"cmp"
	"fmt"
	"path/filepath"
	"strings"
	"time"

	"github.com/barnum/barnum/cmd/internal/human"
	"github.com/barnum/barnum/queue"
	"github.com/barnum/barnum/store"
)

// Runs is a table of runs.
func (v View) Runs(runs []queue.Summary) string {
	rows := [][]string{{"RUN", "STATUS", "STARTED", "DONE", "FAILED", "COST", "CONFIG"}}
	for _, run := range runs {
		config := cmp.Or(run.Config, "inline, in "+run.Folder)
		if v.Width > 0 && run.Config != "" {
			config = filepath.Join(filepath.Base(filepath.Dir(config)), filepath.Base(config))
		}
		rows = append(rows, []string{
			human.Line(run.ID), human.Line(string(run.Status) + when(run.StopReason != "", " ("+string(run.StopReason)+")")),
			run.Started.Local().Format("2006-01-02 15:04"), fmt.Sprintf("%d/%d", ended(run.Counts), total(run.Counts)),
			fmt.Sprint(run.Counts.Failed), cmp.Or(cost(run.Usage), "-"), human.Line(config),
		})
	}
	lines := table(rows)
	lines[0] = v.paint(faint, lines[0])
	return strings.Join(lines, "\n") + "\n"
}

// TaskTable lays tasks out one at a time, in columns that fit the whole run.
type TaskTable struct {
	view                View
	idWidth, stepsWidth int
}

// TaskTable returns the table for the tasks of a run.
func (v View) TaskTable(s *queue.Status) TaskTable {
	t := TaskTable{view: v, idWidth: max(len(fmt.Sprint(total(s.Counts)+s.Counts.Superseded)), len("ID")), stepsWidth: len("STEP")}
	for _, step := range s.Steps {
		t.stepsWidth = max(t.stepsWidth, human.Width(name(step.Name)))
	}
	return t
}

// Heading names the columns.
func (t TaskTable) Heading() string {
	return t.view.paint(faint, t.columns("ID", "PARENT", "STEP", "STATUS", plain, "TRIES")+"TITLE OR VALUE")
}

func (t TaskTable) columns(id, parent, step, status string, c color, tries string) string {
	return fmt.Sprintf("%-*s  %-*s  %s  %s  %-5s  ", t.idWidth, id, max(t.idWidth, len("PARENT")), parent,
		human.Pad(step, t.stepsWidth), t.view.paint(c, human.Pad(status, len("superseded"))), tries)
}

// Row is one task on one line, which ends with its error, loop, delay, branch or result.
func (t TaskTable) Row(task queue.Task) string {
	parent := "-"
	if task.Parent != nil {
		parent = fmt.Sprint(*task.Parent)
	}
	var notes []string
	if task.Loop != nil {
		notes = append(notes, "loop "+loop(task.Loop))
	}
	if task.Status == store.Waiting && task.Phase == store.Gate {
		notes = append(notes, "waits for you")
	}
	if !task.Until.IsZero() {
		notes = append(notes, "waits until "+task.Until.Local().Format(time.DateTime))
	}
	if task.Error != "" {
		notes = append(notes, "error: "+human.Brief(string(task.Error), 200))
	}
	if task.Cached != "" {
		notes = append(notes, "cached: "+human.Line(task.Cached))
	}
	if task.Branch != "" {
		notes = append(notes, "branch: "+human.Line(task.Branch))
	}
	if len(task.Result) > 0 && string(task.Result) != "null" {
		notes = append(notes, "result: "+jsonStart(task.Result, 200))
	}
	room := 600
	if t.view.Width > 0 {
		room = max(t.view.Width-1-human.Width(TaskTable{idWidth: t.idWidth, stepsWidth: t.stepsWidth}.columns("", "", "", "", plain, "")), 20)
	}
	valueRoom := min(room, 200)
	if len(notes) > 0 && (task.Error != "" || ownTitle(task) == "") {
		valueRoom = room / 3
	}
	rest := strings.Join(append([]string{cmp.Or(human.FitPath(ownTitle(task), valueRoom), jsonStart(task.Value, valueRoom))}, notes...), "  ")
	return t.columns(fmt.Sprint(task.ID), parent, name(task.Step), spaced(task.Status), colorOf(task.Status), fmt.Sprint(task.Attempts)) + human.Fit(rest, room)
}

// ownTitle is empty for a default title, which only repeats the step and the value.
func ownTitle(t queue.Task) string {
	if t.Title == t.Step || strings.HasPrefix(t.Title, t.Step+": ") {
		return ""
	}
	return human.Line(t.Title)
}

// jsonStart reads no more of a large value than it can show.
func jsonStart(value []byte, width int) string {
	return human.Fit(human.Line(string(value[:min(len(value), width*16)])), width)
}
