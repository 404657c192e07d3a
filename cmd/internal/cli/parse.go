package cli

import (
	"slices"
	"strings"

	"github.com/urfave/cli/v2"
)

// invocation is a parsed command line. The library stops reading flags at
// the first argument, and takes each only right after the command that owns it.
type invocation struct {
	// path leads from the program itself to the command.
	path     []*cli.Command
	flags    []givenFlag
	operands []string
	help     bool
}

type givenFlag struct {
	// word is the flag as it was typed, without its value.
	word, value string
	hasValue    bool
	// These are set once the command is known.
	flag  cli.Flag
	owner *cli.Command
}

func (g givenFlag) name() string { return strings.TrimPrefix(g.word[1:], "-") }

func (in *invocation) command() *cli.Command { return in.path[len(in.path)-1] }

func (in *invocation) name() string {
	var names []string
	for _, command := range in.path {
		names = append(names, command.Name)
	}
	return strings.Join(names, " ")
}

func parse(app *cli.App, words []string) (*invocation, error) {
	in, err := scan(app, words)
	if err != nil || in.help {
		return in, err
	}
	return in, in.check()
}

// scan tells commands, flags and operands apart.
func scan(app *cli.App, words []string) (*invocation, error) {
	in := &invocation{path: []*cli.Command{{
		Name: app.Name, Usage: app.Usage, Description: app.Description, Flags: app.Flags, Subcommands: app.Commands,
	}}}
	for flagsEnded := false; len(words) > 0; {
		word := words[0]
		words = words[1:]
		switch {
		case flagsEnded || len(word) < 2 || word[0] != '-':
			if err := in.addWord(word); err != nil {
				return in, err
			}
		case word == "--":
			flagsEnded = true
		case word == "--help" || word == "-help" || word == "-h":
			in.help = true
		case len(in.path) == 1 && (word == "--version" || word == "-V"):
			words = append([]string{"version"}, words...)
		default:
			var given givenFlag
			given.word, given.value, given.hasValue = strings.Cut(word, "=")
			if !given.hasValue && len(words) > 0 && takesValue(in.anyFlag(given.name())) && !in.isFlag(words[0]) {
				given.value, given.hasValue, words = words[0], true, words[1:]
			}
			// A list of tasks goes on for as long as the words are numbers.
			if _, list := in.anyFlag(given.name()).(*cli.StringSliceFlag); list && given.name() == "task" {
				for ; len(words) > 0 && words[0] != "" && strings.Trim(words[0], "0123456789,") == ""; words = words[1:] {
					given.value += "," + words[0]
				}
			}
			in.flags = append(in.flags, given)
		}
	}
	return in, nil
}

func (in *invocation) addWord(word string) error {
	choices := in.command().Subcommands
	if len(choices) == 0 {
		in.operands = append(in.operands, word)
		return nil
	}
	if word == "help" {
		in.help = true
		return nil
	}
	if i := slices.IndexFunc(choices, func(c *cli.Command) bool { return c.HasName(word) }); i >= 0 {
		in.path = append(in.path, choices[i])
		return nil
	}
	// An unknown flag is the likelier fault, since this word may be its value.
	for _, given := range in.flags {
		if in.anyFlag(given.name()) == nil {
			return in.unknownFlag(given)
		}
	}
	return usageError("unknown command %q%s", word, didYouMean(word, commandNames(choices)))
}

func commandNames(commands []*cli.Command) (names []string) {
	for _, command := range commands {
		if !command.Hidden {
			names = append(names, command.Name)
		}
	}
	return names
}

// lookUp finds a flag of the command, or of one above it.
func (in *invocation) lookUp(name string) (cli.Flag, *cli.Command) {
	for _, command := range slices.Backward(in.path) {
		if flag := flagNamed(command, name); flag != nil {
			return flag, command
		}
	}
	return nil, nil
}

// anyFlag also finds the flags of the commands that may still follow.
func (in *invocation) anyFlag(name string) cli.Flag {
	flag, _ := in.lookUp(name)
	eachCommand(in.command().Subcommands, func(command *cli.Command) {
		if flag == nil {
			flag = flagNamed(command, name)
		}
	})
	return flag
}

func flagNamed(command *cli.Command, name string) cli.Flag {
	for _, flag := range command.Flags {
		if slices.Contains(flag.Names(), name) {
			return flag
		}
	}
	return nil
}

// isFlag keeps a flag whose value was forgotten from swallowing the next one.
func (in *invocation) isFlag(word string) bool {
	word, _, _ = strings.Cut(word, "=")
	name, long := strings.CutPrefix(word, "--")
	return long && (name == "help" || in.anyFlag(name) != nil)
}

func takesValue(flag cli.Flag) bool {
	documented, ok := flag.(cli.DocGenerationFlag)
	return ok && documented.TakesValue()
}

func (in *invocation) check() error {
	if command := in.command(); len(command.Subcommands) > 0 && command.Action == nil {
		for _, given := range in.flags {
			if in.anyFlag(given.name()) == nil {
				return in.unknownFlag(given)
			}
		}
		return usageError("give a command: %s", strings.Join(commandNames(command.Subcommands), ", "))
	}
	for i := range in.flags {
		given := &in.flags[i]
		if given.flag, given.owner = in.lookUp(given.name()); given.flag == nil {
			return in.unknownFlag(*given)
		}
		if takesValue(given.flag) && !given.hasValue {
			return usageError("%s needs a value", given.word)
		}
		if err := given.checkValue(); err != nil {
			return err
		}
	}
	for _, command := range in.path {
		for _, flag := range command.Flags {
			required, ok := flag.(cli.RequiredFlag)
			if ok && required.IsRequired() && !flag.IsSet() && !slices.ContainsFunc(in.flags, func(g givenFlag) bool { return g.flag == flag }) {
				return usageError("--%s is required", flag.Names()[0])
			}
		}
	}
	return nil
}

func (in *invocation) unknownFlag(given givenFlag) error {
	var owners []string
	eachCommand(in.path[0].Subcommands, func(command *cli.Command) {
		if flagNamed(command, given.name()) != nil {
			owners = append(owners, command.Name)
		}
	})
	if len(owners) > 0 {
		return usageError("%s does not take %s; it is a flag of: %s", in.command().Name, given.word, strings.Join(owners, ", "))
	}
	names := in.flagNames()
	eachCommand(in.command().Subcommands, func(command *cli.Command) { names = append(names, longFlags(command)...) })
	return usageError("unknown flag %s%s", given.word, didYouMean(given.word, names))
}

func (in *invocation) flagNames() []string {
	names := []string{"--help"}
	for _, command := range slices.Backward(in.path) {
		names = append(names, longFlags(command)...)
	}
	return names
}

func longFlags(command *cli.Command) (names []string) {
	for _, flag := range command.VisibleFlags() {
		names = append(names, "--"+flag.Names()[0])
	}
	return names
}

// arguments is the command line in the order that the library needs.
func (in *invocation) arguments() (words []string) {
	for _, command := range in.path {
		words = append(words, command.Name)
		for _, given := range in.flags {
			switch {
			case given.owner != command:
			case given.hasValue:
				words = append(words, "--"+given.flag.Names()[0]+"="+given.value)
			default:
				words = append(words, "--"+given.flag.Names()[0])
			}
		}
	}
	return append(append(words, "--"), in.operands...)
}
