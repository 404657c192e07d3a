package cli

import (
	"fmt"
	"slices"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/barnum/barnum/cmd/internal/version"
)

func manCommand() *cli.Command {
	return &cli.Command{
		Name: "man", Usage: "print the man page, with every command and flag",
		Description: "Examples:\n  barnum man > barnum.1\n  barnum man | man -l -",
		Before:      func(c *cli.Context) error { return atMostArguments(c, 0) },
		Action:      func(*cli.Context) error { return printText(manPage(newApp(nil))) },
	}
}

// roffEscapes keeps dashes and quotes as ASCII, so that examples can be pasted.
var roffEscapes = strings.NewReplacer(`\`, `\e`, "-", `\-`, "'", `\(aq`, `"`, `\(dq`, "`", `\(ga`, "~", `\(ti`, "^", `\(ha`)

// roff builds a man page. It holds no date, so that builds are reproducible.
type roff struct{ strings.Builder }

func (r *roff) request(text string) { r.WriteString("." + text + "\n") }

// text starts each line with a zero-width character, since a leading dot would start a request.
func (r *roff) text(text string) {
	for line := range strings.Lines(text) {
		r.WriteString(`\&` + roffEscapes.Replace(strings.TrimSuffix(line, "\n")) + "\n")
	}
}

func (r *roff) block(text string) {
	r.request("PP\n.RS 2\n.nf")
	r.text(text)
	r.request("fi\n.RE")
}

func (r *roff) list(entries [][2]string) {
	for _, entry := range entries {
		r.request(`TP` + "\n" + `.B "` + roffEscapes.Replace(entry[0]) + `"`)
		r.text(entry[1])
	}
}

func (r *roff) command(command *cli.Command) {
	prose, examples := splitDescription(command)
	for paragraph := range strings.SplitSeq(prose, "\n\n") {
		if strings.HasPrefix(paragraph, " ") {
			r.block(paragraph)
		} else if paragraph != "" {
			r.request("PP")
			r.text(paragraph)
		}
	}
	r.list(flagList(command, command))
	if examples != "" {
		r.block(strings.ReplaceAll("\n"+examples, "\n  ", "\n")[1:])
	}
}

func (r *roff) commands(path []string, commands []*cli.Command) {
	for _, command := range commands {
		path := append(slices.Clone(path), command.Name)
		r.request(`SS "` + roffEscapes.Replace(strings.TrimSpace(strings.Join(path, " ")+" "+command.ArgsUsage)) + `"`)
		r.text(strings.ToUpper(command.Usage[:1]) + command.Usage[1:] + ".")
		r.command(command)
		r.commands(path, command.VisibleCommands())
	}
}

// manPage is made from the same definitions as --help.
func manPage(app *cli.App) string {
	var r roff
	r.request(fmt.Sprintf(`TH BARNUM 1 "" "barnum %s" "User Commands"`, roffEscapes.Replace(version.String())))
	// Hyphenation would split paths and flags.
	r.request("nh\n.ad l")
	r.request("SH NAME")
	r.WriteString(roffEscapes.Replace(app.Name+" - "+app.Usage) + "\n")
	r.request("SH SYNOPSIS\n.B barnum")
	r.text("COMMAND [FLAGS] [ARGUMENTS]")
	r.request("SH DESCRIPTION")
	r.command(&cli.Command{Description: app.Description, Flags: app.Flags})
	r.request("SH COMMANDS")
	r.commands([]string{app.Name}, app.VisibleCommands())
	r.request(`SH "EXIT STATUS"`)
	r.list([][2]string{
		{"0", "The run completed, or the command did what was asked."},
		{"1", "The run completed with errors, failed or was canceled; results were left out; or the input was bad."},
		{"2", "Wrong usage."},
		{"3", "The run stopped, and barnum resume continues it."},
		{"129, 130, 143", "SIGHUP, SIGINT or SIGTERM stopped the run, and barnum resume continues it."},
	})
	return r.String()
}
