package cli

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

// TestMigrationGuide runs the guide's commands in order, and looks for the lines that it shows.
func TestMigrationGuide(t *testing.T) {
	page, err := os.ReadFile("../../../docs/migrate.md")
	if err != nil {
		t.Fatal(err)
	}
	home, project := t.TempDir(), t.TempDir()
	env := []string{
		"PATH=" + os.Getenv("PATH"), "HOME=" + home, "TMPDIR=" + os.TempDir(), "BARNUM_STATE_DIR=" + filepath.Join(home, "state"),
		"GIT_CONFIG_NOSYSTEM=1", "GORACE=atexit_sleep_ms=0", "GOCOVERDIR=" + home,
		"GIT_AUTHOR_NAME=test", "GIT_AUTHOR_EMAIL=test@example.invalid", "GIT_COMMITTER_NAME=test", "GIT_COMMITTER_EMAIL=test@example.invalid",
	}
	blocks := regexp.MustCompile("(?s)```console\n\\$ (.*?)\n```").FindAllStringSubmatch(string(page), -1)
	if len(blocks) == 0 {
		t.Fatal("the guide has no commands")
	}
	for _, block := range blocks {
		for shown := range strings.SplitSeq(block[1], "\n$ ") {
			command, lines, _ := strings.Cut(shown, "\n")
			shell := exec.CommandContext(t.Context(), "sh", "-c", command)
			shell.Dir, shell.Env = project, env
			output, _ := shell.CombinedOutput()
			status := 0
			if strings.Contains(command, "--sample") {
				status = 3
			} else if strings.Contains(lines, "(check failed)") {
				status = 1
			}
			pattern := strings.NewReplacer("…", ".*", "\n", "$(?s:.*)^").Replace(regexp.QuoteMeta(lines))
			if shell.ProcessState.ExitCode() != status || lines != "" && !regexp.MustCompile("(?m)^"+pattern+"$").Match(output) {
				t.Fatalf("%s\ngave %v, want status %d, and printed:\n%s\nthe guide shows:\n%s", command, shell.ProcessState, status, output, lines)
			}
		}
	}
}
