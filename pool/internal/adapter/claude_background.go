package adapter

import (
	"cmp"
	"fmt"

	"github.com/tidwall/gjson"

	"github.com/barnum/barnum/steps"
)

// background follows the subagents and commands that Claude does not wait for.
// When one ends, Claude takes another turn and prints another result.
type background struct {
	// running holds what each task keeps Claude waiting for. The key is the task's
	// id, or its tool call's until the task has one.
	running map[string]pending
	// subagents remembers which tasks are subagents, even after they end.
	subagents map[string]bool
	// stopped names a subagent that was ended unfinished after the model last spoke.
	stopped string
}

func (b *background) start(id string, subagent bool) {
	if b.running == nil {
		b.running, b.subagents = map[string]pending{}, map[string]bool{}
	}
	b.running[id], b.subagents[id] = command, subagent
	if subagent {
		b.running[id] = response
	}
}

func (b *background) end(id string) { delete(b.running, id) }

func (b *background) startTask(task gjson.Result) {
	kind := task.Get("task_type").Str
	b.start(task.Get("task_id").Str, kind != "local_bash" && kind != "monitor_mcp")
}

func (b *background) toolCall(block gjson.Result) {
	if block.Get("input.run_in_background").Bool() {
		b.start(block.Get("id").Str, block.Get("name").Str != "Bash")
	}
}

func (b *background) event(s *Stream, event gjson.Result) {
	id, goesOn := event.Get("task_id").Str, false
	switch event.Get("subtype").Str {
	case "background_tasks_changed":
		clear(b.running)
		for _, task := range event.Get("tasks").Array() {
			b.startTask(task)
		}
	case "task_started":
		b.end(event.Get("tool_use_id").Str)
		if event.Get("is_backgrounded").Type != gjson.False {
			b.startTask(event)
		}
		goesOn = true
	case "task_notification":
		b.end(id)
		b.end(event.Get("tool_use_id").Str)
		stopped := event.Get("status").Str == "stopped"
		if goesOn = !stopped; stopped && b.subagents[id] {
			b.stopped = cmp.Or(event.Get("summary").Str, id)
			b.disownAnswer(s)
		}
	case "init", "api_retry":
		goesOn = true
	}
	if goesOn && s.finished {
		s.pending = response
	}
}

// result decides whether a result is Claude's last.
func (b *background) result(s *Stream, result gjson.Result) {
	b.disownAnswer(s)
	if s.problem != nil {
		return
	}
	for _, awaited := range b.running {
		s.pending = max(s.pending, awaited)
	}
	if count(result.Get("queued_turn_count")) > 0 {
		s.pending = response
	}
}

// disownAnswer fails a success that was given while waiting for a subagent which never finished.
func (b *background) disownAnswer(s *Stream) {
	if b.stopped != "" && s.finished && s.problem == nil {
		s.fail(Problem{Class: steps.Transient, Message: fmt.Sprintf(
			"it stopped its background subagent %q before that had finished; set CLAUDE_CODE_PRINT_BG_WAIT_CEILING_MS=0 in the agent's env to let it wait", s.brief(b.stopped))})
	}
}
