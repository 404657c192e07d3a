package cli

import (
	"fmt"
	"slices"
	"strings"

	"github.com/urfave/cli/v2"
)

const helpWidth = 80

// help describes the command that a command line has reached.
func help(in *invocation) string {
	command := in.command()
	var out strings.Builder
	form := "[FLAGS] " + command.ArgsUsage
	if len(command.Subcommands) > 0 {
		form = "COMMAND [FLAGS]"
	}
	fmt.Fprintf(&out, "%s\nUsage: %s %s\n", wrap(in.name()+": ", command.Usage, 2), in.name(), strings.TrimSpace(form))

	prose, examples := splitDescription(command)
	if prose != "" {
		out.WriteString("\n")
		for line := range strings.SplitSeq(prose, "\n") {
			if strings.HasPrefix(line, " ") {
				out.WriteString(line + "\n")
			} else {
				out.WriteString(wrap("", line, 0))
			}
		}
	}
	var commands, global [][2]string
	for _, sub := range command.VisibleCommands() {
		commands = append(commands, [2]string{sub.Name, sub.Usage})
	}
	writeList(&out, "Commands", commands)
	for _, above := range in.path[:max(len(in.path)-1, 1)] {
		global = append(global, flagList(above, command)...)
	}
	if len(in.path) > 1 {
		writeList(&out, "Flags", flagList(command, command))
	}
	writeList(&out, "Flags of every command", append(global, [2]string{"-h, --help", "show this help"}))
	if examples != "" {
		out.WriteString("\nExamples:\n" + strings.TrimRight(examples, "\n") + "\n")
	}
	return out.String()
}

func splitDescription(command *cli.Command) (prose, examples string) {
	prose, examples, _ = strings.Cut(strings.Replace(command.Description, "Example:\n", "Examples:\n", 1), "Examples:\n")
	return strings.TrimSpace(prose), examples
}

// flagList leaves out the flags of owner for which command has its own.
func flagList(owner, command *cli.Command) (list [][2]string) {
	for _, flag := range owner.VisibleFlags() {
		if owner != command && flagNamed(command, flag.Names()[0]) != nil {
			continue
		}
		var names []string
		for _, name := range slices.Backward(flag.Names()) {
			names = append(names, strings.Repeat("-", min(len(name), 2))+name)
		}
		placeholder, usage := flagUsage(flag)
		list = append(list, [2]string{strings.TrimSpace(strings.Join(names, ", ") + " " + placeholder), usage})
	}
	return list
}

// flagUsage takes the name of a flag's value from the backquotes in its usage.
func flagUsage(flag cli.Flag) (placeholder, usage string) {
	documented, ok := flag.(cli.DocGenerationFlag)
	if !ok {
		return "", ""
	}
	usage = strings.ReplaceAll(documented.GetUsage(), "`", "")
	if !documented.TakesValue() {
		return "", usage
	}
	placeholder = "VALUE"
	if parts := strings.Split(documented.GetUsage(), "`"); len(parts) > 2 {
		placeholder = parts[1]
	}
	preset := documented.GetValue()
	if number, ok := flag.(*cli.IntFlag); ok && number.DefaultText != "" {
		preset = number.DefaultText
	}
	if preset != "" && preset != "0" {
		usage += " (default " + preset + ")"
	}
	return placeholder, usage
}

func writeList(out *strings.Builder, heading string, list [][2]string) {
	if len(list) == 0 {
		return
	}
	width := 0
	for _, entry := range list {
		width = max(width, len(entry[0]))
	}
	out.WriteString("\n" + heading + ":\n")
	for _, entry := range list {
		out.WriteString(wrap(fmt.Sprintf("  %-*s  ", width, entry[0]), entry[1], width+4))
	}
}

// wrap continues the line that start begins, and indents any further ones.
func wrap(start, text string, indent int) string {
	done, line := "", start
	for i, word := range strings.Fields(text) {
		switch {
		case i == 0:
			line += word
		case len(line)+1+len(word) > helpWidth:
			done, line = done+line+"\n", strings.Repeat(" ", indent)+word
		default:
			line += " " + word
		}
	}
	return done + strings.TrimRight(line, " ") + "\n"
}
