// Package testbin gives tests the real barnum binary.
package testbin

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	// The go tool does not see the build below, and would reuse results from before a change.
	_ "github.com/barnum/barnum/cmd/internal/cli"
)

// Path is the binary, once Main has built it.
var Path string

// Main builds barnum, runs the tests and returns their exit status.
func Main(m *testing.M) int {
	folder, err := os.MkdirTemp("", "barnum-test")
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		return 1
	}
	defer os.RemoveAll(folder)
	Path = filepath.Join(folder, "barnum")
	// Debug information doubles the time that linking takes.
	if output, err := exec.Command("go", "build", "-buildvcs=false", "-ldflags=-w", "-o", Path, "github.com/barnum/barnum/cmd/barnum").CombinedOutput(); err != nil {
		fmt.Fprintf(os.Stderr, "barnum does not build: %v\n%s", err, output)
		return 1
	}
	return m.Run()
}
