package testbin

import (
	"os/exec"
	"strings"
	"testing"
)

// Shell runs a test's commands in one folder, with nothing in their environment but Env and a git identity.
type Shell struct {
	T   *testing.T
	Dir string
	Env []string
}

// Command prepares a program to run.
func (s *Shell) Command(name string, args ...string) *exec.Cmd {
	cmd := exec.Command(name, args...)
	cmd.Dir, cmd.Env = s.Dir, append([]string{
		"GIT_CONFIG_NOSYSTEM=1", "GIT_AUTHOR_NAME=t", "GIT_AUTHOR_EMAIL=t@example.com", "GIT_COMMITTER_NAME=t", "GIT_COMMITTER_EMAIL=t@example.com",
	}, s.Env...)
	return cmd
}

// Sh returns a script's output with each run of white space as one space.
func (s *Shell) Sh(script string) string {
	s.T.Helper()
	output, err := s.Command("sh", "-ec", script).CombinedOutput()
	if err != nil {
		s.T.Fatalf("%s: %v\n%s", script, err, output)
	}
	return strings.Join(strings.Fields(string(output)), " ")
}

// Expect ends the test unless Sh gives want.
func (s *Shell) Expect(script, want string) {
	s.T.Helper()
	if got := s.Sh(script); got != want {
		s.T.Fatalf("%s\ngot  %q\nwant %q", script, got, want)
	}
}
