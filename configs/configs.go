// Package configs holds the example workflows, so that barnum init can write them out.
package configs

import (
	"embed"
	"io/fs"
)

// Embedding loses a file's mode, so the examples run their scripts through sh.
// The patterns leave out whatever a run in one of these folders has left behind.
//
//go:embed */barnum.yaml */*.sh self-healing/pricing migrate/src
var files embed.FS

// Example is one folder with a barnum.yaml, and all that it needs.
type Example struct {
	Name, About string
	// Flags is what barnum run needs besides --config, as typed in the example's folder.
	Flags string
}

// Examples lists every example. The first is the default, and needs only a shell.
func Examples() []Example {
	return []Example{
		{Name: "hello", About: "two steps to start from; needs only a shell"},
		{Name: "self-healing", About: "a post hook sends a broken build to a step that fixes it; needs Go"},
		{Name: "migrate", About: "one agent for each file, from a sample through review to landing; needs git"},
		{Name: "cleanup", About: "pre makes a temporary folder, and finally removes it"},
		{Name: "fan-out", About: "many tasks side by side, and a finally that gathers their results"},
		{Name: "tdd", About: "tests, gates, escalation, restart and review in a worktree; needs git", Flags: `--workdir "$(sh scratch-repo.sh)"`},
		{Name: "flaky", About: "a call that is retried with backoff"},
		{Name: "loop", About: "an agent that repeats until it says it is done"},
	}
}

// Files returns the example's folder.
func (e Example) Files() (fs.FS, error) { return fs.Sub(files, e.Name) }
