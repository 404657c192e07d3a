package adapter

import (
	"cmp"
	"path/filepath"

	"github.com/barnum/barnum/steps"
)

// Own lists what a CLI writes for itself, such as its login and conversations.
// A sandbox must let it. Paths are relative only where the user's variables are.
type Own struct {
	// Folders must exist before the sandbox is made, since the CLI cannot make them inside it.
	Folders []string
	// Optional holds the files and folders that it can do without.
	Optional []string
	// Only says that the sandbox must allow nothing else, since it stands in for the CLI's read-only one.
	Only bool
	// Warning says what the user loses because the CLI's own sandbox is off.
	Warning string
}

// underHome is the folder that a variable names, else this one in the home folder.
func (j Job) underHome(variable string, usual ...string) string {
	if home := j.Getenv("HOME"); home != "" {
		return cmp.Or(j.Getenv(variable), filepath.Join(home, filepath.Join(usual...)))
	}
	return j.Getenv(variable)
}

// inside joins a name to a folder, unless that is unknown.
func inside(folder, name string) string {
	if folder == "" {
		return ""
	}
	return filepath.Join(folder, name)
}

func (*claude) Own(job Job) Own {
	return Own{
		Folders: []string{job.underHome("CLAUDE_CONFIG_DIR", ".claude")},
		Optional: []string{
			inside(job.Getenv("HOME"), ".claude.json"), job.Getenv("CLAUDE_CODE_TMPDIR"),
			inside(job.underHome("XDG_CACHE_HOME", ".cache"), "claude-cli-nodejs"),
			inside(job.underHome("XDG_STATE_HOME", ".local", "state"), "claude"),
		},
	}
}

func (*codex) Own(job Job) Own {
	own := Own{Folders: []string{job.underHome("CODEX_HOME", ".codex")}, Optional: []string{job.Getenv("CODEX_SQLITE_HOME")}, Only: codexReadsOnly(job)}
	if own.Only || job.permissions() != steps.Full {
		own.Warning = "codex's own sandbox cannot start inside worktree.sandbox, which takes its place: writes are confined, but its commands can use the network"
	}
	return own
}

func (*gemini) Own(job Job) Own {
	return Own{Folders: []string{inside(job.underHome("GEMINI_CLI_HOME"), ".gemini")}}
}

func (*openCode) Own(job Job) Own {
	var own Own
	for _, base := range []string{
		job.underHome("XDG_DATA_HOME", ".local", "share"), job.underHome("XDG_STATE_HOME", ".local", "state"),
		job.underHome("XDG_CONFIG_HOME", ".config"), job.underHome("XDG_CACHE_HOME", ".cache"),
	} {
		own.Folders = append(own.Folders, inside(base, "opencode"))
	}
	own.Optional = []string{job.Getenv("OPENCODE_CONFIG_DIR")}
	return own
}
