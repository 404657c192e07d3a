package cli

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/barnum/barnum/cmd/internal/human"
	"github.com/barnum/barnum/hooks"
	"github.com/barnum/barnum/steps"
)

// usualConfig is read where a command names none.
const usualConfig = "barnum.yaml"

// noConfig points to a file of nearly the usual name, rather than guess that it is meant.
func noConfig() error {
	if near, _ := filepath.Glob("barnum.[yj]*"); len(near) > 0 {
		return usageError("there is no %s here; give --config %s", usualConfig, near[0])
	}
	return usageError("give a config with --config: there is no %s here (barnum init writes one)", usualConfig)
}

var graphFormats = []string{"dot", "mermaid"}

func configFlag() cli.Flag {
	return textFlag("config", "the workflow's `CONFIG`: a JSON, JSON5 or YAML file, or its text (default "+usualConfig+")")
}

// givenConfig loads the config that --config or the command's argument gives.
func givenConfig(c *cli.Context) (*steps.Workflow, error) {
	switch _, missing := os.Stat(usualConfig); {
	case c.NArg() > 1 || c.NArg() == 1 && c.IsSet("config"):
		return nil, usageError("unexpected argument %q: give one config", c.Args().Get(c.NArg()-1))
	case c.NArg() == 1:
		return steps.Load(c.Args().First())
	case c.IsSet("config"):
		return steps.Load(c.String("config"))
	case missing != nil:
		return nil, noConfig()
	}
	return steps.Load(usualConfig)
}

func configCommand() *cli.Command {
	format := &cli.StringFlag{Name: "format", Value: "dot", Usage: "the graph's `FORMAT`: dot or mermaid", Action: func(_ *cli.Context, name string) error {
		return oneOf("--format", strings.ToLower(name), graphFormats)
	}}
	return &cli.Command{
		Name: "config", Usage: "check, describe or draw a config",
		Description: `Examples:
  barnum config validate refactor.yaml
  barnum config explain --config refactor.yaml`,
		Subcommands: []*cli.Command{
			configReport("validate", "check a config, and name all its faults", "refactor.yaml", validateConfig),
			configReport("explain", "say in words what each step does when it fails, and how its scripts run", "--config refactor.yaml", explainConfig),
			configReport("docs", "describe a workflow in Markdown", "refactor.yaml > WORKFLOW.md",
				func(_ *cli.Context, w *steps.Workflow) (string, error) { return w.Docs(), nil }),
			configReport("graph", "draw the steps, for Graphviz or Mermaid", "refactor.yaml | dot -Tsvg > steps.svg",
				func(c *cli.Context, w *steps.Workflow) (string, error) { return w.Graph(c.String("format")) }, format),
			{
				Name: "schema", Usage: "print the JSON Schema of a config, for editors",
				Description: "Examples:\n  barnum config schema > barnum.schema.json",
				Before:      func(c *cli.Context) error { return atMostArguments(c, 0) },
				Action:      func(*cli.Context) error { return printText(endLine(string(steps.ConfigSchema()))) },
			},
		},
	}
}

// configReport makes a command that loads a config, and prints some text about it.
func configReport(name, usage, example string, report func(*cli.Context, *steps.Workflow) (string, error), flags ...cli.Flag) *cli.Command {
	return &cli.Command{
		Name: name, Usage: usage, ArgsUsage: "[CONFIG]",
		Description: "Examples:\n  barnum config " + name + " " + example,
		Flags:       append([]cli.Flag{configFlag()}, flags...),
		Action: func(c *cli.Context) error {
			w, err := givenConfig(c)
			if err != nil {
				return err
			}
			text, err := report(c, w)
			if err != nil {
				return err
			}
			_ = loggingOf(c).screen.Flush()
			return printText(endLine(human.Text(text)))
		},
	}
}

func endLine(text string) string { return strings.TrimRight(text, "\n") + "\n" }

func validateConfig(_ *cli.Context, w *steps.Workflow) (string, error) {
	warnings := w.Warnings()
	for _, warning := range warnings {
		warn(warning)
	}
	ways := map[string][]string{}
	for _, edge := range w.Edges() {
		switch edge.Via {
		case "next":
			ways[edge.From] = append(ways[edge.From], human.Line(edge.To))
		case "post", "finally":
			ways[edge.From] = append(ways[edge.From], human.Line(edge.To)+" (from "+edge.Via+")")
		}
	}
	var report strings.Builder
	fmt.Fprintf(&report, "Config is valid: %s, %s.\n", human.Count(len(w.Steps), "step"), human.Count(len(warnings), "warning"))
	for _, step := range w.Steps {
		if next := ways[step.Name]; next != nil {
			fmt.Fprintf(&report, "  %s -> %s\n", human.Line(step.Name), strings.Join(next, ", "))
		} else {
			fmt.Fprintf(&report, "  %s (final)\n", human.Line(step.Name))
		}
	}
	return report.String(), nil
}

func explainConfig(_ *cli.Context, w *steps.Workflow) (string, error) {
	return w.Explain(func(script *steps.Script) string { return hooks.Route(w.Shell, script) }), nil
}
