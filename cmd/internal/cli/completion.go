package cli

import (
	"cmp"
	"context"
	"embed"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/barnum/barnum/cmd/internal/human"
	"github.com/barnum/barnum/queue"
	"github.com/barnum/barnum/steps"
)

// completeCommand is how the shells' scripts ask what may come next.
const completeCommand = "__complete"

//go:embed completion
var completionScripts embed.FS

var shells = []string{"bash", "zsh", "fish"}

func completionCommand() *cli.Command {
	return &cli.Command{
		Name: "completion", Usage: "print the completion script for bash, zsh or fish", ArgsUsage: "SHELL",
		Description: `Completes commands, flags, run ids, steps and causes. Put the line for your shell in its start-up file.

Examples:
  eval "$(barnum completion bash)"
  source <(barnum completion zsh)
  barnum completion fish | source`,
		Before: func(c *cli.Context) error { return atMostArguments(c, 1) },
		Action: func(c *cli.Context) error {
			if err := oneOf("the shell", c.Args().First(), shells); err != nil {
				return err
			}
			script, err := completionScripts.ReadFile("completion/barnum." + c.Args().First())
			if err != nil {
				return err
			}
			return printText(string(script))
		},
	}
}

type completion struct{ word, note string }

// printCompletions offers what could stand for the last word. Where it offers
// nothing, the shell offers files.
func printCompletions(ctx context.Context, app *cli.App, words []string) error {
	if len(words) == 0 {
		words = []string{""}
	}
	// A run that is suspended must not hang the shell.
	ctx, cancel := context.WithTimeout(ctx, time.Second)
	defer cancel()
	before, typed, prefix := slices.Clone(words[:len(words)-1]), words[len(words)-1], ""
	// Bash splits --flag=value into three words; the others leave it whole.
	before = slices.DeleteFunc(before, func(word string) bool { return word == "=" })
	if flag, value, found := strings.Cut(typed, "="); found && flag == "" {
		typed = value
	} else if found && strings.HasPrefix(flag, "-") {
		before, typed, prefix = append(before, flag), value, flag+"="
	}
	in, err := scan(app, before)
	if err != nil {
		return nil
	}
	var out strings.Builder
	for _, choice := range in.completions(ctx, typed) {
		if strings.HasPrefix(choice.word, typed) && human.Line(choice.word) == choice.word {
			fmt.Fprintf(&out, "%s%s\t%s\n", prefix, choice.word, human.Brief(choice.note, 80))
		}
	}
	return printText(out.String())
}

func (in *invocation) completions(ctx context.Context, typed string) (choices []completion) {
	if n := len(in.flags); n > 0 && !in.flags[n-1].hasValue && takesValue(in.anyFlag(in.flags[n-1].name())) {
		return in.valueCompletions(ctx, in.anyFlag(in.flags[n-1].name()).Names()[0])
	}
	command := in.command()
	switch {
	case strings.HasPrefix(typed, "-"):
		for _, name := range in.flagNames() {
			_, usage := flagUsage(in.anyFlag(name[2:]))
			choices = append(choices, completion{name, cmp.Or(usage, "show help")})
		}
	case len(command.Subcommands) > 0:
		for _, sub := range command.VisibleCommands() {
			choices = append(choices, completion{sub.Name, sub.Usage})
		}
	case len(in.operands) > 0:
	case strings.HasPrefix(command.ArgsUsage, "[RUN]"):
		return in.runCompletions(ctx)
	case command.ArgsUsage == "SHELL":
		return bare(shells)
	}
	return choices
}

func bare(words []string) (choices []completion) {
	for _, word := range words {
		choices = append(choices, completion{word: word})
	}
	return choices
}

func (in *invocation) valueCompletions(ctx context.Context, flag string) (choices []completion) {
	switch flag {
	case "log-level":
		return bare(levelNames)
	case "status":
		return bare(statusNames())
	case "format":
		return bare(graphFormats)
	case "event":
		return bare(notifyEvents)
	case "agent", "escalate":
		return bare(steps.BuiltInAgents())
	case "run":
		return in.runCompletions(ctx)
	case "step":
		if config := in.typedValue("config"); config != "" {
			return stepsOfConfig(config)
		}
		for _, step := range in.typedRun(ctx).Steps {
			choices = append(choices, completion{word: step.Name})
		}
	case "cause":
		for _, group := range in.typedRun(ctx).Failures {
			choices = append(choices, completion{group.Cause, fmt.Sprintf("%d in %s: %s", group.Count, group.Step, group.Error)})
		}
	}
	return choices
}

func stepsOfConfig(config string) (choices []completion) {
	if w, err := steps.Load(config); err == nil {
		for _, step := range w.Steps {
			choices = append(choices, completion{word: step.Name})
		}
	}
	return choices
}

// typedValue is a flag's value, with the ~ that the shell has not yet expanded.
func (in *invocation) typedValue(name string) (value string) {
	for _, given := range in.flags {
		if given.name() == name {
			value = given.value
		}
	}
	if rest, found := strings.CutPrefix(value, "~/"); found {
		return filepath.Join(os.Getenv("HOME"), rest)
	}
	return value
}

func (in *invocation) runCompletions(ctx context.Context) (choices []completion) {
	s, err := queue.NewService(in.typedValue("state-dir"))
	if err != nil {
		return nil
	}
	runs, _, _ := s.Runs(ctx)
	for _, run := range runs {
		choices = append(choices, completion{run.ID, fmt.Sprintf("%s, %s, %s",
			run.Status, human.Time(run.Started, time.Now()), filepath.Base(cmp.Or(run.Config, "inline")))})
	}
	return choices
}

// typedRun is the run that the command line names so far, or an empty one.
func (in *invocation) typedRun(ctx context.Context) queue.Status {
	s, err := queue.NewService(in.typedValue("state-dir"))
	if err != nil {
		return queue.Status{}
	}
	id, err := s.Resolve(ctx, cmp.Or(append([]string{in.typedValue("run")}, in.operands...)...))
	if err != nil {
		return queue.Status{}
	}
	status, err := s.Status(ctx, id)
	if err != nil {
		return queue.Status{}
	}
	return *status
}
